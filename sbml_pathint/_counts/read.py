"""`read_counts`: checks the options, picks the reader, and joins what it finds."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from sbml_pathint._base import ArgumentError, DataError, listed, warn
from sbml_pathint._counts import limits
from sbml_pathint._counts.counts import Counts, subset
from sbml_pathint._counts.h5ad import read_anndata, read_h5ad
from sbml_pathint._counts.layouts import HISTOGRAMS, Layout, read_table
from sbml_pathint._counts.store import Dataset, Matrix, Store
from sbml_pathint._counts.table import Block, Table, frame_table, text_table
from sbml_pathint._counts.text import Row, read_rows
from sbml_pathint._counts.values import Numbers, Place, as_capture, as_counts, as_numbers, as_times, shown

if TYPE_CHECKING:
    from anndata import AnnData
    from numpy.typing import ArrayLike

    _OneSource: TypeAlias = str | os.PathLike[str] | ArrayLike | AnnData
    CountsSource: TypeAlias = _OneSource | Sequence[_OneSource]
    PerCell = str | ArrayLike | None


def read_counts(
    source: CountsSource,
    *,
    genes: Literal["rows", "columns"] | None = None,
    columns: str | Sequence[str] | None = None,
    layers: str | Sequence[str] | None = None,
    histogram: bool | str = False,
    weights: str | None = None,
    time: PerCell = None,
    capture: PerCell = None,
    select: str | Iterable[str] | None = None,
    name: str | None = None,
    header: bool | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Counts:
    """Read and check single-cell counts. An empty field or NA is missing, never zero.

    Args:
        source: A path (text, compressed text or .h5ad), a DataFrame, an AnnData, or an array of one
            gene's counts, [cells] or [cells, 2]. A pair of tables gives two species, matched by gene
            and cell name.
        genes: Whether the genes of a gene-by-cell table are its "rows" or its "columns".
        columns: In a table with a row per cell, the column of one gene's counts, or two columns for
            two species observed jointly.
        layers: The layer of an AnnData, or two for two species. The default is "X".
        histogram: The order of a histogram's columns: "count,cells", "cells,count", or "cells" alone
            for 0, 1, 2, … copies. True works the order out where it is certain.
        weights: The column with the number of cells that each row stands for.
        time: The name of a column, row or obs key; one number; or a value per cell. inf means
            stationary. By default, the column or row of a table that is called "time".
        capture: Capture efficiencies in (0, 1], given like `time`.
        select: The genes to read. Other genes are not checked.
        name: The name of the gene, if there is only one.
        header: Whether a text file has a header. Needed only if that cannot be told.
        sep: The separator of a text file; " " means any run of blanks. Detected by default.
        decimal: The decimal mark, "." or ",". Needed only for numbers such as 1,000.
        encoding: The encoding of a text file that has no byte-order mark and is not UTF-8.
    """
    _check_choice("genes", genes, (None, "rows", "columns"))
    _check_choice("histogram", histogram, (False, True, *HISTOGRAMS))
    _check_choice("header", header, (None, True, False))
    _check_choice("decimal", decimal, (None, ".", ","))
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n\0'):
        raise ArgumentError(f"`sep` must be one character, such as ';', not {sep!r}.")
    for option, value in (("weights", weights), ("name", name)):
        if value is not None and not (isinstance(value, str) and value):
            raise ArgumentError(f"`{option}` must be a name, not {shown(value)}.")
    layout = Layout(
        genes=genes,
        columns=_names("columns", columns, 2),
        select=None if select is None else _names("select", select, limits.GENES),
        time=time if isinstance(time, str) else None,
        time_given=time is not None,
        capture=capture if isinstance(capture, str) else None,
        weights=weights,
        histogram=histogram,
        name=name or "gene",
    )
    if genes == "rows":
        _unused("genes='rows'", columns=columns, weights=weights)
    if histogram:
        _unused("`histogram`", genes=genes, columns=columns, weights=weights)
        _unused("`histogram`; use `columns` and `weights`", time=layout.time, capture=layout.capture)
    if columns is not None:
        _unused("`columns`", select=select)
    text = {"header": header, "sep": sep, "decimal": decimal, "encoding": encoding}
    chosen = _names("layers", layers, 2)
    if isinstance(source, (tuple, list)) and source and all(map(_is_table, source)):
        if len(source) > 2:
            raise ArgumentError(f"{len(source)} tables are given. Give one, or two for two species.")
        data = _pair([_read(part, layout, chosen, text) for part in source])
    else:
        data = _read(source, layout, chosen, text)
    if not data.genes or not data.n_cells:
        raise DataError(f"{data.source} has no {'cells' if data.genes else 'genes'}. Check its layout.")
    if layout.select is not None:
        data = subset(data, layout.select)
    if name is not None:
        if len(data.genes) > 1:
            raise ArgumentError(f"`name` is for one gene, and {data.source} has {len(data.genes)}.")
        data.genes = [name]
    if time is not None and not isinstance(time, str):
        data.times = _per_cell("time", time, data, as_times)
    if capture is not None and not isinstance(capture, str):
        data.capture = _per_cell("capture", capture, data, as_capture)
    _report(data)
    return Counts(data)


def _check_choice(option: str, value: object, choices: tuple[object, ...]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ArgumentError(f"`{option}` is {shown(value)}. Choose from {', '.join(map(repr, choices))}.")


def _names(option: str, value: Any, most: int) -> tuple[str, ...]:
    if value is None:
        return ()
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not 1 <= len(names) <= most or not all(isinstance(name, str) for name in names):
        more = "or two for two species observed jointly" if most == 2 else "or a list of names"
        raise ArgumentError(f"`{option}` takes a name as text, {more}, not {shown(value)}.")
    return tuple(map(str, names))


def _unused(context: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None and value != ():
            raise ArgumentError(f"`{option}` cannot be used with {context}. Leave it out.")


def _is(value: object, module: str, kind: str) -> bool:
    """isinstance, without importing a package that the caller has not used."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def _is_table(source: object) -> bool:
    if isinstance(source, str):
        try:
            Numbers()[source]
        except ValueError:
            return True
    return any((isinstance(source, os.PathLike), _is(source, "pandas", "DataFrame"), _is(source, "anndata", "AnnData")))


