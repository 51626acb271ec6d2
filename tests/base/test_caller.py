"""Remedies are spelt for their caller, and only long solves show progress."""

from sbml_pathint._base import Progress, called_from, progress, setting


def test_a_setting_is_spelt_for_each_caller():
    assert setting("method", "sample") == 'method="sample"'
    with called_from("command line"):
        assert [setting("drivers", ["A", "B"]), setting("molecules_per_unit", 602.2)] == [
            "--drivers A,B",
            "--molecules-per-unit 602.2",
        ]
    with called_from("RoadRunner"):
        assert setting("drivers", ["A"]) == 'r.integrator.drivers = ["A"]'
    assert setting("molecules_per_unit", 1e6) == "molecules_per_unit=1000000"


def test_only_a_long_solve_shows_progress(capsys, monkeypatch):
    for patience, is_shown in ((1000, False), (0, True)):
        monkeypatch.setattr(progress, "PATIENCE", patience)
        with Progress("ladder") as report:
            report(0.5)
        assert ("ladder:  50%" in capsys.readouterr().err) == is_shown
