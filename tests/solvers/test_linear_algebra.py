"""The linear algebra under the master equation, the promoter and the moments."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import linalg, stats

import sbml_pathint as spi
from sbml_pathint._numerics import markov
from sbml_pathint._numerics.elimination import Elimination
from sbml_pathint._numerics.resolvent import implicit_step
from sbml_pathint._numerics.uniformisation import Powers
from tests.oracles import ROOT


def random_chain(seed, size):
    """Steps to neighbours, and some long ones. Also the generator [to, from]."""
    rng = np.random.default_rng(seed)
    sources = rng.integers(size, size=4 * size)
    targets = (sources + rng.choice([-7, -1, 1, 7, rng.integers(size)], len(sources))) % size
    targets[: size // 4] = rng.integers(size, size=size // 4)
    sources, targets = sources[sources != targets], targets[sources != targets]
    rates, generator = rng.exponential(size=len(sources)), np.zeros((size, size))
    np.add.at(generator, (targets, sources), rates)
    return sources, targets, rates, generator - np.diag(generator.sum(axis=0))


def birth_and_death(births, deaths):
    lower = np.arange(len(births), dtype=np.int64)
    return np.append(lower, lower + 1), np.append(lower + 1, lower), np.append(births, deaths)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([1, 2, 15, 16, 17, 90, 250, 400]))
def test_elimination_the_series_and_an_implicit_step_against_dense_algebra(seed, size):
    sources, targets, rates, generator = random_chain(seed, size)
    y, leaks = np.random.default_rng(seed).dirichlet(np.ones(size), 2)
    elimination = Elimination(size, sources, targets)
    assert elimination.factors(rates, leaks).occupancy(y) == pytest.approx(
        np.linalg.solve(np.diag(leaks) - generator, y), rel=1e-9
    )
    augmented = linalg.expm(np.block([[0.05 * generator, y[:, None]], [np.zeros((1, size + 1))]]))
    expected = np.array([augmented[:-1, :-1] @ y, augmented[:-1, -1]])
    series = Powers(generator.diagonal().copy(), targets, sources, rates, 1.0).after(y, 0.05, 1e-16)
    resolvent = elimination.factors(0.01 * rates, np.ones(size)).occupancy
    implicit = implicit_step(resolvent, y, 5.0, lambda x: 1e13 * np.abs(x).sum())
    for found in (series, implicit):
        assert np.abs([found.y, found.average] - expected).max() < 1e-13


def test_threads_leave_the_series_unchanged_to_the_last_bit(monkeypatch):
    n = 20_000
    sources, targets, rates = birth_and_death(np.full(n - 1, 9_000.0), np.arange(1.0, n))
    powers, found = Powers(-np.bincount(sources, rates), targets, sources, rates, 1.0), []
    for threads in "123":
        monkeypatch.setenv("SBML_PATHINT_THREADS", threads)
        found.append(powers.after(stats.poisson.pmf(np.arange(n), 8_000), 0.1, 1e-16).y)
    assert np.array_equal(found[0], found[1])
    assert np.array_equal(found[0], found[2])
    assert np.abs(found[0] - stats.poisson.pmf(np.arange(n), 9_000 - 1_000 * math.exp(-0.1))).max() < 1e-12


def valley(depth):
    """Two modes of 500 states each, with a valley of so many decades between them."""
    slopes = np.repeat([-1.0, 1.0], 500) * depth / 500
    return birth_and_death(10**slopes, np.ones(1000)), 10 ** np.append(0, slopes.cumsum())


def test_a_sparse_limit_weighs_modes_across_a_deep_valley():
    steps, weights = valley(200)
    found = markov.sparse_limit(*steps, np.eye(1001)[:, :1])
    assert found[:, 0] == pytest.approx(weights / weights.sum(), rel=1e-9, abs=1e-250)
    with pytest.raises(spi.AccuracyError, match="too rarely"):
        markov.sparse_limit(*valley(300)[0], np.eye(1001)[:, :1])


def test_a_uniform_start_does_not_vouch_for_itself_across_too_deep_a_valley():
    slopes = np.repeat([-300 / 400, 300 / 600], [400, 600])
    with pytest.raises(spi.AccuracyError, match="too rarely"):
        markov.sparse_limit(*birth_and_death(10**slopes, np.ones(1000)), np.full((1001, 1), 1 / 1001))


def test_a_sparse_limit_shares_mass_between_closed_classes():
    sources, targets, rates = birth_and_death(np.ones(300), np.ones(300))
    found = markov.sparse_limit(sources, targets, rates * (sources % 300 != 0), np.eye(301)[:, [100, 270]])
    assert found[[0, 300]] == pytest.approx(np.array([[2 / 3, 0.1], [1 / 3, 0.9]]), rel=1e-12)  # the gambler's ruin


@pytest.mark.parametrize(
    ("fast", "t"), [*itertools.product([1e6, 1e13], [0.7, 40.0]), (1e6, math.inf), (2e9, math.inf)]
)
@pytest.mark.parametrize("forms", [2, 9, 18])
def test_stiff_moments_of_rapidly_exchanging_forms_are_poisson(fast, forms, t):
    """Each form decays at the same rate, so their total is Poisson however they exchange."""
    exchange = "".join(
        f"m{i} => m{i + 1}; {fast}*m{i}; m{i + 1} => m{i}; {1.7 * fast}*m{i + 1}; " for i in range(forms - 1)
    )
    decay = "".join(f"m{i} => ; 0.1*m{i}; " for i in range(forms))
    total = " + ".join(f"m{i}" for i in range(forms))
    found = spi.load(f"=> m0; 10; {exchange}{decay}total := {total}").moments("total", t)
    assert [found.mean, found.variance] == pytest.approx([-100 * math.expm1(-0.1 * t)] * 2, rel=1e-8)


@pytest.mark.parametrize("fast", [1e4, 1e9, 1e13])
def test_the_stiff_variance_of_a_fast_telegraph(fast):
    with mpmath.workdps(40):
        on, off = mpmath.mpf(fast), mpmath.mpf(3 * fast)
        mean = 40 * on / (on + off) / mpmath.mpf(0.1)
        variance = float(mean + mean * 40 * off / ((on + off) * (on + off + 0.1)))
    model = spi.load(f"Off => On; {fast}*Off; On => Off; {3 * fast}*On; => M; 40*On; M => ; 0.1*M; Off = 1")
    assert model.moments("M", [500.0, math.inf]).variance == pytest.approx([variance] * 2, rel=1e-9)


def test_moments_of_a_large_system_that_grows():
    """A clock of many states makes the equations large. X is a Yule process, whose law is geometric."""
    clock = "".join(f"g{i} => g{(i + 1) % 400}; g{i}; " for i in range(400))
    found = spi.load(f"{clock}=> X; 1e-300*g5; X => 2 X; X; X = 1; g0 = 1").moments("X", 30.0)
    assert [found.mean, found.variance] == pytest.approx([math.exp(30), math.exp(30) * math.expm1(30)], rel=1e-8)


def test_nothing_relies_on_extended_precision():
    assert [
        path.name for path in (ROOT / "sbml_pathint").rglob("*.py") if "longdouble" in path.read_text("utf-8")
    ] == []
