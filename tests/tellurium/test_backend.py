"""The tellurium backend."""

import contextlib
import copy
import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import tellurium as te
from hypothesis import given, strategies as st
from scipy import stats

import sbml_pathint as spi
from tests.oracles import REFERENCE, TELEGRAPH, gap, master_equation, reference, telegraph_reactions

import roadrunner  # isort: skip

FIRST_ORDER = """
compartment c = 2; species A in c, B in c, $S in c; substanceOnly species M in c
J: A -> B; c*(a*A - b*B); => M; k*B*S; M => ; d*M
A = 1; B = 0; M = 4; S = 3; a = 1; b = 2; k = 5; d = 0.5; total := A + B + M
at time >= 2: k = 1; at time > 8: M = M + 5
"""
BOX = (2, 140)


def exact(text=TELEGRAPH):
    runner = spi.attach(te.loada(text))
    runner.setIntegrator("pathint")
    return runner


def pair(text=FIRST_ORDER):
    host = te.loada(text)
    host.integrator.relative_tolerance, host.integrator.absolute_tolerance = 1e-11, 1e-13
    return exact(text), host


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    assert ours.colnames == theirs.colnames
    np.testing.assert_allclose(np.array(ours), np.array(theirs), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ((), {}),
        ((7,), {}),
        ((), {"end": 3}),
        ((0, 10, 3), {}),
        ((0, 10), {"steps": 3}),
        ((0, 10), {"points": 3.0}),
        ((-2, 3, 6), {}),
        ((0, 10, ["time", "M"]), {}),
        ((0, 10, ("M", "[M]")), {}),
        ((0, 10, np.array(["Time", "B", "[B]"])), {}),
        ((), {"times": [1, 2.5, 2.5, 4]}),
        ((0, 9, 4, ["k", "total", "c", "J", "M'", "B'", "init(M)", "init([A])", "S", "[S]"]), {}),
    ],
)
def test_means_equal_cvodes_for_every_call_form(args, options):
    ours, host = pair()
    for _ in range(2):  # the second call starts from the state that the first left
        assert_same(ours.simulate(*args, **options), host.simulate(*args, **options))
        assert ours.selections == host.selections
        assert ours.model.getTime() == pytest.approx(host.model.getTime())
        assert [ours[x] for x in ("M", "[B]", "k")] == pytest.approx([host[x] for x in ("M", "[B]", "k")], rel=1e-5)


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ((0, 1, 1), {}),
        ((0, 1, 3), {"steps": 2}),
        ((0,), {"times": [0, 1]}),
        ((0, 1, 3, [1]), {}),
        ((1, 1), {}),
        ((), {"times": [1]}),
        ((), {"times": [2, 1]}),
        ((0, 1, 3, ["nothing"]), {}),
        ((0, 1, 3), {"output_file": 3}),
    ],
)
def test_bad_calls_raise_what_the_host_raises(args, options):
    ours, host = pair()
    with pytest.raises((ValueError, RuntimeError)) as expected:
        host.simulate(*args, **options)
    before = ours.selections
    with pytest.raises(expected.type) as caught:
        ours.simulate(*args, **options)
    assert isinstance(caught.value, spi.PathIntError)
    assert (ours.selections, ours.model.getTime()) == (before, 0)


@pytest.mark.parametrize(
    "action",
    [
        lambda r: r.reset(),
        lambda r: r.resetAll(),
        lambda r: r.resetToOrigin(),
        lambda r: r.model.reset(),
        lambda r: r.__setitem__("init(M)", 9),
        lambda r: r.model.__setitem__("init(M)", 9) or r.reset(),
        lambda r: setattr(r, "M", 3),
        lambda r: setattr(r, "M_amt", 3),
        lambda r: r.model.__setitem__("M", 7),
        lambda r: r.setValues({"A": 0, "B": 3}),
        lambda r: setattr(r, "S", 1),
        lambda r: setattr(r, "c", 4),
        lambda r: r.oneStep(3, 1),
    ],
)
def test_changes_of_state_follow_the_host(action):
    results = []
    for runner in pair():
        runner.d = 0.9
        runner.simulate(0, 3, 2, ["time", "M", "B", "k", "d"])
        action(runner)
        now = max(runner.model.getTime(), 0)
        results.append(runner.simulate(now, now + 3, 4))
    assert_same(*results)


def test_induction_then_washout_loaded_and_scripted():
    case, text = reference("induction_then_washout"), (REFERENCE / "induction_then_washout.ant").read_text()
    loaded, scripted = exact(text), exact(text.partition("at time")[0])
    assert gap(loaded.distribution("M", case["times"]).pmf, case["pmf"]["M"]) < 1e-8
    found, now = [], 0
    for end, changes in [(0.5, {}), (1, {"inducer": 1}), (3, {}), (4, {"inducer": 0, "d": 1.6}), (5, {})]:
        for runner in (loaded, scripted):
            runner.simulate(now, end, 2)
            if end in case["times"]:
                found.append(gap(runner.distribution("M").pmf, case["pmf"]["M"][case["times"].index(end)]))
        for name, value in changes.items():
            setattr(scripted, name, value)
        now = end
    assert len(found) == 6
    assert max(found) < 1e-8


