"""Convergence, hidden constraints and implausible starts."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st
from scipy import optimize, special, stats

import sbml_pathint as spi
from sbml_pathint._fitting.constraints import constrained_step
from sbml_pathint._fitting.optimiser import Point, maximise
from tests.fitting.simulate import sizes, table

LEAKY = "Off => On; a*Off; On => Off; b*On; => M; k*On; => M; ({})*Off; M => ; M; Off = 1; On = 0; a = 1; b = 1; k = 30"
WALLS = {  # the leak, and a value of r at which it is not negative
    "share": ("k*(1 - r)", 0.5),
    "from the wall": ("k*(1 - r)", 1),
    "oblique": ("k - r", 10),
    "convex": ("k - r - 3", 10),
    "concave": ("k + r - 60", 40),
}


def best_log_likelihood(counts, truth):
    """L-BFGS-B on the Poisson-beta mixture, with the leak as a share from 0 to 1."""
    values, cells = np.unique(counts, return_counts=True)

    def cost(p):
        on, off, k = np.exp(p[:3])
        nodes, weights = special.roots_jacobi(60, off - 1, on - 1)
        means = k * (p[3] + (1 - p[3]) * (1 + nodes) / 2)
        return -cells @ np.log(stats.poisson.pmf(values[:, None], means) @ weights / weights.sum() + 1e-300)

    bounds = [(-4, 4), (-4, 4), (0, 6), (0, 0.99)]
    return -optimize.minimize(cost, [*np.log(truth[:3]), truth[3]], method="L-BFGS-B", bounds=bounds).fun


@pytest.mark.parametrize("leak", [0, 0.1])
@pytest.mark.parametrize("wall", WALLS)
def test_a_rate_that_turns_negative_does_not_stop_the_search(wall, leak):
    random = np.random.default_rng(list(WALLS).index(wall))
    on, off, k = *10 ** random.uniform(-0.7, 0.2, 2), random.uniform(15, 50)
    counts = random.poisson(k * (leak + (1 - leak) * random.beta(on, off, 500)))
    law, start = WALLS[wall]
    fit = spi.fit(f"{LEAKY.format(law)}; r = {start}", counts, "M", ["a", "b", "k", "r"], restarts=0)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(best_log_likelihood(counts, [on, off, k, leak]), abs=0.01)


def test_an_estimate_on_a_wall_is_at_a_bound_and_the_others_have_intervals():
    counts = np.random.default_rng(0).poisson(3, 200)
    fit = spi.fit("=> M; 5 + k; => M; 1 - r; M => ; M; k = 1; r = 0.5", counts, "M", "r")
    assert (fit.status.partition("+")[0], fit.at_bound) == ("at_bound", ("r",))
    assert fit.parameters["r"] == pytest.approx(1, abs=1e-5)
    low, high = fit.intervals()["r"]
    fall = stats.poisson.logpmf(counts, 6).sum() - stats.poisson.logpmf(counts, 7 - low).sum()
    assert (2 * fall, high) == (pytest.approx(3.84, abs=0.1), math.inf)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
@example(302)  # the maximum lies on only two of the three planes that the search meets
@example(229)  # in these narrow corners, the margin that the steps leave costs 0.03 and 0.1
@example(256)
def test_random_quadratics_behind_random_walls_against_slsqp(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 6)
    root, peak = random.normal(size=(n + 1, n)) * 10 ** random.uniform(0, 1.3), random.normal(0, 2, n)
    normals = random.normal(size=(random.integers(1, 4), n))
    offsets, radius = random.uniform(0.1, 1.5, len(normals)), random.choice([1.5, 100])
    curvature, low, high = root.T @ root, np.full(n, -9.0), np.full(n, 9.0)

    def slack(x):
        return np.append(offsets - normals @ x, radius**2 - x @ x)

    def value(x):
        return -(x - peak) @ curvature @ (x - peak) / 2

    def function(x, floor):
        return Point(x, value(x), curvature @ (peak - x), curvature) if slack(x).min() >= 0 else None

    found = maximise(function, function(np.zeros(n), 0), low, high, is_valid=lambda x: slack(x).min() >= 0)
    scale, walls = np.trace(curvature), {"type": "ineq", "fun": slack}
    best = optimize.minimize(
        lambda x: -value(x) / scale, np.zeros(n), method="SLSQP", bounds=[(-9, 9)] * n, constraints=walls, tol=1e-12
    )
    allowed = 0.01 + 1e-5 * np.linalg.norm(found.point.gradient)  # it stops just inside a wall
    assert not found.converged or found.value >= value(best.x) - allowed
    # On a curved boundary it may give up and say so. Between planes, it says so only if it does fall short.
    assert found.converged or radius < 100 or found.value < value(best.x) - 0.01
    assert found.converged or seed != 302


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_constrained_step_with_flat_directions_against_slsqp(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 7)
    root = random.normal(size=(random.integers(0, n + 2), n)) * 10 ** random.uniform(-1, 1.5)
    gradient, curvature, radius = random.normal(size=n), root.T @ root, 10 ** random.uniform(-2, 0.6)
    normals = random.normal(size=(random.integers(1, 7), n))
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    gaps = radius * random.choice([0, 1e-6, 0.3, 5], len(normals))

    def loss(p):
        return p @ curvature @ p / 2 - gradient @ p

    step = constrained_step(gradient, curvature, normals, gaps, radius)
    assert (normals @ step - gaps).max() < 1e-7
    assert np.linalg.norm(step) < radius + 1e-7
    within = {"type": "ineq", "fun": lambda p: np.append(gaps - normals @ p, radius - p @ p / radius)}
    best = optimize.minimize(loss, np.zeros(n), method="SLSQP", constraints=within, tol=1e-12)
    assert loss(step) <= 0.97 * best.fun + 1e-6  # the damping, and so the step's length, is found to 2%


def test_a_collapsed_trust_region_is_not_convergence():
    def function(x, floor):  # it cannot be solved past 1, and nothing says that the model is invalid there
        return Point(x, -50 * (x[0] - 3) ** 2, 100 * (3 - x), np.array([[100.0]])) if x[0] < 1 else None

    assert not maximise(function, function(np.zeros(1), 0), np.array([-9.0]), np.array([9.0])).converged


@pytest.mark.parametrize("tested", [("burst_frequency", "burst_size"), ("burst_size", "burst_frequency")])
def test_nearly_poisson_genes_need_no_slow_tails(tested, monkeypatch):
    asked, size = [], sizes(400)
    monkeypatch.setattr("sbml_pathint._solve.selection.log_probabilities", lambda *arguments: asked.append(1))
    counts = table({f"g{seed}": np.random.default_rng(seed).poisson(7 * size) for seed in range(12)})
    options = {"groups": ["a", "b"] * 200, "size_factors": size, "workers": 0}
    found = spi.compare("bursty", counts, vary=tested[0], separate=tested[1], **options)
    assert not asked
    assert found.p_value.min() > 0.001
