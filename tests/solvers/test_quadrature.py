"""The quadrature on its own, with steps and kinks that it is not told about."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st
from scipy.special import erfcx, ndtr

import sbml_pathint as spi
from sbml_pathint._numerics.quadrature import ErrorGoal, TailError, Variable, average
from sbml_pathint._problem.question import Answer
from sbml_pathint._reductions.draws import _with_caveats

NORMAL = Variable("x", lambda scores: scores)
PLACES = st.floats(-6, 6)


def mean_of(function, variables=(NORMAL,), allowed=lambda mean: 1e-9):
    return average(variables, lambda point, _: np.array([function(*point)], float), ErrorGoal(allowed)).mean[0]


def density(x):
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


@settings(max_examples=15)
@given(PLACES, PLACES, st.floats(-9, 0))
def test_steps_of_any_height(first, second, decades):
    height = 10**decades
    found = mean_of(lambda x: (x > first) / 2 + height * (x > second) / 2)
    assert found == pytest.approx(ndtr(-first) / 2 + height * ndtr(-second) / 2, abs=1e-9)


@settings(max_examples=15)
@given(PLACES, st.floats(-4, 4))
@example(-5.97, 3)
def test_a_kink_with_any_slope(place, decades):
    rate = 10**decades
    beyond = density(place) * math.sqrt(math.pi / 2) * erfcx((place + rate) / math.sqrt(2))
    assert mean_of(lambda x: math.exp(-rate * max(x - place, 0))) == pytest.approx(ndtr(place) + beyond, abs=1e-9)


@pytest.mark.parametrize("place", [3.3, 9.1, 21.7, 33.0])
def test_a_far_tail_to_relative_accuracy(place):
    found = mean_of(lambda x: x > place, allowed=lambda mean: 1e-6 * (mean + 1e-280))
    assert found == pytest.approx(ndtr(-place), rel=1e-6, abs=0)


def test_a_kink_along_a_diagonal():
    found = mean_of(lambda x, y: math.exp(-max(x + y, 0)), (NORMAL, NORMAL), lambda mean: 1e-5)
    assert found == pytest.approx(0.5 + math.e * ndtr(-math.sqrt(2)), abs=1e-5)


def test_an_infinite_mean_is_refused():
    with pytest.raises(TailError, match="rare values of x"):
        mean_of(lambda x: math.exp(x * x / 2), allowed=lambda mean: 1e-7 * mean)


def test_a_function_that_cannot_be_resolved_is_refused_and_a_looser_tolerance_helps():
    def noisy(x):
        return 0.5 + 1e-4 * math.sin(1e9 * x * x)

    with pytest.raises(spi.AccuracyError, match="Loosen the tolerance"):
        mean_of(noisy)
    assert mean_of(noisy, allowed=lambda mean: 1e-3) == pytest.approx(0.5, abs=1e-3)


def test_a_mixture_keeps_what_any_of_its_parts_assumed():
    parts = [
        Answer(),
        Answer(lost=np.array([1e-9]), assumed=["A mode may be missing."]),
        Answer(lost=np.array([1e-12])),
    ]
    answer = _with_caveats(Answer(), [*parts, parts[1]])
    assert (answer.lost, answer.assumed) == (1e-9, ["A mode may be missing."])
