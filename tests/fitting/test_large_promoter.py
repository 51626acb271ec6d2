"""A fit leaves the joint ladder where the moment ladder is quicker."""

import numpy as np
import pytest

import sbml_pathint as spi


def test_a_fit_with_many_promoter_states_takes_the_moment_ladder_and_finds_the_optimum(caplog):
    ring = "; ".join(f"s{i} => s{(i + 1) % 16}; s{i}; => M; k*{i}*s{i}; s{i} = {int(i == 0)}" for i in range(16))
    model = spi.load(f"{ring}; M => ; M; M = 0; k = 12")
    pmf = model.distribution("M", 9.0).pmf
    cells = np.random.default_rng(1).choice(len(pmf), 300, p=pmf / pmf.sum())
    with caplog.at_level("INFO", "sbml_pathint"):
        result = spi.fit(model, cells, "M", ["k"], t=9.0)
    assert "the ladder is quicker for so many states" in caplog.text

    def by_contour(factor):
        changed = model.with_parameters(k=result.parameters["k"] * factor)
        return np.log(changed.distribution("M", 9.0, n_max=int(cells.max()), method="contour").pmf[cells]).sum()

    assert result.log_likelihood == pytest.approx(by_contour(1), abs=1e-5)
    assert by_contour(0.999) < by_contour(1) > by_contour(1.001)
