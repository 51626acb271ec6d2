"""This file builds the tables of a SED-ML file's reports and plots, and draws the plots.

An output is first read into plain data, which outlives the SED-ML file. It is drawn only when the user asks.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sbml_pathint._base import LimitError, ModelError
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._model import plots
from sbml_pathint._network import TIME
from sbml_pathint._sedml.columns import MEAN, ResultColumn, align, axes_of, group_numbers
from sbml_pathint._sedml.errors import describe, required, unsupported
from sbml_pathint._sedml.generators import DataGenerators

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# These are judgements of what can be drawn in reasonable time, and read.
_MOST_CURVES = 2000
_MOST_PANELS = 36
_MOST_IN_LEGEND = 12
_LONGEST_TEXT = 80
_FEWEST_POINTS_WITHOUT_MARKERS = 15


class PlotCurve(NamedTuple):
    """A curve holds the points of one <curve>, <shadedArea> or <surface>. In a scan they form several lines."""

    label: str
    coordinates: list[Floats]
    """The x and y of each point, and in a 3D plot its z."""
    band: list[Floats]
    """The lower and upper edge of a band around the curve, or nothing."""
    lines: dict[str, Ints]
    """The points of each line, by the text that sets it apart from the others, such as "k = 2"."""
    is_on_right_axis: bool
    is_area: bool
    """Whether only the band is drawn."""


class PlotPanel(NamedTuple):
    """A panel holds one plot2D or plot3D, ready to be drawn."""

    title: str
    curves: list[PlotCurve]
    axes: dict[str, dict[str, Any]]
    """For "x", "y", "z" and "right": the "label", "scale" and "lim", as Matplotlib names them."""


class Output(NamedTuple):
    """An output holds the numbers of a report, a plot or a figure."""

    table: pd.DataFrame | None
    """None for a figure, whose plots have their own."""
    panels: list[PlotPanel]
    """Empty for a report, one for a plot, and any number for a figure."""
    panels_across: int = 1


def read_output(generators: DataGenerators, output: Any) -> Output:
    """Return the numbers of a report, plot or figure. This solves the data generators that it needs."""
    kind = output.getElementName()
    if kind == "report":
        data_sets = [(each.getLabel(), required(each, "dataReference")) for each in output.getListOfDataSets()]
        return Output(_build_table(generators, data_sets), [])
    if kind in ("plot2D", "plot3D"):
        names = dict.fromkeys(name for curve in _curves_of(output) for name in _references_of(curve).values())
        return Output(_build_table(generators, [("", name) for name in names]), [_read_panel(generators, output)])
    if kind != "figure":
        raise unsupported(f"a {kind}", "Only a report, a plot2D, a plot3D or a figure can.")
    subplots = sorted(output.getListOfSubPlots(), key=lambda each: (each.getRow(), each.getCol()))
    if not 0 < len(subplots) <= _MOST_PANELS:
        raise LimitError(f"it has {len(subplots)} panels. Give it from 1 to {_MOST_PANELS}.")
    panels = [_read_panel(generators, generators.document.get("output", required(each, "plot"))) for each in subplots]
    return Output(None, panels, len({each.getCol() for each in subplots}))


def _stands_for_many_runs(generators: DataGenerators, column: ResultColumn) -> bool:
    """Return whether the file asked for an ensemble's single runs, which their mean and sd then replace."""
    is_ensemble = not generators.ensemble_axes.isdisjoint(column.rows)
    return is_ensemble and column.statistic == MEAN and column.variances is not None


def _build_table(generators: DataGenerators, data_sets: list[tuple[str, str]]) -> pd.DataFrame:
    """Return the table for some pairs of a label, which may be empty, and a data generator's id.

    The file's columns come first. Then come the sd of each that is an ensemble's mean, and each row's place in the
    scans.
    """
    if not data_sets:
        raise ModelError("it has no data. Give it some, or remove it.")
    columns = [generators[name] for _, name in data_sets]
    generators.value_limit.spend(len(columns) * max(len(column.values) for column in columns))
    aligned = align(columns)
    table: dict[str, Any] = {}
    spreads = []
    for (label, generator), own, column in zip(data_sets, columns, aligned, strict=True):
        name = label or generators.display_name(generator)
        heading = column.heading(name)
        table[f"{heading}, column {len(table) + 1}" if heading in table else heading] = column.values
        if _stands_for_many_runs(generators, own) and column.variances is not None:
            spreads.append((f"{name} ({column.accuracy} sd)", np.sqrt(column.variances)))
    positions = aligned[0].rows.drop(columns=[TIME, *generators.ensemble_axes], errors="ignore")
    for heading, values in [*spreads, *positions.items()]:
        table.setdefault(heading, values.astype("Int64") if heading in axes_of(positions) else values)
    return pd.DataFrame(table)


