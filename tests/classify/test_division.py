"""Cell division and periodic protocols."""

import math

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from tests.cases import check, row_named
from tests.oracles import gap, master_equation, mean_and_variance, telegraph_reactions

GENE = "Off => On; 0.5*Off; On => Off; 1.5*On; => M; 8*On; M => ; M; Off = 1; On = 0; M = 0\n"


def thinned(table, axis, chance):
    n = np.arange(table.shape[axis])
    return np.moveaxis(np.tensordot(stats.binom.pmf(n[:, None], n, chance), table, (1, axis)), 0, axis)


@pytest.mark.parametrize("name", ["one_division", "periodic_division", "halving"])
def test_the_tabulated_cases(name):
    check(row_named("random", name))


@pytest.mark.parametrize("method", ["ladder", "contour"])
@pytest.mark.parametrize(("formula", "chance"), [("binomial(M, p)", 0.3), ("M - binomial(M, p)", 0.7)])
@pytest.mark.parametrize("when", [0, 1])
def test_a_division_thins_the_counts(method, formula, chance, when):
    model = spi.load(GENE + f"p = 0.3; at time >= {when}, t0 = false: M = {formula}").with_initial({"M": 9})
    reactions = telegraph_reactions(k_tx=8)
    before = master_equation(reactions, (0, 9), (2, 50), when)
    expected = master_equation(reactions, thinned(before, 1, chance), (2, 50), 0.5).sum(axis=0)
    result = model.distribution("M", when + 0.5, method=method)
    assert gap(result.pmf, expected) < 1e-9
    assert (result.mean, result.variance) == pytest.approx(mean_and_variance(expected))


def test_several_species_divide_at_once():
    model = spi.load(
        "=> M; 2; M => ; M; => P; 3*M; P => ; 0.2*P; at time > 1: M = binomial(M, 0.5), P = binomial(P, 0.4)"
    )
    reactions = [
        ((1, 0), lambda m, p: 2),
        ((-1, 0), lambda m, p: m),
        ((0, 1), lambda m, p: 3 * m),
        ((0, -1), lambda m, p: 0.2 * p),
    ]
    before = master_equation(reactions, (0, 0), (20, 70), 1)
    expected = master_equation(reactions, thinned(thinned(before, 0, 0.5), 1, 0.4), (20, 70), 0.3)
    assert gap(model.joint(["M", "P"], 1.3).pmf, expected) < 1e-9


@pytest.mark.parametrize("periods", [12, 1000, 10**6])
def test_stable_bursts_under_regular_division(periods):
    """ln F = r a φ(u) + r T Σ φ(u/2^m), with φ(u) = b u/(1 - b u)."""
    model = spi.load(
        "=> n X; 1.5; n := poisson(exponential(0.5)); next = 2; at time > next: X = binomial(X, 0.5), next = next + 2"
    )
    result, u = model.distribution("X", 2 * periods + 0.7), -0.2
    halved = u / 2.0 ** np.arange(min(periods, 60) + 1)
    phi = 2 * halved / (1 - 2 * halved)
    assert math.log(result.pmf @ (1 + u) ** np.arange(len(result.pmf))) == pytest.approx(
        1.5 * (0.7 * phi[0] + 2 * phi[1:].sum()), abs=1e-8
    )
    assert result.mean == pytest.approx(3 * (0.7 + 2 * (1 - 0.5**periods)), rel=1e-9)


def test_gene_replication_over_many_cycles():
    cycle = "s = 1; d = 2; at time > s: Off = 2*Off, On = 2*On, s = s + 2\n"
    cycle += "at time > d: On = 0, Off = 1, M = binomial(M, 0.5), d = d + 2"
    two = [((1, 0), lambda g, m: 0.5 * (2 - g)), *telegraph_reactions(k_tx=8)[1:]]
    table = np.eye(1, 3 * 60).reshape(3, 60)
    for _ in range(12):
        one = master_equation(telegraph_reactions(k_tx=8), table[:2], (2, 60), 1)
        late = master_equation(two, np.array([one[0], 0 * one[0], one[1]]), (3, 60), 1)
        table = np.array([thinned(late, 1, 0.5).sum(axis=0), np.zeros(60), np.zeros(60)])
    assert gap(spi.load(GENE + cycle).distribution("M", [24, 2000]).pmf, [late.sum(axis=0)] * 2) < 1e-9


