"""This file draws results, and has the helpers that other folders use for their own plots.

Matplotlib is slow to import, so each function imports what it needs.
"""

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

# These numbers are judgements of what is easy to see. None of them changes a result.
MOST_CURVES = 8  # with more times than this, a distribution is drawn as a heat map
_MOST_LEGEND_ENTRIES = 10
_MASS_OUTSIDE_FRAME = 1e-3  # the share of the mass that may lie beyond each side of a frame
_LEAST_VISIBLE_MASS = 1e-6  # less than this beside a spike is not worth changing the frame for
_LEAST_ON_A_LOG_AXIS = 1e-7  # ten times the default tolerance
_MOST_HEAT_MAP_ROWS = 1000
_BANDS = ((0.05, 0.95), (0.25, 0.75))  # the quantiles around the middle 90% and 50% of cells


class PlotOptions(NamedTuple):
    """These options hold what the user asked of a plot, and whether it must say that the result is approximate."""

    label: str | None
    log: bool
    style: dict[str, Any]
    is_approximate: bool

    def labelled(self, *parts: str) -> str:
        """Return an entry for the legend: the user's label, and then these parts."""
        return ", ".join(part for part in (self.label, *parts) if part)

    def titled(self, *parts: str) -> str:
        """Return a title: the user's label, these parts, and a note if the result is approximate."""
        return f"{self.labelled(*parts)} (approximate)".lstrip() if self.is_approximate else self.labelled(*parts)

    def line_style(self, **style: Any) -> dict[str, Any]:
        """Return the keywords for a line: these defaults, except where the user gave others."""
        from matplotlib.cbook import normalize_kwargs
        from matplotlib.lines import Line2D

        return style | normalize_kwargs(self.style, Line2D)


def axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return the given axes, or else those of a new figure, whose size is in inches."""
    import matplotlib.pyplot as plt

    return ax if ax is not None else plt.subplots(figsize=size, layout="constrained")[1]


def panels(count: int, columns: int = 3) -> list[Axes]:
    """Return the axes of a new figure with `count` panels, row by row."""
    import matplotlib.pyplot as plt

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    size = (6.4, 4.4) if count == 1 else (4.2 * columns, 3.1 * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def literal(text: str) -> str:
    """Escape a user's text, so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def time_label(t: float) -> str:
    """Return a time as text, such as "t = 2" or "stationary"."""
    return "stationary" if t == math.inf else f"t = {t:g}"


def _count_label(name: str) -> str:
    """Return the label of an axis of counts."""
    return f"{literal(name)} (molecules)"


def _use_integer_ticks(*axis: Any) -> None:
    """Put the ticks of each axis on whole numbers."""
    from matplotlib.ticker import MaxNLocator

    for each in axis:
        each.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _add_legend(ax: Axes, options: PlotOptions) -> None:
    """Add a legend, which is headed "approximate" if this or any earlier curve on the axes is."""
    earlier = ax.get_legend()
    was_approximate = earlier is not None and earlier.get_title().get_text() == "approximate"
    ax.legend(title="approximate" if options.is_approximate or was_approximate else None)


def visible_counts(pmf: Floats, unseen: float = _MASS_OUTSIDE_FRAME) -> int:
    """Return how many counts from zero hold all but the share `unseen` of each row's mass, with one to spare."""
    cumulative = np.cumsum(np.atleast_2d(pmf), axis=1)
    last_needed = (cumulative < (1 - unseen) * cumulative[:, -1:]).sum(axis=1).max()
    return min(int(last_needed) + 2, cumulative.shape[1])


def _frame(pmf: Floats, log: bool) -> slice:
    """Return the counts to show of pmf[row, count].

    Where most cells have no molecules, the frame is chosen for the other cells. It starts at zero, unless that would
    leave a quarter of it empty.
    """
    pmf, unseen = np.atleast_2d(pmf), _LEAST_ON_A_LOG_AXIS if log else _MASS_OUTSIDE_FRAME
    first = int((pmf.cumsum(axis=1) < unseen * pmf.sum(axis=1, keepdims=True)).sum(axis=1).min())
    above_zero = pmf[pmf[:, 1:].sum(axis=1) > _LEAST_VISIBLE_MASS, 1:]
    end = 1 + visible_counts(above_zero, unseen) if len(above_zero) and not log else visible_counts(pmf, unseen)
    margin = (end - first) // 10 + 1
    return slice(0, end) if first < end / 4 else slice(max(first - margin, 0), min(end + margin, pmf.shape[1]))


