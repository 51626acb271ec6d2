"""A run calls a function on every gene, stores each result in a journal, and writes a table at the end."""

import contextlib
import csv
import io
import json
import os
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, TextIO

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._base.csv_output import write_table
from sbml_pathint._base.progress import can_show_progress
from sbml_pathint._batch.dispatch import Dispatcher
from sbml_pathint._batch.journal import Journal
from sbml_pathint._batch.pools import DaskPool, ExecutorPool, LocalPool, Pool, cores
from sbml_pathint._batch.worker import GeneFunction
from sbml_pathint._counts.counts import Counts


class Table(NamedTuple):
    """A table describes a run's output where that is more than its genes' rows. What a row lacks is left empty."""

    columns: Sequence[str]
    rows: Callable[["GeneResults"], Iterable[Mapping[str, Any]]]
    """A function that returns the table's rows, each by column name, from the results of all genes."""


class GeneResults:
    """The results of a run hold a row for each gene, in input order. Rows are read from the journal on demand."""

    def __init__(self, journal: Journal, columns: list[str], genes: int, resumed: int, table: Table | None) -> None:
        """Wrap the complete journal of a run on this many genes."""
        self._journal, self._genes = journal, genes
        self._table = table or Table(columns, iter)
        self.columns = columns
        """The columns of a gene's row in the journal. The output table may have others."""
        self.resumed = resumed
        """How many genes an earlier run had finished."""

    def __len__(self) -> int:
        """Return the number of genes."""
        return self._genes

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Yield each gene's row, by column name."""
        return (dict(zip(self.columns, row, strict=True)) for row in self._journal.rows())

    @cached_property
    def statuses(self) -> Counter[str]:
        """The number of genes that have each status."""
        return Counter(row["status"] for row in self)

    def _rows(self, columns: Sequence[str]) -> Iterator[list[Any]]:
        """Yield the rows of the output table, with these columns."""
        return ([row.get(column) for column in columns] for row in self._table.rows(self))

    def write(self, stream: TextIO, columns: Sequence[str] | None = None) -> None:
        """Write the table as CSV, with all of its columns or with those that are given."""
        columns = columns or self._table.columns
        write_table(stream, columns, self._rows(columns))

    def to_frame(self) -> Any:
        """Return the output table as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(list(self._rows(self._table.columns)), columns=list(self._table.columns))


def run_genes(
    function: GeneFunction,
    counts: Counts,
    columns: Sequence[str],
    *,
    description: Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    table: Table | None = None,
    overwrite: bool = False,
    replace_finished: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> GeneResults:
    """Call `function` on the record of each gene, and gather the rows that it returns.

    Args:
        function: Returns numbers, text or None by column name. It is pickled with cloudpickle, and its
            result must depend on the record alone.
        counts: The counts of all genes.
        columns: The output columns. `gene` is put first, and `status` and `message` last, unless listed.
        description: Whatever else decides the results, such as the model's fingerprint and the options,
            as JSON values. A run resumes only if this and the counts are the same. So an option that adds
            columns must be in it: a journal that merely lacks columns is taken for that of an earlier release.
        out: The path of the CSV table. The journal has the same path with ".journal" added.
        table: How to make the table from the genes' rows, if it is not just those rows.
        overwrite: Discard any table and journal at that path, and start again.
        replace_finished: Replace the table of any finished run, and refuse only another run's unfinished journal.
        workers: The number of local processes, or 0 for none. With `executor`, how many workers that has.
        executor: An executor to use in place of local processes.
        scheduler: The address of a Dask scheduler to use in place of them.
        progress: Whether to show a progress bar. By default, it is shown where that is possible.

    Returns:
        The row of each gene, including those that an earlier run had finished.
    """
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 0):
        raise ArgumentError(f"`workers` must be a whole number, 0 or more, not {workers!r}.")
    if scheduler is not None and (executor is not None or workers is not None):
        raise ArgumentError("`scheduler` cannot be used with `workers` or `executor`. Give one of them.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise ArgumentError(f"`scheduler` must be an address such as tcp://host:8786, not {scheduler!r}.")
    if executor is not None and not isinstance(executor, Executor):
        raise ArgumentError("`executor` must be a concurrent.futures.Executor. For Dask, give `scheduler`.")
    names = [*([] if "gene" in columns else ["gene"]), *columns]
    names += [name for name in ("status", "message") if name not in names]
    if repeated := [name for name, n in Counter(names).items() if n > 1]:
        raise ArgumentError(f"the output would have two columns named {repeated[0]!r}. Rename one.")
    try:
        run = json.loads(json.dumps(dict(description), sort_keys=True))
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"the description of the run is not JSON: {error}.") from None
    payload = _pickle(function)
    path = None if out is None else os.path.expanduser(os.fspath(out))
    with _file_errors(path):
        journal = _open_journal(path, overwrite, replace_finished, counts, names, run)
    try:
        pending = journal.pending()
        if pending:
            pool = _choose_pool(workers, executor, scheduler, len(pending))
            _run_pending(pool, payload, counts, names, journal, can_show_progress() if progress is None else progress)
        results = GeneResults(journal, names, len(counts), len(counts) - len(pending), table)
        if path is not None:
            with _file_errors(path):
                _write_final_table(path, results, replace_finished)
    except BaseException:
        unused = len(journal.pending()) == len(counts)
        with contextlib.suppress(OSError):
            journal.close()
            if unused and journal.path is not None:  # it would only stand in the way of a corrected run
                os.remove(journal.path)
        raise
    journal.unlock()
    return results


def _pickle(function: GeneFunction) -> bytes:
    """Return the function as bytes for the workers, or raise an error if it cannot be pickled."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise ArgumentError(f"the work cannot be sent to workers, as it cannot be pickled: {error}.") from None


