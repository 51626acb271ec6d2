"""Plots of results. Each draws on the given axes, or on new ones, and returns them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sbml_pathint._base.arrays import quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize

    from sbml_pathint._base.arrays import Floats

MOST_CURVES = 8
_MOST_LEGEND_ENTRIES = 10
_UNSEEN = 1e-3  # the share of the mass that may lie beyond each side of a frame
_LEAST_ON_A_LOG_AXIS = 1e-7
_MOST_ROWS = 1000  # of a heat map
_BANDS = ((0.05, 0.95), (0.25, 0.75))


class Look(NamedTuple):
    """What the user asked for, and whether the plot must say that the result is approximate."""

    label: str | None
    log: bool
    style: dict[str, Any]
    is_approximate: bool

    def labelled(self, *parts: str) -> str:
        return ", ".join(part for part in (self.label, *parts) if part)

    def titled(self, *parts: str) -> str:
        return f"{self.labelled(*parts)} (approximate)".lstrip() if self.is_approximate else self.labelled(*parts)

    def defaults(self, **style: Any) -> dict[str, Any]:
        """The user's keywords for a line, over these."""
        from matplotlib.cbook import normalize_kwargs
        from matplotlib.lines import Line2D

        return style | normalize_kwargs(self.style, Line2D)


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


def _molecules(name: str) -> str:
    return f"{literal(name)} (molecules)"


