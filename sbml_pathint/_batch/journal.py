"""The journal stores the rows of finished genes, so that a run can resume. docs/many-genes.md gives the format."""

import contextlib
import json
import os
import sys
import tempfile
import time
import weakref
from array import array
from collections.abc import Iterator
from typing import IO, Any

from sbml_pathint._base import DataError, listed, warn

FORMAT = "sbml-pathint journal"
"""The name by which a header shows that its file is a journal."""
VERSION = 1
"""The version of the format that is written, and the highest that is read."""
_HEADER_BYTES = 2**26
"""No more than this is read as the first line, in case the file is not a journal."""
_SYNC_SECONDS = 5.0
"""Rows are forced to the disk this often, which limits what a power cut can lose. This is a judgement."""
_REMEDY = "Choose another output path, or use `overwrite` to discard it and start again."


_locked: weakref.WeakSet[IO[bytes]] = weakref.WeakSet()
"""The files of the journals that this process has locked."""


def _drop_inherited_locks() -> None:
    """Let go of the journals in a forked child, which must not keep them locked if it outlives a killed run."""
    for file in _locked:
        if not file.closed:
            with open(os.devnull, "r+b") as nothing:
                os.dup2(nothing.fileno(), file.fileno(), inheritable=False)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_drop_inherited_locks)