def _frame_height(shown: Floats) -> float:
    """Return the highest probability in shown[row, count], apart from spikes.

    A spike is a single count with over 3 times the probability of any other in its row. Spikes are left out only if
    there are at least 8 counts, and the rest then appear at least 2.5 times as tall.
    """
    if shown.shape[1] < 8:
        return float(shown.max())
    second, highest = np.sort(shown, axis=1)[:, -2:].T
    without_spikes = float(np.where(highest > 3 * second, second, highest).max())
    return without_spikes if _LEAST_VISIBLE_MASS < without_spikes < highest.max() / 2.5 else float(highest.max())


def draw_pmf(ax: Axes, pmf: Floats, **style: Any) -> Any:
    """Draw probabilities as steps that are centred on the counts, and return Matplotlib's patch."""
    return ax.stairs(pmf, np.arange(len(pmf) + 1) - 0.5, **style)


def plot_curves(ax: Axes, name: str, times: Floats, pmf: Floats, options: PlotOptions) -> None:
    """Draw pmf[time, count] as a curve for each time, in a frame that also holds what the axes showed before."""
    from matplotlib import colormaps

    log = options.log or ax.get_yscale() == "log"
    frame = _frame(pmf, log)
    left, right = frame.start - 0.5, frame.stop - 0.5
    top = 2 * pmf.max() if log else 1.15 * _frame_height(pmf[:, frame])
    if ax.has_data():
        left, right, top = min(left, ax.get_xlim()[0]), max(right, ax.get_xlim()[1]), max(top, ax.get_ylim()[1])
    in_legend = set(np.linspace(0, len(times) - 1, _MOST_LEGEND_ENTRIES).round())
    for i, (t, row) in enumerate(zip(times, pmf, strict=True)):
        label = options.label if options.label and len(times) == 1 else options.labelled(time_label(t))
        colour = {"color": colormaps["viridis"](i / len(times))} if len(times) > _MOST_LEGEND_ENTRIES else {}
        style = options.line_style(label=label if i in in_legend else None, linewidth=1.5, **colour)
        curve = draw_pmf(ax, row, **style)
        if row.max() > top and i in in_legend:
            _label_spike(ax, row, curve.get_facecolor() if curve.get_fill() else curve.get_edgecolor())
    ax.set(xlabel=_count_label(name), ylabel="probability", yscale="log" if log else "linear")
    ax.set(xlim=(left, right), ylim=(_LEAST_ON_A_LOG_AXIS if log else 0, top))
    _use_integer_ticks(ax.xaxis)
    _add_legend(ax, options)


def _label_spike(ax: Axes, pmf: Floats, colour: Any) -> None:
    """Write the count and the probability of a spike that leaves the frame, below any earlier such label."""
    count, offset = int(pmf.argmax()), (4, -12 * (len(ax.texts) + 1))
    text = f"↑ P({count}) = {pmf[count]:.3g}"
    ax.annotate(text, (count + 0.5, 1), offset, ax.get_xaxis_transform(), "offset points", color=colour)


def _colour_keywords(highest: float, options: PlotOptions) -> dict[str, Any]:
    """Return the keywords for a heat map whose colours run up to `highest`, unless the user set the scale."""
    from matplotlib.colors import LogNorm, PowerNorm

    if "norm" in options.style:
        return options.style
    norm: Normalize = LogNorm(_LEAST_ON_A_LOG_AXIS, highest) if options.log else PowerNorm(0.5, 0, highest)
    norm.vmin, norm.vmax = options.style.get("vmin", norm.vmin), options.style.get("vmax", norm.vmax)
    return {"norm": norm, **{key: value for key, value in options.style.items() if key not in ("vmin", "vmax")}}