def test_spreads_and_probabilities_keep_the_correlation():
    runner = exact()
    runner.simulate(0, 1, 2)
    runner.k_off = 0
    result = runner.simulate(1, 2, 2, ["time", "mRNA", "var(mRNA)", "sd([mRNA])", "P(mRNA=0)", "P(G_on = 1)"])
    table = master_equation(
        telegraph_reactions(k_off=0), master_equation(telegraph_reactions(), (0, 0), BOX, 1), BOX, 1
    )
    pmf, n = table.sum(axis=0), np.arange(BOX[1])
    variance = pmf @ n**2 - (pmf @ n) ** 2
    assert list(result[-1]) == pytest.approx([2, pmf @ n, variance, math.sqrt(variance), pmf[0], table[1].sum()])
    assert runner.simulate(2, 3, 2).colnames == result.colnames == runner.timeCourseSelections


def test_distribution_does_not_advance():
    runner, case = exact(), reference("telegraph")
    runner.simulate(0, 0.2, 2)
    assert gap(runner.distribution("mRNA", case["times"]).pmf, case["pmf"]["mRNA"]) < 1e-9
    assert gap(runner.distribution(["G_on", "mRNA"]).pmf.sum(axis=0), case["pmf"]["mRNA"][0]) < 1e-9
    assert runner.model.getTime() == 0.2


def test_setting_a_species_makes_it_certain_even_at_its_mean():
    runner = exact("=> M; 10; M => ; M; M = 10; => N; 2")
    runner.simulate(0, 1, 2)
    runner.M = runner.M
    with pytest.warns(spi.PathIntWarning, match="discards its spread"):
        joint = runner.distribution(["M", "N"])
    assert gap(joint.pmf[10], stats.poisson.pmf(range(30), 2)) < 1e-9
    runner.M = 2.5
    with pytest.warns(spi.PathIntWarning, match="Poisson|discards"):
        assert gap(runner.distribution("M").pmf, stats.poisson.pmf(range(40), 2.5)) < 1e-10
    runner.M = -1
    with pytest.raises(spi.PathIntError, match="'M' was set to -1"):
        runner.simulate(1, 2, 2)


@pytest.mark.parametrize("reset", ["reset", "resetAll", "resetToOrigin"])
def test_resets_forget_the_distribution(reset):
    runner = exact("=> M; 10; M => ; M; M = 10")
    runner.simulate(0, 1, 2)
    getattr(runner, reset)()
    assert runner.distribution("M").variance == 0


def test_switching_integrator():
    runner = exact()
    runner.simulate(0, 2, 2)
    runner.integrator = "cvode"
    runner.integrator = "pathint"
    assert gap(runner.distribution("mRNA").pmf, reference("telegraph")["pmf"]["mRNA"][1]) < 1e-9
    runner.setIntegrator("cvode")
    mean = runner.simulate(2, 3, 2)["[mRNA]"][-1]
    runner.setIntegrator("pathint")
    with pytest.warns(spi.PathIntWarning):
        assert runner.distribution("mRNA").variance == pytest.approx(mean)
    runner.reset()
    count = runner.gillespie(0, 3, 4, seed=1)["[mRNA]"][-1]
    assert runner.integrator.getName() == "pathint"
    assert runner.distribution("mRNA").pmf[int(count)] == 1


def test_other_integrators_behave_as_before():
    attached, plain = spi.attach(te.loada(TELEGRAPH)), te.loada(TELEGRAPH)
    assert np.array_equal(attached.simulate(0, 2, 5), plain.simulate(0, 2, 5))
    for runner in (attached, plain):
        runner.reset()
    assert np.array_equal(attached.gillespie(0, 2, 5, seed=3), plain.gillespie(0, 2, 5, seed=3))
    with pytest.raises(RuntimeError):
        attached.setIntegrator("nothing")
    assert attached.integrator.getName() == "cvode"


def test_an_unsolvable_selection_is_named_with_a_remedy_that_works_and_those_that_are_not():
    runner = exact(TELEGRAPH + "=> P; mRNA; dimer: 2 P => ; 0.1*P*P")
    with pytest.raises(
        spi.PathIntError, match=r"""'\[P\]'.*dimer.*r.integrator.method = "sample".*G_off, G_on, mRNA\."""
    ):
        runner.simulate(0, 1, 3)
    assert runner.simulate(0, 1, 3, ["mRNA"])["mRNA"][-1] > 0
    assert math.isnan(runner.P)
    runner.integrator.method, runner.integrator.runs = "sample", 500
    with pytest.warns(spi.PathIntWarning, match="Kept dimer"):
        assert runner.simulate(1, 2, 2, ["P"])["P"][0] > 0


