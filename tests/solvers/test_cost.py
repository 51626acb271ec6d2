"""The master equation is weighed against the path integral, and its work is counted. No test here reads a clock."""

import logging
import math

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._classify.states import StateSpace
from sbml_pathint._solve import trials
from sbml_pathint._solvers.master_equation import budget, solver, transient
from tests.cases import row_named
from tests.oracles import TELEGRAPH, gap, master_equation

ENZYME = "S + E => ES; 0.1*S*E; ES => S + E; ES; ES => E + P; ES; S = 40; E = 50; ES = 0; P = 0"
THREE = "=> A; 18/(1 + C/40); A => ; A; => B; A; B => ; B; => C; B; C => ; C"


@pytest.fixture
def listed(monkeypatch):
    """The numbers of states that the planner has reached, one for each state that it added."""
    sizes, add = [], StateSpace.add
    monkeypatch.setattr(StateSpace, "add", lambda self, state: sizes.append(len(self.states)) or add(self, state))
    return sizes


@pytest.fixture
def budgets(monkeypatch):
    """The budget of each solve of the master equation."""
    seen, solve = [], solver._solve
    monkeypatch.setattr(solver, "_solve", lambda *arguments: seen.append(arguments[-1]) or solve(*arguments))
    return seen


def test_an_enzyme_goes_to_the_master_equation_before_its_states_are_listed(listed, caplog):
    reactions = [((-1, 1), lambda s, c: 0.1 * s * (50 - c)), ((1, -1), lambda s, c: c), ((0, -1), lambda s, c: c)]
    joint = master_equation(reactions, (40, 0), (41, 41), 1.5)
    bound_or_free = np.bincount(np.indices(joint.shape).sum(axis=0).ravel(), joint.ravel())[:41]
    with caplog.at_level(logging.INFO, "sbml_pathint"):
        result = spi.load(ENZYME).distribution("P", 1.5)
    assert (result.method, result.approximation) == ("direct", None)
    assert gap(result.pmf, bound_or_free[::-1]) < 1e-9
    assert max(listed) <= 400
    assert "about 861 states, so the master equation is tried" in caplog.text
    rough = spi.load(ENZYME).distribution("P", 1.5, tolerance=1e-2)
    assert rough.mean == pytest.approx(bound_or_free[::-1] @ np.arange(41), rel=1e-8)


def test_the_path_integral_goes_on_after_a_trial_that_fails(monkeypatch, caplog):
    monkeypatch.setattr(trials, "_SECONDS_PER_PROMOTER_STATE", 1e-9)
    with caplog.at_level(logging.INFO, "sbml_pathint"):
        result = spi.load(ENZYME).distribution("ES", 1.5)
    assert result.method == "promoter"
    assert "direct method declines: a trial of up to" in caplog.text
    assert gap(result.pmf, spi.load(ENZYME).distribution("ES", 1.5, method="direct").pmf) < 1e-9


def test_a_trial_never_brings_an_unproven_stationary_distribution():
    """Events are beyond the proof, so the finite promoter is listed, and there is no warning."""
    result = spi.load("=> X; 2; X => ; X; X = 0; at X >= 450: X = 0").distribution("X")
    assert (result.method, result.approximation) == ("promoter", None)
    assert gap(result.pmf, stats.poisson.pmf(np.arange(40), 2)) < 1e-9


@pytest.mark.parametrize("law", ["piecewise(9, X < 5, 4)", "max(9 - X, 4)"])
def test_a_law_that_might_shut_off_but_does_not_is_not_listed_for_long(law, listed):
    rate = (lambda x: np.where(x < 5, 9, 4)) if "piecewise" in law else (lambda x: np.maximum(9 - x, 4))
    expected = master_equation([((1,), rate), ((-1,), lambda x: x)], (0,), (50,), 2)
    assert gap(spi.load(f"=> X; {law}; X => ; X").distribution("X", 2).pmf, expected) < 1e-9
    assert max(listed) <= 400


def test_a_quick_call_builds_no_master_equation(monkeypatch):
    monkeypatch.setattr(trials, "_tried", None)
    assert spi.load(TELEGRAPH).distribution("mRNA", [2, math.inf]).method != "direct"


def test_a_loose_tolerance_buys_a_shorter_list_whose_loss_still_bounds_the_error(monkeypatch):
    sizes, use = [], transient.TransientSolver._use
    monkeypatch.setattr(
        transient.TransientSolver, "_use", lambda self, states: sizes.append(states.n_listed) or use(self, states)
    )
    model = spi.load(THREE)
    fine = model.distribution("C", 2.5)
    most, sizes[:] = max(sizes), []
    rough = model.distribution("C", 2.5, tolerance=1e-3, n_max=fine.n_max)
    assert max(sizes) < most / 2.5
    assert 3e-6 < np.abs(rough.pmf - fine.pmf).sum() <= rough.lost_mass + 1e-9 < 5e-4


def test_a_default_call_is_refused_early_and_both_of_its_remedies_work(monkeypatch, budgets):
    monkeypatch.setattr(budget, "_DECIDED_AFTER", 0.02)
    monkeypatch.setattr(budget, "_MOST_AHEAD", 0.05)
    model = spi.load(THREE)
    with pytest.raises(spi.UnsupportedModelError, match=r'tolerance=0.001, .* or with method="direct"'):
        model.distribution("C", 3)
    direct, rough = model.distribution("C", 3, method="direct"), model.distribution("C", 3, tolerance=1e-3)
    assert gap(direct.pmf, rough.pmf) < 1e-3
    assert budgets[0].spent < budgets[1].spent / 3


@pytest.mark.slow
def test_a_default_call_is_not_refused_for_a_costly_start_that_implicit_steps_will_end():
    row = row_named("regulated", "stiff_toggle")
    assert spi.load(row["model"]).distribution("U", 30).lost_mass < 1e-10


def test_a_hopeless_model_is_not_told_to_loosen_its_tolerance(budgets):
    text = "; ".join(f"=> X{i}; 900/(1 + X{(i + 1) % 4}/500); X{i} => ; X{i}" for i in range(4))
    with pytest.raises(spi.UnsupportedModelError) as caught:
        spi.load(text).distribution("X0", 1)
    assert "tolerance" not in str(caught.value)
    assert budgets[0].spent < 1


def test_a_rare_extinction_is_refused_within_seconds_of_counted_work(budgets):
    row = row_named("modes", "extinction_with_division")
    with pytest.raises(spi.AccuracyError, match="finite time"):
        spi.load(row["model"]).distribution("X")
    assert budgets[0].spent < 4


@pytest.mark.parametrize(("power", "is_refused"), [(0.2, False), (1.0, False), (3.0, True)])
def test_a_forecast_follows_the_power_by_which_the_work_grows(power, is_refused):
    work = budget.Budget.for_call("auto", 1e-8)
    forecast = budget.Forecast(work)
    for progress in np.linspace(0.01, 0.1, 10):
        work.spend(2.5 * (10 * progress) ** power - work.spent)
        remaining = forecast.remaining(progress, 1000)
    assert remaining == pytest.approx(2.5 * 10**power - 2.5)
    assert (remaining > work.ahead) == is_refused
