"""The example scripts run and are right."""

import runpy

import matplotlib.pyplot as plt
import pytest

from tests.oracles import ROOT, gap, reference


def example(name, **options):
    result = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](**options)
    plt.close("all")
    return result


@pytest.mark.slow
def test_example_first_script(tmp_path):
    result = example("first_script", plot=tmp_path / "plot.png")
    assert gap(result.pmf, reference("telegraph")["pmf"]["mRNA"][-1]) < 1e-8


@pytest.mark.slow
def test_example_induction_and_washout(tmp_path):
    result = example("induction_washout", plot=tmp_path / "plot.png")
    assert gap(result.pmf, reference("induction_then_washout")["pmf"]["M"][-1]) < 1e-8


@pytest.mark.slow
def test_example_figure_3(tmp_path):
    checks = example("figure3", sets=2, runs=1500, plot=tmp_path / "plot.png")
    assert [check.passed for check in checks] == [True, True]


@pytest.mark.slow
def test_example_fit_and_rank(tmp_path):
    assert example("fit_and_rank", cells=1000, plot=tmp_path / "plot.png").best("bic") == "leaky"