def _is_hdf5(path: str) -> bool:
    if not os.path.isfile(path):
        what = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise DataError(f"{path[:300]!r} {what}. Give the path of a table of counts.")
    try:
        with open(path, "rb") as file:
            return file.read(8) == b"\x89HDF\r\n\x1a\n"
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}.") from None


def _read(source: Any, layout: Layout, layers: tuple[str, ...], text: dict[str, Any]) -> Dataset:
    path = os.path.expanduser(os.fsdecode(source)) if isinstance(source, (str, os.PathLike)) else None
    if _is_hdf5(path) if path is not None else _is(source, "anndata", "AnnData"):
        _unused("AnnData", columns=layout.columns, weights=layout.weights, histogram=layout.histogram or None)
        _unused("AnnData", **text)
        if layout.genes == "rows":
            raise ArgumentError("AnnData always has its genes in columns. Leave out `genes`.")
        return read_anndata(source, layers, layout) if path is None else read_h5ad(path, layers, layout)
    _unused("a source that is not AnnData", layers=layers)
    in_rows = layout.genes == "rows"
    if path is not None:

        def use(sep: str, rows: Iterator[Row]) -> Dataset:
            numbers = Numbers(text["decimal"], ",." if sep == ";" else ",")
            table = text_table(path, rows, numbers, header=text["header"], genes_in_rows=in_rows, wanted=layout.wanted)
            return read_table(table, layout)

        return read_rows(path, text["sep"], text["encoding"], use)
    _unused("a source that is not a text file", **text)
    if _is(source, "pandas", "DataFrame"):
        return read_table(frame_table(source, genes_in_rows=in_rows, wanted=layout.wanted), layout)
    return _array(source, layout)


def _as_array(value: Any, what: str) -> np.ndarray:
    try:
        if isinstance(value, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(value), np.array(None), value.data.astype(object))
        return np.asarray(value)
    except (TypeError, ValueError):
        raise ArgumentError(f"{what} is not a regular array. Give one entry per cell.") from None


