"""What the matrix formats share: choosing layers, walking a matrix in blocks, and checking its entries."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sbml_pathint._base import ArgumentError, DataError, LimitError
from sbml_pathint._counts import headings, limits
from sbml_pathint._counts.combine import pair, summed
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.features import Features, feature_types
from sbml_pathint._counts.matrix import Matrix
from sbml_pathint._counts.options import Options
from sbml_pathint._counts.selection import annotation
from sbml_pathint._counts.values import PER_CELL, as_addends, as_counts, as_numbers, counted, quoted, shown

_BLOCK = 2**18
_AMBIGUOUS = "ambiguous"
_SPLICED = ("spliced", "mature")

Entries = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]
"""Blocks of the rows, columns and values of a matrix, without its zeros."""


def read_layers(
    source: str, choices: Collection[str], default: str, options: Options, read: Callable[[str], Counts]
) -> Counts:
    """Return one or two species, each from one layer or from a sum of layers such as "mature+ambiguous".

    `choices` are the layers of the source, `default` is taken if the user names none, and `read` reads one by name.
    """
    wanted = options.layers or (default,)
    sums = [[text] if text in choices else [name.strip() for name in text.split("+")] for text in wanted]
    used = list(itertools.chain(*sums))
    for name in used:
        if name not in choices:
            what = f"no layer {shown(name)}" if options.layers else "no main matrix"
            hint = " Join layers with + to add them up." if len(choices) > 1 else ""
            raise ArgumentError(f"{source} has {what}. Its choices for `layers`: {quoted(choices) or 'none'}.{hint}")
        if len(used) > len(sums) and used.count(name) > 1:
            raise ArgumentError(f"`layers` would count the molecules of {shown(name)} twice. Name it once.")
    layers = dict(zip(used, _on_common_cells([read(name) for name in used]), strict=True))
    counts = pair([summed([layers[name] for name in names]) for names in sums])
    return counts._with_notes(*ambiguous_count_notes(sums, choices))


def ambiguous_count_notes(sums: list[list[str]], choices: Collection[str], remedy: str = "give") -> list[str]:
    """Return a note if spliced counts are read without the ambiguous ones. `sums` has the layers of each species.

    A read within one exon fits both forms of an RNA, so most spliced molecules can be in the ambiguous layer.
    """
    used = set(itertools.chain(*sums))
    if _AMBIGUOUS not in choices or _AMBIGUOUS in used or used.isdisjoint(_SPLICED):
        return []
    spliced = next(names for names in sums if not set(names).isdisjoint(_SPLICED))
    better = ["+".join([*names, _AMBIGUOUS] if names is spliced else names) for names in sums]
    return [
        f"left out the {_AMBIGUOUS} counts, which are usually added to the spliced ones: to do so, {remedy} "
        f"layers={better} (--layers {','.join(better)})"
    ]


def _on_common_cells(layers: list[Counts]) -> list[Counts]:
    """Return the layers with only the barcodes that all have. kallisto can list only those with a count in a layer."""
    if all(layer.cells.index.equals(layers[0].cells.index) for layer in layers):
        return layers
    barcodes = [set(layer.cells.index) for layer in layers]
    common = set.intersection(*barcodes)
    n_skipped = len(set.union(*barcodes) - common)
    if not common or not n_skipped:
        return layers
    note = f"skipped {counted(n_skipped, 'barcode')} that some of the layers lack"
    return [layer.select_cells(layer.cells.index.isin(common))._with_notes(note) for layer in layers]


def layer_advice(choices: Collection[str]) -> str:
    """What to add to the refusal of a value that is not a count."""
    advice = f" Its choices for `layers`: {quoted(choices)}." if len(choices) > 1 else ""
    return advice + (" Try layers='raw' (--layers raw), which reads `.raw`." if "raw" in choices else "")


def tenx_genes(ids: list[str], names: list[str], types: list[str]) -> pd.DataFrame:
    """Return a table of features from the three columns that 10x writes, indexed by the name that each goes by.

    That is its symbol, as in scanpy and Seurat, or its id if the symbol is empty or shared. An antibody that is named
    after a gene does not take the gene's symbol away.
    """
    genes = pd.DataFrame({"id": ids, "name": names, "feature_type": types}, dtype=object)
    symbols = genes["name"]
    is_gene = np.array([bool(headings.GENE_EXPRESSION.fullmatch(kind)) for kind in types], bool)
    is_unique_among_genes = is_gene & ~symbols.where(is_gene).duplicated(keep=False)
    has_own_symbol = (symbols != "") & (is_unique_among_genes | ~symbols.duplicated(keep=False))
    return genes.set_axis(list(symbols.where(has_own_symbol, genes["id"])))


def read_layer(
    source: str,
    layer: str,
    cells: pd.DataFrame,
    genes: pd.DataFrame,
    entries: Entries,
    options: Options,
    advice: str,
    *,
    genes_in_rows: bool,
) -> Counts:
    """One species, from the entries of a matrix. The frames' indexes have the names."""
    limits.check_shape(source, len(genes), len(cells))
    cells = cells.set_axis(pd.Index([str(name) for name in cells.index], object, name=cells.index.name))
    for name in options.annotations:
        annotation(cells, name, source, "annotations")
    per_cell = {option: _per_cell(source, cells, name, option) for option, name in options.per_cell.items()}
    names, aliases = _gene_names(source, genes, options)
    type_columns = [column for name, column in genes.items() if headings.FEATURE_TYPE.fullmatch(str(name))]
    features = Features(source, names, aliases, feature_types(names, type_columns), options.select)

    def place(at: int) -> str:
        row, column = (gene[at], cells.index[cell[at]]) if genes_in_rows else (cell[at], names[gene[at]])
        label = names[row] if genes_in_rows else cells.index[row]
        return f"{layer}, row {row + 1} ({shown(label)}), column {shown(column)}"

    matrix, totals = Matrix(), np.zeros(len(cells))
    for cell, gene, values in transposed(entries) if genes_in_rows else entries:
        np.add.at(totals, cell, np.where(features.is_gene[gene], as_addends(as_numbers(values, None)), 0))
        if not (wanted := features.is_read[gene]).all():
            cell, gene, values = cell[wanted], gene[wanted], values[wanted]
        matrix.add(gene, cell, as_counts(as_numbers(values, place), place, advice=advice))
    return features.to_counts([matrix.finish(len(names), len(cells))], cells, per_cell, totals)


