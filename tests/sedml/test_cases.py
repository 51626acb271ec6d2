"""Whole files in cases/, each of which turns on one point of the specification or one habit of another tool."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbml_pathint as spi
from tests.sedml.writing import relaxed

FOLDER = Path(__file__).parent / "cases"
CASES = {
    "pandas3_scan_mean": ("time_mean (exact mean)", relaxed(1, np.array([10, 10, 20, 20])) / 2, None),
    "functional_range": ("K", np.repeat([10, 20, 30, 40], 2), None),
    "compute_change_same": ("D", [1, 1], "takes the place of its initial assignment"),
    "setvalue_ia_reset_false": ("D", [1] * 6, None),
    "ignoring_nan": ("mean825", [(math.sin(1) + math.sin(2) / 2) / 2] * 3, None),
    "copasi_flux": ("F (exact mean)", relaxed([0, 1]), None),
    "no_reset_model": ("y (exact mean)", relaxed([0, 1, 1, 2]), "has no resetModel"),
    "generator_of_generator": ("B (exact mean)", relaxed([0, 1]), None),
    "unequal_tasks": ("S (exact mean)", relaxed([0, 1 / 2, 1, math.nan]) - relaxed(np.arange(4) / 3), "3 and 4 rows"),
}
"""A heading, the values under it, and words from the only warning."""


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.iterdir()))
def test_a_case(name):
    heading, expected, words = CASES[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", spi.PathIntWarning)
        (table,) = spi.run(FOLDER / name / "study.sedml").tables.values()
    assert_allclose(table[heading], expected, atol=1e-9)
    messages = [str(each.message) for each in caught if each.category is spi.PathIntWarning]
    assert [words in message for message in messages] == ([True] if words else [])
