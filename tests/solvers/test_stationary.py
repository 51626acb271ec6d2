"""Stationary laws of regulated genes hold every mode, or are refused."""

import math

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._solvers.master_equation import stationary
from tests.cases import check, row_named
from tests.oracles import gap, mean_and_variance
from tests.oracles.stationary import birth_and_death_law, law_in_a_box


def random_hill(seed):
    """A gene with one or two steps of activation, far apart in the counts, and its stationary law."""
    rng = np.random.default_rng(seed)
    basal, tops = 10 ** rng.uniform(-1.5, 1), 10 ** rng.uniform(1.3, 3.2, rng.integers(1, 3))
    terms = [(top, top * rng.uniform(0.15, 0.55), rng.uniform(2, 8)) for top in tops.tolist()]
    law = " + ".join(f"{top!r}*P^{n!r}/({half!r}^{n!r} + P^{n!r})" for top, half, n in terms)
    model = spi.load(f"=> P; {basal!r} + {law}; P => ; P; P = {rng.choice([0, int(tops[0])])}")

    def birth(p):
        return basal + sum(top * p**n / (half**n + p**n) for top, half, n in terms)

    return model, birth_and_death_law(birth, lambda p: p, 5000)


@pytest.mark.parametrize("seed", range(30))
def test_random_hill_models_against_the_product_formula(seed):
    model, expected = random_hill(seed)
    found = model.distribution("P", math.inf)
    assert gap(found.pmf, expected) < 1e-9
    assert (found.mean, found.variance) == pytest.approx(mean_and_variance(expected), rel=1e-6)


def random_switch(seed):
    """Two genes that repress each other and may activate themselves, so that they have up to three modes."""
    rng = np.random.default_rng(seed)
    (a, b), (ka, kb), n = rng.uniform(25, 40, 2).tolist(), rng.uniform(2, 12, 2).tolist(), int(rng.integers(2, 6))
    own, leak = float(rng.choice([0, 20])), float(rng.choice([1e-3, 0.5]))
    laws = [
        f"{leak} + {top!r}/(1 + ({other}/{half!r})^{n}) + {own}*{me}^4/(8^4 + {me}^4)"
        for me, other, top, half in (("A", "B", a, ka), ("B", "A", b, kb))
    ]
    model = spi.load(f"=> A; {laws[0]}; => B; {laws[1]}; A => ; A; B => ; B; A = {rng.choice([0, 30])}; B = 0")
    reactions = [
        ((1, 0), lambda x, y: leak + a / (1 + (y / ka) ** n) + own * x**4 / (8**4 + x**4)),
        ((0, 1), lambda x, y: leak + b / (1 + (x / kb) ** n) + own * y**4 / (8**4 + y**4)),
        ((-1, 0), lambda x, y: x),
        ((0, -1), lambda x, y: y),
    ]
    return model, law_in_a_box(reactions, (125, 125))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_random_switches_of_two_genes(seed):
    model, expected = random_switch(seed)
    assert gap(model.joint(["A", "B"], math.inf).pmf, expected) < 1e-9


@pytest.mark.slow
def test_a_mode_that_is_reached_only_through_a_rare_excess_of_rna():
    model = spi.load("=> M; 3; M => ; M; => P; M*(0.02 + 25*P^6/(22^6 + P^6)); P => ; 0.5*P")
    reactions = [
        ((0, 1), lambda p, m: 3),
        ((0, -1), lambda p, m: m),
        ((1, 0), lambda p, m: m * (0.02 + 25 * p**6 / (22**6 + p**6))),
        ((-1, 0), lambda p, m: 0.5 * p),
    ]
    assert gap(model.distribution("P", math.inf).pmf, law_in_a_box(reactions, (900, 70)).sum(axis=1)) < 1e-9


@pytest.mark.parametrize("rate", [1e-5, 1e-14, 1e-40])
def test_a_switch_is_thrown_however_slow_it_is(rate):
    text = f"Off => On; {rate}*Off; On => Off; {3 * rate}*On; => M; 2 + 9*On; M => ; M; Off = 1"
    expected = 0.75 * stats.poisson.pmf(np.arange(60), 2) + 0.25 * stats.poisson.pmf(np.arange(60), 11)
    assert gap(spi.load(text).distribution("M", math.inf, method="direct").pmf, expected) < 1e-9 + rate


