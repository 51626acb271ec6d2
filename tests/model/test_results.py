"""Results convert, plot and display."""

import math

import matplotlib.pyplot as plt
import numpy as np

import sbml_pathint as spi
from tests.oracles import TELEGRAPH


def test_results_convert_plot_and_display():
    model = spi.load(TELEGRAPH + 'mRNA is "<b>$x$"')
    single, several = (model.distribution("<b>$x$", 1, n_max=9), model.distribution("mRNA", [1, math.inf], n_max=9))
    assert (single.pmf.shape, several.pmf.shape, np.shape(single.mean), several.mean.shape) == (
        (10,),
        (2, 10),
        (),
        (2,),
    )
    assert several.to_dataframe().query("time == 1")["probability"].tolist() == several.pmf[0].tolist()
    joint = model.joint(["G_on", "mRNA"], 1)
    assert joint.to_dataframe().query("G_on == 1 and mRNA == 3")["probability"].item() == joint.pmf[1, 3]
    for result in (single, several, joint, model.moments("mRNA", [1, 2, math.inf])):
        result.plot().figure.canvas.draw()
        assert result.method in repr(result)
        assert "<table" in result._repr_html_()
    assert "<b>" not in single._repr_html_() + model._repr_html_()
    plt.close("all")
