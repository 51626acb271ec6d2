"""Plots of results. Each draws on the given axes, or on new ones, and returns them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbml_pathint._base.arrays import Floats

_MOST_LEGEND_ENTRIES = 10


def axes(ax: Axes | None) -> Axes:
    import matplotlib.pyplot as plt

    return ax if ax is not None else plt.subplots(layout="constrained")[1]


def panels(count: int, columns: int = 3) -> list[Axes]:
    """A new figure's axes, in rows."""
    import matplotlib.pyplot as plt

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    size = (6.4, 4.4) if count == 1 else (4.2 * columns, 3.1 * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def time_label(t: float) -> str:
    return "stationary" if t == math.inf else f"t = {t:g}"


def visible_counts(pmf: Floats) -> int:
    """How many counts hold all but a thousandth of every row's mass."""
    cumulative = np.cumsum(np.atleast_2d(pmf), axis=1)
    return min(int((cumulative < 0.999 * cumulative[:, -1:]).sum(axis=1).max()) + 2, cumulative.shape[1])


def draw_pmf(ax: Axes, pmf: Floats, **style: object) -> None:
    ax.stairs(pmf, np.arange(len(pmf) + 1) - 0.5, **style)  # type: ignore[arg-type]


def plot_distribution(name: str, times: Floats, pmf: Floats, approximation: str | None, ax: Axes | None) -> Axes:
    from matplotlib import colormaps

    ax = axes(ax)
    labelled = set(np.linspace(0, len(times) - 1, _MOST_LEGEND_ENTRIES).round())
    for i, (t, row) in enumerate(zip(times, pmf, strict=True)):
        colour = {"color": colormaps["viridis"](i / len(times))} if len(times) > _MOST_LEGEND_ENTRIES else {}
        draw_pmf(ax, row, label=time_label(t) if i in labelled else None, linewidth=1.5, **colour)
    ax.set(xlabel=f"{literal(name)} (molecules)", ylabel="probability", xlim=(-0.5, visible_counts(pmf) - 0.5))
    ax.legend(title="approximate" if approximation else None)
    return ax


def plot_joint(names: Sequence[str], t: float, pmf: Floats, approximation: str | None, ax: Axes | None) -> Axes:
    from matplotlib.colors import PowerNorm
    from matplotlib.ticker import MaxNLocator

    ax = axes(ax)
    shown = pmf[: visible_counts(pmf.sum(axis=1)), : visible_counts(pmf.sum(axis=0))]
    image = ax.imshow(shown.T, origin="lower", aspect="auto", interpolation="nearest", norm=PowerNorm(0.5, vmin=0))
    ax.figure.colorbar(image, ax=ax, label="probability (square-root scale)")
    x, y = (f"{literal(name)} (molecules)" for name in names)
    ax.set(xlabel=x, ylabel=y, title=time_label(t) + (" (approximate)" if approximation else ""))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return ax


def plot_moments(
    names: Sequence[str], times: Floats, means: Floats, sds: Floats, approximation: str | None, ax: Axes | None
) -> Axes:
    ax = axes(ax)
    order = [i for i in np.argsort(times) if times[i] < math.inf]
    for name, mean, sd in zip(names, means.T, sds.T, strict=True):
        (line,) = ax.plot(times[order], mean[order], label=literal(name), marker="o" if len(order) < 10 else None)
        ax.fill_between(times[order], (mean - sd)[order], (mean + sd)[order], color=line.get_color(), alpha=0.2)
        for limit in mean[times == math.inf][:1]:
            ax.axhline(limit, color=line.get_color(), linestyle="--", label=f"{literal(name)}, stationary")
    ax.set(xlabel="time", ylabel="mean ± standard deviation")
    ax.legend(title="approximate" if approximation else None)
    return ax