def _json_line(value: object) -> bytes:
    """Return a value as one line of compact JSON."""
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _parse(line: bytes) -> dict[str, Any]:
    """Return the JSON object on a line, or an empty one if the line holds anything else."""
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    """Yield the dotted key of each entry in which two JSON values differ, with both values if they are short."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in sorted({*old, *new}):
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif _json_line(old) != _json_line(new):
        yield f"{key} (was {old!r}, now {new!r})" if len(f"{old!r}{new!r}") < 80 else key


class Journal:
    """A journal is a file of JSON lines: a header that describes the run, and then a line for each finished gene.

    Genes are known by their positions in the input. Only the offsets of their lines are held in memory.
    """

    def __init__(self, path: str | None, genes: int, columns: list[str], data: str, run: Any) -> None:
        """Open the file, or a temporary one if there is no path. Call `restart` or `resume` next.

        `genes` is the number of genes, `data` the fingerprint of the counts, and `run` the description of the run.
        """
        self.path = path
        self._header = {
            "format": FORMAT,
            "version": VERSION,
            "data": data,
            "genes": genes,
            "columns": columns,
            "run": run,
        }
        self._columns = columns
        self._stored_columns = columns
        """The columns of the file's own header. A journal that an earlier release began may lack some."""
        self._offsets = array("q", [0]) * genes
        """Where each gene's line begins in the file, or 0 if the gene is not finished."""
        self._synced = time.monotonic()
        self._file: IO[bytes] = tempfile.TemporaryFile() if path is None else open(path, "a+b")  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        """A call that closes the file. That also happens when the journal is no longer referred to."""

    def lock(self) -> None:
        """Keep other runs out until the journal is closed or this process ends."""
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _locked.add(self._file)
            except BlockingIOError:
                raise DataError(f"another run is writing {self.path}. Wait for it, or stop it.") from None
            except OSError:
                pass  # some network file systems have no locks

    def unlock(self) -> None:
        """Let other runs use the file. It stays open, so that the rows can still be read."""
        if sys.platform != "win32":
            import fcntl

            _locked.discard(self._file)
            with contextlib.suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_UN)

    def restart(self) -> None:
        """Empty the file, and write this run's header."""
        self._file.seek(0)
        self._file.truncate()
        self._file.write(_json_line(self._header))
        self._file.flush()

    def resume(self) -> None:
        """Find the genes that the file already holds, or raise an error if it belongs to another run.

        A file that is empty, or was cut off within this run's header, is started again.
        """
        self._file.seek(0)
        first = self._file.readline(_HEADER_BYTES)
        if not first.endswith(b"\n") and _json_line(self._header).startswith(first):
            self.restart()
            return
        header = _parse(first) if first.endswith(b"\n") else {}
        self._check_header(header)
        self._stored_columns = header["columns"]
        offset = len(first)
        damaged = earlier_rows = 0
        for line in self._file:
            if not line.endswith(b"\n"):  # The run was killed while it wrote this line.
                self._file.truncate(offset)
                break
            entry = _parse(line)
            index = entry.get("index")
            if type(index) is int and 0 <= index < len(self._offsets) and self._holds_a_row(entry):
                self._offsets[index] = offset
                earlier_rows += len(entry["row"]) + len(entry.get("added", {})) < len(self._columns)
            else:
                damaged += 1
            offset += len(line)
        if damaged and self.pending():
            warn(f"{self.path} has {damaged} damaged lines. Their genes are run again.")
        if earlier_rows:
            added = [column for column in self._columns if column not in self._stored_columns]
            warn(
                f"{earlier_rows:,} genes in {self.path} were fitted by an earlier release, and keep their rows. "
                f"They lack {listed(added)}, and an `ok` among them has not passed this release's checks. "
                "Use `overwrite` to fit every gene again."
            )

    def is_of_another_finished_run(self) -> bool:
        """Return whether the file is the journal of a different run, with a line for each of that run's genes."""
        self._file.seek(0)
        old = _parse(self._file.readline(_HEADER_BYTES))
        if (old.get("format"), old.get("version")) != (FORMAT, VERSION) or not self._changes_from(old):
            return False
        finished = {_parse(line).get("index") for line in self._file} - {None}
        return len(finished) == old.get("genes")

    def _holds_a_row(self, entry: dict[str, Any]) -> bool:
        """Return whether a line has a plain value for each of the header's columns, and for any that were added."""
        row, added = entry.get("row"), entry.get("added", {})
        if not isinstance(row, list) or len(row) != len(self._stored_columns) or not isinstance(added, dict):
            return False
        return not any(isinstance(value, (list, dict)) for value in [*row, *added.values()])

    def _changes_from(self, old: dict[str, Any]) -> list[str]:
        """Return what differs between this run and the one that a header describes.

        Columns that this run adds are no difference, since a later release may report more about the same fits.
        An option that adds columns is noticed all the same, as it is part of the run's description.
        """
        changed = list(_differences(old.get("run"), self._header["run"], ""))
        if (old.get("data"), old.get("genes")) != (self._header["data"], self._header["genes"]):
            changed.append("data")
        columns = old.get("columns")
        shared = [name for name in self._columns if name in columns] if isinstance(columns, list) else []
        if not shared or len(shared) != len(old["columns"]):
            changed.append("columns")
        return changed

    def _check_header(self, old: dict[str, Any]) -> None:
        """Raise an error unless a header is that of this run, in a format that this release reads."""
        version = old.get("version")
        if old.get("format") != FORMAT or type(version) is not int or version < 1:
            raise DataError(f"{self.path} exists and is not a journal of this program. {_REMEDY}")
        if version > VERSION:
            raise DataError(
                f"{self.path} has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade sbml-pathint, or choose another output path."
            )
        if changed := self._changes_from(old):
            raise DataError(
                f"cannot resume from {self.path}: it belongs to a run with other {listed(changed, 5)}. " + _REMEDY
            )

    def pending(self) -> list[int]:
        """Return the positions of the genes that have no row yet."""
        return [index for index, offset in enumerate(self._offsets) if not offset]

    def add(self, index: int, row: list[Any]) -> None:
        """Append a gene's row. Values of columns that the header lacks are stored by name, so it is never rewritten."""
        values = dict(zip(self._columns, row, strict=True))
        entry: dict[str, Any] = {"index": index, "row": [values.pop(column) for column in self._stored_columns]}
        if values:
            entry["added"] = values
        offset = self._file.seek(0, os.SEEK_END)
        self._file.write(_json_line(entry))
        self._file.flush()
        self._offsets[index] = offset
        if self.path is not None and time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def rows(self) -> Iterator[list[Any]]:
        """Yield the rows of a complete journal in input order, with None for what an earlier release did not report."""
        for index, offset in enumerate(self._offsets):
            self._file.seek(offset)
            entry = _parse(self._file.readline())
            if entry.get("index") != index:
                raise DataError(f"{self.path} has changed since this run. Read the table, or run again.")
            values = dict(zip(self._stored_columns, entry["row"], strict=True)) | entry.get("added", {})
            yield [values.get(column) for column in self._columns]
