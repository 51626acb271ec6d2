"""Division inside a regulated core."""

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from tests.cases import check, row_named
from tests.classify.test_division import thinned
from tests.oracles import gap, master_equation


def test_a_regulated_gene_divides_with_its_promoter_truncated():
    text = "=> T; 2; => G; 0.4*T*(1 - G); G => ; G; => M; 6*G; M => ; M\n"
    text += "at time > 1: T = binomial(T, 0.5), M = binomial(M, 0.5)"
    reactions = [
        ((1, 0, 0), lambda t, g, m: 2),
        ((0, 1, 0), lambda t, g, m: 0.4 * t * (1 - g)),
        ((0, -1, 0), lambda t, g, m: g),
        ((0, 0, 1), lambda t, g, m: 6 * g),
        ((0, 0, -1), lambda t, g, m: m),
    ]
    before = master_equation(reactions, (0, 0, 0), (28, 2, 36), 1)
    expected = master_equation(reactions, thinned(thinned(before, 0, 0.5), 2, 0.5), before.shape, 1)
    assert gap(spi.load(text).distribution("M", 2).pmf, expected.sum(axis=(0, 1))) < 1e-9


def test_division_triggered_by_a_counter():
    check(row_named("random", "erlang_cell_cycle"))


def test_a_counter_divides_two_species_at_once():
    """Molecules that never decay stay Poisson given the times of division, and these have closed moments."""
    model = spi.load("=> A; 0.6; => B; 0.2; => C; 2; at C >= 1: A = binomial(A, 0.5), B = binomial(B, 0.25), C = 0")
    found = model.joint(["A", "B"], method="direct").pmf
    a, b = np.indices(found.shape)
    mean_a, mean_b = 0.6 / (2 * 0.5), 0.2 / (2 * 0.75)
    expected = [mean_a, mean_b, (0.6 * mean_b + 0.2 * mean_a) / (2 * (1 - 0.5 * 0.25))]
    assert [(found * x).sum() for x in (a, b, a * b)] == pytest.approx(expected, rel=1e-8)


def test_a_count_that_triggers_its_own_division():
    model = spi.load("=> X; 1; X = 0; at X >= 60: X = binomial(X, 0.25)")
    expected = stats.binom.cdf(np.arange(60), 60, 0.25)  # a cycle passes once through each count from its first
    assert gap(model.distribution("X", method="direct").pmf, expected / expected.sum()) < 1e-9


@pytest.mark.parametrize("trigger", ["time > 1", "C >= 1"])
def test_assignments_beside_a_draw_see_the_counts_before_it(trigger):
    model = spi.load(f"=> C; 50*(1 - C); X = 12; Y = 0; X => ; 1e-300*X*Y; at {trigger}: X = binomial(X, 0.3), Y = X")
    found = model.joint(["X", "Y"], 2, method="direct").pmf
    assert gap(found[:, 12], stats.binom.pmf(np.arange(13), 12, 0.3)) < 1e-10


def test_a_draw_can_set_off_another_event():
    model = spi.load("=> C; 1 - C; X = 6; X => ; 1e-14*X; at C >= 1: X = binomial(X, 0.5); at X < 2: X = 10")
    expected = np.append(stats.binom.pmf(np.arange(10), 6, 0.5) * (np.arange(10) >= 2), stats.binom.cdf(1, 6, 0.5))
    assert gap(model.distribution("X", 40).pmf, expected) < 1e-10


@pytest.mark.parametrize(
    ("assignment", "message"), [("binomial(X, 1.5)", r"probability 1\.5"), ("X/2", r"X = binomial\(X, 0\.5\)")]
)
def test_impossible_divisions(assignment, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.load(f"=> X; 5; X => ; X; => C; 1; at C >= 2: X = {assignment}, C = 0").distribution("X", 3)
