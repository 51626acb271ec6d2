"""The truncated master equation."""

import math

import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._analysis.subject import ask
from sbml_pathint._model.model import scenario_of
from sbml_pathint._solvers.direct.solver import likely_states, truncation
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


def test_a_truncation_and_its_estimate_respect_conservation():
    model = spi.load("=> T; 20; T => ; T; Off => On; 0.03*T*Off; On => Off; 1.5*On; Off = 1")
    chain = ask(scenario_of(model), ["On"], [5.0]).chain
    caps, lost, is_estimate = truncation(chain, 1e-8)
    assert stats.poisson.sf(caps[0], 20 * (1 - math.exp(-5))) < lost[0] < 1e-10
    assert (caps[1:].tolist(), is_estimate) == ([1, 1], False)
    assert 1 / 5 < likely_states(chain) / (2 * caps[0]) < 5