def _curves_of(plot: Any) -> list[Any]:
    """Return the curves of a plot2D, or the surfaces of a plot3D."""
    if plot.getElementName() not in ("plot2D", "plot3D"):
        raise unsupported(describe(plot), "Only a plot2D or a plot3D can be drawn.")
    curves = list(plot.getListOfCurves() if plot.getElementName() == "plot2D" else plot.getListOfSurfaces())
    if not 0 < len(curves) <= _MOST_CURVES:
        raise LimitError(f"{describe(plot)} has {len(curves)} curves. Give it from 1 to {_MOST_CURVES:,}.")
    return curves


def _references_of(curve: Any) -> dict[str, str]:
    """Return the ids of a curve's data generators by their role: "x", "y", "z", an area's "to", or an error bar."""
    x = required(curve, "xDataReference")
    if curve.getElementName() == "shadedArea":
        return {"x": x, "y": required(curve, "yDataReferenceFrom"), "to": required(curve, "yDataReferenceTo")}
    y = required(curve, "yDataReference")
    if curve.getElementName() == "surface":
        return {"x": x, "y": y, "z": required(curve, "zDataReference")}
    errors = {"below": curve.getYErrorLower(), "above": curve.getYErrorUpper()}
    return {"x": x, "y": y} | {role: name for role, name in errors.items() if name}


def _read_panel(generators: DataGenerators, plot: Any) -> PlotPanel:
    """Return the curves of a plot and the settings of its axes."""
    curves = []
    headings: dict[str, set[str]] = {}
    logarithmic = set()
    for element in _curves_of(plot):
        names = _references_of(element)
        curves.append(_read_curve(generators, element, names))
        for role in names.keys() & set("xyz"):
            axis = "right" if role == "y" and curves[-1].is_on_right_axis else role
            headings.setdefault(axis, set()).add(generators[names[role]].heading(generators.display_name(names[role])))
            # Before version 4, each curve says whether its axes are logarithmic. A shaded area has no logY.
            if getattr(element, f"isSetLog{role.upper()}", bool)() and getattr(element, f"getLog{role.upper()}")():
                logarithmic.add(axis)
    axes = {name: _axis_settings(plot, name, shown, name in logarithmic) for name, shown in headings.items()}
    return PlotPanel(plot.getName() or plot.getId(), curves, axes)


def _axis_settings(plot: Any, name: str, headings: set[str], is_logarithmic: bool) -> dict[str, Any]:
    """Return the label, scale and limits of one axis. Unless the plot names it, its curves' common heading does."""
    label = next(iter(headings)) if len(headings) == 1 else ""
    limits = None
    axis = getattr(plot, "getRightYAxis" if name == "right" else f"get{name.upper()}Axis")()
    if axis is not None:
        label = axis.getName() or label
        is_logarithmic |= axis.getTypeAsString() == "log10"
        ends = [end if np.isfinite(end) else None for end in (axis.getMin(), axis.getMax())]
        limits = ends if ends != [None, None] else None
    return {"label": label, "scale": "log" if is_logarithmic else None, "lim": limits}


def _read_curve(generators: DataGenerators, element: Any, names: dict[str, str]) -> PlotCurve:
    """Return the points of a curve whose data generators, by role, are `names`."""
    parts = dict(zip(names, align([generators[name] for name in names.values()]), strict=True))
    shown = "z" if "z" in parts else "y"
    label = parts[shown].heading(element.getName() or generators.display_name(names[shown]))
    y, variances = parts["y"].values, parts["y"].variances
    has_sd_band = shown == "y" and not parts["x"].statistic and _stands_for_many_runs(generators, parts["y"])
    band = []
    if "to" in parts:
        band = [y, parts["to"].values]
    elif parts.keys() & {"below", "above"}:
        band = [y + sign * parts[side].values if side in parts else y for side, sign in (("below", -1), ("above", 1))]
    elif has_sd_band and variances is not None:
        band = [y - np.sqrt(variances), y + np.sqrt(variances)]
        label = f"{label} ± sd"
    is_on_right_axis = shown == "y" and element.getYAxis() == "right"
    coordinates = [parts[role].values for role in "xyz" if role in parts]
    return PlotCurve(label, coordinates, band, _split_into_lines(parts["x"].rows), is_on_right_axis, "to" in parts)