def _draw_mesh(ax: Axes, edges: Floats, frame: slice, table: Floats, colours: dict[str, Any]) -> Any:
    """Draw table[column, count] between these edges of the columns, and return Matplotlib's mesh.

    Neighbouring counts are averaged where they outnumber the pixels.
    """
    counts = np.unique(np.linspace(frame.start, frame.stop, _MOST_HEAT_MAP_ROWS + 1).round().astype(np.int64))
    rows = np.add.reduceat(table[:, : frame.stop], counts[:-1], axis=1) / np.diff(counts)
    return ax.pcolormesh(edges, counts - 0.5, np.maximum(rows.T, 1e-300), **{"rasterized": True, **colours})


def _add_colour_bar(ax: Axes, image: Any, table: Floats, options: PlotOptions) -> None:
    """Add a colour bar that names its scale, and ends in an arrow if some probability lies above it."""
    scale = "" if options.log or "norm" in options.style else " (square-root scale)"
    extend = "max" if table.max() > image.norm.vmax else "neither"
    ax.figure.colorbar(image, ax=ax, label=f"probability{scale}", extend=extend)


def plot_heat_map(ax: Axes, name: str, times: Floats, pmf: Floats, options: PlotOptions) -> None:
    """Draw pmf[time, count] as count against time, with the stationary distribution as a strip at the right."""
    times, rows = np.unique(times, return_index=True)
    pmf, frame, finite = pmf[rows], _frame(pmf, options.log), times[times < math.inf]
    typical_height = np.median([_frame_height(row[None, frame]) for row in pmf])
    colours = _colour_keywords(pmf.max() if options.log else min(pmf.max(), 2 * typical_height), options)
    edges = np.concatenate([finite[:1], (finite[1:] + finite[:-1]) / 2, finite[-1:]])
    image = _draw_mesh(ax, edges, frame, pmf[: len(finite)], colours)
    if len(finite) < len(times):
        strip = ax.inset_axes((1.01, 0, 0.04, 1))
        _draw_mesh(strip, np.array([0.0, 1.0]), frame, pmf[-1:], colours)
        strip.set(xticks=[], yticks=[], title="∞")
    _add_colour_bar(ax, image, pmf, options)
    ax.set(xlabel="time", ylabel=_count_label(name), title=options.titled())
    _use_integer_ticks(ax.yaxis)


def plot_joint(ax: Axes, names: Sequence[str], t: float, pmf: Floats, options: PlotOptions) -> None:
    """Draw the joint probabilities pmf[count, count] of two species at the time t as a heat map."""
    across, up = _frame(pmf.sum(axis=1), options.log), _frame(pmf.sum(axis=0), options.log)
    shown = pmf[across, up]
    colours = _colour_keywords(shown.max() if options.log else _frame_height(shown.reshape(1, -1)), options)
    image = _draw_mesh(ax, np.arange(across.start, across.stop + 1) - 0.5, up, pmf[across], colours)
    _add_colour_bar(ax, image, shown, options)
    ax.set(xlabel=_count_label(names[0]), ylabel=_count_label(names[1]), title=options.titled(time_label(t)))
    _use_integer_ticks(ax.xaxis, ax.yaxis)


def plot_time_course(
    ax: Axes, name: str, times: Floats, mean: Floats, pmf: Floats | None, options: PlotOptions
) -> None:
    """Draw the mean against time, in bands between the quantiles of pmf[time, count] if that is given.

    A stationary mean is a dashed horizontal line.
    """
    order = [i for i in np.argsort(times) if times[i] < math.inf]
    label, marker = options.labelled(literal(name)), "o" if len(order) < 10 else None
    (line,) = ax.plot(times[order], mean[order], **options.line_style(label=label, marker=marker))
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
    if options.log:
        ax.set_yscale("log")
    _add_legend(ax, options)


def plot_first_passage(ax: Axes, condition: str, times: Floats, shares: Floats, options: PlotOptions) -> None:
    """Draw the share of cells that have met a condition by each time. A share at infinity is a dashed line."""
    label, is_finite = options.label or literal(condition), times < math.inf
    (line,) = ax.plot(times[is_finite], shares[is_finite], **options.line_style(label=label))
    for ever in shares[~is_finite][:1]:
        ax.axhline(ever, color=line.get_color(), linestyle="--", label=f"{label}, ever")
    ax.set(xlabel="time", ylabel="chance of having met the condition")
    if options.log or ax.get_yscale() == "log":
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.update_datalim([(0.0, 0.0)])
        ax.autoscale_view()
    _add_legend(ax, options)
