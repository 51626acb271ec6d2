"""Limits on tables of counts. docs/counts.md lists them for users."""

from sbml_pathint._base import LimitError

GENES = 1_000_000
CELLS = 10_000_000  # cells in a table, or rows in a histogram
WEIGHT = 2_000_000_000  # cells in one row of a histogram
LINE_CHARACTERS = 2**26
TEXT_BYTES = 2**34  # size of a text file, after decompression
DENSE_VALUES = 2**33
"""Genes × cells in a dense AnnData matrix."""


def check_shape(source: str, genes: int, cells: int) -> None:
    for found, most, what in ((genes, GENES, "genes"), (cells, CELLS, "cells")):
        if found > most:
            raise LimitError(f"{source} has more than {most:,} {what}. Split it, or check its layout.")