def _split_into_lines(rows: pd.DataFrame) -> dict[str, Ints]:
    """Return the rows of each line of a curve, by the text that its legend entry adds.

    A line runs along the innermost axis that has several points: the time, or a scan of steady states. It is named
    by the values that the scans set for it, and by its repeat numbers too if those values do not tell lines apart.
    """
    varying = [axis for axis in axes_of(rows) if rows[axis].nunique() > 1]
    if len(varying) < 2:
        return {"": np.arange(len(rows))}
    groups = rows.groupby(group_numbers(rows, varying[:-1]))
    tells_lines_apart = (groups.nunique() == 1).all() & (rows.nunique() > 1)
    settings = [name for name in rows if tells_lines_apart[name] and name not in varying]
    if len(rows[settings].drop_duplicates()) < groups.ngroups or not settings:
        settings += varying[:-1]
    lines: dict[str, Ints] = {}
    for members in groups.indices.values():
        text = ", ".join(f"{name.partition('.')[2] or name} = {rows[name].iat[members[0]]:.6g}" for name in settings)
        lines[f"{text} ({len(lines) + 1})" if text in lines else text] = members
    return lines


def draw_output(output: Output) -> list[Axes]:
    """Draw a plot or a figure in a new Matplotlib figure, and return the axes of its panels."""
    drawn = []
    for ax, panel in zip(plots.panels(len(output.panels), output.panels_across), output.panels, strict=True):
        if "z" in panel.axes:
            figure, place = ax.figure, ax.get_subplotspec()
            ax.remove()
            ax = figure.add_subplot(place, projection="3d")
        _draw_panel(ax, panel)
        drawn.append(ax)
    return drawn


def _plot_text(text: str) -> str:
    """Return the file's text so that Matplotlib shows it literally, with the middle cut out if it is too long."""
    return plots.literal(text if len(text) <= _LONGEST_TEXT else f"{text[:45]}…{text[-30:]}")


def _draw_panel(ax: Any, panel: PlotPanel) -> None:
    """Draw a panel's curves, axes, title and legend."""
    right = ax.twinx() if "right" in panel.axes else ax
    is_crowded = sum(len(curve.lines) for curve in panel.curves) > _MOST_IN_LEGEND
    entries: list[tuple[Any, str]] = []
    for curve in panel.curves:
        lines = curve.lines
        if is_crowded and len(lines) > 1:  # one colour for all of a curve's lines, with a gap after each
            first, *_, last = lines
            lines = {f"{first} to {last}": np.concatenate([np.append(rows, -1) for rows in lines.values()])}
        for setting, rows in lines.items():
            # Matplotlib has ten colours, so the style of line changes after each ten.
            style = {"color": f"C{len(entries) % 10}", "linestyle": ("-", "--", ":")[len(entries) // 10 % 3]}
            handle = _draw_line(right if curve.is_on_right_axis else ax, curve, rows, style)
            entries.append((handle, _plot_text(f"{curve.label}, {setting}" if setting else curve.label)))
    for name, settings in panel.axes.items():
        target, letter = (right, "y") if name == "right" else (ax, name)
        for key, value in settings.items():
            if value:
                target.set(**{letter + key: _plot_text(value) if key == "label" else value})
    has_counts = not any(curve.is_area or (curve.coordinates[1] < 0).any() for curve in panel.curves)
    if has_counts and any(curve.band for curve in panel.curves) and not panel.axes.get("y", {}).get("lim"):
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))  # a wide band runs off the plot, not into negative counts
    ax.set_title(_plot_text(panel.title))
    left_out = len(entries) - _MOST_IN_LEGEND
    heading = f"{left_out} more curves are not listed" if left_out > 0 else None
    right.legend(*zip(*entries[:_MOST_IN_LEGEND], strict=True), title=heading, fontsize="small")


def _draw_line(ax: Any, curve: PlotCurve, rows: Ints, style: dict[str, str]) -> Any:
    """Draw some rows of a curve with their band, and return the artist for the legend. The row -1 leaves a gap."""
    x, *others = (np.append(values, np.nan)[rows] for values in curve.coordinates)
    if curve.band:
        edges = (np.append(edge, np.nan)[rows] for edge in curve.band)
        area = ax.fill_between(x, *edges, color=style["color"], alpha=0.2, linewidth=0)
        if curve.is_area:
            return area
    is_sparse = len(curve.coordinates[0]) < _FEWEST_POINTS_WITHOUT_MARKERS * len(curve.lines)
    return ax.plot(x, *others, marker="o" if is_sparse else None, markersize=4, **style)[0]
