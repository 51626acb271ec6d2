"""Bad arguments end in a PathIntError that names them."""

import math

import pytest

import sbml_pathint as spi
from tests.oracles import TELEGRAPH


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.distribution("mRNa", 1), "Did you mean 'mRNA'"),
        (lambda m: m.distribution("gene", 1), "ambiguous.*G_off, G_on"),
        (lambda m: m.distribution(["mRNA"], 1), "id or name"),
        (lambda m: m.distribution("mRNA", -1), "negative"),
        (lambda m: m.distribution("mRNA", [1, math.nan]), "nan"),
        (lambda m: m.distribution("mRNA", []), "non-empty"),
        (lambda m: m.distribution("mRNA", "1"), "must be a number"),
        (lambda m: m.distribution("mRNA", 1, n_max=-1), "n_max"),
        (lambda m: m.distribution("mRNA", 1, n_max=2.5), "n_max"),
        (lambda m: m.distribution("mRNA", 1, n_max=10**10), "limits"),
        (lambda m: m.distribution("mRNA", 1, method="ssa"), "no method 'ssa'"),
        (lambda m: m.distribution("mRNA", 1, tolerance=0), "tolerance"),
        (lambda m: m.joint(["mRNA"], 1), "two or three"),
        (lambda m: m.joint(["mRNA", "G_on"], 1, method="ladder"), "one species"),
        (lambda m: m.with_parameters(kon=1), "no parameter 'kon'"),
        (lambda m: m.with_parameters(k_on=math.nan), "k_on must be a finite"),
        (lambda m: m.with_parameters(k_on="1"), "k_on must be a finite"),
        (lambda m: m.with_parameters(mRNA=1), "with_initial"),
        (lambda m: m.with_parameters(twice=1), "rule.*k_on"),
        (lambda m: m.with_parameters(k_on=-1).distribution("mRNA"), "_J0.*negative"),
        (lambda m: m.with_initial({"mRNA": [0.5, 0.4]}), "add up to 0.9"),
        (lambda m: m.with_initial({"mRNA": -1}), "from 0"),
        (lambda m: m.with_initial([(0.5, {})]), "add up to 0.5"),
        (lambda m: spi.load(3), "cannot read a model from"),
        (lambda m: spi.load(TELEGRAPH, molecules_per_unit=0), "positive"),
        (lambda m: spi.load(TELEGRAPH, drivers=["X"]), "no species 'X'"),
    ],
)
def test_bad_arguments(call, message):
    model = spi.load(TELEGRAPH + 'G_on is "gene"; G_off is "gene"; twice := 2*k_on')
    model.distribution("mRNA")
    with pytest.raises(spi.PathIntError, match=message):
        call(model)