@pytest.mark.parametrize(
    "protocol",
    [
        "k := 1 + sin(2*time)",
        "k := 2 + sin(2*time) + cos(3*time)",
        "k := piecewise(3, rem(time, 2) < 0.5, 0)",
        "k := piecewise(0, time < 7, 3, time - 2*floor(time/2) < 0.5, 0)",
        "k = 0; a = 1; b = 1.5; at time >= a: k = 3, a = a + 2; at time >= b: k = 0, b = b + 2",
        "k = 1; i = 1; at time > 1.5*i: k = 3 - k, i = i + 1",
        "k = 1; a = 2; at time > a: k = k + 0.01, a = a + 2",  # these two never repeat
        "k := piecewise(1 + sin(time), time < 150, 0.2)",
    ],
)
@pytest.mark.slow
def test_skipping_periods_changes_nothing(protocol, monkeypatch):
    """The promoter is slow, so it remembers its start long after the RNA has forgotten."""
    text, times = (
        f"=> G; 0.01*k*(1 - G); G => ; 0.005*G; => M; 4*k*G; M => ; 2*M; {protocol}",
        [160, 0.3, 3.1, 101, 102.25],
    )
    skipped = spi.load(text).distribution("M", times)
    found = skipped.pmf, skipped.variance
    monkeypatch.setattr("sbml_pathint._solve.exact.folded_times", lambda *_: None)
    monkeypatch.setattr("sbml_pathint._solvers.sweeps._FEW_SEGMENTS", math.inf)
    expected = spi.load(text).distribution("M", times)
    assert gap(found[0], expected.pmf) < 1e-9
    assert found[1] == pytest.approx(expected.variance, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("protocol", ["k := 1 + sin(2*time)", "k := piecewise(3, rem(time, 2) < 0.5, 0)"])
def test_a_periodic_source_after_a_million_periods(protocol):
    model, period = spi.load(f"=> M; k; M => ; M; {protocol}"), math.pi if "sin" in protocol else 2
    assert gap(model.distribution("M", 1e6 * period + 0.3).pmf, model.distribution("M", 14 * period + 0.3).pmf) < 1e-8


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("at time > 1: M = 0.25*M", r"M = binomial\(M, 0.25\)"),
        ("E: at time > 1: M = poisson(3)", "'E'.*poisson"),
        ("E: at time > 1: M = M + binomial(M, 0.5)", "'E'.*binomial"),
    ],
)
def test_other_random_or_fractional_events_are_refused(event, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.load(GENE + event).distribution("M", 2)


def test_regular_division_has_no_stationary_law():
    with pytest.raises(spi.NoStationaryError, match="finite time"):
        spi.load(row_named("random", "periodic_division")["model"]).distribution("M")


@pytest.mark.parametrize("declaration", ["species M = 10", "species $M = 10", "M = 10"])
@pytest.mark.parametrize("trigger", ["G => ; G; G = 1; at G < 1", "at time > 2"], ids=["by counts", "timed"])
def test_a_number_that_no_reaction_changes_is_divided(declaration, trigger):
    model = spi.load(f"{declaration}; => P; 3*M; P => ; P; P = 0; {trigger}: M = binomial(M, 0.5)")
    kept = np.arange(11)
    expected = stats.binom.pmf(kept, 10, 0.5) @ stats.poisson.pmf(np.arange(90), 3 * kept[:, None])
    assert gap(model.distribution("P", 50).pmf, expected) < 1e-8
