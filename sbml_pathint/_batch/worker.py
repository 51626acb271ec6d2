"""This code runs inside a worker, where it turns each gene's result or error into a row."""

import pickle
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sbml_pathint._base import PathIntError
from sbml_pathint._counts.counts import GeneCounts

GeneFunction = Callable[[GeneCounts], Mapping[str, Any]]
"""A gene function takes one gene's counts, and returns its results by column name."""

REPORT_SECONDS = 1.0
"""A worker hands back an unfinished chunk after this long, so that results reach the journal. This is a judgement."""

_MESSAGE_LENGTH = 1000
"""The message of an error is cut to this many characters in a gene's row."""

_loaded = threading.local()
"""Each thread's latest `payload`, and the `function` that was unpickled from it."""


def make_row(columns: Sequence[str], gene: str, values: Mapping[str, Any]) -> list[Any]:
    """Return a gene's values in the order of the columns, as plain Python numbers, text or None.

    The status is "ok" unless the values give one. An undeclared column or a value of another type raises an error.
    """
    if unknown := [key for key in values if key not in columns]:
        raise ValueError(f"the result has the undeclared column {unknown[0]!r}")
    values = {"status": "ok", **values, "gene": gene}
    row = [values.get(column) for column in columns]
    row = [value.item() if value is not None and hasattr(value, "item") else value for value in row]
    for column, value in zip(columns, row, strict=True):
        if value is not None and not isinstance(value, (str, int, float)):
            raise TypeError(f"the result for {column!r} is a {type(value).__name__}, not a number or text")
    return row


def _run_gene(function: GeneFunction, columns: Sequence[str], record: GeneCounts) -> list[Any]:
    """Return the row of one gene. An error becomes its status and message, so that the other genes go on."""
    if not record.n_cells:
        return make_row(columns, record.gene, {"status": "no_data", "message": "no cell is observed"})
    try:
        return make_row(columns, record.gene, function(record))
    except (Exception, SystemExit) as error:
        text = str(error) if isinstance(error, PathIntError) else f"{type(error).__name__}: {error}"
        message = " ".join(text.split())[:_MESSAGE_LENGTH]
        return make_row(columns, record.gene, {"status": "error", "message": message})


def run_chunk(payload: bytes, columns: Sequence[str], records: Sequence[GeneCounts]) -> tuple[list[list[Any]], float]:
    """Run the function on a chunk of genes, and return their rows and the seconds taken.

    No further gene is begun after `REPORT_SECONDS`, so there may be fewer rows than records.

    `payload` is the pickled function. Each thread unpickles it once, so what it caches lasts from chunk to chunk.
    """
    from threadpoolctl import threadpool_limits

    if getattr(_loaded, "payload", None) != payload:
        _loaded.function, _loaded.payload = pickle.loads(payload), payload
    rows = []
    with threadpool_limits(1):
        start = time.monotonic()
        for record in records:
            rows.append(_run_gene(_loaded.function, columns, record))
            if time.monotonic() - start > REPORT_SECONDS:
                break
        return rows, time.monotonic() - start
