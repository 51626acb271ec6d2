"""Data generators that reduce results, combine tasks or build on each other."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import sbml_pathint as spi
from tests.sedml import writing as w
from tests.sedml.writing import calculation, column, course, relaxed, repeat, set_value, task, variable, vector

TIMES = [0, 1, 2]
REDUCTIONS = {
    **{841: np.mean, 842: np.std, 859: np.var, 830: np.max, 840: np.min, 845: np.sum},
    **{825: np.nanmean, 826: np.nanstd, 858: np.nanvar, 828: np.nanmax, 829: np.nanmin, 844: np.nansum},
}


def generator(name, *arguments, **options):
    """A variable that refers to the data generator of another column."""
    return variable(name, None, *arguments, **options).replace(w.path(name), f"#g_{name}")


@settings(max_examples=8)
@given(
    st.lists(st.sampled_from([0, 1, 2.5]), min_size=1, max_size=3),
    st.lists(st.sampled_from([-1, 0, 3]), min_size=2, max_size=3),
    st.sets(st.sampled_from([0, 1, 2]), min_size=1),
)
def test_every_reduction_over_any_axes_agrees_with_numpy(tmp_path_factory, outer, inner, axes):
    tasks = [repeat(vector(*inner, id="z"), set_value("b", "z"), id="in", master="z")]
    tasks.append(repeat(vector(*outer), set_value("a", "x"), of=["in"]))
    over = [("r", "in", "t")[axis] for axis in axes]
    columns = {"y": column("y", "r")} | {f"f{n}": column("y", "r", f"KISAO:0000{n}", over) for n in REDUCTIONS}
    antimony = f"{w.BIRTH_DEATH}; a = 1; b = 1; y := (time + a + b)^0.5"
    table = spi.run(w.write(tmp_path_factory.mktemp("run"), w.sedml(columns, tasks), antimony)).tables["report"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        y = np.sqrt(np.add.outer(np.add.outer(outer, inner), TIMES))
        for number, function in REDUCTIONS.items():
            expected = np.broadcast_to(function(y, axis=tuple(axes), keepdims=True), y.shape)
            assert_allclose(table[f"f{number}"], expected.ravel(), atol=1e-12)


def test_a_reduced_scan_keeps_its_repeats_and_their_settings(report):
    table = report({"f": column("M", "r", w.MEAN, ["t"])}, [repeat(vector(10, 20), set_value("k", "x"))])
    assert list(table) == ["f (exact mean)", "r repeat", "r.k"]
    assert_allclose(table.astype(float), [[relaxed(TIMES).mean(), 1, 10], [2 * relaxed(TIMES).mean(), 2, 20]])


def test_a_formula_of_a_generator_is_averaged_over_cells(report):
    columns = {"A": calculation("M + 1", variable("M")), "B": calculation("A*M", generator("A"), variable("M"))}
    mean = relaxed(TIMES)  # and variance, as M is Poisson
    assert_allclose(report(columns)["B (exact mean)"], mean**2 + 2 * mean, atol=1e-9)


def test_a_generator_can_be_reduced_and_reduced_again(report):
    columns = {"A": calculation("3*M", variable("M", "r")), "S": calculation("A", generator("A", w.SD, ["r"]))}
    columns |= {"V": calculation("S^2", generator("S")), "Top": calculation("S", generator("S", w.MAXIMUM))}
    columns["Again"] = calculation("Top", generator("Top", w.MEAN))
    table = report(columns, [repeat(vector(1, 2))])
    assert_allclose(table["S (exact sd)"], 3 * np.sqrt(relaxed(TIMES)), atol=1e-6)
    assert_allclose(table["V (formula of exact moments)"], 9 * relaxed(TIMES), atol=1e-9)
    assert_allclose(
        table[["Top (formula of exact moments)", "Again (formula of exact moments)"]], 3 * relaxed(2) ** 0.5
    )


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"A": calculation("B", generator("B")), "B": calculation("A", generator("A"))}, "circular: g_A -> g_B -> g_A"),
        ({"A": calculation("A", generator("A", w.MEAN))}, "circular: g_A -> g_A"),
        ({"A": calculation("B", generator("B"))}, "the reference to '#g_B'"),
        ({"A": column("M"), "B": calculation("A", generator("A", more='term="KISAO:0000837"'))}, "Put it on a var"),
        ({f"A{i}": calculation(f"A{i + 1}", generator(f"A{i + 1}")) for i in range(400)}, "more than 30 deep"),
    ],
)
def test_a_bad_reference_to_a_generator_is_named(report, columns, message):
    with pytest.raises(spi.PathIntError, match=message):
        report(columns)


def test_scans_of_unequal_time_courses_are_padded_within_each_repeat(report):
    tasks = [task("u", "brief"), repeat(vector(10, 20), set_value("k", "x"))]
    tasks.append(repeat(vector(1, 2, id="y"), set_value("k", "y"), id="q", of=["u"], master="y"))
    both = variable("M", "r", id="a"), variable("M", "q", id="b")
    columns = {"short": column("M", "q"), "gap": calculation("a - b", *both)}
    columns["test"] = calculation("a < b", variable("k", "r", id="a"), variable("k", "q", id="b"))
    with pytest.warns(spi.PathIntWarning, match="4 and 6 rows"):
        table = report(columns, tasks, [course(), course(1, 1, id="brief")])
    expected = relaxed([0, 1, math.nan] * 2, np.repeat([1, 2], 3))
    assert_allclose(table["short (exact mean)"], expected)
    assert_allclose(table["gap (exact mean)"], 9 * expected)
    assert_allclose(table["test"], 0 * expected)
    assert list(table["r.k"]) == [10, 10, 10, 20, 20, 20]


def test_results_that_cannot_be_paired_are_refused_in_a_formula_and_kept_whole_in_a_report(report):
    tasks = [task("s", "steady"), repeat(vector(1, 2, 3, 4), set_value("k", "x"), of=["s"])]
    table = report({"a": column("M", "r"), "b": column("M")}, tasks)
    assert_allclose(table.iloc[:, :2].T, [[1, 2, 3, 4], relaxed([*TIMES, math.nan])])
    with pytest.raises(spi.ModelError, match="cannot be paired"):
        report({"f": calculation("a - b", variable("M", "r", id="a"), variable("M", id="b"))}, tasks)