def _array(source: Any, layout: Layout) -> Dataset:
    _unused("an array; use a DataFrame", genes=layout.genes, columns=layout.columns, weights=layout.weights)
    _unused("an array, unless it is numbers", time=layout.time, capture=layout.capture)
    values = _as_array(source, "the source")
    if values.ndim not in (1, 2) or values.shape[1:] not in ((), (1,), (2,)):
        raise ArgumentError(
            f"cannot read counts from {type(source).__name__} of shape {values.shape}. Give a path, a "
            "DataFrame, an AnnData, or one gene's counts as an array of shape [cells] or [cells, 2]."
        )
    if not len(values):
        raise DataError("the array is empty. Give a count for each cell.")
    limits.check_shape("the array", 1, len(values))
    values = values.reshape(len(values), -1)
    size, width = values.shape
    block = Block(range(1, size + 1), None, values)
    table = Table("the array", ["1", "2"][:width], False, False, iter([block]))
    if layout.histogram:
        return read_table(table, layout)
    store = Store()
    store.add_block(as_counts(*table.read(block)).T, 0, 0)
    store.flush()
    data = Dataset(table.source, [layout.name], [Matrix(store, size, np.array([j])) for j in range(width)], size)
    if _is(source, "pandas", "Series"):
        data.cells = [str(label) for label in source.index]
        data.genes = data.genes if source.name is None else [str(source.name)]
    return data


def _match(kind: str, names: list[str], others: list[str], first: str, second: str) -> np.ndarray:
    """Where each of `names` is in `others`."""
    if names == others:
        return np.arange(len(names))
    for source, these, those in ((first, names, set(others)), (second, others, set(names))):
        if repeated := [shown(name) for name, n in Counter(these).items() if n > 1]:
            raise DataError(f"{source} repeats the {kind} {listed(repeated, 5)}. Make the names unique.")
        if alone := [shown(name) for name in these if name not in those]:
            raise DataError(
                f"{first} and {second} have different {kind}s: only {source} has {listed(alone, 5)}. "
                f"Keep the {kind}s that are in both."
            )
    index = {name: at for at, name in enumerate(others)}
    return np.array([index[name] for name in names], int)


def _pair(parts: list[Dataset]) -> Dataset:
    if len(parts) == 1:
        return parts[0]
    first, second = parts
    for part in parts:
        if len(part.species) > 1 or part.weights is not None or part.cells is None:
            raise DataError(f"{part.source} cannot be paired. Each table needs one species and named cells.")
    genes = _match("gene", first.genes, second.genes, first.source, second.source)
    cells = _match("cell", first.cells or [], second.cells or [], first.source, second.source)
    for key in ("times", "capture"):
        ours, theirs = getattr(first, key), getattr(second, key)
        if ours is None and theirs is not None:
            setattr(first, key, theirs[cells])
        elif theirs is not None and not np.array_equal(ours, theirs[cells], equal_nan=True):
            raise DataError(f"{first.source} and {second.source} disagree on the cells' {key}. Correct one.")
    other = second.species[0]
    return replace(first, species=[*first.species, replace(other, genes=other.genes[genes], cells=cells)])


def _per_cell(option: str, value: Any, data: Dataset, check: Callable[[np.ndarray, Place], np.ndarray]) -> np.ndarray:
    values = _as_array(value, f"`{option}`")
    single = values.ndim == 0
    if not single and values.shape != (data.n_cells,):
        raise ArgumentError(
            f"`{option}` has shape {values.shape}, and {data.source} has {data.n_cells} cells. "
            "Give one value, or one for each cell, missing cells included."
        )

    def place(at: int) -> str:
        return f"`{option}`" if single else f"`{option}`, entry {at + 1}"

    numbers = check(as_numbers(values.reshape(-1), place), place)
    if _is(value, "pandas", "Series") and data.cells is not None:
        labels = [str(label) for label in value.index]
        if value.index.dtype.kind not in "iu" or set(labels) == set(data.cells):
            numbers = numbers[_match("cell", data.cells, labels, data.source, f"`{option}`")]
    return np.full(data.n_cells, numbers[0]) if single else numbers


def _report(data: Dataset) -> None:
    if repeated := [shown(name) for name, n in Counter(data.genes).items() if n > 1]:
        warn(f"{data.source} repeats the gene name {listed(repeated, 5)}. Each is kept as a separate gene.")
    for what, values in (("time", data.times), ("capture efficiency", data.capture)):
        if values is not None and (absent := int(np.isnan(values).sum())):
            if absent == len(values):
                raise DataError(f"{data.source} has no {what} for any cell. Fill it in, or give one value.")
            warn(f"{data.source} has no {what} in {absent} of {len(values)} cells. They count as missing.")
