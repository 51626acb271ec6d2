"""Reports, plots, the files that they go to, and the command."""

import os

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbml_pathint as spi
from sbml_pathint._cli import main
from tests.sedml import writing as w
from tests.sedml.writing import column, plot, relaxed, repeat, sedml, set_value, vector, write

M, TIMES = "M (exact mean)", [0, 1, 2]
SCANNED = {"time": column("t", "r"), "M": column("M", "r")}


def drawn(tmp_path, text, name="plot"):
    axes = spi.run(write(tmp_path, text)).plot(name)
    axes[0].figure.canvas.draw()
    plt.close("all")
    return axes


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_scan_of_time_courses_is_a_line_for_each_value(tmp_path):
    axis = '<yAxis type="log10" name="mRNA" min="0.5"/>'
    scan = repeat(vector(2, 4), set_value("k", "x"))
    (ax,) = drawn(tmp_path, sedml(SCANNED, [scan], outputs=[plot(("time", "M"), more=axis)]))
    assert legend(ax) == [f"{M}, k = 2", f"{M}, k = 4"]
    assert_allclose([line.get_ydata() for line in ax.lines], [relaxed(TIMES, 2), relaxed(TIMES, 4)])
    assert (ax.get_yscale(), ax.get_ylabel(), ax.get_ylim()[0]) == ("log", "mRNA", 0.5)
    assert ax.get_ylim()[1] > relaxed(2, 4)


def test_a_scan_of_steady_states_is_one_line(tmp_path):
    tasks = [w.task("s", "steady"), repeat(vector(2, 4, 5), set_value("k", "x"), of=["s"])]
    (ax,) = drawn(tmp_path, sedml({"k": column("k", "r"), "M": column("M", "r")}, tasks, outputs=[plot(("k", "M"))]))
    assert_allclose([line.get_xydata() for line in ax.lines], [[[2, 2], [4, 4], [5, 5]]])


def test_identical_repeats_are_a_mean_with_a_band(tmp_path):
    (ax,) = drawn(tmp_path, sedml(SCANNED, [repeat(vector(1, 2))], outputs=[plot(("time", "M"))]))
    edge = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert legend(ax) == [f"{M} ± sd"]
    assert_allclose([ax.get_ylim()[0], edge.max()], [0, relaxed(2) + relaxed(2) ** 0.5])


def test_a_figure_with_a_surface(tmp_path):
    surface = '<surface id="s" xDataReference="g_time" yDataReference="g_k" zDataReference="g_M"/>'
    parts = '<subPlot plot="solid" row="1" col="2"/><subPlot plot="plot" row="1" col="1"/>'
    outputs = [plot(("time", "M")), f'<plot3D id="solid">{w.listing("Surfaces", [surface])}</plot3D>']
    outputs.append(f'<figure id="both" numRows="1" numCols="2">{w.listing("SubPlots", [parts])}</figure>')
    scan = repeat(vector(2, 4), set_value("k", "x"))
    flat, solid = drawn(tmp_path, sedml({**SCANNED, "k": column("k", "r")}, [scan], outputs=outputs), "both")
    assert len(flat.lines) == 2
    assert_allclose(solid.lines[1].get_data_3d(), [TIMES, [4, 4, 4], relaxed(TIMES, 4)])


def test_columns_of_different_lengths_are_padded(report):
    columns = {"short": column("t", "u"), "long": column("t")}
    table = report(columns, [w.task("u", "brief")], [w.course(), w.course(1, 1, id="brief")])
    assert_allclose(table, [[0, 0], [1, 1], [np.nan, 2]])


def test_the_command_writes_tables_and_plots_and_keeps_text_as_text(tmp_path, monkeypatch, capsys):
    text = sedml(SCANNED, [repeat(vector(2), set_value("k", "x"))], outputs=[plot(("time", "M"))])
    text = text.replace('label="time"', 'label="=cmd|a,&quot;b"').replace('name="M"', r'name="_$\nope{$"')
    monkeypatch.chdir(tmp_path)
    assert main(["run", str(write(tmp_path, text))]) == 0
    assert sorted(os.listdir("study-results")) == ["plot.csv", "plot.png", "report.csv"]
    table = pd.read_csv("study-results/report.csv")
    assert list(table) == ["'=cmd|a,\"b", M, "r repeat", "r.k"]
    assert_allclose(table[M], relaxed(TIMES, 2))
    assert "whichever algorithm" in capsys.readouterr().err


def test_file_names_stay_in_the_folder_and_apart(tmp_path):
    files = {"../../up.sedml": sedml(), "../../UP.sedml": sedml(), "../../model.xml": w.sbml(w.BIRTH_DEATH)}
    paths = spi.run(w.archive(tmp_path / "a.omex", files)).save(tmp_path / "out")
    assert {path.parent for path in paths} == {tmp_path / "out"}
    assert len({path.name.lower() for path in paths}) == 2


def test_no_input_is_overwritten_and_no_link_is_followed(tmp_path):
    source = write(tmp_path, sedml(models=[w.model(source="report.csv")]))
    model = (tmp_path / "model.xml").rename(tmp_path / "report.csv")
    before, outputs = model.read_bytes(), spi.run(source)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "report.csv").symlink_to(tmp_path / "elsewhere")
    for folder in (tmp_path, tmp_path / "out"):
        with pytest.raises(spi.ArgumentError, match="nothing was written"):
            outputs.save(folder)
    assert model.read_bytes() == before
    assert not (tmp_path / "elsewhere").exists()


def test_another_kind_of_task_is_refused_by_name_and_the_rest_can_be_run(tmp_path, capsys):
    columns = {"time": column("t"), "M": column("M", "fit")}
    source = write(tmp_path, sedml(columns, ['<parameterEstimationTask id="fit"/>'], outputs=[plot(("time", "time"))]))
    assert main(["run", str(source), "--out", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err.splitlines()[-1]
    assert "parameterEstimationTask 'fit' cannot be run" in error
    assert error.endswith("--outputs plot.")
    assert not (tmp_path / "out").exists()
    assert main(["run", str(source), "--out", str(tmp_path / "out"), "--outputs", "plot"]) == 0
    assert sorted(os.listdir(tmp_path / "out")) == ["plot.csv", "plot.png"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_plot_that_cannot_be_drawn_is_named(tmp_path):
    columns = {"time": column("t"), "M": w.calculation("1e308*(t - 1)", w.variable("t"))}
    with pytest.raises(spi.LimitError, match="plot 'plot' cannot be drawn"):
        spi.run(write(tmp_path, sedml(columns, outputs=[plot(("time", "M"))]))).save(tmp_path / "out")
