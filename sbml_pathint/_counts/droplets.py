"""Noticing empty droplets among the barcodes of a source.

Sequencing tools write an unfiltered matrix beside the filtered one, and most of its barcodes held no cell. Their
zeros would pass for cells with a silent promoter. The reader only says so: calling cells is left to the user.
"""

import math
import re

import numpy as np

from sbml_pathint._counts.counts import Counts

# All these thresholds are judgements. The first two follow common practice in calling cells: real cells span about
# one order of magnitude in their totals, and one with 500 molecules is seldom thrown away.
_CELL_TO_EMPTY_RATIO = 10
_LARGEST_EMPTY_TOTAL = 500
_EMPTY_SHARE = 1 / 3  # an unfiltered matrix has far more, and a filtered one a few poor cells
_FEWEST_GENES = 10  # with fewer genes or molecules than these, a real cell can have no counts at all
_SMALLEST_CELL_TOTAL = 20
_LARGE_CELLS_SHARE = 1 / 4  # of all molecules

_UNFILTERED_PATH = re.compile(
    r"raw_(feature|gene)_bc_matri"  # Cell Ranger
    r"|(counts|DGE)_unfiltered"  # kb and Parse
    r"|\b(Gene\w*|Velocyto)[/\\]raw\b"  # STARsolo
)


def empty_droplet_notes(counts: Counts, *, are_cells_chosen: bool) -> list[str]:
    """Return a note if many barcodes are nearly empty, or else if the path is one that tools give to unfiltered data.

    The path is no evidence once the user has chosen cells. Without a note, some barcodes may still be empty.
    """
    if counts.totals is not None and len(counts._source_genes) >= _FEWEST_GENES and "weights" not in counts._per_cell:
        totals = counts.totals[~np.isnan(counts.totals)]
        cell_total = _total_of_a_large_cell(totals)
        threshold = min(math.ceil(cell_total / _CELL_TO_EMPTY_RATIO), _LARGEST_EMPTY_TOTAL)
        n_empty = np.count_nonzero(totals < threshold)
        if cell_total >= _SMALLEST_CELL_TOTAL and n_empty >= _EMPTY_SHARE * len(totals):
            return [
                f"{n_empty:,} of the {len(totals):,} barcodes read have a total under {threshold}, and may be empty "
                f"droplets, whose zeros would pass for silent cells: {_remedy(threshold)}"
            ]
    if _UNFILTERED_PATH.search(counts.source) and not are_cells_chosen:
        return [f"the path is that of an unfiltered matrix, which has empty droplets: {_remedy(_LARGEST_EMPTY_TOTAL)}"]
    return []


def _total_of_a_large_cell(totals: np.ndarray) -> float:
    """Return the total that is reached by the largest barcodes which together hold a quarter of all molecules.

    Unlike a quantile of the barcodes, it hardly depends on how many empty ones are listed.
    """
    if not len(totals):
        return 0.0
    descending = np.sort(totals)[::-1]
    return float(descending[np.searchsorted(np.cumsum(descending), _LARGE_CELLS_SHARE * descending.sum())])


def _remedy(threshold: int) -> str:
    """Return the advice on how to leave out the empty droplets."""
    return (
        "read the filtered matrix, or keep the barcodes above a total of your choice, as in "
        f"where={{'total': '{threshold}..'}} (--where total={threshold}..)"
    )
