"""The truncated master equation."""

import math

import pytest

import sbml_pathint as spi
from tests.oracles import TELEGRAPH, gap, master_equation


@pytest.fixture(scope="module")
def telegraph():
    return spi.load(TELEGRAPH)


def test_the_direct_method_reports_its_loss(telegraph):
    transient, stationary = (telegraph.distribution("mRNA", t, method="direct") for t in (2, math.inf))
    assert 0 < transient.lost_mass < 1e-10
    assert (transient.lost_mass_is_estimate, stationary.lost_mass_is_estimate) == (False, True)
    assert "estimate" in repr(stationary)


def test_the_direct_method_on_a_toggle_switch():
    model = spi.load("=> A; 12/(1 + B^2); => B; 10/(1 + A^2); A => ; A; B => ; B")
    reactions = [
        ((1, 0), lambda a, b: 12 / (1 + b**2)),
        ((0, 1), lambda a, b: 10 / (1 + a**2)),
        ((-1, 0), lambda a, b: a),
        ((0, -1), lambda a, b: b),
    ]
    assert gap(model.joint(["A", "B"], 3, method="direct").pmf, master_equation(reactions, (0, 0), (50, 50), 3)) < 1e-9
    stationary = model.joint(["A", "B"], method="direct", n_max=49).pmf
    assert gap(master_equation(reactions, stationary, (50, 50), 1), stationary) < 1e-10
