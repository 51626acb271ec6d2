"""Skipping the periods of a repeating protocol."""

import pytest

import sbml_pathint as spi


@pytest.mark.filterwarnings("ignore:M is almost always zero")
@pytest.mark.parametrize(("leak", "t"), [(1e-14, 1e8), (1e-16, 1e9)])
def test_a_stage_that_piles_up_is_not_forgotten_because_each_molecule_does_little(leak, t):
    """The mean of M is 10 × leak × t, far above the tolerance, so the early periods may not be skipped."""
    model = spi.load(f"=> X; 10*(1 + sin(2*pi*time)); => M; {leak}*X; M => ; M; M = 0; X = 0")
    with pytest.raises(spi.LimitError, match="5,000 times"):
        model.distribution("M", t)
