"""Amounts that are not whole after scaling: which are rounded, and which keep their meaning."""

import math
import warnings

import numpy as np
import pytest
import tellurium as te
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from tests.oracles import gap

RUNS = 1500
SAMPLE = {"method": "sample", "runs": RUNS, "seed": 1, "workers": 0}
METHODS = pytest.mark.parametrize("options", [{}, {"method": "direct"}, SAMPLE], ids=["auto", "direct", "sample"])
BINDING = "A + B => C; 100*A*B; C => A + B; 2*C; "  # At 100 molecules per unit, each pair binds at rate 1.
SWITCH = (
    "species L; G => H; 100*L*G; G = 0.01; L => ; e*L; e = 0; "  # One gene, which each molecule of L turns at rate 1.
)


def bound_pairs(a, b):
    """The stationary distribution of C in BINDING, by detailed balance."""
    weights = np.cumprod([1, *((a - n) * (b - n) / (2 * (n + 1)) for n in range(min(a, b)))])
    return weights / weights.sum()


def assert_matches(result, pmf, options):
    assert gap(result.pmf, pmf) < (4 * 0.5 / math.sqrt(RUNS) if options is SAMPLE else 1e-7)


@METHODS
def test_species_that_bind_are_rounded_and_those_that_vanish_are_named(options):
    model = spi.load(BINDING + "A = 0.037; B = 0.052; C = 0.002", molecules_per_unit=100)
    with pytest.warns(spi.PathIntWarning, match=r"8\.1%, for A, from 3\.7 to 4\. These become zero: C \(0\.2\)"):
        assert_matches(model.distribution("C", 20, **options), bound_pairs(4, 5), options)


@METHODS
def test_a_total_that_is_not_whole_is_rounded_at_a_scale_of_one(options):
    text = "A => B; A^2/(A + 1e-12); B => A; B; A = 3.7"
    with pytest.warns(spi.PathIntWarning, match=r"from 3\.7 to 4"):
        result = spi.load(text, molecules_per_unit=1).distribution("B", 20, **options)
    assert_matches(result, stats.binom.pmf(range(5), 4, 0.5), options)
    with pytest.raises(spi.PathIntError, match="molecules_per_unit"):
        spi.load(text).distribution("B", 20, **options)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(101, 999), st.integers(101, 999))
def test_any_concentrations_give_the_distribution_of_the_nearest_counts(a, b):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spi.PathIntWarning)
        result = spi.load(BINDING + f"A = {a}e-4; B = {b}e-4", molecules_per_unit=100).distribution("C")
    assert gap(result.pmf, bound_pairs((a + 50) // 100, (b + 50) // 100)) < 1e-9


@METHODS
@pytest.mark.parametrize(
    ("text", "name", "pmf"),
    [
        ("M => ; M; M = 0.037", "M", stats.poisson.pmf(range(30), 3.7)),
        ("=> M; 1/(1 + M^2); M => ; M; M = 0.037", "M", stats.poisson.pmf(range(30), 3.7)),
        ("G => H; G; H => G; H; G = 0.003; H = 0.007", "H", [0.3, 0.7]),
        ("G => H + M; G; H => G; H; M => ; M; G = 0.003; H = 0.007; s := 100*(H + M)", "s", [0.3, 0.7]),
    ],
)
def test_poisson_means_and_probabilities_keep_their_meaning(text, name, pmf, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_matches(spi.load(text, molecules_per_unit=100).distribution(name, 0, **options), pmf, options)
    assert not any("rounded" in str(each.message) for each in caught)


def test_a_count_given_in_molecules_is_not_rounded():
    model = spi.load(BINDING + "B = 0.05", molecules_per_unit=100).with_initial({"A": 3.7})
    with pytest.raises(spi.ModelError, match=r"'A' starts at 3\.7 molecules") as error:
        model.distribution("C", 1)
    assert "molecules_per_unit" not in str(error.value)


def test_concentrations_that_were_set_on_a_roadrunner_are_rounded():
    runner = te.loada(BINDING + "A = 0; B = 0.05; C = 0")
    runner["A"] = 0.037
    with pytest.warns(spi.PathIntWarning, match=r"from 3\.7 to 4"):
        assert gap(spi.load(runner, molecules_per_unit=100).distribution("C").pmf, bound_pairs(4, 5)) < 1e-9


@METHODS
@pytest.mark.parametrize(
    ("event", "exposure"),
    [
        ("at time > 0.9: L = 0.037", 0.4),
        ("L = 0.01; at time > 0.9: L = L + d; d = 0.037", 1.4),
        ("L = 0.05; at time > 0.1: L = L - 0.037", 1.4),
        ("T => ; 1e12*T; T = 0.01; at T < 0.005: L = 0.012", 1.0),
    ],
)
def test_doses_are_rounded(event, exposure, options):
    with pytest.warns(spi.PathIntWarning, match="set during the run are not whole"):
        result = spi.load(SWITCH + event, molecules_per_unit=100).distribution("G", 1, **options)
    assert_matches(result, [1 - math.exp(-exposure), math.exp(-exposure)], options)


@pytest.mark.parametrize("options", [{}, SAMPLE], ids=["auto", "sample"])
def test_a_dose_of_independent_molecules_stays_a_poisson_mean(options):
    model = spi.load("M => ; 1e-12*M; M = 0.02; at time > 1: M = M + 0.037", molecules_per_unit=100)
    with pytest.warns(spi.PathIntWarning, match="Poisson"):
        assert_matches(model.distribution("M", 2, **options), stats.poisson.pmf(np.arange(30) - 2, 3.7), options)


@METHODS
@pytest.mark.parametrize("formula", ["L/2", "L/2 + 0.037"])
def test_a_division_is_not_rounded(formula, options):
    model = spi.load(SWITCH + f"L = 0.03; at time > 0.5: L = {formula}", molecules_per_unit=100)
    with pytest.raises(spi.PathIntError, match="binomial"), warnings.catch_warnings():
        warnings.simplefilter("ignore", spi.PathIntWarning)
        model.distribution("G", 1, **options)
