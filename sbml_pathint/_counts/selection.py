"""Finding genes, annotations and cells by what the user calls them."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sbml_pathint._base import ArgumentError, DataError
from sbml_pathint._counts.values import PER_CELL_CHECKS, as_numbers, folded, is_number, quoted, shown

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    Where: TypeAlias = Mapping[str, object] | ArrayLike

_TOTAL = "total"
"""The name by which `where` finds each cell's total, unless an annotation has that name."""
_DIGITS_COMPARED = 6
"""The significant digits by which fractions are compared. Single precision always keeps so many."""
_RANGE = re.compile(r"(?P<low>-?\d+(?:\.\d+)?)?\.\.(?P<high>-?\d+(?:\.\d+)?)?")


def gene_positions(
    wanted: Iterable[str], genes: Sequence[str], source: str, aliases: Iterable[np.ndarray] = ()
) -> list[int]:
    """Return the positions of the wanted genes, in the order asked for.

    A name is looked up among `genes`, and then in each array of `aliases`. A repeated name gives every gene that has
    it.
    """
    found: dict[str, list[int]] = {name: [] for name in wanted}
    for names in (genes, *aliases):
        open_names = {name for name, places in found.items() if not places}
        for at, name in enumerate(names if open_names else ()):
            if name in open_names:
                found[name].append(at)
    if unknown := [name for name, places in found.items() if not places]:
        lower = {name.casefold(): name for name in genes[:50_000]}  # difflib is slow on more
        close = difflib.get_close_matches(str(unknown[0]).casefold()[:200], lower, n=1)
        raise ArgumentError(
            f"{source} has no gene {quoted(unknown)}. "
            + (f"Did you mean {shown(lower[close[0]])}?" if close else "Check the names and the layout.")
        )
    if not found:
        raise ArgumentError("no genes are selected. Name at least one.")
    return list(dict.fromkeys(at for places in found.values() for at in places))


def find_column(name: str, columns: Sequence[str], source: str, option: str) -> int:
    """Return the position of the column with this name or, failing that, with this name in another case.

    `source` and `option` are for the error message.
    """
    found = [at for at, column in enumerate(columns) if column == name]
    if not found:
        found = [at for at, column in enumerate(columns) if folded(column) == folded(str(name))]
    if len(found) > 1:
        raise DataError(f"{source} has {len(found)} columns named {shown(name)}. Rename them.")
    if not found:
        choices = f"Choose from {quoted(columns)}." if len(columns) else "It has no annotations."
        raise ArgumentError(f"{source} has no column {shown(name)} for `{option}`. {choices}")
    return found[0]


def find_annotation(cells: pd.DataFrame, name: str, source: str, option: str) -> pd.Series | pd.Index:
    """Return the named column of the table of cells, or its index if that has the name.

    An error is raised if there is neither. `source` and `option` are for its message.
    """
    if cells.index.name == name and name not in cells:
        return cells.index
    return cells.iloc[:, find_column(name, [str(column) for column in cells.columns], source, option)]


def annotation_numbers(cells: pd.DataFrame, name: str, source: str, option: str) -> np.ndarray:
    """Return the checked times or capture efficiencies in the annotation that the option "time" or "capture" names."""

    def place(at: int) -> str:
        return f"{source}, cell {at + 1} ({shown(cells.index[at])}), column {shown(name)}"

    return PER_CELL_CHECKS[option](as_numbers(np.asarray(find_annotation(cells, name, source, option)), place), place)


def matching_order(kind: str, names: Sequence[str], others: Sequence[str], first: str, second: str) -> np.ndarray:
    """Return the position in `others` of each of `names`, and refuse lists that do not hold the same names.

    For the message, `kind` is "gene" or "cell", and `first` and `second` say where the two lists come from.
    """
    if list(names) == list(others):
        return np.arange(len(names))
    for source, these, those in ((first, names, set(others)), (second, others, set(names))):
        if repeated := [name for name, n in Counter(these).items() if n > 1]:
            raise DataError(f"{source} repeats the {kind} {quoted(repeated, 5)}. Make the names unique.")
        if alone := [name for name in these if name not in those]:
            raise DataError(
                f"{first} and {second} have different {kind}s: only {source} has {quoted(alone, 5)}. "
                f"Keep the {kind}s that are in both."
            )
    index = {name: at for at, name in enumerate(others)}
    return np.array([index[name] for name in names], int)


