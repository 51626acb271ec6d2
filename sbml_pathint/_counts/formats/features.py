"""Telling genes from the other features of a source, such as antibodies, guides, peaks and spike-ins.

These are counted on scales of their own. Left among the genes, they would enter each cell's total, and so its size
factor. A source marks them in a column of types, or by a convention for their names.
"""

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.formats import headings
from sbml_pathint._counts.matrix import CountMatrix
from sbml_pathint._counts.selection import gene_positions
from sbml_pathint._counts.values import is_absent, quoted, shown

_SUMMARY = "summary"
_TYPES_BY_NAME = {
    _SUMMARY: headings.SUMMARY,
    "antibody": re.compile(r".+\|pAbO|.+[_.-]TotalSeq[_.-]?[A-D]"),  # BD Rhapsody, and 10x's own panels
    "control probe": re.compile(  # Xenium, MERSCOPE and CosMx
        r"(NegControl(Probe|Codeword)|(Unassigned|Deprecated)Codeword)_.+|(Blank|BLANK)[_.-]\d+|NegPrb\d+"
    ),
}
_SPECIAL_NAME = re.compile("|".join(pattern.pattern for pattern in _TYPES_BY_NAME.values()))


def feature_types(names: Iterable[str], type_columns: Iterable[Iterable[object]]) -> np.ndarray:
    """Return the type of each feature as text, or "" where nothing tells it.

    `type_columns` holds each column of the source that states types. Any sign that a feature is not a gene comes
    first, because Cell Ranger calls a probe "Gene Expression" if it was added to the reference genome.
    """
    types = []
    for name, *fields in zip(names, *type_columns, strict=True):
        kind = _stated_type(*map(str, fields))
        if _SPECIAL_NAME.fullmatch(name) and not headings.OTHER_FEATURE.fullmatch(kind):
            kind = next(named for named, pattern in _TYPES_BY_NAME.items() if pattern.fullmatch(name))
        types.append(kind)
    return np.array(types, object)


@functools.lru_cache
def _stated_type(*fields: str) -> str:
    """Return the most telling of the types that a source states for one feature, or "" if all are missing."""
    cleaned = [unicodedata.normalize("NFKC", field).strip(" \t.") for field in fields]
    stated = [kind for kind in cleaned if not is_absent(kind)]
    known = [*filter(headings.OTHER_FEATURE.fullmatch, stated), *filter(headings.GENE_EXPRESSION.fullmatch, stated)]
    return [*known, *stated, ""][0]


def are_genes(types: np.ndarray) -> np.ndarray:
    """Return whether each feature is a gene, from the types that `feature_types` gives.

    If the source calls some features "Gene Expression", those of any other type are not genes. Otherwise the types
    may be biotypes such as "lncRNA", and only those that are known to be something else are ruled out.
    """
    present = set(types)
    if expression := set(filter(headings.GENE_EXPRESSION.fullmatch, present)):
        gene_types = {"", *expression}
    else:
        gene_types = {kind for kind in present - set(_TYPES_BY_NAME) if not headings.OTHER_FEATURE.fullmatch(kind)}
    return np.array([kind in gene_types for kind in types], bool)


class Features:
    """A source's features are sorted into the genes, which make up the totals, and those whose counts are read.

    By default the genes are read. `select` names the features to read instead, of any type. A source without a single
    gene, such as a matrix of antibodies, has its features treated as genes.
    """

    def __init__(
        self, source: str, names: np.ndarray, aliases: Sequence[np.ndarray], types: np.ndarray, select: Sequence[str]
    ) -> None:
        """Sort the features. `names`, `types` and each array of other names in `aliases` have an entry for each."""
        self.source, self.names, self.aliases, self.types = source, names, aliases, types
        self.is_gene = are_genes(types)
        self._has_genes = self.is_gene.any()
        if not self._has_genes:
            self.is_gene = types != _SUMMARY
        self.is_read = self._selected(select) if select else self.is_gene

    def _selected(self, select: Sequence[str]) -> np.ndarray:
        """Return whether `select` names each feature. A name that a gene shares with an antibody means the gene."""
        is_named = np.zeros(len(self.names), bool)
        is_named[gene_positions(select, list(self.names), self.source, self.aliases)] = True
        named_genes = set(self.names[is_named & self.is_gene])
        is_namesake = np.array([name in named_genes for name in self.names], bool) & ~self.is_gene
        return is_named & ~is_namesake

    def gene_totals(self, totals_by_type: Mapping[str, np.ndarray], n_cells: int) -> np.ndarray:
        """Return each cell's total over the genes, for a reader that learns the types only as it goes along."""
        totals = np.zeros(n_cells)
        for kind in set(self.types[self.is_gene]):
            part = totals_by_type[kind][:n_cells]
            totals[: len(part)] += part
        return totals

    def to_counts(
        self,
        species: Sequence[CountMatrix],
        cells: pd.DataFrame,
        per_cell: Mapping[str, np.ndarray],
        totals: np.ndarray,
        notes: Iterable[str] = (),
    ) -> Counts:
        """Return the genes and the selected features, from matrices that have a row for every feature.

        The rows of genes that are not selected are empty, so the caller goes on to apply `select`.
        """
        kept = np.flatnonzero(self.is_gene | self.is_read)
        return Counts(
            self.source,
            [matrix.take(kept) for matrix in species],
            cells,
            per_cell,
            genes=tuple(self.names[kept]),
            totals=totals if self.is_gene.sum() > 1 else None,
            _aliases=[names[kept] for names in self.aliases],
            _notes=(*notes, *self._notes()),
            _source_genes=tuple(self.names[self.is_gene]),
        )

    def _notes(self) -> list[str]:
        """Return a note for each type of feature that is skipped, up to ten, and one if there are no genes."""
        notes = []
        is_skipped = ~self.is_gene & ~self.is_read
        for kind in list(dict.fromkeys(self.types[is_skipped]))[:10]:
            names = self.names[is_skipped & (self.types == kind)]
            if kind == _SUMMARY:
                notes.append(f"skipped rows that are not genes: {quoted(names)}")
            else:
                notes.append(f"skipped {len(names):,} of the type {shown(kind)} ({quoted(names, 2)})")
        if not self._has_genes and self.is_gene.any():
            kinds = dict.fromkeys(self.types[self.is_gene])
            notes.append(f"found no genes, and read the features of the type {quoted(kinds)} in their place")
        return notes
