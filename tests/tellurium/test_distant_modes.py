"""The backend passes on the warning that a distant mode of a stationary distribution is not ruled out."""

import math

import pytest

import sbml_pathint as spi
from tests.tellurium.test_backend import exact

UNPROVEN = "=> X; 3 + 2*ln(1 + X); X => ; X; X = 0"


def test_a_steady_state_and_what_follows_it_are_warned_of():
    runner = exact(UNPROVEN)
    for call in (runner.steadyState, lambda: runner.simulate(0, 1, 2, ["X"]), lambda: runner.distribution("X")):
        with pytest.warns(spi.PathIntWarning, match="distant mode .* not ruled out"):
            result = call()
    assert "not ruled out" in result.approximation


def test_the_label_is_kept_when_times_of_several_phases_are_joined():
    runner = exact(UNPROVEN + "; unused = 0")
    runner.simulate(0, 1, 2)
    runner.unused = 1
    runner.simulate(1, 2, 2)
    with pytest.warns(spi.PathIntWarning, match="not ruled out"):
        result = runner.distribution("X", [math.inf, 0.5])
    assert "not ruled out" in result.approximation
