"""What the backend remembers between calls never changes a result."""

import math
import warnings

import pytest
import roadrunner
from hypothesis import example, given, settings, strategies as st

import sbml_pathint as spi
from tests.tellurium.test_backend import exact
from tests.tellurium.test_state import GENE, last

DRAWN = "J: => M; k; M => ; M; M = 0; k = uniform(5, 45)"
DRAWN_MOMENTS = [25, 25 + 1600 / 12]


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize("by_event", [False, True])
def test_a_repeated_change_of_the_promoter_acts_on_the_states_of_its_own_time(by_event):
    # At each whole time from 5, the cells whose gene is on gain a second copy that is off.
    text = "G0 => G1; a*G0; G0 = 1; G1 = 0; a = 1; b = 0"
    runner = exact(text + "; n = 5; at time > n: G0 = 1, n = n + 1" * by_event)
    for i in range(9):
        runner.b = i
        if i >= 5 and not by_event:
            runner.G0 = 1
        found = last(runner, i, i + 1, "G1", "var(G1)")
    switched = [1 - math.exp(-5), *[1 - math.exp(-1)] * 4]
    assert found == pytest.approx([sum(switched), sum(p * (1 - p) for p in switched)])


STEPS = {
    "set a rate": lambda r, i: r.setValue("a", 1 + i),
    "stop a reaction": lambda r, i: r.setValue("a", 0),
    "set one state": lambda r, i: r.setValue("G0", 1),
    "add a copy": lambda r, i: r.add_molecules("G1", 1),
    "thin the gene": lambda r, i: r.thin("G0", 0.5),
    "thin the RNA": lambda r, i: r.thin("M", 0.5),
    "settle": lambda r, i: r.steadyState(),
}


@pytest.mark.slow
@settings(max_examples=15)
@example(["settle", *["set a rate"] * 4, "set one state", "set one state"])
@given(st.lists(st.sampled_from(list(STEPS)), min_size=7, max_size=10))
def test_carried_moments_survive_changes_of_the_promoter(steps):
    runner = exact(GENE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for i, step in enumerate(steps):
            STEPS[step](runner, i)
            found = last(runner, i, i + 1, "M", "var(M)")
    whole = runner.distribution("M")
    assert found == pytest.approx([whole.mean, whole.variance], rel=1e-6, abs=1e-6)


@pytest.mark.filterwarnings("ignore:Under pathint a seed")
@pytest.mark.parametrize(
    "draw_again",
    [
        lambda r: r.reset(roadrunner.SelectionRecord.ALL),
        lambda r: r.resetParameter(),
        lambda r: r.regenerateModel(),
        lambda r: r.addReaction("unused", [], ["M"], "0", True),
        lambda r: r.setKineticLaw("J", "k*1", True),
        lambda r: r.setSeed(-1),
    ],
)
def test_a_new_draw_by_tellurium_is_not_taken_as_set(draw_again):
    runner = exact(DRAWN)
    draw_again(runner)
    assert last(runner, 0, 40, "M", "var(M)") == pytest.approx(DRAWN_MOMENTS)


def test_each_cell_keeps_its_draw_when_parameters_are_reset_during_a_run():
    runner = exact(DRAWN)
    runner.simulate(0, 1, 2)
    runner.resetParameter()
    assert last(runner, 1, 40, "M", "var(M)") == pytest.approx(DRAWN_MOMENTS)


def test_one_draw_for_all_cells_is_warned_of():
    runner = exact(DRAWN)
    runner.k = 10
    runner.simulate(0, 1, 2)
    runner.resetParameter()
    with pytest.warns(spi.PathIntWarning, match=r"one draw now holds for every cell.*resetAll"):
        runner.simulate(1, 2, 2)
    runner.resetAll()
    assert last(runner, 0, 40, "M", "var(M)") == pytest.approx(DRAWN_MOMENTS)


def test_a_reset_that_leaves_the_means_alone_still_ends_the_run():
    runner = exact("=> M; 10; M => ; M; M = 10")
    runner.steadyState()
    runner.model.reset()
    assert runner.distribution("M").pmf[10] == 1


def test_setting_the_clock_and_a_species_keeps_the_rest_of_the_distribution():
    runner = exact(GENE + "; P => ; P; P = 1")
    variance = last(runner, 0, 1, "var(M)")[0]
    runner.model.setTime(0)
    runner.P = 5
    assert runner.distribution("M").variance == pytest.approx(variance)


def test_an_edit_after_a_steady_state_at_time_zero_is_warned_of():
    runner = exact("=> M; 10; M => ; M")
    runner.steadyState()
    runner.addParameter("unused", 1, True)
    with pytest.warns(spi.PathIntWarning, match="restarts from its means"):
        runner.distribution("M")


def test_a_mean_that_one_method_cannot_solve_is_found_by_the_next():
    text = "=> M; 3; => P; 9/(1 + P); P => ; P"
    runner = exact(text)
    runner.integrator.method = "ladder"
    runner.simulate(0, 1, 2, ["M"])
    assert math.isnan(runner.P)
    runner.integrator.method = "auto"
    runner.simulate(1, 2, 2, ["M"])
    assert pytest.approx(spi.load(text).moments("P", 2).mean) == runner.P


def test_sampling_goes_on_after_a_parameter_is_set():
    runner = exact("=> M; k*exp(-1e-12*M); k = 1")
    runner.integrator.method, runner.integrator.runs, runner.integrator.seed = "sample", 400, 1
    runner.simulate(0, 1, 2)
    runner.k = 4
    assert last(runner, 1, 2, "M") == pytest.approx([5], abs=0.45)
