"""Remedies are spelt for their caller."""

from sbml_pathint._base import called_from, setting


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
