"""Limits on tables of counts. docs/counts.md lists them for users."""

from sbml_pathint._base import LimitError

COUNT = 2_000_000  # a larger number in a table is likelier an id or a total than a count
GENES = 1_000_000
CELLS = 10_000_000  # cells in a table, or rows in a histogram
WEIGHT = 2_000_000_000  # cells in one row of a histogram
LINE_CHARACTERS = 2**26
TEXT_BYTES = 2**34  # size of a text file, after decompression
ANNOTATIONS = 200  # with more columns than this beside `columns`, only known and named ones are kept
NAME_BYTES = 2**31  # the names and annotations of an HDF5 file, or a whole workbook, once unpacked
DENSE_VALUES = 2**33  # genes × cells in a dense matrix, or entries in a sparse one


def check_shape(source: str, genes: int, cells: int) -> None:
    for found, most, what in ((genes, GENES, "genes"), (cells, CELLS, "cells")):
        if found > most:
            raise LimitError(f"{source} has more than {most:,} {what}. Split it, or check its layout.")
