"""A script that visits the structure and text of an HDF5 file.

The HDF5 library can crash or loop for ever on a damaged file, so a process of its own tries it first.
"""

import contextlib
import signal
import sys
from typing import Any

_UNREAD = {"uns", "obsm", "obsp", "varm", "varp", "row_graphs", "col_graphs"}


def _allow(seconds: float) -> None:
    """End this process after so much processor time."""
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, seconds)


def _visit(group: Any, name: str, depth: int) -> None:
    _allow(2)
    with contextlib.suppress(Exception):  # the reader reports ordinary errors itself
        item = group[name]
        for key in item.attrs:
            with contextlib.suppress(Exception):
                item.attrs[key]
        if hasattr(item, "keys"):
            for child in list(item) if depth else ():
                _visit(item, child, depth - 1)
        elif item.dtype.hasobject:
            _allow(2 + min(item.size / 1e5, 100))
            item[()]


if __name__ == "__main__":
    import h5py

    _allow(2)
    with contextlib.suppress(Exception), h5py.File(sys.argv[1], "r") as file:
        for part in set(file) - _UNREAD:
            _visit(file, part, 3)
    _allow(0)
