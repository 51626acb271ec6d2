"""The joint ladder, against the master equation, closed forms and the contour."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from tests.oracles import telegraph_log_probability

BOTH = ["pre_mRNA", "mRNA"]
rates = st.floats(-1.5, 1.3).map(lambda power: 10**power)


def spliced(name="telegraph", **values):
    return spi.architecture(name, splicing=True).with_parameters(values)


def forward_equation(on, off, k, splice, t, shape):
    """P[state, n, m] by SciPy, from the promoter off and no RNA."""
    from scipy.integrate import solve_ivp

    n, m = np.ogrid[: shape[0], : shape[1]]

    def slope(_, flat):
        p = flat.reshape(2, *shape)
        change = -(splice * n + m) * p
        change += np.array([-1, 1])[:, None, None] * (on * p[0] - off * p[1])
        change[1] -= k * p[1]
        change[1, 1:] += k * p[1, :-1]
        change[:, :-1, 1:] += (splice * n * p)[:, 1:, :-1]
        change[:, :, :-1] += (m * p)[:, :, 1:]
        return change.ravel()

    start = np.eye(1, 2 * math.prod(shape))[0]
    return solve_ivp(slope, (0, t), start, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1].reshape(2, *shape).sum(axis=0)


def test_against_the_master_equation():
    found = spliced(k_on=0.7, k_off=1.9, k_tx=9, k_splice=1).joint(BOTH, [0.4, 2.5], n_max=[29, 27])
    assert found.method == "joint ladder"
    for table, t in zip(found.pmf, (0.4, 2.5), strict=True):
        assert np.abs(table - forward_equation(0.7, 1.9, 9, 1, t, (40, 38))[:30, :28]).max() < 1e-9


@pytest.mark.parametrize("n_max", [None, [3, 50], [50, 0], [0, 0], [16, 15]])
def test_any_cutoff_of_two_independent_poisson_counts_is_exact(n_max):
    found = spliced("constitutive", k_tx=12, k_splice=2).joint(BOTH, n_max=n_max)
    n, m = np.ogrid[: found.pmf.shape[0], : found.pmf.shape[1]]
    assert found.method == "joint ladder"
    assert np.abs(found.pmf - stats.poisson.pmf(n, 6) * stats.poisson.pmf(m, 12)).max() < 1e-9
    assert n_max or found.tail_mass < 1e-10


@pytest.mark.parametrize("on, off, k", [(3, 1e4, 2e4), (1e-3, 1e-3, 40), (2e3, 1e3, 30)])
def test_stiff_and_slow_promoters_have_the_telegraphs_marginal(on, off, k):
    found = spliced(k_on=on, k_off=off, k_tx=k, k_splice=1).joint(BOTH).pmf.sum(axis=1)
    assert found[:12] == pytest.approx(
        [math.exp(telegraph_log_probability(on, off, k, n)) for n in range(12)], abs=1e-8
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(["telegraph", "leaky", "refractory"]), rates, rates, rates, st.sampled_from([0.3, 4, math.inf]))
def test_random_rates_against_the_contour(name, on, off, k, t):
    model = spliced(name, k_on=on, k_off=off, k_tx=k)
    model = model if t == math.inf else model.with_stationary_start(k_on=0.2, d=2)
    ours, theirs = (model.joint(BOTH, t, n_max=[8, 14], method=method).pmf for method in ("auto", "contour"))
    assert np.abs(ours - theirs).max() < 1e-8


@pytest.mark.parametrize(
    "text",
    [
        "A => B; A; B => A + u; 6*B; u => s; 2*u; s => u; s/2; s => ; s; A = 2; B = 1",  # copies, and release
        "A => B; A*(1 + sin(2*time)); B => A; B; => u; 6*B; u => s; u; s => ; s; A = 1; B = 0",  # a smooth rate
        "=> u; k; => s; 1; u => s; u; s => ; s; k = 5; at time > 1: k = 0",  # a switch
    ],
)
def test_other_structures_against_the_contour(text):
    model = spi.load(text + "; u = 0; s = 0")
    ours, theirs = (model.joint(["s", "u"], [3, 0, 0.5, 2], n_max=12, method=method) for method in ("auto", "contour"))
    assert ours.method == "joint ladder"
    assert np.abs(ours.pmf - theirs.pmf).max() < 1e-8


def test_what_it_cannot_solve_goes_on_to_another_solver():
    for model, species in (spliced().with_initial({"mRNA": 3}), BOTH), (spliced(k_tx=3), ["pre_mRNA + mRNA", "mRNA"]):
        result = model.joint(species, 1.0, n_max=40)
        assert result.method in ("contour", "direct")
        other = model.joint(species, 1.0, n_max=40, method="direct" if result.method == "contour" else "contour")
        assert np.abs(result.pmf - other.pmf).max() < 1e-8
    with pytest.raises(spi.NoStationaryError):
        spliced(d=0).joint(BOTH)


@pytest.mark.parametrize("k", [0.1, 1, 5])
def test_a_tight_tolerance_reaches_further_into_the_past(k):
    found = spliced("constitutive", k_tx=k, k_splice=50).joint(BOTH, n_max=[3, 25], tolerance=1e-12)
    n, m = np.ogrid[:4, :26]
    assert found.method == "joint ladder"
    assert np.abs(found.pmf - stats.poisson.pmf(n, k / 50) * stats.poisson.pmf(m, k)).max() < 1e-12