def test_drivers_follow_the_ode_through_changes():
    ours, host = pair("=> S; 5; 2 S => ; a*S^2; => M; 3*S/(1 + S); M => ; M; S = 2; a = 0.1; at time > 2.5: a = 1")
    ours.integrator.drivers = ["S"]
    with pytest.warns(spi.PathIntWarning, match="approximate"):
        ours.selections = host.selections
    for start, changes in enumerate([{}, {}, {"a": 0.3}, {"S": 0.5}]):
        for runner in (ours, host):
            runner.setValues(changes)
        assert_same(ours.simulate(start, start + 1, 3), host.simulate(start, start + 1, 3))
    result = ours.distribution("M")
    assert result.variance == pytest.approx(host.M, rel=1e-5)
    assert result.approximation


def test_install_and_uninstall():
    original, earlier = roadrunner.RoadRunner, te.loada(TELEGRAPH)
    assert not hasattr(earlier, "distribution")
    spi.install()
    spi.install()
    try:
        runner = te.loada(TELEGRAPH)
        runner.integrator = "pathint"
        runner.simulate(0, 2, 2)
        assert isinstance(earlier, roadrunner.RoadRunner)
        assert roadrunner.RoadRunner(runner).distribution("mRNA").variance == runner.distribution("mRNA").variance > 0
    finally:
        spi.uninstall()
    assert roadrunner.RoadRunner is original
    assert not hasattr(te.loada(TELEGRAPH), "distribution")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_copies_carry_the_distribution_the_settings_and_the_selections(duplicate):
    runner = exact()
    runner.integrator.tolerance = 1e-10
    runner.simulate(0, 1, 3, ["time", "var(mRNA)"])
    runner.k_tx = 3
    twin = duplicate(runner)
    assert twin.integrator.getValue("tolerance") == 1e-10
    assert np.array_equal(twin.getSimulationData(), runner.getSimulationData())
    assert np.array_equal(twin.simulate(1, 2, 3), runner.simulate(1, 2, 3))


def test_settings_output_file_and_plot(tmp_path):
    runner = exact()
    runner.integrator.relative_tolerance = 1e-9
    assert runner.integratorExists("pathint")
    assert "pathint" in runner.getInfo()
    assert runner.getIntegratorByName("pathint") is runner.integrator
    with pytest.raises(spi.ArgumentError, match="tolerence"):
        runner.integrator.tolerence = 1e-9
    path = tmp_path / "out.csv"
    path.write_text("old\n" * 50)
    assert str(path) in runner.simulate(0, 1, 3, ["time", "sd(mRNA)"], output_file=str(path))
    assert path.read_text().startswith("time,sd(mRNA)\n")
    assert np.array_equal(np.loadtxt(path, delimiter=",", skiprows=1), runner.getSimulationData())
    runner.plot(savefig=str(tmp_path / "plot.png"))
    assert (tmp_path / "plot.png").stat().st_size > 1000
    plt.close("all")


def test_conserved_moieties_and_plain_roadrunners():
    runner = spi.attach(roadrunner.roadrunner.RoadRunner(te.antimonyToSBML(TELEGRAPH)))
    runner.conservedMoietyAnalysis = True
    runner.setIntegrator("pathint")
    runner.simulate(0, 0.2, 2)
    runner.simulate(0.2, 2, 2)
    assert gap(runner.distribution("mRNA").pmf, reference("telegraph")["pmf"]["mRNA"][1]) < 1e-9
    assert runner.G_on + runner.G_off == pytest.approx(1)


def test_load_takes_a_runners_current_values():
    runner = te.loada("=> M; k; M => ; M; k = 5*a; a = 1; M = 0; b = 1/3")
    runner.a, runner.M = 2, 4
    model = spi.load(runner)
    assert model.moments("M", [0, math.inf]).mean == pytest.approx([4, 5])
    assert model.parameters["b"] == 1 / 3


@pytest.fixture(scope="module")
def fuzzed():
    return exact()


TERMS = st.sampled_from(["mRNA", "[mRNA]", "mRNA'", "G_on + mRNA", "k_on", "_J0", "time", "x", ""])
NUMBERS = st.sampled_from(["0", "7", "0.5", ".9", "1.0", "0.0", "0.99999999", "-1", "1e3", "999999999", "٣"])
PIECES = st.sampled_from([*"()[]'=<>!,.+ 07", "mRNA", "var", "sd", "cov", "P", "init", "time", "k_on", "é", "\0"])


@given(
    st.lists(PIECES, max_size=7)
    | st.tuples(st.sampled_from(["var(", "sd(", "init("]), TERMS, st.just(")"))
    | st.tuples(st.just("cov("), TERMS, st.just(","), TERMS, st.just(")"))
    | st.tuples(st.just("quantile("), TERMS, st.just(","), NUMBERS, st.just(")"))
    | st.tuples(st.just("P("), TERMS, st.sampled_from(["=", "==", "!=", "<", ">=", "=>"]), NUMBERS, st.just(")"))
)
def test_any_selection_is_solved_or_refused(fuzzed, parts):
    with contextlib.suppress(spi.PathIntError):
        assert np.isfinite(fuzzed.simulate(0, 0.01, 2, ["".join(parts)])).all()
    fuzzed.reset()
