"""A stationary distribution is proven to hold every mode, or else it says that it is not."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from tests.cases import check, row_named, rows, solved
from tests.oracles import gap
from tests.oracles.stationary import birth_and_death_law, law_in_a_box, law_with_geometric_bursts

pytestmark = pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")


def proven(text, species="X", **options):
    result = spi.load(text).distribution(species, math.inf, **options)
    assert result.approximation is None
    return result


@pytest.mark.parametrize("row", [row for row in rows("modes") if "extinction" not in row.id])
def test_the_tabulated_cases(row):
    check(row)


def test_an_extinction_that_is_too_rare_to_weigh_is_refused_and_a_finite_time_works():
    row = row_named("modes", "extinction_with_division")
    with pytest.raises(spi.AccuracyError, match="finite time"):
        solved(row)
    assert solved(row | {"time": 0.5}).pmf[0] < 1e-8


@pytest.mark.filterwarnings("ignore:A distant mode")
def test_a_likelier_extinction_under_division_is_found():
    text = "=> X; 30*X^2/(20 + X^2); => ph; 4; X = 20; ph = 0; at ph >= 4: X = binomial(X, 0.5), ph = 0"
    assert spi.load(text).distribution("X").pmf[0] == pytest.approx(1, abs=1e-8)


def bursty_gene(seed):
    """A gene that activates itself and makes geometric bursts, as text and with its distribution by flux balance."""
    rng = np.random.default_rng(seed)
    basal, size, high = (10 ** rng.uniform([-0.7, -0.4, 1.7], [0.5, 0.5, 2.6])).tolist()
    top, half, n = high / size, high * float(rng.uniform(0.2, 0.45)), int(rng.integers(2, 10))
    threshold, extra = float(rng.uniform(10, 60)), float(rng.choice([0, 0.01, 0.2]))
    text = (
        f"=> b X; {basal!r} + {top!r}*X^{n}/({half!r}^{n} + X^{n}); b := floor(exponential(ln(1 + 1/{size!r})));"
        f"X => ; X; X => ; {extra!r}*max(X - {threshold!r}, 0); X = {rng.choice([0, int(high)])}"
    )
    return text, law_with_geometric_bursts(
        lambda x: basal + top * x**n / (half**n + x**n), size, lambda x: x + extra * np.maximum(x - threshold, 0), 3000
    )


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_random_bursty_genes_against_flux_balance(seed):
    text, expected = bursty_gene(seed)
    found = proven(text)
    assert gap(found.pmf, expected) < 1e-9
    assert found.lost_mass < 1e-10


ACTIVATIONS = {
    "250*X^4/(70^4 + X^4)": lambda x: 250 * x**4 / (70**4 + x**4),
    "250*(X/70)^4/(1 + (X/70)^4)": lambda x: 250 * x**4 / (70**4 + x**4),
    "250*(1 - 1/(1 + (X/70)^4))": lambda x: 250 * x**4 / (70**4 + x**4),
    "250*X*(X - 1)/(5000 + X*(X - 1))": lambda x: 250 * x * (x - 1) / (5000 + x * (x - 1)),
    "(3 + 250*X^3/2e5)/(1 + X/500 + X^3/2e5)": lambda x: (3 + 250 * x**3 / 2e5) / (1 + x / 500 + x**3 / 2e5),
    "250*(1 + X)^4/(2e7 + (1 + X)^4)": lambda x: 250 * (1 + x) ** 4 / (2e7 + (1 + x) ** 4),
    "250/(1 + exp((60 - X)/8))": lambda x: 250 / (1 + np.exp((60 - x) / 8)),
    "piecewise(400, X > 40, 0)": lambda x: 400.0 * (x > 40),
    "piecewise(900, X > 30 && X < 700, 0)": lambda x: 900.0 * ((x > 30) & (x < 700)),
    "min(0.02*X^2, 500)": lambda x: np.minimum(0.02 * x**2, 500),
    "20*sqrt(X)": lambda x: 20 * np.sqrt(x),
    "0.5*X + 150*X^6/(60^6 + X^6)": lambda x: 0.5 * x + 150 * x**6 / (60**6 + x**6),
}


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_many_forms_of_feedback_are_proven(activation):
    expected = birth_and_death_law(lambda x: 2 + ACTIVATIONS[activation](x), lambda x: x, 2000)
    assert gap(proven(f"=> X; 2 + {activation}; X => ; X; X = 0").pmf, expected) < 1e-9


LOSSES = {
    "X^2/40": lambda x: x**2 / 40,
    "300*X/(30 + X)": lambda x: 300 * x / (30 + x),
    "12*sqrt(X)": lambda x: 12 * np.sqrt(x),
    "X/5 + 400*X/(5 + X + X^2/20)": lambda x: x / 5 + 400 * x / (5 + x + x**2 / 20),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_many_forms_of_loss_are_proven(loss):
    expected = birth_and_death_law(lambda x: 100.0, LOSSES[loss], 2000)
    assert gap(proven(f"=> X; 100; X => ; {loss}; X = 0").pmf, expected) < 1e-9


@pytest.mark.slow
def test_schloegls_model_is_proven_although_its_rates_have_no_bound():
    text = "=> X; 200 + 0.015*X*(X - 1); X => ; 3.5*X + X*(X - 1)*(X - 2)/6e4; X = 0"
    expected = birth_and_death_law(
        lambda x: 200 + 0.015 * x * (x - 1), lambda x: 3.5 * x + x * (x - 1) * (x - 2) / 6e4, 2000
    )
    assert gap(proven(text).pmf, expected) < 1e-9


def test_a_conserved_total_is_solved_whole():
    text = "Y => X; Y*(0.002 + 5*X^6/(150^6 + X^6)); X => Y; X; Y = 600; X = 0"
    expected = birth_and_death_law(lambda x: (600 - x) * (0.002 + 5 * x**6 / (150**6 + x**6)), lambda x: x, 601)
    assert gap(proven(text).pmf, expected) < 1e-9


def test_a_species_that_comes_and_goes_in_pairs_keeps_its_parity():
    pairs = birth_and_death_law(lambda n: 30.0, lambda n: 0.01 * (2 * n + 1) * (2 * n), 200)
    found = proven("=> 2 X; 30; 2 X => ; 0.01*X*(X - 1); X = 1").pmf
    assert gap(found[1::2], pairs) < 1e-9
    assert not found[::2].any()


def test_a_gene_that_binds_its_own_protein():
    text = "Off + X => On; 1e-3*Off*X*(X - 1); On => Off + X; 4*On; => X; 0.5*Off + 150*On; X => ; X; Off = 1; X = 0"
    reactions = [
        ((-1, 1), lambda x, on: 1e-3 * (1 - on) * x * (x - 1)),
        ((1, -1), lambda x, on: 4 * on),
        ((1, 0), lambda x, on: 0.5 + 149.5 * on),
        ((-1, 0), lambda x, on: x),
    ]
    assert gap(proven(text).pmf, law_in_a_box(reactions, (400, 2)).sum(axis=1)) < 1e-9


@pytest.mark.parametrize("bound", [0, 2])
def test_a_promoter_that_a_dimer_switches_on(bound):
    dimer = "2 X" if bound else ""
    text = f"{dimer} => G; 2e-3*X*(X - 1)*(1 - G); G => {dimer}; 9*G; => X; 0.5 + 120*G; X => ; X; G = 0; X = 0"
    reactions = [
        ((-bound, 1), lambda x, g: 2e-3 * x * (x - 1) * (1 - g)),
        ((bound, -1), lambda x, g: 9 * g),
        ((1, 0), lambda x, g: 0.5 + 120 * g),
        ((-1, 0), lambda x, g: x),
    ]
    assert gap(proven(text).pmf, law_in_a_box(reactions, (400, 2)).sum(axis=1)) < 1e-9


@pytest.mark.slow
def test_a_mode_that_needs_two_rare_counts_at_once():
    text = "=> X; 1 + piecewise(60, X > 9 && Y > 9, 0); => Y; 1 + piecewise(60, X > 9 && Y > 9, 0); X => ; X; Y => ; Y"
    reactions = [
        ((1, 0), lambda x, y: 1 + 60.0 * ((x > 9) & (y > 9))),
        ((0, 1), lambda x, y: 1 + 60.0 * ((x > 9) & (y > 9))),
        ((-1, 0), lambda x, y: x),
        ((0, -1), lambda x, y: y),
    ]
    expected = law_in_a_box(reactions, (170, 170)).sum(axis=1)
    assert expected[30:].sum() > 0.01
    assert gap(proven(text).pmf, expected) < 1e-9


@pytest.mark.slow
def test_the_mode_reaches_a_species_downstream_and_a_likelihood():
    text = "=> b X; 0.3 + 40*X^8/(22^8 + X^8); b := floor(exponential(ln(1 + 1/1.9))); X => ; X; => Y; 0.1*X; Y => ; Y"
    expected = law_with_geometric_bursts(lambda x: 0.3 + 40 * x**8 / (22**8 + x**8), 1.9, lambda x: x, 1000)
    assert spi.load(text).moments("Y").mean == pytest.approx(0.1 * expected @ np.arange(1000), rel=1e-6)
    assert spi.log_likelihood(text, [0, 70, 400], "X") == pytest.approx(np.log(expected[[0, 70, 400]]).sum(), abs=1e-3)


def test_rare_large_bursts_also_switch_at_a_late_finite_time():
    """Once the count has passed 70, it stays high. Almost only a single burst gets it there."""
    text = "=> b X; 1e-3; b := floor(exponential(ln(2))); X => ; X; => G; piecewise(1e4, X > 70, 0)*(1 - G); G = 0"
    rate = 1e-3 * 2.0**-71
    assert spi.load(text).distribution("G", 0.5 / rate).pmf[0] == pytest.approx(math.exp(-0.5), abs=5e-3)


def test_a_mode_that_only_a_burst_beyond_the_listed_sizes_reaches():
    """A burst of over 100 comes once in 1e18, and cells leave the high mode far more rarely still."""
    bursts = "=> b X; piecewise(1, X == 0, 0); b := floor(exponential(ln(1.5)))"
    assert proven(f"{bursts}; => X; piecewise(400, X > 100, 0); X => ; X; X = 0").mean == pytest.approx(400)


@pytest.mark.parametrize("step", range(17, 30, 3))
def test_a_step_that_cannot_be_undone(step):
    text = f"=> X; piecewise(1, X < {step}, 300); X => ; piecewise(0, X == {step}, X); X = 0"
    assert gap(proven(text).pmf, stats.poisson.pmf(np.arange(600), 300)) < 1e-9


@pytest.mark.slow
def test_a_mode_beyond_the_limit_on_counts_is_not_taken_for_impossible():
    text = "A => B; A^2/30000; B => A; B^2/30000*piecewise(1e9, A > 52000, 1); A = 30000; B = 30000"
    with pytest.warns(spi.PathIntWarning, match="distant mode"):
        spi.load(text).distribution("A", method="direct")


def test_quick_exchange_does_not_hide_slow_growth_without_end():
    exchange = "A => B; 1e10*A; B => A; 1e10*B; => A; 5; A => 2 A; A"
    model = spi.load(f"{exchange}; A => ; 1000*A/(10 + A); B => ; 1000*B/(10 + B)")
    with pytest.raises((spi.PathIntWarning, spi.PathIntError), match=r"distant mode|no stationary|another mode"):
        model.distribution("A", method="direct")


@pytest.mark.parametrize("species", ["X", "Y"])
def test_without_a_proof_the_result_says_so_and_a_finite_time_does_not(species):
    model = spi.load("=> X; 3 + 2*ln(1 + X); X => ; X; => Y; X; Y => ; Y; X = 0")
    with pytest.warns(spi.PathIntWarning, match="distant mode .* not ruled out.*finite time"):
        result = model.distribution(species)
        shown = repr(result)
    assert result.approximation == "a distant mode is not ruled out"
    assert "not ruled out" in shown
    late = model.distribution(species, 60)
    assert late.approximation is None
    assert gap(result.pmf, late.pmf) < 1e-8


def test_a_fit_warns_too():
    with pytest.warns(spi.PathIntWarning, match="distant mode"):
        spi.log_likelihood("=> X; 3 + 2*ln(1 + X); X => ; X; X = 0", [5, 7], "X")


def test_a_proof_that_costs_too_much_is_reported():
    genes = [f"=> {a}; 0.5 + 900*{b}^8/(3000^8 + {b}^8); {a} => ; {a}" for a, b in ("XY", "YZ", "ZX")]
    with pytest.warns(spi.PathIntWarning, match="too many states"):
        found = spi.load("; ".join(genes)).distribution("X")
    assert found.approximation == "a distant mode is not ruled out"


def test_events_that_counts_trigger_are_beyond_the_proof():
    with pytest.warns(spi.PathIntWarning, match="events"):
        found = spi.load("=> P; k; P => ; P; k = 5; at P > 50: k = 2").distribution("P")
    assert found.approximation == "a distant mode is not ruled out"
    assert gap(found.pmf, stats.poisson.pmf(np.arange(30), 2)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "name", "first", "second"),
    [
        ("=> X; 1e5; X => ; d*X^(n/2); d = 1; n = 2", "n", 6, 2),
        ("=> X; 1e5; X => ; X*(a + X)/(2 + X); a = 2", "a", 2e7, 2),
        ("=> G; piecewise(1, G < N, 0); G => ; G; => X; 3*G; X => ; X; N = 2", "N", 1e6, 2),
    ],
)
def test_a_result_does_not_depend_on_earlier_calls(text, name, first, second):
    def outcome(model):
        try:
            result = model.with_parameters({name: second}).distribution("X", 1)
        except spi.PathIntError as error:
            return str(error)
        return result.method, result.lost_mass, result.pmf.tolist()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spi.PathIntWarning)
        used = spi.load(text)
        used.with_parameters({name: first}).distribution("X", 1)
        assert outcome(used) == outcome(spi.load(text))


def test_a_law_that_is_linear_at_these_values_is_solved_after_one_that_is_not():
    model = spi.load("=> X; 1e5; X => ; d*X^(n/2); d = 1; n = 6")
    model.distribution("X", 1)
    assert model.with_parameters(n=2).distribution("X", 1).mean == pytest.approx(1e5 * (1 - math.exp(-1)))


@pytest.mark.parametrize("speed", [1, 3000])
def test_unlikely_cells_under_a_smooth_rate_with_feedback(speed):
    """With every rate times f(t), the distribution is that of constant rates at the time ∫f."""
    from scipy.sparse import diags

    factor, elapsed = f"{speed}*(1 + 0.5*sin(time))", speed * (2 + 0.5 * (1 - math.cos(2)))
    text = f"=> X; {factor}*20/(1 + X/10); X => ; {factor}*X; X = 0"
    n = np.arange(130.0)
    births = 20 / (1 + n / 10)
    if speed > 1:
        expected = birth_and_death_law(lambda x: 20 / (1 + x / 10), lambda x: x, 130)
    else:  # a Poisson-weighted sum of powers, which has no subtraction
        step, term, expected = diags([births[:-1], 200 - births - n, n[1:]], [-1, 0, 1]) / 200, (n == 0) * 1.0, 0
        for weight in stats.poisson.pmf(np.arange(1500), 200 * elapsed):
            expected, term = expected + weight * term, step @ term
    for count in (29, 38, 70):
        assert expected[count] < 1e-7
        assert spi.log_likelihood(text, [count], "X", t=2) == pytest.approx(math.log(expected[count]), abs=1e-4)