@contextlib.contextmanager
def _file_errors(path: str | None) -> Iterator[None]:
    """Turn an error of the operating system inside the block into one that names the file and the remedy."""
    try:
        yield
    except OSError as error:
        raise DataError(
            f"cannot write {path or 'a temporary file'}: {error.strerror}. "
            "Check that its folder exists, can be written to and has room."
        ) from None


def _open_journal(
    path: str | None, overwrite: bool, replace_finished: bool, counts: Counts, columns: list[str], run: Any
) -> Journal:
    """Return the locked journal for the table at a path, resumed or restarted as the options of `run_genes` say."""
    if path is None:
        journal = Journal(None, len(counts), columns, "", run)
        journal.restart()
        return journal
    journal_path = path + ".journal"
    for name in (path, journal_path):
        if not os.path.basename(name) or (os.path.exists(name) and not os.path.isfile(name)):
            raise ArgumentError(f"{name!r} is not a regular file. Give the path of a CSV file to write.")
    has_table = os.path.exists(path) and os.path.getsize(path) > 0
    if has_table and not (overwrite or replace_finished or os.path.exists(journal_path)):
        raise DataError(
            f"{path} exists, and has no journal to resume from. "
            "Choose another output path, or use `overwrite` to replace it."
        )
    journal = Journal(journal_path, len(counts), columns, counts.fingerprint, run)
    try:
        journal.lock()
        if overwrite:
            with contextlib.suppress(FileNotFoundError):
                os.remove(os.path.realpath(path))
            journal.restart()
        elif replace_finished and journal.is_of_another_finished_run():
            journal.restart()
        else:
            journal.resume()
    except BaseException:
        journal.close()
        raise
    return journal


def _choose_pool(workers: int | None, executor: Executor | None, scheduler: str | None, genes: int) -> Pool:
    """Return the pool that the options ask for. There are never more local processes than genes."""
    if scheduler is not None:
        return DaskPool(scheduler)
    if executor is not None:
        return ExecutorPool(executor, workers)
    return Pool() if workers == 0 else LocalPool(min(workers or cores(), genes))


def _run_pending(
    pool: Pool, payload: bytes, counts: Counts, columns: list[str], journal: Journal, progress: bool
) -> None:
    """Run the genes that the journal lacks, and add each row to it as it arrives."""
    from threadpoolctl import threadpool_limits
    from tqdm import tqdm

    pending = journal.pending()
    done = len(counts) - len(pending)
    quiet = not progress or sys.stderr is None
    pause = 0.1 if quiet or sys.stderr.isatty() else 2.0  # keeps log files short
    bar = tqdm(total=len(counts), initial=done, unit="gene", disable=quiet, mininterval=pause, miniters=1)

    def finish(index: int, row: list[Any]) -> None:
        with _file_errors(journal.path):
            journal.add(index, row)
        bar.update()

    # Workers that are threads of this process share its BLAS limit, so it is restored once, here.
    with bar, threadpool_limits(1):
        Dispatcher(pool, payload, counts, columns, pending, finish).run()


def _write_final_table(path: str, results: GeneResults, replaces_any: bool) -> None:
    """Write the table to a temporary file, and move that into place in one step.

    Unless `replaces_any` is set, an existing file is replaced only if it holds the same results or the start of them.
    """
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            results.write(file)
            file.flush()
            os.fsync(file.fileno())
        is_foreign = not replaces_any and os.path.exists(target) and not _starts_with(draft, target)
        if is_foreign and not _is_earlier_table(target, results):
            raise DataError(
                f"{path} is not the table that this run wrote, and is left as it is. Move it and run "
                f"again: every gene is saved in {path}.journal."
            )
        os.replace(draft, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)


def _is_earlier_table(path: str, results: GeneResults) -> bool:
    """Return whether a file holds these results in fewer columns, as an earlier release would have written them.

    Replacing such a file loses nothing.
    """
    with open(path, encoding="utf-8", errors="replace", newline="") as file:
        try:
            columns = next(csv.reader(file), [])
        except csv.Error:
            return False
        expected = io.StringIO(newline="")
        results.write(expected, columns)
        file.seek(0)
        return file.read(expected.tell() + 1) == expected.getvalue()


def _starts_with(path: str, start: str) -> bool:
    """Return whether the file at `path` begins with all the bytes of the file at `start`."""
    with open(path, "rb") as whole, open(start, "rb") as part:
        while block := part.read(2**16):
            if whole.read(len(block)) != block:
                return False
    return True
