"""Fixed delays wherever a model is used, and those that are refused."""

import math

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._cli import main
from tests.oracles import ROOT
from tests.sbml.test_delays import bioscrape
from tests.solvers.test_delays import EXPORT, GENE, NASCENT, assert_poisson, delayed

CONVEYOR = "=> N; k; wait: N => M; N/T; M => ; M; N = 0; M = 0; k = 4; T = 2"


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (GENE + "wait: N => M; N; M => N; M; M => ; M; M = 0", "inside a loop"),
        (GENE + "wait: N => ; N; N => 2 N; 0.1*N", "inside a loop"),
        ("Off => On; Off; wait: On => Off; On; => N; On; N => ; N; Off = 1; On = 0; N = 0", "inside a loop"),
        ("=> N; 5/(1 + M); wait: N => M; N; M => ; M; N = 0; M = 0", "N is part of the promoter or of a regulated"),
        ("=> F; 2; wait: F => ; F; => N; F/(1 + F); N => ; N; N = 0; F = 0", "F is part of the promoter"),
        (EXPORT + "\nat (time > 1): N = N + M, M = 0", "inside a loop"),
        (NASCENT + "\nat (time > 1): T = 2", "changes in time"),
        (GENE + "wait: N => ; N*(1 + time)", "changes in time"),
    ],
)
def test_refusals_name_the_reaction_and_their_remedy_works(text, why):
    for ask in (delayed(text).distribution, delayed(text).moments):
        with pytest.raises(spi.UnsupportedModelError, match=f"'wait' has a fixed delay.*{why}.*Drop the fixed delay"):
            ask("N", 2.0)
    assert spi.load(text).moments("N", 2.0).mean > 0


def test_a_delay_cannot_differ_before_a_stationary_start():
    with pytest.raises(spi.UnsupportedModelError, match="changes in time"):
        delayed(NASCENT).with_stationary_start(T=1).distribution("N", 1.0)


@pytest.mark.parametrize("method", ["direct", "sample"])
def test_methods_that_know_no_delay_refuse_it(method):
    for ask in (delayed(NASCENT).distribution, delayed(NASCENT).moments):
        with pytest.raises(spi.UnsupportedModelError, match="'wait'"):
            ask("N", 1.0, method=method)


def test_a_crosscheck_refuses_it():
    with pytest.raises(spi.UnsupportedModelError, match="'wait'"):
        spi.crosscheck(delayed(NASCENT), "N", [1.0], runs=100)


def test_what_lies_upstream_of_a_delay_keeps_every_method():
    assert delayed(NASCENT).distribution("On", method="direct").mean == pytest.approx(0.6 / 1.7)


def test_a_stage_that_never_drains_has_no_stationary_law():
    with pytest.raises(spi.NoStationaryError):
        delayed(GENE + "wait: N => M; N; M = 0").distribution("M")


def test_a_driver_may_feed_a_delay_but_not_follow_one():
    text = "=> S; 1; S = 0; => N; 2*S; wait: N => M; N; M => ; M; => P; M; N = 0; M = 0; P = 0"
    assert delayed(text, drivers=["S"]).moments("N", 3.0).mean == pytest.approx(3**2 - 2**2, rel=1e-5)
    with pytest.raises(spi.UnsupportedModelError, match=r"'wait'.*the driver 'M'"):
        delayed(text, drivers=["M"]).moments("P", 3.0)


def test_the_report_shows_the_delay_and_no_matrix_hides_it():
    model = delayed(EXPORT)
    assert "each N waits exactly 1.5 for wait" in str(model)
    assert "S = " not in str(model)
    with pytest.raises(spi.UnsupportedModelError, match="no matrix"):
        _ = model.system("M").S
    assert "inside a loop" in " ".join(str(delayed(EXPORT + "; M => N; M")).split())


def test_the_original_model_stays_as_it_was_and_sbml_keeps_the_delay():
    plain = spi.load(CONVEYOR)
    assert plain.moments("N", 1.0).mean == pytest.approx(8 * -math.expm1(-0.5))
    assert_poisson(spi.load(plain.with_fixed_delay("wait").to_sbml()).distribution("N", 1.0).pmf, 4)
    assert plain.moments("N", 1.0).mean == pytest.approx(8 * -math.expm1(-0.5))


def test_the_command_line(tmp_path):
    model, out = tmp_path / "model.ant", tmp_path / "out.csv"
    model.write_text(CONVEYOR)
    assert not main(["solve", str(model), "--fixed-delay", "wait", "--species", "N", "--time", "1", "--out", str(out)])
    assert_poisson(np.atleast_1d(np.genfromtxt(out, delimiter=",", names=True)["probability"]), 4)


def test_the_backend_remembers_when_molecules_arrived():
    import roadrunner

    runner = spi.attach(roadrunner.RoadRunner(delayed(CONVEYOR).to_sbml()))
    runner.setIntegrator("pathint")
    assert np.array(runner.simulate(0, 1, 3, ["N", "M"])) == pytest.approx(np.array([[0, 0], [2, 0], [4, 0]]))
    runner["k"] = 1
    found = np.array(runner.simulate(1, 3, 3, ["N", "M"]))
    assert found == pytest.approx(np.array([[4, 0], [5, 0], [2, 4 * -math.expm1(-1)]]))
    runner["T"] = 3
    with pytest.raises(spi.PathIntError, match="changes in time"):
        runner.simulate(3, 4, 2, ["N"])


@pytest.mark.slow
def test_a_fit_finds_the_delay():
    model = delayed(NASCENT)
    pmf = model.distribution("N").pmf
    counts = np.repeat(np.arange(len(pmf)), (20_000 * pmf).round().astype(int))
    fit = spi.fit(model.with_parameters(T=0.7, on=1), counts, "N", ["T", "on"])
    assert [fit.parameters["T"], fit.parameters["on"]] == pytest.approx([1.5, 0.6], rel=0.01)


def test_a_fit_with_an_outlier_has_the_delayed_likelihood():
    counts = np.array([5, 8, 9, 7, 11, 6, 8] * 10 + [70])
    fit = spi.fit(delayed(CONVEYOR + "; N => ; 0.5*N"), counts, "N", ["T"], bounds={"T": (0.1, 1)})
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, 8 * -math.expm1(-0.5)).sum(), abs=1e-3)


def test_a_delay_that_is_annotated_as_bioscrape_does_gives_its_products():
    model = spi.load(bioscrape("type=fixed reactants= products=X,X delay=tau", "J: => ; 6; species X; tau = 2"))
    early, late = model.distribution("X", [1.9, 2.5]).pmf
    assert_poisson(early, 0)
    assert_poisson(late[::2], 6 * 0.5)


def test_the_commented_model():
    found = spi.load(ROOT / "models/sbml/elongation.xml").moments(["nascent", "mRNA"])
    finishes = math.exp(-0.03 * 5)
    assert found.mean == pytest.approx([0.8 * (1 - finishes) / 0.03, 0.8 * finishes / 0.02])
