"""The linear noise approximation: exact where the rates are first-order, right by its own equations, and candid."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import sbml_pathint as spi
from sbml_pathint._network import expr as ex
from sbml_pathint._network.derivatives import partial_derivative
from sbml_pathint._solvers.linear_noise import count_distribution
from tests.oracles import REFERENCE, TELEGRAPH, cases, gap, mean_and_variance, reference

LNA = {"method": "linear-noise"}
TOGGLE = "=> A; 5000/(1 + (B/1000)^3); => B; 5000/(1 + (A/1000)^3); A => ; A; B => ; B; A = 5000; B = 40"
RING = "".join(f"=> {x}; 2e7/(1 + ({y}/1e6)^4); {x} => ; {x}; " for x, y in ("AC", "BA", "CB")) + "A = 3e6"


@pytest.mark.parametrize("name", sorted(set(cases()) - {"self_repression", "two_sites_cooperative"}))
def test_first_order_moments_are_those_of_the_master_equation(name):
    case, model = reference(name), spi.load(REFERENCE / f"{name}.xml")
    for species, tables in case["pmf"].items():
        found = model.moments(species, case["times"], **LNA)
        means, variances = np.transpose([mean_and_variance(np.array(pmf)) for pmf in tables])
        assert found.mean == pytest.approx(means, rel=1e-6, abs=1e-8)
        assert found.variance == pytest.approx(variances, rel=1e-6, abs=1e-8)
        assert (found.method, found.approximation) == ("linear-noise", "the linear noise approximation")


GENE = "A => B; 2*A; B => A; 3*B; => M; k*B; M => ; M; M => M + P; 4*M; P => ; 0.5*P; k = 20; A = 2; "


@pytest.mark.filterwarnings("ignore:.*fractional.*", "ignore:.*Fractional.*")
@pytest.mark.parametrize(
    ("model", "times"),
    [
        (lambda: spi.load(GENE), [3, 0, 0.5, math.inf, 3]),
        (lambda: spi.load(GENE + "at time >= 1: k = 5, M = M + 10; at time >= 2: P = 0"), [1, 1.5, 2, 4, math.inf]),
        (lambda: spi.load(GENE + "at time >= 1: M = binomial(M, 0.3), P = binomial(P, 0.5)"), [0.9, 1, 2]),
        (lambda: spi.load(GENE + "at time >= 1: M = M + 2.5"), [1, 2]),
        (lambda: spi.load(GENE + "k' = -k/2"), [1, 4]),
        (lambda: spi.load(GENE.replace("k*B", "k*(1 + sin(3*time))*B")), [1, 6]),
        (lambda: spi.load(GENE + "at time >= 1: M = 3; M = poisson(4)"), [0, 0.5, 2]),
        (lambda: spi.load(GENE).with_initial({"A": 0.25, "B": 0.75, "M": 2.5, "P": [0.5, 0, 0.5]}), [0, 1, math.inf]),
        (lambda: spi.load(GENE).with_initial([(0.3, {"A": 1, "M": 5}), (0.7, {"A": 4})]), [0, 1, math.inf]),
        (lambda: spi.load(GENE).with_stationary_start(k=3), [0, 1, math.inf]),
        (lambda: spi.load("-> M; 30 - 2*M; M -> P; 3*M - P; P => ; P"), [1, math.inf]),
        (lambda: spi.load("=> b M; 3; M => P; M; P => ; P; b := floor(exponential(ln(1 + 1/4)))"), [1, math.inf]),
        (lambda: spi.load("=> b M + P; 3; M => P; M; P => ; P; b := binomial(5, 0.3)"), [1, math.inf]),
        (lambda: spi.load("M => 2 M; M; M => P; 0.2*M; M = 3"), [1, 4]),
        (lambda: spi.load("M => P; 1e4*M; P => M; 2e4*P; => M; 1e4; P => ; 1e-2*P"), [1e-5, 50, math.inf]),
    ],
)
def test_first_order_covariances_are_those_of_the_moment_equations(model, times):
    names = ["M", "P", "M + P"]
    exact, found = model().moments(names, times), model().moments(names, times, **LNA)
    assert found.mean == pytest.approx(exact.mean, rel=1e-6, abs=1e-9)
    assert found.covariance == pytest.approx(exact.covariance, rel=1e-6, abs=1e-7 * exact.variance.max())


def test_a_nonlinear_network_follows_the_equations_written_by_hand():
    """The enzyme is conserved, and the reversible binding counts both of its rates."""
    model = spi.load("=> S; 3000; E + S -> C; 0.01*E*S - 5*C; C => E; 4*C; S => ; 0.5*S; E = 2000; S = 100")
    changes = np.array([[1, 0, 0], [-1, -1, 1], [1, 1, -1], [0, 1, -1], [-1, 0, 0]])

    def slope(t, y):
        s, e, c = y[:3]
        rates = np.array([3000, 0.01 * e * s, 5 * c, 4 * c, 0.5 * s])
        product = (
            changes.T @ [[0, 0, 0], [0.01 * e, 0.01 * s, 0], [0, 0, 5], [0, 0, 4], [0.5, 0, 0]] @ y[3:].reshape(3, 3)
        )
        return [*rates @ changes, *(product + product.T + changes.T * rates @ changes).ravel()]

    expected = solve_ivp(slope, (0, 40), [100, 2000, *[0] * 10], "LSODA", [0.1, 1, 40], rtol=1e-10, atol=1e-10).y.T
    found = model.moments(["S", "E", "C"], [0.1, 1, math.inf], **LNA)
    assert found.mean == pytest.approx(expected[:, :3], rel=1e-6)
    assert found.covariance.reshape(3, 9) == pytest.approx(expected[:, 3:], rel=1e-4)
    assert "a second steady state is not ruled out" in found.approximation


def test_the_steady_state_gives_the_autocovariance_of_the_telegraph_model():
    lagged = spi.architecture("telegraph").autocovariance("G_on", 0.4, **LNA)
    assert lagged.item() == pytest.approx(2 / 9 * math.exp(-3 * 0.4))


@settings(max_examples=60)
@given(st.floats(1e-3, 1e4), st.floats(0, 1) | st.floats(1, 30))
def test_the_distribution_has_the_two_moments(mean, fano):
    variance = max(fano * mean, mean % 1 * (1 - mean % 1))
    pmf = count_distribution(mean, variance, None, 1e-15)
    assert pmf.min() >= 0 and pmf.sum() == pytest.approx(1, abs=1e-9)
    assert mean_and_variance(pmf) == pytest.approx((mean, variance), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "t", "law"),
    [
        ("=> M; 10; M => ; M", 1, stats.poisson(10 * (1 - math.exp(-1)))),
        ("M => ; M; M = 20", 1, stats.binom(20, math.exp(-1))),
        ("M => ; M; M = 20", 0, stats.binom(20, 1)),
        ("M => ; M; M = 20", math.inf, stats.binom(20, 0)),
        ("=> b M; 3; M => ; M; b := floor(exponential(ln(1 + 1/4)))", math.inf, stats.nbinom(3, 0.2)),
    ],
)
def test_the_distribution_is_right_where_the_true_one_is_of_its_family(text, t, law):
    found = spi.load(text).distribution("M", t, **LNA)
    assert gap(found.pmf, law.pmf(np.arange(200))) < 1e-7
    assert "one peak" in found.approximation
    cut = spi.load(text).distribution("M", t, n_max=4, **LNA)
    assert cut.tail_mass == pytest.approx(law.sf(4), abs=1e-7)


@pytest.mark.parametrize(
    ("text", "t", "reason"),
    [
        ("=> A; 9/(1 + A); A => ; A", math.inf, "A acts nonlinearly, and has few molecules"),
        ("=> X; 2; X => ; X; => A; 1000*X^2; A => ; A", 5, "X acts nonlinearly"),
        ("=> 400 X; 1; X => ; X; => A; 1000*X/(400 + X); A => ; A", 5, "X acts nonlinearly"),
        ("=> X; 1000; X => ; X; => A; piecewise(900, X > 1020, 100); A => ; A", math.inf, "X acts nonlinearly"),
        ("=> X; 1000; X => ; X; species A := piecewise(1, X > 1010, 0)", math.inf, "X acts nonlinearly"),
        ("=> A; 5; A => ; 4 + A", 5, "A acts nonlinearly"),
        ("X => ; X; => A; piecewise(20, X > 0, 5); A => ; A; X = 1", 15, "X acts nonlinearly"),
        ("=> X; 1000; X => ; X; => A; piecewise(900, X > 1080, 0); A => ; A", math.inf, "X acts nonlinearly"),
        ("=> X; 1000; X => ; X; => A; piecewise(900, X > 1080, 0); A => ; A", 10, "X acts nonlinearly"),
        (RING, 15, "oscillates"),
        (TOGGLE, math.inf, "another stable steady state"),
        ("=> A; 13 + 112*A^4/(65^4 + A^4); A => ; A; A = 125", 3000, "another stable steady state"),  # the mean is 14
    ],
)
def test_it_warns_where_it_cannot_be_trusted(text, t, reason):
    with pytest.warns(spi.PathIntWarning, match=f'{reason}.*method="sample"'):
        found = spi.load(text).moments("A", t, **LNA)
    assert reason in found.approximation


@pytest.mark.parametrize(
    ("text", "t"),
    [
        ("=> A; 900/(1 + A/100); A => ; A", [0, 0.001, 0.1, 3, math.inf]),
        ("=> A; 500; 2 A => ; 0.01*A*(A - 1)", [0.5, 3]),
    ],
)
def test_with_many_molecules_it_is_silent_and_close_to_the_master_equation(text, t):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = spi.load(text).moments("A", t, **LNA)
    exact = spi.load(text).moments("A", t)
    assert found.mean == pytest.approx(exact.mean, rel=0.01)
    assert found.variance == pytest.approx(exact.variance, rel=0.02)


@pytest.mark.filterwarnings("error")
def test_a_second_steady_state_that_is_out_of_reach_gives_no_warning_at_a_finite_time():
    assert spi.load(TOGGLE).moments("A", 20, **LNA).fano == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("text", [RING, "=> A; 5", "A => 2 A; A; A = 5", TOGGLE + "; B = 5000"])
def test_without_a_stable_steady_state_it_asks_for_a_finite_time(text):
    with pytest.raises(spi.NoStationaryError, match="Ask for a finite time"):
        spi.load(text).moments("A", **LNA)


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("=> M; 10; M => ; M; at M > 12: M = 0", "event"),
        ("=> M; 10; M => ; M; at time > 0.5: M = floor(M/2)", "event"),
        ("=> M; k; M => ; M; k = gamma(2, 5)", "draw"),
    ],
)
def test_what_it_cannot_follow_is_refused_and_can_be_sampled(text, code):
    with pytest.raises(spi.UnsupportedModelError, match='method="sample"') as caught:
        spi.load(text).moments("M", 1, **LNA)
    assert caught.value.refusal.code == code
    assert spi.load(text).moments("M", 1, method="sample", runs=50, seed=1, workers=0).mean > 1


def test_it_refuses_what_needs_more_than_two_moments():
    model = spi.load(TELEGRAPH)
    for ask, message in [
        (lambda: model.joint(["G_on", "mRNA"], 1, **LNA), "no joint distribution"),
        (lambda: model.information("mRNA", "k_tx", **LNA), 'method="auto"'),
        (lambda: spi.fit(model, [1, 2, 3], "mRNA", "k_tx", **LNA), 'method="auto"'),
        (lambda: spi.log_likelihood(model, [1, 2, 3], "mRNA", **LNA), 'method="auto"'),
        (lambda: spi.crosscheck(model, "mRNA", 1, **LNA), "exact method"),
        (lambda: spi.architecture("constitutive").with_fixed_delay("decay").moments("mRNA", 1, **LNA), "fixed delay"),
        (lambda: spi.load("=> M; 5; M => ; M; y := M/3").distribution("y", 1, **LNA), "not always a whole number"),
        (lambda: spi.load("=> M; 5; M => ; M; y := M^2").distribution("y", 1, **LNA), "not always a whole number"),
        (lambda: spi.load("M => ; 5; M = 3").moments("M", 1, **LNA), "falls below zero"),
        (lambda: spi.load("=> M; 9; at time > 0.5: M = M/2").moments("M", 1, **LNA), "binomial"),
        (lambda: spi.load("=> M; -5").moments("M", 1, **LNA), "is negative"),
        (lambda: spi.load("=> M; k; M => ; M; var k").moments("M", 1, **LNA), "has no value"),
        (lambda: spi.load("M => 2 M; M^2; M = 10").moments("M", 1, **LNA), "grow without bound"),
        (lambda: spi.load("=> M; 1/(0.1 + M); M => ; M; M = 0.3").moments("M", 1, **LNA), "concentrations"),
    ]:
        with pytest.raises(spi.PathIntError, match=message):
            ask()


@pytest.mark.parametrize("op", [*ex.SMOOTH_FUNCTIONS, "abs", "factorial", "div", "pow", "min", "max", "mul", "add"])
def test_derivatives_agree_with_differences(op):
    x = ex.symbol("x")
    inner = ex.add(ex.mul(x, x), ex.const(1.1 if op == "arccosh" else 0.1))
    formula = ex.apply(op, inner) if op in (*ex.SMOOTH_FUNCTIONS, "abs", "factorial") else ex.apply(op, inner, x)
    difference = (ex.evaluate(formula, {"x": 0.70001}) - ex.evaluate(formula, {"x": 0.69999})) / 2e-5
    assert ex.evaluate(partial_derivative(formula, "x"), {"x": 0.7}) == pytest.approx(difference, rel=1e-7)


def test_growth_from_one_molecule_is_doubted_at_the_steady_state():
    """Half of these cells lose their one molecule for good, so the mean is 250 and not 500."""
    logistic = "X => 2 X; 2*X; X => ; X + X*X/500; X = {}"
    with pytest.warns(spi.PathIntWarning, match="X may die out"):
        spi.load(logistic.format(1)).moments("X", method="linear-noise")
    for text in (logistic.format(100), logistic.format(1) + "; => X; 50"):
        assert "far off" not in spi.load(text).moments("X", method="linear-noise").approximation
