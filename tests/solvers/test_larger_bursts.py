"""The master equation keeps its rates when it has to add larger bursts during a solve."""

import math

import pytest
from scipy import stats

import sbml_pathint as spi


def bursty(size, rate="a"):
    return spi.load(
        f"=> n X; {rate}; X => ; d*X; n := floor(exponential(ln(1 + 1/{size}))); a = 1.5; d = 1; b = 2; X = 0"
    )


@pytest.mark.parametrize("size", ["2", "b", "(b*d)", "(b + d - 1)"])
@pytest.mark.parametrize("t", [40.0, math.inf])
def test_a_far_tail_is_right_however_the_burst_size_is_written(size, t):
    found = spi.log_likelihood(bursty(size), [120], "X", t=t, method="direct")
    assert found == pytest.approx(stats.nbinom(1.5, 1 / 3).logpmf(120), abs=1e-6)


def test_a_burst_size_that_is_a_parameter_does_not_spoil_the_proof():
    named, number = (bursty(size, "0.3 + 150*X^8/(130^8 + X^8)").moments("X") for size in ("b", "2"))
    assert named.approximation is None
    assert named.mean == pytest.approx(number.mean, rel=1e-11)
