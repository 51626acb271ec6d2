"""What the matrix formats share: choosing and adding layers, naming the genes, and checking the entries."""

import itertools
from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd

from sbml_pathint._base import ArgumentError
from sbml_pathint._counts import limits
from sbml_pathint._counts.combine import pair, summed
from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.formats.entries import Entries, transposed
from sbml_pathint._counts.formats.features import Features, feature_types
from sbml_pathint._counts.matrix import CountStore
from sbml_pathint._counts.options import ReadOptions
from sbml_pathint._counts.selection import annotation_numbers, find_annotation
from sbml_pathint._counts.values import as_counts, as_numbers, as_summands, counted, quoted, shown

_AMBIGUOUS = "ambiguous"
_SPLICED = ("spliced", "mature")


def read_layers(
    source: str, choices: Collection[str], default: str, options: ReadOptions, read: Callable[[str], Counts]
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
    """Return the other layers to try, as an ending for the refusal of a value that is not a count."""
    advice = f" Its choices for `layers`: {quoted(choices)}." if len(choices) > 1 else ""
    return advice + (" Try layers='raw' (--layers raw), which reads `.raw`." if "raw" in choices else "")


def feature_table(ids: list[str], names: list[str], types: list[str]) -> pd.DataFrame:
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
    options: ReadOptions,
    advice: str,
    *,
    genes_in_rows: bool,
) -> Counts:
    """Return one species from the entries of a matrix, given tables of its cells and genes that are indexed by name.

    `source` names the whole source and `layer` this matrix, in messages. `advice` ends the refusal of a value that is
    not a count.
    """
    limits.check_shape(source, len(genes), len(cells))
    cells = cells.set_axis(pd.Index([str(name) for name in cells.index], object, name=cells.index.name))
    for name in options.annotations:
        find_annotation(cells, name, source, "annotations")  # only to refuse an unknown name
    per_cell = {option: annotation_numbers(cells, name, source, option) for option, name in options.per_cell.items()}
    names, aliases = _gene_names(source, genes, options)
    type_columns = [column for name, column in genes.items() if headings.FEATURE_TYPE.fullmatch(str(name))]
    features = Features(source, names, aliases, feature_types(names, type_columns), options.select)

    def place(at: int) -> str:
        """Say where an entry of the current block is, by the rows and columns of the file."""
        gene_name, cell_name = names[gene[at]], cells.index[cell[at]]
        if genes_in_rows:
            return f"{layer}, row {gene[at] + 1} ({shown(gene_name)}), column {shown(cell_name)}"
        return f"{layer}, row {cell[at] + 1} ({shown(cell_name)}), column {shown(gene_name)}"

    store, totals = CountStore(), np.zeros(len(cells))
    for cell, gene, values in transposed(entries) if genes_in_rows else entries:
        np.add.at(totals, cell, np.where(features.is_gene[gene], as_summands(as_numbers(values, None)), 0))
        wanted = features.is_read[gene]
        if not wanted.all():
            cell, gene, values = cell[wanted], gene[wanted], values[wanted]
        store.add(gene, cell, as_counts(as_numbers(values, place), place, advice=advice))
    return features.to_counts([store.finish(len(names), len(cells))], cells, per_cell, totals)


def _gene_names(source: str, genes: pd.DataFrame, options: ReadOptions) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the name of each gene, and an array for each other kind of name by which it can be selected."""

    def text(values: Iterable[object]) -> np.ndarray:
        return np.array([str(value) for value in values], object)

    aliases = [
        text(column)
        for name, column in genes.items()
        if name in ("id", "name") or headings.GENE_LABEL.fullmatch(str(name))
    ]
    if options.gene_names is None:
        return text(genes.index), aliases
    return text(find_annotation(genes, options.gene_names, source, "gene_names")), [text(genes.index), *aliases]
