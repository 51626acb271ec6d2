"""What to do with a table of many genes' results: draw it, or write it to an AnnData."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sbml_pathint._base import ArgumentError, listed, warn
from sbml_pathint._inference.compare import FOLD_CHANGE
from sbml_pathint._model import plots

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData
    from matplotlib.axes import Axes

_LABELLED = 8


def _check_columns(table: pd.DataFrame, needed: list[str], source: str) -> None:
    if missing := [name for name in needed if name not in getattr(table, "columns", ())]:
        raise ArgumentError(f"the table has no column {missing[0]!r}. Give the result of {source}.")


def annotate(adata: AnnData, table: pd.DataFrame, prefix: str = "") -> None:
    """Write the columns of `fit_genes`, `compare` or `rank_genes` to `adata.var`, by gene name.

    Genes without a row get missing values, and of a ranking each gene gets its best model. Columns of the same
    names are replaced, so tell analyses apart by a `prefix`.
    """
    import pandas as pd

    _check_columns(table, ["gene"], "fit_genes, compare or rank_genes")
    if "aic_weight" in table:  # a gene's rows are consecutive, with the best first
        table = table[table.gene != table.gene.shift()]
    rows, genes = table.set_index("gene"), adata.var_names
    if not rows.index.equals(genes):
        if not rows.index.is_unique or not genes[genes.isin(rows.index)].is_unique:
            raise ArgumentError(
                "some genes share a name. Call adata.var_names_make_unique(), and read the counts again."
            )
        if (strangers := rows.index.difference(genes)).size == len(rows):
            raise ArgumentError(f"no gene of the table, such as {rows.index[0]!r}, is in var_names. Name them alike.")
        if strangers.size:
            warn(f"these genes are not in var_names, and are left out: {listed(list(map(str, strangers)))}.")
        rows = rows.reindex(genes)
    for name, column in rows.items():
        is_text = any(isinstance(value, str) for value in column)
        values = pd.Categorical(column.astype(object)) if is_text else pd.to_numeric(column).to_numpy(float)
        adata.var[f"{prefix}{name}"] = values


def plot_bursts(table: pd.DataFrame, ax: Axes | None = None, *, group: str | None = None) -> Axes:
    """Burst size against burst frequency, from `fit_genes` with a built-in name. Flagged genes are grey.

    The axes span the genes that are not flagged. If the table has groups, choose one.
    """
    x, y = [f"{name}[{group}]" if f"{name}[{group}]" in table else name for name in ("burst_frequency", "burst_size")]
    _check_columns(table, [x, y, "status"], "fit_genes with a built-in name, and choose a group if it has them")
    ax, fitted = plots.axes(ax), table.dropna(subset=[x, y])
    sure, flagged = fitted[fitted.status == "ok"], fitted[fitted.status != "ok"]
    ax.set(xscale="log", yscale="log", xlabel="burst frequency", ylabel="burst size (molecules)")
    ax.scatter(sure[x], sure[y], s=10, alpha=0.7, linewidths=0, zorder=2, label=f"{len(sure):,} genes")
    if len(sure) > 1:
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if len(flagged):
        ax.scatter(flagged[x], flagged[y], s=10, color="0.75", linewidths=0, label=f"{len(flagged):,} flagged")
    ax.legend()
    return ax


def plot_volcano(
    table: pd.DataFrame, ax: Axes | None = None, *, column: str | None = None, level: float = 0.05
) -> Axes:
    """A comparison's p-values against a column of fold changes, by default the first. `level` bounds the q-values."""
    column = column or next((name for name in table.columns if name.startswith(FOLD_CHANGE)), FOLD_CHANGE + "...")
    _check_columns(table, [column, "p_value", "q_value", "gene"], "compare")
    ax, tested = plots.axes(ax), table.dropna(subset=[column, "p_value"]).sort_values("p_value")
    heights, is_found = -np.log10(np.maximum(tested.p_value, 1e-300)), tested.q_value <= level
    for chosen, colour, label in ((~is_found, "0.65", "others"), (is_found, "C3", f"with q ≤ {level:g}")):
        ax.scatter(
            tested[column][chosen], heights[chosen], s=12, color=colour, linewidths=0, label=f"{chosen.sum():,} {label}"
        )
    for gene, x, y in list(zip(tested.gene, tested[column], heights, strict=True))[: min(is_found.sum(), _LABELLED)]:
        ax.annotate(plots.literal(str(gene)), (x, y), xytext=(3, 2), textcoords="offset points", fontsize="x-small")
    ax.axvline(0, color="0.85", linewidth=1, zorder=0)
    what = plots.literal(column.removeprefix(FOLD_CHANGE).replace("_", " "))
    ax.set(xlabel=f"log2 fold change of {what}", ylabel="-log10 p" + (" (at most 300)" if heights.max() >= 300 else ""))
    ax.legend()
    return ax


def plot_ranking(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """One gene's rows of a ranking."""
    ax, rows = plots.axes(ax), table.dropna(subset=["aic"])
    places = np.arange(len(rows))
    for shift, criterion in ((-0.2, "aic"), (0.2, "bic")):
        bars = ax.barh(places + shift, rows[criterion] - rows[criterion].min(), 0.4, label=criterion.upper())
        ax.bar_label(bars, fmt="{:,.1f}", padding=3, fontsize="small")
    ax.set_xscale("symlog", linthresh=2)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_yticks(places, [plots.literal(str(name)) for name in rows.model])
    ax.set(xlabel="difference from the best", title=plots.literal(table.gene.iloc[0]), xlim=(0, 6 * ax.get_xlim()[1]))
    ax.yaxis.set_inverted(True)
    ax.legend()
    return ax
