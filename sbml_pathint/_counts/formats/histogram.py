"""Reading a histogram of one gene, which has the number of cells for each number of molecules."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sbml_pathint._base import DataError
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.formats.cell_rows import read_cell_rows
from sbml_pathint._counts.formats.table import TableBlock
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.values import quoted, shown

_FEWEST_STEPS = 5
"""A column that runs 0, 1, 2, … for this many rows is taken for the molecules. It is a judgement."""


def _order(is_count: list[bool]) -> str | None:
    """Return the order of the two columns if exactly one of them looks like the numbers of molecules."""
    if is_count[0] == is_count[1]:
        return None
    return "count,cells" if is_count[0] else "cells,count"


def _headed_order(block: TableBlock) -> str | None:
    """Return the order of the two columns, if their headings tell it."""
    frequency = [headings.FREQUENCY.fullmatch(name) is not None for name in block.columns]
    copies = [headings.COPIES.fullmatch(name) is not None for name in block.columns]
    return _order(frequency[::-1]) or _order(copies)


def _evident_order(block: TableBlock) -> str:
    """Return the order of the two columns from their numbers, and refuse it if they could be either way round."""
    columns = block.read()[0].T
    distinct = [len(np.unique(column)) == len(column) for column in columns]
    counts_up = [len(column) >= _FEWEST_STEPS and np.array_equal(column, np.arange(len(column))) for column in columns]
    if order := _order(counts_up) or _order(distinct):
        return order
    raise DataError(
        f"either column of {block.source} could be the count of molecules. "
        "Give their order: histogram='count,cells' or histogram='cells,count'."
    )


def read_histogram(head: TableBlock, blocks: Iterator[TableBlock], options: ReadOptions) -> Counts:
    """Return the counts of a histogram, by reading its rows as cells with weights."""
    order = options.histogram
    width = 1 if order == "cells" else 2
    if len(head.columns) != width:
        raise DataError(
            f"{head.source} has {len(head.columns)} columns of numbers, and this histogram needs {width}. "
            "For one column of cells with 0, 1, 2, … copies, give histogram='cells'. "
            "For more columns, name them with `columns` and `weights`."
        )
    if order == "cells":
        if headings.COPIES.fullmatch(head.columns[0]) and "rna" not in head.columns[0].lower():  # RNA is just a name
            raise DataError(
                f"the heading {shown(head.columns[0])} of {head.source} says that its rows are counts of molecules, "
                "not numbers of cells. Leave out `histogram`, or head the column 'cells'."
            )
        copies = itertools.count()
        blocks = (
            replace(block, values=np.column_stack([[next(copies) for _ in block.rows], block.values]))
            for block in blocks
        )
    elif order is True:
        order = _headed_order(head) or _evident_order(head)
    elif (headed := _headed_order(head)) not in (None, order):
        raise DataError(
            f"the headings {quoted(head.columns)} of {head.source} contradict histogram={order!r}. "
            f"Give histogram={headed!r}, or correct the headings."
        )
    roles = ["cells", "count"] if order == "cells,count" else ["count", "cells"]
    blocks = (replace(block, columns=roles, has_header=False) for block in blocks)
    head = next(blocks)
    options = replace(options, histogram=False, columns=("count",), weights="cells", select=())
    return read_cell_rows(head, itertools.chain([head], blocks), options)
