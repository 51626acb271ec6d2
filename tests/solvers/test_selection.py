"""The choice of a method is logged with its reasons."""

import logging

import pytest

import sbml_pathint as spi
from tests.oracles import TELEGRAPH


@pytest.mark.parametrize(
    ("text", "species", "method", "reasons"),
    [
        (TELEGRAPH, "mRNA", "ladder", ["recurrence method declines: it gives only the stationary distribution"]),
        ("=> M; 3; M => ; M; => P; M; P => ; P", "P", "contour", ["ladder method declines: it solves one species"]),
        ("=> X; 9/(1 + X); X => ; X", "X", "direct", ["regulated core, since reaction '_J0'"]),
        ("=> X; 9/(1 + X); X => ; X; => Y; X; Y => ; Y", "Y", "ladder", ["serves as the promoter"]),
        ("=> M; k; M => ; M; k = gamma(4, 2)", "M", "mixture", ["Cells differ"]),
    ],
)
def test_the_log_gives_the_method_and_the_reasons(text, species, method, reasons, caplog):
    with caplog.at_level(logging.INFO, "sbml_pathint"):
        assert spi.load(text).distribution(species, 2).method == method
    assert caplog.messages[-1] == f"Solved by the {method} method."
    assert [reason for reason in reasons if reason not in caplog.text] == []


def test_nothing_is_logged_unless_asked_for(caplog):
    spi.load(TELEGRAPH).distribution("mRNA", 2)
    assert not caplog.records
