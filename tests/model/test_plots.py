"""What the plots show."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from tests.oracles import MODELS


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def births(mean):
    return spi.load(f"=> M; {mean}; M => ; M")


def test_the_frame_follows_the_mass_and_grows_to_hold_a_second_curve():
    ax = births(3000).distribution("M").plot(label="high", c="red", lw=3)
    assert 2700 < ax.get_xlim()[0] < 2850 < 3150 < ax.get_xlim()[1] < 3300
    assert (ax.patches[0].get_edgecolor(), ax.patches[0].get_linewidth()) == ((1, 0, 0, 1), 3)
    births(2000).distribution("M").plot(ax, label="low")
    assert ax.get_xlim()[0] < 1900 < 3150 < ax.get_xlim()[1]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["high", "low"]


def test_a_spike_at_zero_is_written_as_a_number_and_the_rest_is_visible():
    result = spi.load("G => H; 0.1*G; H => G; 0.001*H; => M; 4000*G; M => ; 100*M; H = 1").distribution("M")
    ax = result.plot()
    assert result.pmf[1:].max() < ax.get_ylim()[1] < 2 * result.pmf[1:].max()
    assert ax.get_xlim()[1] > 55
    assert ax.texts[0].get_text().endswith(f"P(0) = {result.pmf[0]:.3g}")
    assert result.plot(log=True).get_yscale() == "log"


def test_bands_are_quantiles_and_never_go_below_zero():
    times = np.linspace(0, 3, 31)
    for result, options in (
        (births(1.5).moments("M", times), {}),
        (births(1.5).distribution("M", times, n_max=1), {"kind": "bands"}),
    ):
        corners = result.plot(**options).collections[0].get_paths()[0].vertices
        assert corners[:, 1].min() == 0
        assert corners[corners[:, 0] == 3, 1].max() == stats.poisson.ppf(0.95, -1.5 * math.expm1(-3))


def test_a_quantity_that_is_no_count_has_a_mean_without_bands():
    with pytest.warns(spi.PathIntWarning, match="without bands"):
        ax = spi.load("=> M; 3; half := M/2").moments("half", [1, 2]).plot()
    assert ax.lines[0].get_ydata() == pytest.approx([1.5, 3])


def test_many_times_are_a_heat_map():
    result = births(10).distribution("M", [*np.linspace(5, 0, 51), math.inf])
    ax = result.plot(cmap="magma", vmax=0.2)
    shown = ax.collections[0].get_array()
    assert pytest.approx(result.pmf[50::-1, : len(shown)]) == shown.T
    assert ax.collections[0].norm.vmax == 0.2


@pytest.mark.parametrize(
    ("name", "boxes"), [("telegraph", {"promoter states", "stages"}), ("self_repressor", {"regulated core"})]
)
def test_a_model_is_drawn_by_role(name, boxes):
    model = spi.load(MODELS / f"{name}.xml")
    ax = model.plot()
    ax.figure.canvas.draw()
    assert boxes <= {text.get_text() for text in ax.texts}
    assert sum(text.get_bbox_patch() is not None for text in ax.texts) == len(model.species)
    assert "<img" in model._repr_html_()
