"""bioscrape's and COPASI's readings, when the file comes through tellurium or the command line."""

import subprocess
import sys

import pytest

import sbml_pathint as spi
from tests.sbml import test_other_tools as tools
from tests.sbml.test_other_tools import DIMERS_AS_WRITTEN, DIMERS_COMBINATORIAL, GROWN, load_with_warning, mean

COPASI_DIMER = tools.sbml(tools.DIMER).replace('metaid="__main"', 'metaid="COPASI0"')


def runner_of(text, integrator=None):
    runner = pytest.importorskip("tellurium").loadSBMLModel(text)
    if integrator:
        spi.attach(runner).setIntegrator(integrator)
    return runner


def last(runner, species, time):
    return runner.simulate(0, time, 2, [species])[-1, 0]


def test_a_hill_law_in_a_runner():
    text = tools.hill("hillnegative", "k/(R^h + K)")
    assert mean(load_with_warning(runner_of(text), "disagrees")) == pytest.approx(8 * GROWN)
    with pytest.warns(spi.PathIntWarning, match="r.integrator.propensities"):
        assert last(runner_of(text, "pathint"), "M", 4) == pytest.approx(8 * GROWN)


def test_a_timed_rule_in_a_runner_gets_a_warning_whose_remedy_works():
    runner = runner_of(tools.with_rules(("k = 40", "3")))
    assert mean(load_with_warning(runner, "in a RoadRunner they hold at all times")) == pytest.approx(40 * GROWN)
    mended = runner_of(load_with_warning(runner.getSBML(), "only once").to_sbml(), "pathint")
    assert last(mended, "M", 4) == pytest.approx(tools.after_steps(2, 2, 2, 40))


def test_dimers_in_a_runner():
    assert mean(spi.load(runner_of(COPASI_DIMER), propensities="combinatorial"), "D", 1) == pytest.approx(
        DIMERS_COMBINATORIAL
    )
    runner = runner_of(COPASI_DIMER, "pathint")
    with pytest.warns(spi.PathIntWarning, match='r.integrator.propensities = "combinatorial"'):
        assert last(runner, "D", 1) == pytest.approx(DIMERS_AS_WRITTEN)
    runner.reset()
    runner.integrator.propensities = "combinatorial"
    assert last(runner, "D", 1) == pytest.approx(DIMERS_COMBINATORIAL)


def test_dimers_on_the_command_line(tmp_path):
    (tmp_path / "dimer.xml").write_text(COPASI_DIMER)
    command = [sys.executable, "-m", "sbml_pathint", "solve", "dimer.xml", "--species", "D", "--time", "1"]
    default, corrected = (
        subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True, check=True)
        for flags in ([], ["--propensities", "combinatorial"])
    )
    assert "--propensities combinatorial" in " ".join(default.stderr.split())
    assert "0.30119" in corrected.stdout  # no pair has formed, with the probability exp(-1.2)