def _gene_names(source: str, genes: pd.DataFrame, options: Options) -> tuple[np.ndarray, list[np.ndarray]]:
    def text(values: Iterable[object]) -> np.ndarray:
        return np.array([str(value) for value in values], object)

    aliases = [
        text(column)
        for name, column in genes.items()
        if name in ("id", "name") or headings.GENE_LABEL.fullmatch(str(name))
    ]
    if options.gene_names is None:
        return text(genes.index), aliases
    return text(annotation(genes, options.gene_names, source, "gene_names")), [text(genes.index), *aliases]


def _per_cell(source: str, cells: pd.DataFrame, name: str, option: str) -> np.ndarray:
    def place(at: int) -> str:
        return f"{source}, cell {at + 1} ({shown(cells.index[at])}), column {shown(name)}"

    return PER_CELL[option](as_numbers(np.asarray(annotation(cells, name, source, option)), place), place)


def transposed(entries: Entries) -> Entries:
    return ((columns, rows, values) for rows, columns, values in entries)


def array_entries(where: str, matrix: Any, shape: tuple[int, int]) -> Entries:
    """From an array of NumPy, SciPy, h5py or Dask. One that has chunks is read by whole chunks."""
    if tuple(matrix.shape) != shape:
        raise DataError(f"{where} has the shape {matrix.shape}, and names for {shape}. Write the file again.")
    if sparse.issparse(matrix):
        if matrix.format == "csc":
            yield from transposed(csr_entries(where, vars(matrix), shape[::-1]))
        else:
            yield from csr_entries(where, vars(matrix.tocsr()), shape)
    elif hasattr(matrix, "dask"):
        starts = [np.cumsum([0, *sizes]) for sizes in matrix.chunks]
        for i, j in np.ndindex(matrix.numblocks):
            block = matrix.blocks[i, j].compute()
            for rows, columns, values in array_entries(where, block, (matrix.chunks[0][i], matrix.chunks[1][j])):
                yield rows + starts[0][i], columns + starts[1][j], values
    else:
        yield from _dense_entries(where, matrix, shape)


def _dense_entries(where: str, matrix: Any, shape: tuple[int, int]) -> Entries:
    if shape[0] * shape[1] > limits.DENSE_VALUES:
        raise LimitError(f"{where} has more than {limits.DENSE_VALUES:,} values. Store it as sparse.")
    chunk = getattr(matrix, "chunks", None) or (1, 1)
    width = max(1, min(shape[1], chunk[1] * max(1, _BLOCK // (chunk[0] * chunk[1]))))
    height = chunk[0] * max(1, _BLOCK // (chunk[0] * width))
    for top, left in itertools.product(range(0, shape[0], height), range(0, shape[1], width)):
        block = np.asarray(matrix[top : top + height, left : left + width])
        rows, columns = np.nonzero(block != 0)
        yield rows + top, columns + left, block[rows, columns]


def csr_entries(where: str, arrays: Mapping[str, Any], shape: tuple[int, int]) -> Entries:
    """From the arrays "indptr", "indices" and "data" of compressed rows, in memory or in a file."""
    damaged = DataError(f"{where} is a damaged sparse matrix. Write the file again.")
    if any(len(arrays[name].shape) != 1 for name in ("indptr", "indices", "data")):
        raise damaged
    pointers = np.asarray(arrays["indptr"][: shape[0] + 2], np.int64)
    lengths = np.diff(pointers)
    if len(pointers) != shape[0] + 1 or pointers[0] or (lengths < 0).any() or (lengths > limits.CELLS).any():
        raise damaged
    if pointers[-1] > min(len(arrays["indices"]), len(arrays["data"]), limits.DENSE_VALUES):
        raise damaged
    cuts = np.unique(np.searchsorted(pointers, [*range(0, pointers[-1], _BLOCK), pointers[-1]]))
    for start, stop in itertools.pairwise(cuts):
        columns, values = (np.asarray(arrays[name][pointers[start] : pointers[stop]]) for name in ("indices", "data"))
        if ((columns < 0) | (columns >= shape[1]) | (columns != columns.astype(np.intp))).any():
            raise damaged
        yield np.repeat(np.arange(start, stop), lengths[start:stop]), columns.astype(np.intp), values
