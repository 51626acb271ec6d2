"""Events that the solution of a rate rule triggers, against a closed form."""

import math

import numpy as np
import pytest

import sbml_pathint as spi


@pytest.mark.parametrize("size", np.linspace(1.5, 2.5, 6))
def test_a_growing_cell_divides_each_time_it_reaches_its_size(size):
    model = spi.load(f"V' = ln(2)*V; V = 1; at V > {size}: V = 1; => M; V")
    cycles, rest = divmod(2.9, math.log2(size))
    assert model.moments("M", 2.9).mean == pytest.approx((cycles * (size - 1) + 2**rest - 1) / math.log(2), rel=1e-7)
