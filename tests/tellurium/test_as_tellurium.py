"""Steady states at a switch, and amounts that are set during a run, against tellurium and closed forms."""

import math

import numpy as np
import pytest
import tellurium as te
from scipy import stats

import sbml_pathint as spi
from tests.oracles import gap
from tests.tellurium.test_backend import assert_same, exact, pair
from tests.tellurium.test_state import N, last

SWITCHES = [
    *(f"piecewise(10, time {relation} T, 2)" for relation in (">=", ">", "<=", "<", "==", "!=")),
    "piecewise(10, 2*time - T >= T, 2)",
    "2 + floor(time)",
    "2 + ceil(time)",
    "piecewise(10, time >= T, 2) + ceil(time - T)",
]
GENES = "G0 => G1; G0; G1 => G0; 2*G1; => M; 3*G1; M => ; M; G0 = 3; G1 = 0"
CYCLE = "A => B; A; B => C; B; C => A; C; A = 4; B = 0; C = 0"


@pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize("law", SWITCHES)
def test_the_steady_state_at_time_zero_is_telluriums(law):
    ours, host = pair(f"=> M; {law}; M => ; M; T = 0")
    mean = host.getSteadyStateValues()[0]
    assert ours.getSteadyStateValues() == pytest.approx([mean])
    for method in ("auto", "direct"):
        assert gap(ours.distribution("M", method=method).pmf, stats.poisson.pmf(N, mean)) < 1e-8
    assert_same(ours.simulate(0, 1, 3), host.simulate(0, 1, 3))


@pytest.mark.filterwarnings("ignore:The steady state uses")
@pytest.mark.parametrize("now", [3, -2])
@pytest.mark.parametrize("law", [law for law in SWITCHES if not law.startswith("2 +")] + ["5 + ceil(time)"])
def test_the_steady_state_at_a_switch_has_the_rate_that_tellurium_shows(law, now):
    ours, host = pair(f"J: => M; {law}; M => ; M; T = {now}")
    ours.simulate(now - 0.5, now, 2)
    host.model.setTime(now)
    assert ours.getSteadyStateValues() == pytest.approx([host.J])


def test_a_delayed_event_still_fires_after_a_steady_state():
    runner = exact("=> M; k; M => ; M; k = 1; at 2 after time > 0.5: k = 5")
    runner.simulate(0, 1, 2)
    runner.steadyState()
    assert runner.simulate(1, 5, 2, ["M"])[-1, 0] == pytest.approx(5 - 4 * math.exp(-2.5))


def test_a_sampled_steady_state_has_the_same_rates():
    runner = exact("=> M; piecewise(10, time >= 0, 2); M => ; M")
    runner.integrator.method, runner.integrator.runs, runner.integrator.seed = "sample", 1000, 1
    assert runner.getSteadyStateValues() == pytest.approx([10], abs=0.4)


def test_rates_that_differ_from_those_at_time_zero_are_warned_of():
    ours, host = pair("=> M; 2 + time; M => ; M")
    for runner in (ours, host):
        runner.simulate(0, 3, 2)
    with pytest.warns(spi.PathIntWarning, match=r"present time, 3.*setTime\(0\)"):
        assert ours.getSteadyStateValues() == pytest.approx([5])
    ours.model.setTime(0)
    assert ours.getSteadyStateValues() == pytest.approx(host.getSteadyStateValues())


def with_totals(text):
    runners = pair(text)
    for runner in runners:
        runner.conservedMoietyAnalysis = True
    runners[1].integrator.relative_tolerance = 1e-11
    return runners


@pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("end", [1, 30])  # by the later time the means are whole, up to rounding
def test_a_conserved_total_is_set_in_every_cell(method, end):
    ours, host = with_totals(GENES)
    ours.integrator.method = method
    for runner in (ours, host):
        runner.simulate(0, end, 2)
        runner["_CSUM0"] = 9
    on = (1 - math.exp(-3 * end)) / 3
    assert gap(ours.distribution("G1").pmf, stats.binom.pmf(N - 6, 3, on)) < 1e-8
    assert_same(ours.simulate(end, end + 1, 3), host.simulate(end, end + 1, 3))
    assert gap(ours.distribution("G1", math.inf).pmf, stats.binom.pmf(N, 9, 1 / 3)) < 1e-8


def test_the_dependent_species_takes_up_what_each_cell_loses():
    ours, host = with_totals(CYCLE)
    (dependent,) = host.getDependentFloatingSpeciesIds()
    emptied, kept = host.getIndependentFloatingSpeciesIds()
    for runner in (ours, host):
        runner.simulate(0, 1, 2)
        runner[emptied] = 0
    assert gap(ours.distribution(dependent).pmf, stats.binom.pmf(N, 4, 1 - host[kept] / 4)) < 1e-6
    assert_same(ours.simulate(1, 2, 3), host.simulate(1, 2, 3))
    assert last(ours, 2, 3, "var(A + B + C)") == pytest.approx([0], abs=1e-9)


@pytest.mark.parametrize("through_model", [False, True])
def test_the_dependent_species_can_be_set_itself(through_model):
    ours, _ = with_totals(GENES)
    variance = last(ours, 0, 1, "var(G0)")[0]
    (ours.model if through_model else ours)["G1"] = 2
    assert ours.distribution("G1").pmf[2] == pytest.approx(1)
    assert ours.distribution("G0").variance == pytest.approx(variance)


def test_a_total_of_a_nonlinear_core_that_is_not_selected():
    ours, _ = with_totals("2 A => D; A*(A - 1); D => 2 A; 3*D; => M; 1; A = 6; D = 0")
    ours.integrator.method = "direct"
    ours.simulate(0, 1, 2, ["M"])
    before = ours["A"] + 2 * ours["D"]
    ours["_CSUM0"] *= 2
    assert last(ours, 1, 2, "A", "D", "var(A + D + D)") @ np.array([1, 2, 1]) == pytest.approx(2 * before)


def test_conserved_totals_can_be_switched_on_during_a_run():
    runner = exact(GENES)
    runner.simulate(0, 1, 2)
    runner.conservedMoietyAnalysis = True
    assert last(runner, 1, 2, "var(M)") == pytest.approx([spi.load(GENES).moments("M", 2).variance])


@pytest.mark.filterwarnings("ignore:Setting")
@pytest.mark.parametrize("error", [3e-8, -3e-8])
def test_amounts_that_are_whole_up_to_the_solvers_error(error):
    runner = exact(GENES)
    runner.simulate(0, 1, 2)
    runner.G1, runner.G0, runner.M = runner.G0 + runner.G1 + error, error, error
    assert runner.distribution("G1").pmf[3] == runner.distribution("M").pmf[0] == pytest.approx(1)
    host = te.loada(GENES.replace("G0 = 3; G1 = 0", "G0 = 0; G1 = 3"))
    assert last(runner, 1, 2, "M") == pytest.approx(last(host, 0, 1, "M"), rel=1e-4)


@pytest.mark.filterwarnings("ignore:Setting")
def test_a_true_fraction_of_a_gene_is_still_refused():
    runner = exact(GENES)
    runner.simulate(0, 1, 2)
    runner.G1 = 2.001
    with pytest.raises(spi.PathIntError, match="not a possible number"):
        runner.simulate(1, 2, 2)
