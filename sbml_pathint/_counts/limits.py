"""The limits on the size of a source, which docs/counts.md lists for users.

They are judgements: well above real data sets, and low enough that a damaged file cannot exhaust the memory.
"""

from sbml_pathint._base import LimitError

COUNT = 2_000_000  # a larger number in a table is likelier an id or a total than a count
GENES = 1_000_000
CELLS = 10_000_000  # cells in a table, or rows in a histogram
WEIGHT = 2_000_000_000  # cells in one row of a histogram; it fits in 32 bits
LINE_CHARACTERS = 2**26  # one line of a text table
TEXT_BYTES = 2**34  # size of a text file, after decompression
ANNOTATIONS = 200  # with more columns than this beside `columns`, only known and named ones are kept
NAME_BYTES = 2**31  # the names and annotations of an HDF5 file, or a whole workbook, once unpacked
DENSE_VALUES = 2**33  # genes × cells in a dense matrix, or entries in a sparse one


def check_shape(source: str, genes: int, cells: int) -> None:
    """Raise an error if a source has too many genes or cells."""
    for found, most, what in ((genes, GENES, "genes"), (cells, CELLS, "cells")):
        if found > most:
            raise LimitError(f"{source} has more than {most:,} {what}. Split it, or check its layout.")
