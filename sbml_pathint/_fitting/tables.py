"""Draw a table of many genes' results, or write it to an AnnData."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ArgumentError, listed, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting.comparison_table import FOLD_CHANGE
from sbml_pathint._model import plots

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData
    from matplotlib.axes import Axes

_LABELLED = 8
"""The most genes that a volcano plot names."""
_BURST_STYLES: dict[str, tuple[str, dict[str, Any]]] = {
    "ok": ("ok", {"color": "C0", "s": 16, "linewidths": 0, "alpha": 0.8, "zorder": 3}),
    "unchecked": ("from an earlier release, not checked", {"edgecolors": "C0", "facecolors": "none", "s": 12}),
    "poisson": ("no different from Poisson", {"color": "0.78", "s": 8, "linewidths": 0}),
    "one_cell": ("decided by one cell", {"color": "C1", "marker": "x", "s": 14, "linewidths": 0.8, "zorder": 2}),
    "other": ("not determined", {"color": "0.35", "marker": "+", "s": 16, "linewidths": 0.8, "zorder": 2}),
}
"""The legend's words and the marker for each kind of gene. The first kind sets the range of the axes."""


def _check_columns(table: pd.DataFrame, needed: list[str], source: str) -> None:
    """Raise an error if a table lacks a column. `source` says which function makes such a table."""
    if missing := [name for name in needed if name not in getattr(table, "columns", ())]:
        raise ArgumentError(f"the table has no column {missing[0]!r}. Give the result of {source}.")


