"""Tables that hold more than counts: long tables, annotations, summary rows and time courses."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from sbml_pathint import DataError, PathIntError, PathIntWarning, read_counts
from sbml_pathint._counts import matrix
from sbml_pathint._counts.formats import table
from tests.counts import TABLES, values

pytestmark = pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
EXPECTED = {"GeneA": [30, 12, 7], "GeneB": [0, 2, 0]}
LONG = pd.read_csv(TABLES / "long.csv")


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("long.csv", {"columns": "count"}, "took 1 absent pair of cell and gene for zero"),
        ("length_column.tsv", {"genes": "rows"}, "not cells: 'Length'"),
        ("cell_metadata.csv", {"genes": "columns"}, "not genes: 'sample', 'cluster', 'nUMI'"),
        ("featurecounts.txt", {"genes": "rows"}, "not cells: 'Chr', 'Start', 'End', 'Strand', 'Length'"),
        ("two_names.csv", {"genes": "rows"}, "not cells: 'gene_name'"),
        ("htseq_summary_rows.tsv", {"genes": "rows"}, "not genes: '__no_feature', '__ambiguous'"),
    ],
)
def test_what_is_not_a_count_is_skipped_and_said(name, options, said):
    frame = pd.read_csv(TABLES / name, sep="," if name.endswith("csv") else "\t", comment="#")
    for source in (TABLES / name, frame):
        for given_options in (options, {}):
            with pytest.warns(PathIntWarning) as caught:
                counts = read_counts(source, **given_options)
            assert values(counts) == EXPECTED
            assert counts.totals.tolist() == [30, 14, 7]
            assert [str(warning.message) for warning in caught] == [counts.summary]
            assert counts.summary.startswith("read 2 genes in 3 cells") and said in counts.summary


def test_a_plain_table_is_read_without_a_warning(file):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert values(read_counts(file("cell,Rep,y,Set\na,1,2,3\n"), genes="columns")) == {
            "Rep": [1],
            "y": [2],
            "Set": [3],
        }
        assert values(read_counts(file("gene,start,end\ng,1,2\n"), genes="rows")) == {"g": [1, 2]}
        assert values(read_counts(file("cell,nUMI\na,1\nb,2\n"))) == {"nUMI": [1, 2]}
        assert values(read_counts(file("cell,batch,g\na,1,2\n"), genes="columns", select="batch")) == {"batch": [1]}


def test_users_name_other_annotations(file):
    path = file("cell,quality,GeneA,GeneB\nmappability,,0.9,0.8\nc1,0.5,30,0\nc2,1,12,2\nc3,1,7,0\n")
    with pytest.raises(DataError, match="name it in `annotations`"):
        read_counts(path, genes="columns")
    assert values(read_counts(path, genes="columns", annotations=["quality", "mappability"])) == EXPECTED
    path = file("gene,score,c1,c2,c3,Total\nquality,,5,6,7,18\nGeneA,3,30,12,7,49\nGeneB,4,0,2,0,2\n")
    counts = read_counts(path, genes="rows", annotations=["score", "quality", "Total"])
    assert (values(counts), counts.annotation("quality").tolist()) == (EXPECTED, [5, 6, 7])
    for genes in ("rows", "columns"):
        with pytest.raises(PathIntError, match="'scor' for `annotations`"):
            read_counts(file("id,a,b\ng,1,2\n"), genes=genes, annotations="scor")


def test_genes_go_by_either_name(file):
    path = TABLES / "two_names.csv"
    assert values(read_counts(path, select="beta")) == {"GeneB": [0, 2, 0]}
    counts = read_counts(path, gene_names="gene_name")
    assert counts.genes == ("alpha", "beta") and "GeneA" in counts and counts["GeneB"].gene == "beta"
    for text in (
        '"","gene","c1","c2","c3"\n"1","GeneA",30,12,7\n"2","GeneB",0,2,0\n',
        "c1,c2,c3,gene_name,gene_id\n30,12,7,GeneA,E1\n0,2,0,GeneB,E2\n",
        "GeneID,Length (bp),NCBI gene ID,c1,c2,c3\nGeneA,800,11461,30,12,7\nGeneB,900,17869,0,2,0\n",
        "Symbol,EntrezID,Description,c1,c2,c3\nGeneA,11461,an actin,30,12,7\nGeneB,17869,,0,2,0\n",
    ):
        assert values(read_counts(file(text), genes="rows")) == EXPECTED


def test_featurecounts_with_many_exons(file):
    exons = "\t".join(";".join([field] * 400) for field in ("1", "100", "500", "+"))
    text = (
        '# Program:featureCounts v2.0.6; Command:"featureCounts" "-a" "a.gtf" \n'
        f"Geneid\tChr\tStart\tEnd\tStrand\tLength\ta.bam\tb.bam\tc.bam\nGeneA\t{exons}\t3000000\t30\t12\t7\n"
        f"GeneB\t{exons}\t9\t0\t2\t0\n"
    )
    assert values(read_counts(file(text))) == EXPECTED


def test_the_summary_rows_of_star(file):
    summary = "".join(f"N_{name}\t5000000\t1\t2\n" for name in ("unmapped", "multimapping", "noFeature", "ambiguous"))
    text = summary + "GeneA\t30\t12\t7\nGeneB\t0\t2\t0\n"
    assert values(read_counts(file("gene\ta\tb\tc\n" + text), genes="rows")) == EXPECTED
    with pytest.warns(PathIntWarning, match="one cell by strand"):
        assert values(read_counts(file(text), genes="rows")) == EXPECTED
    assert values(read_counts(file(text), genes="rows", annotations=["3", "4"])) == {"GeneA": [30], "GeneB": [0]}


@settings(max_examples=30)
@given(
    st.permutations(range(3)),
    st.integers(0, 1000),
    st.sampled_from([["cell", "gene", "count"], ["Barcode", "Feature", "UMIs"]]),
)
def test_a_long_table_in_any_order_is_its_pivot(order, seed, headings):
    random = np.random.default_rng(seed)
    wide = pd.DataFrame(random.poisson(2, (6, 4)) + np.eye(6, 4, dtype=int), list("abcdef"), list("ABCD"))
    long = wide.stack().reset_index().set_axis(headings, axis=1).sample(frac=1, random_state=seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matrix, "_TILE_ENTRIES", 5)
        patch.setattr(table, "_BLOCK_VALUES", 1)
        counts = read_counts(long[long[headings[2]] > 0].iloc[:, list(order)])
    assert values(counts) == wide.loc[counts.cells.index].to_dict("list")


@pytest.mark.parametrize("order", ["cgn", "gcn", "ngc", "cng"])
@pytest.mark.parametrize("genes", [{}, {"GeneA": "11461", "GeneB": "17869"}])
def test_a_long_table_under_other_headings_is_refused_until_they_are_named(tmp_path, order, genes):
    path = tmp_path / "long.csv"
    LONG.replace(genes).set_axis(list("cgn"), axis=1)[list(order)].to_csv(path, index=False)
    for options in ({}, {"columns": "n"}):
        with pytest.raises(DataError, match=r"long=\[cell, gene, count\]"):
            read_counts(path, **options)
    assert list(values(read_counts(path, long=list("cgn"))).values()) == list(EXPECTED.values())


def test_long_tables_of_other_shapes(file):
    assert values(read_counts(LONG.set_index(["cell", "gene"]))) == EXPECTED
    assert values(read_counts(LONG.set_index(["cell", "gene"])["count"])) == EXPECTED
    assert values(read_counts(file(LONG.to_csv(header=False, index=False)), header=False, long=list("123"))) == EXPECTED
    both = read_counts(LONG.assign(u=[1, 2, 3, 4, 5]), columns=["u", "count"], select="GeneB")
    assert both[0].counts.tolist() == [[2, 0], [4, 2], [0, 0]]
    (record,) = read_counts(file("time,cell,gene,count\n0,1,A,3\n0.0,1,B,4\n5,1,A,7\n5,2,B,1\n"), select="A")
    assert (record.counts[:, 0].tolist(), record.times.tolist()) == ([3, 7, 0], [0, 5, 5])


def test_a_slip_in_a_long_table_is_named(file):
    with pytest.warns(PathIntWarning, match="took 'Actb', 'ACTB' for different genes"):
        read_counts(file("cell,gene,count\na,Actb,1\na,Myc,2\nb,ACTB,3\n"))


def test_a_long_table_that_starts_with_one_gene(file, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_VALUES", 3)
    path = file(LONG.sort_values("gene").to_csv(index=False))
    assert values(read_counts(path, columns="count")) == EXPECTED
    assert values(read_counts(LONG[LONG.gene == "GeneA"], columns="count")) == {"count": [30, 12, 7]}


def test_rows_of_several_genes_are_never_pooled_unasked(file):
    for text in ("count,gene\n1,A\n0,A\n5,B\n", "cell,gene,count\na,A,1\nb,A,0\nc,B,5\n"):
        with pytest.raises(DataError, match="several genes"):
            read_counts(file(text), columns="count")
        assert values(read_counts(file(text), columns="count", where={"gene": "A"})) == {"count": [1, 0]}
        assert values(read_counts(file(text), columns="count", annotations="gene")) == {"count": [1, 0, 5]}


@pytest.mark.parametrize("column", ["condition", "Strain", "replicate", "time", "SALT"])
def test_cells_numbered_within_each_group_are_not_a_long_table(file, column):
    a, b = ("wt", "ko") if column in ("condition", "Strain") else (1, 2)
    text = f"cell,{column},RNA\n1,{a},3\n2,{a},4\n1,{b},5\n2,{b},6\n"
    assert values(read_counts(file(text), columns="RNA")) == {"RNA": [3, 4, 5, 6]}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("cell,gene,count\na,A,1\na,B,0\na,A,0\n", {}, "several rows for the gene 'A' in the cell 'a'"),
        ("cell,gene,count\na,A,1\na,B,0.5\n", {}, "row 3, column 'count': 0.5"),
        ("cell,gene,count,time\na,A,1,5\na,B,2,\nb,A,1,5\nb,B,1,5\n", {}, "cell 'a' in .* lack its time"),
        ("cell,gene,count\na,A,1\na,,2\n", {}, "row 3 has nothing under 'gene'"),
        ("cell,gene,count,e\na,A,1,0.1\na,B,2,0.2\n", {"capture": "e"}, "several values of `capture`"),
        ("g,c,n\nA,a,1\nA,b,2\nB,a,3\nB,b,4\n", {"genes": "rows"}, "long="),
        ("g,c,n\nA,a,1\nA,b,2\nB,a,3\nB,b,4\n", {"genes": "columns"}, "long="),
        ("cell,reporter,n\na,A,3\nb,A,0\na,B,1\nb,B,5\n", {"columns": "n"}, "long="),
        ("Actb\t3\nMyc\t0\n__no_feature\t500\n", {"header": False}, "Give genes='rows'"),
        ("cells,count\n1250,0\n830,1\n", {"histogram": "count,cells"}, "Give histogram='cells,count'"),
        ("mRNA,count\n0,1250\n1,830\n", {"histogram": "cells,count"}, "Give histogram='count,cells'"),
        ("copies\n3\n1\n", {"histogram": "cells"}, "Leave out `histogram`"),
        ("0,5,10\n1,2,3\n", {"header": True}, "time='headings'"),
        ("0min,0-5min\n1,2\n", {"time": "headings"}, "'0-5min' is not a time"),
        ("5,1min,1h\n1,2,3\n", {"time": "headings"}, "several units"),
        (",0h,2h\nActb,1,2\nMyc,3,4\n", {}, "ambiguous"),
        ("gene,0h,2h\nActb,1,2\nMyc,3,4\n", {"time": "headings"}, "would be pooled"),
    ],
)
def test_doubts_are_refused(file, text, options, message):
    with pytest.raises(PathIntError, match=message):
        read_counts(file(text), **options)


def test_a_histogram_follows_its_headings():
    for histogram in (True, "cells,count"):
        (record,) = read_counts(TABLES / "histogram_cells_first.csv", histogram=histogram)
        assert (record.counts[:, 0].tolist(), record.weights.tolist()) == ([0, 1, 2], [1250, 830, 410])


@pytest.mark.parametrize("unit", ["ns", "m"])
def test_durations_are_refused_with_a_remedy_that_works(unit):
    times = np.array([0, 5], "timedelta64[m]").astype(f"timedelta64[{unit}]")
    for durations in (times, pd.Series(times), list(times), pd.Series(times).tolist(), times[1], np.ma.array(times)):
        with pytest.raises(DataError, match="is a duration"):
            read_counts([1, 2], time=durations)
    with pytest.raises(DataError, match="is a duration"):
        read_counts(pd.DataFrame({"time": times, "n": [1, 2]}))
    assert read_counts([1, 2], time=times / np.timedelta64(1, "m"))[0].times.tolist() == [0, 5]


def course(counts):
    return sorted(zip(counts[0].times.tolist(), counts[0].counts[:, 0].tolist(), strict=True))


@pytest.mark.parametrize(
    ("headings", "options"),
    [
        ("0min,30 min,1h", {}),
        ("t=0,t=30,t=60", {}),
        ("0,30,60", {"time": "headings"}),
        ("X0,T30_rep1,60", {"time": "headings"}),
    ],
)
def test_a_column_for_each_time(file, headings, options):
    counts = read_counts(file(headings + "\n1,2,3\n4,,5\n,6,\n"), **options)
    assert course(counts) == [(0, 1), (0, 4), (30, 2), (30, 6), (60, 3), (60, 5)]
    assert (counts.n_cells, counts[0].missing) == (7, 1)


def test_times_in_the_names_of_cells(file):
    counts = read_counts(file("gene,0h_a,0h_b,2h_a\ng,1,2,3\n"), genes="rows", time="headings")
    assert course(counts) == [(0, 1), (0, 2), (2, 3)]


def test_a_file_for_each_time(file):
    early, late = file("gene,a,b,c\ng,1,NA,2\nh,3,4,5\n", "0.csv"), file("gene,a\nh,7\ng,6\n", "5.csv")
    for counts in (
        read_counts({0: early, 5: late}, genes="rows"),
        read_counts([early, late], time=[0, 5], genes="rows"),
    ):
        assert course(counts) == [(0, 1), (0, 2), (5, 6)]
        assert counts.totals.tolist() == [4, 4, 7, 13]
        assert values(counts.select_cells({"time": 5})) == {"g": [6], "h": [7]}
    assert read_counts({0: [early, early], 5: [late, late]}, genes="rows")["h"].counts[-1].tolist() == [7, 7]
    (record,) = read_counts({0: [9, 1], 2: [5, 0, 5]}, histogram="cells")
    assert (record.times.tolist(), record.weights.tolist()) == ([0, 0, 2, 2], [9, 1, 5, 5])
    named = {0: file("before\n1\n", "a.csv"), 5: file("after\n2\n", "b.csv")}
    with pytest.raises(DataError, match="give `name`"):
        read_counts(named)
    assert values(read_counts(named, name="g")) == {"g": [1, 2]}


def test_two_times_for_two_tables_of_two_cells_are_for_the_cells(file):
    path = file("gene,a,b\ng,1,2\n")
    assert read_counts([path, path], genes="rows", time=[0, 5])[0].counts.tolist() == [[1, 1], [2, 2]]


def test_the_published_column_for_each_time(shared):
    path = shared / "counts/ssit/STL1_column_per_time.csv"
    long = pd.read_csv(path).melt().dropna()
    assert course(read_counts(path)) == sorted(zip(long.variable.str[:-3].astype(float), long.value, strict=True))