def test_a_rare_excursion_that_silences_a_gene_for_ever():
    model = spi.load("=> P; 1 + 4*G; P => ; P; G => ; piecewise(G, P > 45, 0); G = 1")
    assert gap(model.distribution("P", math.inf).pmf, stats.poisson.pmf(np.arange(30), 1)) < 1e-9


def test_an_event_beyond_the_likely_counts_is_reached_in_the_end():
    model = spi.load("=> P; k; P => ; P; k = 5; at P > 50: k = 2")
    assert gap(model.distribution("P", math.inf, method="direct").pmf, stats.poisson.pmf(np.arange(30), 2)) < 1e-9


def test_a_population_that_can_die_out_does():
    model = spi.load("X => 2 X; 2*X; X => ; X + X*(X - 1)/150; X = 150")
    assert model.distribution("X", math.inf).pmf[0] == pytest.approx(1, abs=1e-9)
    assert model.distribution("X", 1e9).mean == pytest.approx(150, rel=0.02)


def test_fates_are_weighed_by_their_chances():
    model = spi.load("A => B; A; A => C; 3*A; => M; 2*B + 70*C; M => ; M; A = 1")
    expected = 0.25 * stats.poisson.pmf(np.arange(200), 2) + 0.75 * stats.poisson.pmf(np.arange(200), 70)
    assert gap(model.distribution("M", math.inf, method="direct").pmf, expected) < 1e-9


def test_a_far_mode_under_division():
    """Division at random times thins a stable protein. Without it the rate equations would run off."""
    model = spi.load(
        "=> P; 0.01 + 16*P^20/(9^20 + P^20); => C; 1; at C >= 1: P = binomial(P, 0.7), C = 0; P = 0; C = 0"
    )
    n = np.arange(500.0)
    rates = stats.binom.pmf(n, n[:, None], 0.7) + np.diag((0.01 + 16 * n**20 / (9**20 + n**20))[:-1], 1)
    law = np.ones(len(n))  # across each cut, as much goes up by a birth as comes down by divisions
    for k in range(len(n) - 2, -1, -1):
        law[k] = law[k + 1 :] @ rates[k + 1 :, : k + 1].sum(axis=1) / rates[k, k + 1]
    assert gap(model.distribution("P", math.inf, method="direct").pmf, law / law.sum()) < 1e-9


def test_a_law_that_the_rate_equations_misread_is_not_refused():
    """One gene is never both on and off, but its mean is."""
    model = spi.load("Off => On; Off; On => Off; On; => M; 3 + 1e7*On*Off; M => ; M; Off = 1")
    for t in (30, math.inf):
        assert gap(model.distribution("M", t, method="direct").pmf, stats.poisson.pmf(np.arange(40), 3)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("text", ["=> P; 1 + P^3/3000; P => ; P", "=> P; 1e-13/(1 + Q); => Q; 1; Q => ; Q"])
def test_growth_without_end_has_no_stationary_law(text):
    with pytest.raises(spi.PathIntError, match="no stationary distribution"):
        spi.load(text).distribution("P", math.inf, method="direct")


def test_modes_too_far_apart_to_weigh_are_refused_and_a_finite_time_works():
    model = spi.load("=> P; 1000 + 9000*P^20/(4500^20 + P^20); P => ; P")
    with pytest.raises(spi.AccuracyError, match="finite time"):
        model.distribution("P", math.inf)
    assert model.distribution("P", 1e4).mean == pytest.approx(1000)


def test_a_listing_that_was_sized_by_time_steps_gives_the_same_law(monkeypatch):
    monkeypatch.setattr(stationary, "_COSTLY_SECONDS", 0.0)
    check(row_named("regulated", "distant_mode"), method="direct")
    check(row_named("regulated", "symmetric_toggle"), method="direct")
