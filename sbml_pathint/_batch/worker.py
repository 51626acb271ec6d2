"""What runs inside a worker."""

import pickle
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sbml_pathint._base import PathIntError
from sbml_pathint._counts.counts import GeneCounts

GeneFunction = Callable[[GeneCounts], Mapping[str, Any]]

REPORT_SECONDS = 1.0
"""A worker hands back an unfinished chunk after this long, so that results reach the journal."""

_loaded = threading.local()


def make_row(columns: Sequence[str], gene: str, values: Mapping[str, Any]) -> list[Any]:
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
    if not record.n_cells:
        return make_row(columns, record.gene, {"status": "no_data", "message": "no cell is observed"})
    try:
        return make_row(columns, record.gene, function(record))
    except (Exception, SystemExit) as error:
        text = str(error) if isinstance(error, PathIntError) else f"{type(error).__name__}: {error}"
        return make_row(columns, record.gene, {"status": "error", "message": " ".join(text.split())[:1000]})


def run_chunk(payload: bytes, columns: Sequence[str], records: Sequence[GeneCounts]) -> tuple[list[list[Any]], float]:
    """Rows for the first records, at least one, and the seconds that they took.

    Each thread unpickles the function once, so what the function caches lasts from chunk to chunk.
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
