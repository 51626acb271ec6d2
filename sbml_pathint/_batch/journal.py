"""The journal of finished genes, from which a run resumes. docs/many-genes.md gives the format."""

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
VERSION = 1
_HEADER_BYTES = 2**26
_REMEDY = "Choose another output path, or use `overwrite` to discard it and start again."


_locked: weakref.WeakSet[IO[bytes]] = weakref.WeakSet()


def _drop_inherited_locks() -> None:
    """A forked worker that outlives a killed run must not keep its journal locked."""
    for file in _locked:
        if not file.closed:
            with open(os.devnull, "r+b") as nothing:
                os.dup2(nothing.fileno(), file.fileno(), inheritable=False)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_drop_inherited_locks)


def _line(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _parse(line: bytes) -> dict[str, Any]:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in sorted({*old, *new}):
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif _line(old) != _line(new):
        yield f"{key} (was {old!r}, now {new!r})" if len(f"{old!r}{new!r}") < 80 else key


class Journal:
    """Rows by the position of their gene. Only their offsets in the file are held in memory."""

    def __init__(self, path: str | None, genes: int, columns: list[str], data: str, run: Any) -> None:
        """Without a path, the journal is a temporary file."""
        self.path = path
        self._header = {
            "format": FORMAT,
            "version": VERSION,
            "data": data,
            "genes": genes,
            "columns": columns,
            "run": run,
        }
        self._width = len(columns)
        self._offsets = array("q", [0]) * genes
        self._synced = time.monotonic()
        self._file: IO[bytes] = tempfile.TemporaryFile() if path is None else open(path, "a+b")  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)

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
        if sys.platform != "win32":
            import fcntl

            _locked.discard(self._file)
            with contextlib.suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_UN)

    def restart(self) -> None:
        self._file.seek(0)
        self._file.truncate()
        self._file.write(_line(self._header))
        self._file.flush()

    def resume(self) -> None:
        self._file.seek(0)
        first = self._file.readline(_HEADER_BYTES)
        if not first.endswith(b"\n") and _line(self._header).startswith(first):
            self.restart()
            return
        self._check(_parse(first) if first.endswith(b"\n") else {})
        offset, damaged = len(first), 0
        for line in self._file:
            if not line.endswith(b"\n"):
                self._file.truncate(offset)
                break
            entry = _parse(line)
            index, row = entry.get("index"), entry.get("row")
            if type(index) is int and 0 <= index < len(self._offsets) and self._is_row(row):
                self._offsets[index] = offset
            else:
                damaged += 1
            offset += len(line)
        if damaged and self.pending():
            warn(f"{self.path} has {damaged} damaged lines. Their genes are run again.")

    def is_of_another_finished_run(self) -> bool:
        self._file.seek(0)
        old = _parse(self._file.readline(_HEADER_BYTES))
        is_ours = (old.get("format"), old.get("version")) == (FORMAT, VERSION)
        return (
            is_ours
            and old != self._header
            and len({_parse(line).get("index") for line in self._file} - {None}) == old.get("genes")
        )

    def _is_row(self, row: object) -> bool:
        if not isinstance(row, list) or len(row) != self._width:
            return False
        return not any(isinstance(value, (list, dict)) for value in row)

    def _check(self, old: dict[str, Any]) -> None:
        version, new = old.get("version"), self._header
        if old.get("format") != FORMAT or type(version) is not int or version < 1:
            raise DataError(f"{self.path} exists and is not a journal of this program. {_REMEDY}")
        if version > VERSION:
            raise DataError(
                f"{self.path} has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade sbml-pathint, or choose another output path."
            )
        changed = list(_differences(old.get("run"), new["run"], ""))
        if (old.get("data"), old.get("genes")) != (new["data"], new["genes"]):
            changed.append("data")
        if old.get("columns") != new["columns"]:
            changed.append("columns")
        if changed:
            raise DataError(
                f"cannot resume from {self.path}: it belongs to a run with other {listed(changed, 5)}. " + _REMEDY
            )

    def pending(self) -> list[int]:
        return [index for index, offset in enumerate(self._offsets) if not offset]

    def add(self, index: int, row: list[Any]) -> None:
        offset = self._file.seek(0, os.SEEK_END)
        self._file.write(_line({"index": index, "row": row}))
        self._file.flush()
        self._offsets[index] = offset
        if self.path is not None and time.monotonic() - self._synced > 5:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def rows(self) -> Iterator[list[Any]]:
        """The rows of a complete journal, in input order."""
        for index, offset in enumerate(self._offsets):
            self._file.seek(offset)
            entry = _parse(self._file.readline())
            if entry.get("index") != index:
                raise DataError(f"{self.path} has changed since this run. Read the table, or run again.")
            yield entry["row"]
