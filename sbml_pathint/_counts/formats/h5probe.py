"""A script that visits the structure and text of an HDF5 file.

The HDF5 library can crash or loop for ever on a damaged file, so a process of its own tries it first.
"""

import contextlib
import signal
import sys
from typing import Any

_UNREAD = {"uns", "obsm", "obsp", "varm", "varp", "row_graphs", "col_graphs"}
_SECONDS = 2
"""The processor time allowed for one item. It is a judgement, as is the extra time for long lists of text."""


def _limit_time(seconds: float) -> None:
    """End this process after so much more processor time, or never for 0. Windows has no such timer."""
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, seconds)


def _visit(group: Any, name: str, depth: int) -> None:
    """Read the attributes and text of one item of a group, and of its children down to `depth` levels."""
    _limit_time(_SECONDS)
    with contextlib.suppress(Exception):  # the reader reports ordinary errors itself
        item = group[name]
        for key in item.attrs:
            with contextlib.suppress(Exception):
                item.attrs[key]
        if hasattr(item, "keys"):
            for child in list(item) if depth else ():
                _visit(item, child, depth - 1)
        elif item.dtype.hasobject:
            _limit_time(_SECONDS + min(item.size / 1e5, 100))
            item[()]


if __name__ == "__main__":
    import h5py

    _limit_time(_SECONDS)
    with contextlib.suppress(Exception), h5py.File(sys.argv[1], "r") as file:
        for part in set(file) - _UNREAD:
            _visit(file, part, 3)
    _limit_time(0)
