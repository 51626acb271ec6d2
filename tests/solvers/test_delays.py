"""Steps that take a fixed time, against closed forms and the oracles."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.polynomial.polynomial import polyval, polyval2d
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._model.model import scenario_of
from sbml_pathint._problem.question import LIKELIHOOD_TOLERANCE
from sbml_pathint._solve import selection
from sbml_pathint._solve.ask import ask
from tests import cases
from tests.oracles import delays as oracle

GENE = "Off => On; on*Off; On => Off; off*On; => N; rho*On; Off = 1; On = 0; N = 0; on = 0.6; off = 1.1; rho = 12\n"
NASCENT = GENE + "wait: N => ; N/T; T = 1.5"
EXPORT = GENE + "wait: N => M; N/T; M => ; M; M = 0; T = 1.5"
POINTS = np.exp([-0.02, -1, 0.3j - 0.1, 1j - 0.3])


def delayed(text, *reactions, **options):
    model = spi.load(text, **options)
    for reaction in reactions or ["wait"]:
        model = model.with_fixed_delay(reaction)
    return model


def model_of(network):
    return delayed(network.antimony(), *(f"r{i}" for i, r in enumerate(network.reactions) if r.is_delayed))


def assert_poisson(pmf, mean):
    assert pmf == pytest.approx(stats.poisson.pmf(np.arange(len(pmf)), mean), abs=1e-8)
    assert pmf.sum() == pytest.approx(1, abs=1e-8)


def telegraph(z, on=0.6, off=1.1, rho=12, T=1.5):
    """The stationary generating function of RNA that lasts exactly T."""
    u, s = mpmath.mpmathify(z) - 1, mpmath.mpf(on) + off
    r = s - rho * u
    D = mpmath.sqrt(r**2 + 4 * on * u * rho)
    return mpmath.exp(-r * T / 2) * (mpmath.cosh(D * T / 2) + (r + 2 * u * rho * on / s) * mpmath.sinh(D * T / 2) / D)


def series(function, counts, size=512):
    """Coefficients to relative accuracy."""
    with mpmath.workdps(120):
        roots = [mpmath.expjpi(mpmath.mpf(2 * k) / size) for k in range(size)]
        values = list(map(function, roots))
        return [mpmath.fsum(f * roots[-n * k % size] for k, f in enumerate(values)).real / size for n in counts]


def log_probabilities(model, species, counts, t=math.inf):
    question = ask(scenario_of(model), [species], [t], "auto", LIKELIHOOD_TOLERANCE)
    return selection.log_probabilities(question, np.array(counts)[:, None])


@pytest.mark.parametrize("name", ["nascent", "delayed_export", "delayed_onset"])
def test_the_cases(name):
    assert cases.check(cases.row_named("random", name)).method == "fixed delays"


@pytest.mark.parametrize("method", ["ladder", "contour"])
@pytest.mark.parametrize(
    "values", [{}, {"on": 300, "off": 1e4, "rho": 2e4}, {"on": 1e-4, "off": 1e-3}, {"T": 1e-4}, {"T": 60}]
)
def test_a_telegraph_whose_rna_lasts_exactly_t(values, method):
    model = delayed(NASCENT).with_parameters(values)
    found = model.distribution("N", method=method)
    with mpmath.workdps(40):
        assert polyval(POINTS, found.pmf) == pytest.approx([complex(telegraph(z, **values)) for z in POINTS], abs=1e-8)
        _, mean, pairs = map(float, mpmath.diffs(lambda z: telegraph(z, **values), 1, 2))
    assert (found.mean, found.variance) == pytest.approx((mean, pairs + mean - mean**2), rel=1e-7)


def test_a_delay_leaves_the_stationary_law_downstream_as_it_was():
    plain = spi.load(GENE + "N => ; N").distribution("N", n_max=60).pmf
    assert delayed(EXPORT).distribution("M", n_max=60).pmf == pytest.approx(plain, abs=1e-8)
    assert delayed(EXPORT).distribution("M", 1e9, n_max=60).pmf == pytest.approx(plain, abs=1e-8)


def test_reactions_compete_with_the_wait():
    model = delayed("=> N; 9; wait: N => M; N/2; N => ; 0.3*N; N => X; 0.2*N; M => ; M; X => ; X; N = 0; M = 0; X = 0")
    passes = math.exp(-0.5 * 2)
    for name, mean in {"N": 18 * (1 - passes), "M": 9 * passes, "X": 9 * 0.4 * (1 - passes)}.items():
        assert_poisson(model.distribution(name).pmf, mean)
    early, late = model.distribution("M", [2.0, 2.7]).pmf
    assert_poisson(early, 0.0)
    assert_poisson(late, 9 * passes * -math.expm1(-0.7))


def test_initial_molecules_have_just_arrived_and_leave_at_exactly_t():
    model = delayed("wait: A => B; A/0.1; next: B => C; B/0.2; A = 5; B = 2; C = 0", "wait", "next")
    means = model.moments(["A", "B", "C"], [0, 0.099, 0.1, 0.2, 0.299, 0.3]).mean
    assert means == pytest.approx(np.array([[5, 2, 0], [5, 2, 0], [0, 7, 0], [0, 5, 2], [0, 5, 2], [0, 0, 7]]))
    assert model.distribution("C", 0.3).pmf[7] == pytest.approx(1)


def test_events_add_fresh_molecules_and_move_waiting_ones():
    text = "wait: N => M; N; N = 3; M = 0; X = 0; X => M; X; at (time >= 0.5): N = N + 4\n"
    means = delayed(text).moments(["N", "M"], [0.7, 1.2, 1.5]).mean
    assert means == pytest.approx(np.array([[7, 0], [4, 3], [0, 7]]))
    moved = delayed(text + "at (time >= 1.25): X = X + N, N = 0").moments("X + M", 2.0)
    assert (moved.mean, moved.variance) == pytest.approx((7, 0), abs=1e-9)


def test_of_two_waits_the_shorter_ends_and_one_without_a_rate_never_does():
    model = delayed("=> N; 4; wait: N => ; N/2; other: N => ; k*N; k = 0.25; N = 0", "wait", "other")
    for k, mean in {0.25: 8, 2: 2, 0: 8}.items():
        assert_poisson(model.with_parameters(k=k).distribution("N").pmf, mean)
    with pytest.raises(spi.UnsupportedModelError, match=r"'other'.*'wait' takes the same molecule"):
        model.with_parameters(k=0.5).distribution("N")


def test_geometric_bursts_that_last_exactly_t():
    model = delayed("=> n N; 2; n := floor(exponential(ln(1 + 1/3))); wait: N => ; N/1.5; N = 0")
    expected = np.exp(2 * 1.5 * (1 / (1 - 3 * (POINTS - 1)) - 1))
    assert polyval(POINTS, model.distribution("N").pmf) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("decay", [1.0, pytest.param(0.003, marks=pytest.mark.slow)])
def test_translation_from_rna_that_lasts_exactly_t(decay):
    model = delayed(f"=> N; 2; wait: N => ; N/1.5; N => N + P; 4*N; P => ; {decay}*P; N = 0; P = 0")
    found, u = model.distribution("P"), np.array([-0.001, -0.01, 0.002j - 0.001])
    young = [mpmath.quad(lambda a, x=x: mpmath.expm1(-4 * x * mpmath.expm1(-decay * a) / decay), [0, 1.5]) for x in u]
    left = -4 * math.expm1(-1.5 * decay) / decay
    old = [mpmath.quad(lambda y, x=x: mpmath.expm1(left * x * y) / (decay * y), [0, 1]) for x in u]
    assert polyval(1 + u, found.pmf) == pytest.approx(np.exp(2 * np.add(young, old).astype(complex)), abs=1e-8)
    counts = np.arange(len(found.pmf))
    assert (found.mean, found.variance) == pytest.approx((12 / decay, found.pmf @ (counts - 12 / decay) ** 2), rel=1e-6)


def test_gene_copies_add_up():
    found = delayed(NASCENT).with_initial({"Off": 100}).distribution("N")
    z = np.exp([-1e-3, 0.01j])
    assert polyval(z, found.pmf) == pytest.approx([complex(telegraph(x)) ** 100 for x in z], abs=1e-8)


def test_a_truncated_core_upstream():
    core = "=> F; 3; F => ; F; F = 0; => N; 9*F/(2 + F); N = 0\n"
    found = delayed(core + "wait: N => M; N/1.5; M => ; M; M = 0").distribution("M", 3.5, n_max=40)
    assert found.pmf == pytest.approx(spi.load(core + "N => ; N").distribution("N", 2.0, n_max=40).pmf, abs=1e-8)


def test_a_stationary_start_has_molecules_of_every_age():
    model = delayed("=> N; k; wait: N => M; N/2; M => ; M; N = 0; M = 0; k = 1").with_stationary_start(k=5)
    assert_poisson(model.distribution("N", 0.5).pmf, 5 * 1.5 + 0.5)
    assert_poisson(model.distribution("M", 1.9).pmf, 5)
    assert_poisson(model.distribution("M", 3.0).pmf, 1 + 4 / math.e)


def test_a_late_periodic_protocol_keeps_its_delay():
    model = delayed("=> N; piecewise(6, time - floor(time) < 0.5, 0); wait: N => ; N/1.25; N = 0")
    assert_poisson(model.distribution("N", 60.125).pmf, 6 * 0.625)


def test_cells_that_draw_their_own_delay():
    found = delayed("=> N; 3; wait: N => ; N/T; T = gamma(4, 0.5); N = 0").distribution("N", n_max=30)
    assert found.pmf == pytest.approx(stats.nbinom.pmf(np.arange(31), 4, 1 / 2.5), abs=1e-8)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 8))
@pytest.mark.slow
def test_random_networks_against_ever_finer_ticks(seed, quarters):
    network, t = oracle.random_network(seed), quarters / 4
    first, last = network.divided[0], network.divided[-1]
    found = model_of(network).joint([first, last], t)
    expected = oracle.generating_function(network, t, {first: POINTS, last: POINTS[::-1]})
    assert polyval2d(POINTS, POINTS[::-1], found.pmf) == pytest.approx(expected, abs=1e-8)
    counts = np.indices(found.pmf.shape).reshape(2, -1)
    of_table = np.cov(counts, aweights=found.pmf.ravel(), ddof=0)
    assert model_of(network).moments([first, last], t).covariance == pytest.approx(of_table, rel=1e-5, abs=1e-6)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(0.5, 2.5))
def test_random_networks_against_sampled_cells(seed, t):
    network, cells = oracle.random_network(seed), 20_000
    counts = oracle.sample(network, t, cells, seed)[network.divided[-1]]
    pmf = model_of(network).distribution(network.divided[-1], t, n_max=int(counts.max())).pmf
    # By the Dvoretzky–Kiefer–Wolfowitz inequality, a right answer fails once in 10,000 times.
    assert np.abs(np.cumsum(np.bincount(counts) / cells - pmf)).max() < math.sqrt(math.log(2e4) / (2 * cells))


def test_unlikely_counts_have_relative_accuracy():
    counts = [3, 60, 120]
    expected = [float(mpmath.log(p)) for p in series(telegraph, counts)]
    assert log_probabilities(delayed(NASCENT), "N", counts) == pytest.approx(expected, abs=1e-5)
    side = delayed("=> N; 9; wait: N => ; N/2; N => X; 0.5*N; X => ; X; N = 0; X = 0")
    expected = stats.poisson.logpmf([0, 60, 200], 9 * -math.expm1(-1))
    assert log_probabilities(side, "X", [0, 60, 200]) == pytest.approx(expected, abs=1e-5)


def test_counts_that_the_delay_rules_out_are_not_given_the_chance_without_it():
    with pytest.raises(spi.AccuracyError, match="too unlikely"):
        log_probabilities(delayed(EXPORT), "M", [1], t=1.0)


def test_where_subtraction_would_swamp_an_unlikely_count_it_is_refused():
    model = delayed("=> N; 0.3; wait: N => ; N/1.5; N => ; 0.5*N; N => N + P; 4*N; P => ; 0.1*P; N = 0; P = 0")
    assert np.exp(log_probabilities(model, "P", [0, 2])) == pytest.approx(model.distribution("P").pmf[[0, 2]], rel=1e-6)
    with pytest.raises(spi.AccuracyError, match="too unlikely"):
        log_probabilities(model, "P", [150])


def test_a_dozen_delays_in_a_row():
    lengths = 0.1 + 0.03 * np.arange(12)
    steps = "\n".join(f"w{i}: S{i} => S{i + 1}; S{i}/{T}; S{i} => ; 0.1*S{i}; S{i} = 0" for i, T in enumerate(lengths))
    model = delayed(f"=> S0; 5; S12 => ; S12; S12 = 0\n{steps}", *(f"w{i}" for i in range(12)))
    assert_poisson(model.distribution("S12").pmf, 5 * math.exp(-0.1 * lengths.sum()))


def test_a_stationary_start_is_a_long_run_even_with_side_products_and_a_division():
    text = EXPORT + "; N => M; 0.4*N; N => N + M; 0.3*N\nat (time >= t0 + 0.5): N = binomial(N, 0.5), rho = 3; t0 = 0"
    late = delayed(text).with_parameters(t0=40).distribution("M", [40.7, 41.9], n_max=70).pmf
    assert delayed(text).with_stationary_start().distribution("M", [0.7, 1.9], n_max=70).pmf == pytest.approx(
        late, abs=1e-8
    )


@pytest.mark.parametrize("loss", [30, 4e3, 1e5, 3e6])
@pytest.mark.parametrize("ends", [True, False])
def test_a_quick_loss_of_waiting_molecules_that_switches_on_or_off(loss, ends):
    """Only the molecules that spend about 1/loss of their wait under it survive, which lies between the nodes."""
    law = f"piecewise({loss}, time < 1.5, 0)" if ends else f"piecewise(0, time < 3, {loss})"
    model = delayed(f"=> N; 10; wait: N => M; N; N => ; {law}*N; M => ; 0.3*M; N = 0; M = 0")
    if ends:  # the survivors of those born before 1.5, and all who were born later and have finished
        mean = 10 * math.exp(-0.3 * 1.3) / (loss + 0.3) - 10 * math.expm1(-0.3 * 1.3) / 0.3
    else:
        mean = 10 * math.exp(-0.3 * 0.8) * (-math.expm1(-0.6) / 0.3 - math.expm1(-0.8 * (loss - 0.3)) / (loss - 0.3))
    assert_poisson(model.distribution("M", 3.8).pmf, mean)
