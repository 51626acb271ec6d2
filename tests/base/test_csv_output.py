import csv
import io
import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from sbml_pathint._base.csv_output import protect, write_table


def restore(text):
    """As docs/many-genes.md tells users to."""
    return re.sub(r"^'(?='*(?:[\t\r\n]|\s*[=+\-@]))", "", text)


def written(columns, rows):
    stream = io.StringIO(newline="")
    write_table(stream, columns, rows)
    stream.seek(0)
    return stream


def test_text_is_quoted_and_numbers_are_not():
    rows = [["NA", 1, 0.1], ["1-Mar", np.int64(-2), math.nan], ["=X", np.bool_(True), -math.inf]]
    assert written(["gene", "n", "=y"], rows).read() == ('gene,n,"\'=y"\n"NA",1,0.1\n"1-Mar",-2,\n"\'=X",True,-inf\n')


def test_ordinary_names_read_back_with_pandas():
    names = ["Actb", "NA", "1-Mar", "0610005C13Rik", "007", 'a,"b"', "β-actin", "5'UTR", "'tis"]
    table = pd.read_csv(written(["gene"], [[name] for name in names]), keep_default_na=False)
    assert list(table["gene"]) == names


@given(st.text("=+-@'\t\r\n a,\""))
def test_no_formula_is_written_and_the_text_is_recoverable(text):
    assert not protect(text).lstrip().startswith(("=", "+", "-", "@"))
    assert restore(list(csv.reader(written(["gene"], [[text]])))[1][0]) == text


@given(st.floats(allow_nan=False))
def test_floats_read_back_exactly(value):
    assert float(list(csv.reader(written(["x"], [[np.float64(value)]])))[1][0]) == value


def test_a_row_of_the_wrong_length_is_an_error():
    with pytest.raises(ValueError, match="1 values for 2 columns"):
        written(["a", "b"], [[1]])
