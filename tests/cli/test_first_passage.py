"""The command first-passage, as users run it."""

import json
import math

import numpy as np
import pytest

from sbml_pathint._base import limits
from tests.cli import table


def test_without_options_it_gives_the_mean_the_chance_of_ever_and_three_quantiles(run):
    found = table(run("first-passage", "telegraph", "G_on == 1", "--set", "k_on=2")[0])
    assert list(found.statistic) == ["mean", "cdf", "quantile", "quantile", "quantile"]
    assert list(found.time) == pytest.approx([0.5, math.inf, *(-np.log([0.9, 0.5, 0.1]) / 2)])
    assert list(found.probability) == pytest.approx([math.nan, 1, 0.1, 0.5, 0.9], nan_ok=True)


def test_times_a_stationary_start_and_a_plot(run, tmp_path):
    flags = "--time", "0,1", "--stationary-start", "--plot", tmp_path / "passage.png"
    found = table(run("first-passage", "telegraph", "G_on == 1", *flags)[0])
    assert list(found.probability) == pytest.approx([1 / 3, 1 - 2 / 3 / math.e])
    assert (tmp_path / "passage.png").stat().st_size > 1000


def test_json_holds_infinite_times(run, tmp_path):
    (tmp_path / "fates.ant").write_text("G => A; G; G => ; 3*G; G = 1; A = 0")
    run("first-passage", tmp_path / "fates.ant", "A > 0", "--mean", "--quantiles", "0.5", "-o", tmp_path / "out.json")
    assert json.loads((tmp_path / "out.json").read_text())["results"] == [
        {"statistic": "mean", "time": "inf", "probability": None},
        {"statistic": "conditional_mean", "time": 0.25, "probability": None},
        {"statistic": "quantile", "time": "inf", "probability": 0.5},
    ]


def test_a_mean_that_is_out_of_reach_is_left_out_unless_it_was_asked_for(run, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DIRECT_STATES", 3000)
    (tmp_path / "critical.ant").write_text("X => 2 X; X; X => ; X; X = 1")
    out, err = run("first-passage", tmp_path / "critical.ant", "X == 0")
    assert list(table(out).time) == pytest.approx([1 / 9, 1, 9])
    assert "Left out the mean" in err
    assert "--method sample" in run("first-passage", tmp_path / "critical.ant", "X == 0", "--mean", status=2)[1]


def test_the_condition_stays_text_in_the_table(run):
    assert '"\'-mRNA <= -1"' in run("first-passage", "--mean", "telegraph", "-mRNA <= -1")[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["mRNA"], "Write a comparison"),
        ([], "condition"),
        (["mRNA > 1", "--quantiles", "50"], "0.5 for the median"),
        (["mRNA > 1", "--time=-1"], "negative"),
    ],
)
def test_mistakes(run, arguments, words):
    assert words in run("first-passage", "telegraph", *arguments, status=2)[1]