def has_names(cells: pd.DataFrame) -> bool:
    """Return whether a table of cells is indexed by their names, and not by their positions."""
    return cells.index.dtype.kind not in "iu"


def cell_order(given: object, cells: pd.DataFrame, source: str, option: str) -> np.ndarray | slice:
    """Return the index that puts a value for each cell into the order of the cells.

    A Series is matched by name, unless its index is integers that do not name the cells. Anything else is in order
    already.
    """
    index = getattr(given, "index", None)
    if index is not None and hasattr(index, "dtype") and has_names(cells):
        labels = [str(label) for label in index]
        if index.dtype.kind not in "iu" or set(labels) == set(cells.index):
            return matching_order("cell", cells.index, labels, source, f"`{option}`")
    return slice(None)


def chosen_cells(where: Where, cells: pd.DataFrame, totals: np.ndarray | None, source: str) -> np.ndarray:
    """Return the positions of the cells that a mask, or the values of some annotations, pick.

    `totals` serves as one more annotation, called "total". An error is raised if no cell is left.
    """
    if isinstance(where, Mapping):
        if totals is not None and _TOTAL not in [folded(str(name)) for name in cells.columns]:
            cells = cells.assign(**{_TOTAL: totals})
        mask = np.ones(len(cells), bool)
        for name, values in where.items():
            mask &= _has_value(find_annotation(cells, name, source, "where"), values, source)
    else:
        mask = np.asarray(where)
        if mask.dtype != bool or mask.shape != (len(cells),):
            raise ArgumentError(
                f"`where` takes values by column, as in {{'dose': 0.2}}, or True or False for each of the "
                f"{len(cells):,} cells of {source}, not {shown(where)}."
            )
        mask = mask[cell_order(where, cells, source, "where")]
    if not mask.any():
        raise ArgumentError(f"no cell of {source} meets all of `where`. Loosen it.")
    return np.flatnonzero(mask)


def _comparable(value: object) -> float | str:
    """Return a form of a value that is equal for 1, 1.0 and "1", and for a fraction in single and double precision."""
    text = str(value).strip()
    if not is_number(text) or "," in text or "−" in text:
        return text
    number = float(text)
    return number if number.is_integer() else float(f"{number:.{_DIGITS_COMPARED}g}")


def _has_value(column: pd.Series | pd.Index, values: object, source: str) -> np.ndarray:
    """Return whether each cell has one of the values, or lies in one of the ranges such as "500.." or "1..3".

    A value or range that no cell has is refused, since it is likely to be a typing error.
    """
    codes, levels = column.factorize()
    keys = [_comparable(level) for level in levels]
    known, wanted, absent = set(keys), set(), []
    for value in values if isinstance(values, Iterable) and not isinstance(values, str) else [values]:
        if _comparable(value) in known:
            wanted.add(_comparable(value))
        elif in_range := _in_range(str(value).strip(), known):
            wanted.update(in_range)
        else:
            absent.append(value)
    if absent:
        numbers = [key for key in known if isinstance(key, float)]
        hint = f", or give a range within {min(numbers):.12g}..{max(numbers):.12g}" if len(numbers) > 1 else ""
        raise ArgumentError(
            f"no cell of {source} has {quoted(absent)} under {shown(column.name)}. Choose from {quoted(levels)}{hint}."
        )
    return np.isin(codes, [code for code, key in enumerate(keys) if key in wanted])


def _in_range(text: str, keys: Iterable[float | str]) -> list[float]:
    """Return the numbers among the keys that lie in a range, ends included. Text that is no range holds none."""
    if not (ends := _RANGE.fullmatch(text)):
        return []
    low, high = float(ends["low"] or "-inf"), float(ends["high"] or "inf")
    return [key for key in keys if isinstance(key, float) and low <= key <= high]
