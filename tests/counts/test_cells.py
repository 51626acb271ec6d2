"""Annotations, totals and the selection of cells."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sbml_pathint import ArgumentError, GeneCounts, PathIntWarning, read_counts
from tests.counts import values

pytestmark = pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
FRAME = pd.DataFrame(
    {"dose": [0.2, 0.4, 0.2, 0.2], "drug": ["None", "dex", "dex", "None"], "A": [1, 2, np.nan, 4], "B": [10, 0, 30, 5]},
    index=pd.Index(list("wxyz"), name="cell"),
)


@pytest.fixture(params=["cell rows", "gene rows", "long", "frame", "anndata"])
def read(request, tmp_path):
    path = tmp_path / "counts.csv"
    if request.param == "cell rows":
        FRAME.to_csv(path)
        return lambda **options: read_counts(path, genes="columns", **options)
    if request.param == "gene rows":
        FRAME.T.to_csv(path)
        return lambda **options: read_counts(path, genes="rows", **options)
    if request.param == "long":
        FRAME.reset_index().melt(["cell", "dose", "drug"], var_name="gene", value_name="count").to_csv(path)
        return lambda **options: read_counts(path, **options)
    if request.param == "frame":
        return lambda **options: read_counts(FRAME, genes="columns", **options)
    obs = FRAME[["dose", "drug"]].astype({"dose": "float32", "drug": "category"})
    data = pytest.importorskip("anndata").AnnData(FRAME[["A", "B"]].to_numpy(), obs, pd.DataFrame(index=["A", "B"]))
    return lambda **options: read_counts(data, **options)


def test_annotations_are_kept(read):
    counts = read()
    assert values(counts) == {"A": [1, 2, 4], "B": [10, 0, 30, 5]}
    assert list(counts.cells.index) == list("wxyz")
    assert counts.annotation("DRUG").tolist() == ["None", "dex", "dex", "None"]
    assert counts.annotation("dose") == pytest.approx([0.2, 0.4, 0.2, 0.2])
    assert counts["A"].cells.tolist() == [0, 1, 3]
    assert read(time="dose")["A"].times == pytest.approx([0.2, 0.4, 0.2])


def test_totals_count_the_genes_that_are_not_selected(read):
    assert read().totals.tolist() == read(select="A").totals.tolist() == [11, 2, 30, 9]
    assert read().select("B").totals.tolist() == [11, 2, 30, 9]


def test_cells_are_selected_by_value_or_mask(read):
    mask = np.array([True, False, True, True])
    for where in ({"dose": 0.2}, {"dose": ["0.20"]}, mask, pd.Series(mask, list("wxyz"))[::-1]):
        for counts in (read(where=where), read().select_cells(where)):
            assert values(counts) == {"A": [1, 4], "B": [10, 30, 5]}
            record = counts["A"]
            assert (counts.n_cells, record.missing) == (3, 1)
            assert counts.totals[record.cells].tolist() == [11, 9]
            assert list(counts.cells.index[record.cells]) == ["w", "z"]
    both = read(where={"dose": [0.2, 0.4], "drug": "dex"}, capture=[0.1, 0.2, 0.3, 0.4])["B"]
    assert (both.counts[:, 0].tolist(), both.capture.tolist()) == ([0, 30], [0.2, 0.3])
    assert read(where={"dose": 0.2}).fingerprint == read_counts(FRAME[mask][["A", "B"]], genes="columns").fingerprint


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"dose": [0.2, 0.3]}, "'0.3' under 'dose'. Choose from '0.2"),
        ({"salt": 1}, "no column 'salt'.*'dose', 'drug'"),
        ({"dose": 0.4, "drug": "None"}, "no cell"),
        ([0, 1, 1, 0], "True or False for each of the 4 cells"),
        ([True, False], "True or False for each of the 4 cells"),
    ],
)
def test_a_selection_that_cannot_be_meant_is_refused(read, where, message):
    with pytest.raises(ArgumentError, match=message):
        read(where=where)


def test_one_gene_has_no_totals_and_keeps_the_other_columns(file):
    counts = read_counts(file("condition,SALT,RNA\nctrl,0.2,3\ndrug,0.4,5\n"), columns="RNA")
    assert counts.totals is None
    assert counts.cells.to_dict("list") == {"condition": ["ctrl", "drug"], "SALT": [0.2, 0.4]}


def test_a_total_is_unknown_where_an_unselected_gene_has_no_count(file):
    counts = read_counts(file("gene,a,b\ng,1,2\nh,0.5,3\n"), genes="rows", select="g")
    assert counts.totals == pytest.approx([np.nan, 5], nan_ok=True)


def test_the_totals_of_a_pair_are_matched_by_name(file):
    pair = [file("gene,a,b\ng,1,2\nh,3,4\n"), file("gene,b,a\nbatch,7,8\nh,40,30\ng,20,10\n", "b.csv")]
    with pytest.warns(PathIntWarning, match="not genes: 'batch'"):
        counts = read_counts(pair, genes="rows")
    assert (counts.totals.tolist(), counts.annotation("batch").tolist()) == ([44, 66], [8, 7])


def test_a_record_made_by_hand_numbers_its_cells():
    assert GeneCounts("g", np.ones((2, 1), int), np.ones(2, int), None, None, 0).cells.tolist() == [0, 1]


def test_workers_need_not_import_pandas():
    script = "import sys, sbml_pathint._counts.read; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_an_array_of_counts_needs_no_reader_of_tables():
    script = "import sys, sbml_pathint as s; s.read_counts([1]); sys.exit('_counts.formats' in str([*sys.modules]))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_salt_doses_of_stl1(shared):
    path = shared / "counts/ssit/STL1Data.csv"
    (record,) = read_counts(path, columns="STL1", time="TIMES", where={"SALT": 0.2, "REPS": 1})
    expected = pd.read_csv(path).query("SALT == 0.2 and REPS == 1")
    assert np.array_equal(np.column_stack([record.times, record.counts]), expected[["TIMES", "STL1"]])