def _whole_ticks(*axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    for each in axis:
        each.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _legend(ax: Axes, look: Look) -> None:
    earlier = ax.get_legend()
    was_approximate = earlier is not None and earlier.get_title().get_text() == "approximate"
    ax.legend(title="approximate" if look.is_approximate or was_approximate else None)


def visible_counts(pmf: Floats, unseen: float = _UNSEEN) -> int:
    """How many counts hold all but a share of every row's mass."""
    cumulative = np.cumsum(np.atleast_2d(pmf), axis=1)
    return min(int((cumulative < (1 - unseen) * cumulative[:, -1:]).sum(axis=1).max()) + 2, cumulative.shape[1])


def _frame(pmf: Floats, log: bool) -> slice:
    """The counts to show of pmf[row, count]. Where most cells have none, it is the others that must be seen."""
    pmf, unseen = np.atleast_2d(pmf), _LEAST_ON_A_LOG_AXIS if log else _UNSEEN
    first = int((pmf.cumsum(axis=1) < unseen * pmf.sum(axis=1, keepdims=True)).sum(axis=1).min())
    others = pmf[pmf[:, 1:].sum(axis=1) > 1e-6, 1:]
    end = 1 + visible_counts(others, unseen) if len(others) and not log else visible_counts(pmf, unseen)
    margin = (end - first) // 10 + 1
    return slice(0, end) if first < end / 4 else slice(max(first - margin, 0), min(end + margin, pmf.shape[1]))


def _height(shown: Floats) -> float:
    """The highest probability, apart from spikes: single counts that tower over the rest of their row."""
    if shown.shape[1] < 8:
        return float(shown.max())
    second, highest = np.sort(shown, axis=1)[:, -2:].T
    without_spikes = float(np.where(highest > 3 * second, second, highest).max())
    return without_spikes if 1e-6 < without_spikes < highest.max() / 2.5 else float(highest.max())


def draw_pmf(ax: Axes, pmf: Floats, **style: Any) -> Any:
    return ax.stairs(pmf, np.arange(len(pmf) + 1) - 0.5, **style)


def plot_curves(ax: Axes, name: str, times: Floats, pmf: Floats, look: Look) -> None:
    """The limits also hold whatever the axes showed before."""
    from matplotlib import colormaps

    log = look.log or ax.get_yscale() == "log"
    frame = _frame(pmf, log)
    left, right, top = frame.start - 0.5, frame.stop - 0.5, 2 * pmf.max() if log else 1.15 * _height(pmf[:, frame])
    if ax.has_data():
        left, right, top = min(left, ax.get_xlim()[0]), max(right, ax.get_xlim()[1]), max(top, ax.get_ylim()[1])
    in_legend = set(np.linspace(0, len(times) - 1, _MOST_LEGEND_ENTRIES).round())
    for i, (t, row) in enumerate(zip(times, pmf, strict=True)):
        label = look.label if look.label and len(times) == 1 else look.labelled(time_label(t))
        colour = {"color": colormaps["viridis"](i / len(times))} if len(times) > _MOST_LEGEND_ENTRIES else {}
        curve = draw_pmf(ax, row, **look.defaults(label=label if i in in_legend else None, linewidth=1.5, **colour))
        if row.max() > top and i in in_legend:
            _name_spike(ax, row, curve.get_facecolor() if curve.get_fill() else curve.get_edgecolor())
    ax.set(xlabel=_molecules(name), ylabel="probability", yscale="log" if log else "linear")
    ax.set(xlim=(left, right), ylim=(_LEAST_ON_A_LOG_AXIS if log else 0, top))
    _whole_ticks(ax.xaxis)
    _legend(ax, look)


def _name_spike(ax: Axes, pmf: Floats, colour: Any) -> None:
    count, offset = int(pmf.argmax()), (4, -12 * (len(ax.texts) + 1))
    text = f"↑ P({count}) = {pmf[count]:.3g}"
    ax.annotate(text, (count + 0.5, 1), offset, ax.get_xaxis_transform(), "offset points", color=colour)


def _colours(highest: float, look: Look) -> dict[str, Any]:
    from matplotlib.colors import LogNorm, PowerNorm

    if "norm" in look.style:
        return look.style
    norm: Normalize = LogNorm(_LEAST_ON_A_LOG_AXIS, highest) if look.log else PowerNorm(0.5, 0, highest)
    norm.vmin, norm.vmax = look.style.get("vmin", norm.vmin), look.style.get("vmax", norm.vmax)
    return {"norm": norm, **{key: value for key, value in look.style.items() if key not in ("vmin", "vmax")}}


def _heat_map(ax: Axes, edges: Floats, frame: slice, table: Floats, colours: dict[str, Any]) -> Any:
    """Of table[column, count]. Neighbouring counts are averaged where they outnumber the pixels."""
    counts = np.unique(np.linspace(frame.start, frame.stop, _MOST_ROWS + 1).round().astype(np.int64))
    rows = np.add.reduceat(table[:, : frame.stop], counts[:-1], axis=1) / np.diff(counts)
    return ax.pcolormesh(edges, counts - 0.5, np.maximum(rows.T, 1e-300), **{"rasterized": True, **colours})


def _colour_bar(ax: Axes, image: Any, table: Floats, look: Look) -> None:
    scale = "" if look.log or "norm" in look.style else " (square-root scale)"
    extend = "max" if table.max() > image.norm.vmax else "neither"
    ax.figure.colorbar(image, ax=ax, label=f"probability{scale}", extend=extend)


def plot_heat_map(ax: Axes, name: str, times: Floats, pmf: Floats, look: Look) -> None:
    """Count against time, with the stationary distribution as a strip at the right."""
    times, rows = np.unique(times, return_index=True)
    pmf, frame, finite = pmf[rows], _frame(pmf, look.log), times[times < math.inf]
    highest = pmf.max() if look.log else min(pmf.max(), 2 * np.median([_height(row[None, frame]) for row in pmf]))
    colours = _colours(highest, look)
    edges = np.concatenate([finite[:1], (finite[1:] + finite[:-1]) / 2, finite[-1:]])
    image = _heat_map(ax, edges, frame, pmf[: len(finite)], colours)
    if len(finite) < len(times):
        strip = ax.inset_axes((1.01, 0, 0.04, 1))
        _heat_map(strip, np.array([0.0, 1.0]), frame, pmf[-1:], colours)
        strip.set(xticks=[], yticks=[], title="∞")
    _colour_bar(ax, image, pmf, look)
    ax.set(xlabel="time", ylabel=_molecules(name), title=look.titled())
    _whole_ticks(ax.yaxis)


def plot_joint(ax: Axes, names: Sequence[str], t: float, pmf: Floats, look: Look) -> None:
    across, up = _frame(pmf.sum(axis=1), look.log), _frame(pmf.sum(axis=0), look.log)
    shown = pmf[across, up]
    colours = _colours(shown.max() if look.log else _height(shown.reshape(1, -1)), look)
    image = _heat_map(ax, np.arange(across.start, across.stop + 1) - 0.5, up, pmf[across], colours)
    _colour_bar(ax, image, shown, look)
    ax.set(xlabel=_molecules(names[0]), ylabel=_molecules(names[1]), title=look.titled(time_label(t)))
    _whole_ticks(ax.xaxis, ax.yaxis)


def plot_course(ax: Axes, name: str, times: Floats, mean: Floats, pmf: Floats | None, look: Look) -> None:
    """The mean against time, in bands between the quantiles of pmf[time, count]."""
    order = [i for i in np.argsort(times) if times[i] < math.inf]
    label, marker = look.labelled(literal(name)), "o" if len(order) < 10 else None
    (line,) = ax.plot(times[order], mean[order], **look.defaults(label=label, marker=marker))
    colour = line.get_color()
    for limit in mean[times == math.inf][:1]:
        ax.axhline(limit, color=colour, linestyle="--", label=f"{label}, stationary")
    if pmf is not None:
        for shares in _BANDS:
            low, high = quantiles(pmf, np.array(shares)).T
            if len(order) > 1:
                ax.fill_between(times[order], low[order], high[order], color=colour, alpha=0.18, linewidth=0)
            elif order:
                ax.vlines(times[order], low[order], high[order], color=colour, alpha=0.18, linewidth=20)
            else:
                ax.axhspan(low[0], high[0], color=colour, alpha=0.18, linewidth=0)
    ax.set(xlabel="time", ylabel="mean" if pmf is None else "molecules\n(mean; middle 50% and 90% of cells)")
    if look.log:
        ax.set_yscale("log")
    _legend(ax, look)