def annotate(adata: AnnData, table: pd.DataFrame, prefix: str = "") -> None:
    """Write the columns of a table of results to `adata.var`, by gene name.

    Genes without a row get missing values, and of a ranking each gene gets its best model.

    Args:
        adata: the AnnData, which is changed in place.
        table: the result of `fit_genes`, `compare` or `rank_genes`.
        prefix: text to put before each column's name. Columns of the same names are replaced, so use it to tell
            analyses apart.

    Examples:
        >>> import pandas as pd
        >>> import sbml_pathint as spi
        >>> from anndata import AnnData
        >>> adata = AnnData(pd.DataFrame({"Actb": [3, 4, 5], "Myc": [0, 1, 2]}, index=["a", "b", "c"]))
        >>> spi.annotate(adata, spi.fit_genes("constitutive", adata, workers=0), prefix="fit_")
        >>> adata.var["fit_k_tx"].round(2).to_dict()
        {'Actb': 4.0, 'Myc': 1.0}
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
        unknown = rows.index.difference(genes)
        if unknown.size == len(rows):
            raise ArgumentError(f"no gene of the table, such as {rows.index[0]!r}, is in var_names. Name them alike.")
        if unknown.size:
            warn(f"these genes are not in var_names, and are left out: {listed(list(map(str, unknown)))}.")
        rows = rows.reindex(genes)
    for name, column in rows.items():
        is_text = any(isinstance(value, str) for value in column)
        values = pd.Categorical(column.astype(object)) if is_text else pd.to_numeric(column).to_numpy(float)
        adata.var[f"{prefix}{name}"] = values


def plot_bursts(table: pd.DataFrame, ax: Axes | None = None, *, group: str | None = None) -> Axes:
    """Draw burst size against burst frequency, with the genes whose status is "ok" in blue.

    Each other gene has a symbol for what is wrong with it. The axes span the blue ones, so the legend may count
    genes that lie outside.

    Args:
        table: the result of `fit_genes` with a built-in name. If it has intervals, those of the blue genes are drawn.
        ax: the axes to draw on, by default new ones.
        group: the group of cells to show, if the table has groups.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import sbml_pathint as spi
        >>> cells = pd.DataFrame(np.random.default_rng(0).negative_binomial([1, 3], 0.2, (1000, 2)), columns=["a", "b"])
        >>> counts = spi.read_counts(cells, genes="columns")
        >>> ax = spi.plot_bursts(spi.fit_genes("bursty", counts, workers=0))
        >>> ax.get_legend().get_texts()[0].get_text()
        '2 ok'
    """
    x, y = [f"{name}[{group}]" if f"{name}[{group}]" in table else name for name in ("burst_frequency", "burst_size")]
    _check_columns(table, [x, y, "status"], "fit_genes with a built-in name, and choose a group if it has them")
    ax, fitted = plots.axes(ax), table.dropna(subset=[x, y])
    kinds = fitted.status.str.extract("(^ok$|poisson|one_cell)", expand=False).fillna("other")
    if {"p_poisson", "n_expressing"} <= set(
        fitted
    ):  # they are missing in the rows that an earlier release left in a journal
        kinds = kinds.mask((kinds == "ok") & fitted.p_poisson.isna() & fitted.n_expressing.isna(), "unchecked")
    ax.set(xscale="log", yscale="log", xlabel="burst frequency", ylabel="burst size (molecules)")
    for kind, (label, style) in _BURST_STYLES.items():
        chosen = fitted[kinds == kind]
        if len(chosen) or kind == "ok":
            ax.scatter(chosen[x], chosen[y], label=f"{len(chosen):,} {label}", **style)
        if kind == "ok" and len(chosen) > 1:
            ax.margins(0.2)
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        if kind == "ok" and f"{x}_low" in table:
            ax.hlines(chosen[y], chosen[f"{x}_low"], chosen[f"{x}_high"], "C0", linewidth=0.5, alpha=0.4)
            ax.vlines(chosen[x], chosen[f"{y}_low"], chosen[f"{y}_high"], "C0", linewidth=0.5, alpha=0.4)
    ax.legend(fontsize="small")
    return ax


def plot_volcano(
    table: pd.DataFrame, ax: Axes | None = None, *, column: str | None = None, level: float = 0.05
) -> Axes:
    """Draw a comparison's p-values against its fold changes.

    Genes whose fold change or p-value is empty have no place in the plot, and its legend counts them.

    Args:
        table: the result of `compare`.
        ax: the axes to draw on, by default new ones.
        column: the column of fold changes, by default the first. "log2_fc_mean" is drawn against the test of a change
            in anything, and so includes the genes that switch on.
        level: genes with a q-value up to this are highlighted.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import sbml_pathint as spi
        >>> cells = pd.DataFrame(np.random.default_rng(0).negative_binomial([1, 3], 0.2, (1000, 2)), columns=["a", "b"])
        >>> counts = spi.read_counts(cells, genes="columns")
        >>> tests = spi.compare("bursty", counts, groups=["control", "treated"] * 500, vary="burst_size", workers=0)
        >>> spi.plot_volcano(tests).get_xlabel()
        'log2 fold change of burst size'
    """
    column = column or next((name for name in table.columns if name.startswith(FOLD_CHANGE)), FOLD_CHANGE + "...")
    if column.startswith(FOLD_CHANGE + "mean") and "q_value_any" in table:
        table = table.assign(p_value=table.p_value_any, q_value=table.q_value_any)
    _check_columns(table, [column, "p_value", "q_value", "gene"], "compare")
    ax = plots.axes(ax)
    tested = table.astype(dict.fromkeys([column, "p_value", "q_value"], float)).dropna(subset="p_value")
    n_untested = len(table) - len(tested)
    undrawn, tested = tested[tested[column].isna()], tested.dropna(subset=column).sort_values("p_value")
    heights, is_found = -np.log10(np.maximum(tested.p_value, 1e-300)), tested.q_value <= level
    for chosen, colour, label in ((~is_found, "0.65", "others"), (is_found, "C3", f"with q ≤ {level:g}")):
        ax.scatter(
            tested[column][chosen], heights[chosen], s=12, color=colour, linewidths=0, label=f"{chosen.sum():,} {label}"
        )
    ax.margins(x=0.1)
    best = slice(min(is_found.sum(), _LABELLED))
    _label_points(ax, tested.gene.tolist()[best], np.column_stack([tested[column], heights])[best])
    if len(undrawn):
        found = f"{(undrawn.q_value <= level).sum():,} with q ≤ {level:g}"
        ax.plot([], [], " ", label=f"{len(undrawn):,} without a fold change ({found})")
    if n_untested:
        ax.plot([], [], " ", label=f"{n_untested:,} without a p-value")
    ax.axvline(0, color="0.85", linewidth=1, zorder=0)
    what = plots.literal(column.removeprefix(FOLD_CHANGE).replace("_", " "))
    ax.set(xlabel=f"log2 fold change of {what}", ylabel="-log10 p" + (" (at most 300)" if heights.max() >= 300 else ""))
    ax.legend()
    return ax


def _label_points(ax: Axes, genes: list[str], points: Floats) -> None:
    """Write each gene's name beside its point, unless the name would cover an earlier one."""
    label_size = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1) * [0.08, 0.03]
    taken: list[Floats] = []
    for gene, point in zip(genes, points, strict=True):
        if all((np.abs(point - other) > label_size).any() for other in taken):
            ax.annotate(plots.literal(str(gene)), point, xytext=(3, 2), textcoords="offset points", fontsize="x-small")
            taken.append(point)


def plot_ranking(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw one gene's rows of a ranking as bars, of each model's AIC and BIC above the lowest."""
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
