"""Reports and plots: their tables, and how they are drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sbml_pathint._base import LimitError, ModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._model import plots
from sbml_pathint._network import TIME
from sbml_pathint._sedml.columns import MEAN, Column, Columns, aligned, axes_of, group_numbers
from sbml_pathint._sedml.document import Document, required, title, unsupported

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 2000
_MOST_PANELS = 36
_MOST_IN_LEGEND = 12
_LONGEST_TEXT = 80


class Curve(NamedTuple):
    label: str
    coordinates: list[Floats]
    band: list[Floats]
    """Empty, or its lower and upper edge."""
    lines: dict[str, Any]
    """The rows of each line, by what sets it apart from the others."""
    is_right: bool
    is_area: bool


class Panel(NamedTuple):
    title: str
    curves: list[Curve]
    axes: dict[str, dict[str, Any]]
    """For "x", "y", "z" and "right": the label, scale and limits."""


class Output(NamedTuple):
    table: pd.DataFrame | None
    panels: list[Panel]
    """None for a report, one for a plot, and any number for a figure."""
    columns: int = 1


def read_output(document: Document, columns: Columns, output: Any) -> Output:
    kind = output.getElementName()
    if kind == "report":
        sets = [(each.getLabel(), required(each, "dataReference")) for each in output.getListOfDataSets()]
        return Output(_table(document, columns, sets), [])
    if kind in ("plot2D", "plot3D"):
        names = dict.fromkeys(name for curve in _curves(output) for name in _references(curve).values())
        return Output(_table(document, columns, [("", name) for name in names]), [_panel(document, columns, output)])
    if kind != "figure":
        raise unsupported(f"a {kind}", "Only a report, a plot2D, a plot3D or a figure can.")
    parts = sorted(output.getListOfSubPlots(), key=lambda each: (each.getRow(), each.getCol()))
    if not 0 < len(parts) <= _MOST_PANELS:
        raise LimitError(f"it has {len(parts)} panels. Give it from 1 to {_MOST_PANELS}.")
    panels = [_panel(document, columns, document.get("output", required(each, "plot"))) for each in parts]
    return Output(None, panels, len({each.getCol() for each in parts}))


def _name(document: Document, generator: str) -> str:
    return str(document.get("data generator", generator).getName() or generator)


def _spread(columns: Columns, column: Column) -> Floats | None:
    """The sd between cells, where the file wanted to see it as many runs."""
    if column.statistic == MEAN and column.variances is not None and columns.ensemble_axes(column):
        return np.sqrt(column.variances)
    return None


def _table(document: Document, columns: Columns, sets: list[tuple[str, str]]) -> pd.DataFrame:
    """The file's columns first. Then the sd of each that is an ensemble's mean, and where each row is in the scans."""
    if not sets:
        raise ModelError("it has no data. Give it some, or remove it.")
    found = [columns[generator] for _, generator in sets]
    columns.count(len(found) * max(len(column.values) for column in found))
    asked, added = [], []
    for (label, generator), own, column in zip(sets, found, aligned(found), strict=True):
        name = label or _name(document, generator)
        asked.append((column.label(name), column.values))
        if _spread(columns, own) is not None and column.variances is not None:
            added.append((f"{name} ({column.accuracy} sd)", np.sqrt(column.variances)))
    table: dict[str, Any] = {}
    for number, (name, values) in enumerate(asked, 1):
        table[f"{name}, column {number}" if name in table else name] = values
    positions = column.rows.drop(columns=[TIME, *columns.ensemble_axes(column)], errors="ignore")
    for name, values in [*added, *positions.items()]:
        table.setdefault(name, values.astype("Int64") if name in axes_of(positions) else values)
    return pd.DataFrame(table)


def _curves(plot: Any) -> list[Any]:
    if plot.getElementName() not in ("plot2D", "plot3D"):
        raise unsupported(title(plot), "Only a plot2D or a plot3D can be drawn.")
    curves = list(plot.getListOfCurves() if plot.getElementName() == "plot2D" else plot.getListOfSurfaces())
    if not 0 < len(curves) <= _MOST_CURVES:
        raise LimitError(f"{title(plot)} has {len(curves)} curves. Give it from 1 to {_MOST_CURVES:,}.")
    return curves


def _references(curve: Any) -> dict[str, str]:
    """Its data generators, by their part in it."""
    x = required(curve, "xDataReference")
    if curve.getElementName() == "shadedArea":
        return {"x": x, "y": required(curve, "yDataReferenceFrom"), "to": required(curve, "yDataReferenceTo")}
    y = required(curve, "yDataReference")
    if curve.getElementName() == "surface":
        return {"x": x, "y": y, "z": required(curve, "zDataReference")}
    errors = {"below": curve.getYErrorLower(), "above": curve.getYErrorUpper()}
    return {"x": x, "y": y} | {part: name for part, name in errors.items() if name}


def _panel(document: Document, columns: Columns, plot: Any) -> Panel:
    curves, labels, logarithmic = [], dict[str, set[str]](), set[str]()
    for element in _curves(plot):
        names = _references(element)
        curves.append(curve := _curve(document, columns, element, names))
        for part in names.keys() & set("xyz"):
            axis = "right" if part == "y" and curve.is_right else part
            labels.setdefault(axis, set()).add(columns[names[part]].label(_name(document, names[part])))
            if getattr(element, f"isSetLog{part.upper()}", bool)() and getattr(element, f"getLog{part.upper()}")():
                logarithmic.add(axis)
    axes: dict[str, dict[str, Any]] = {}
    for name, shown in labels.items():
        axes[name] = {"label": shown.pop() if len(shown) == 1 else "", "scale": "log" if name in logarithmic else None}
        if (axis := getattr(plot, "getRightYAxis" if name == "right" else f"get{name.upper()}Axis")()) is not None:
            axes[name]["label"] = axis.getName() or axes[name]["label"]
            axes[name]["scale"] = "log" if axis.getTypeAsString() == "log10" else axes[name]["scale"]
            ends = [end if np.isfinite(end) else None for end in (axis.getMin(), axis.getMax())]
            axes[name]["lim"] = ends if any(end is not None for end in ends) else None
    return Panel(plot.getName() or plot.getId(), curves, axes)


def _curve(document: Document, columns: Columns, element: Any, names: dict[str, str]) -> Curve:
    parts = dict(zip(names, aligned([columns[name] for name in names.values()]), strict=True))
    shown = "z" if "z" in parts else "y"
    y, label = parts["y"].values, parts[shown].label(element.getName() or _name(document, names[shown]))
    band = []
    if "to" in parts:
        band = [y, parts["to"].values]
    elif parts.keys() & {"below", "above"}:
        band = [y + sign * parts[side].values if side in parts else y for side, sign in (("below", -1), ("above", 1))]
    elif shown == "y" and not parts["x"].statistic and (sd := _spread(columns, parts["y"])) is not None:
        band, label = [y - sd, y + sd], f"{label} ± sd"
    is_right = shown == "y" and element.getYAxis() == "right"
    coordinates = [parts[part].values for part in "xyz" if part in parts]
    return Curve(label, coordinates, band, _lines(parts["x"].rows), is_right, "to" in parts)


def _lines(rows: pd.DataFrame) -> dict[str, Any]:
    """A line runs along the innermost axis that has several points: the time, or a scan of steady states."""
    several = [axis for axis in axes_of(rows) if rows[axis].nunique() > 1]
    if len(several) < 2:
        return {"": np.arange(len(rows))}
    groups = rows.groupby(group_numbers(rows, several[:-1]))
    steady = (groups.nunique() == 1).all() & (rows.nunique() > 1)
    settings = [name for name in rows if steady[name] and name not in several]
    if len(rows[settings].drop_duplicates()) < groups.ngroups or not settings:
        settings += several[:-1]
    lines: dict[str, Any] = {}
    for members in groups.indices.values():
        text = ", ".join(f"{name.partition('.')[2] or name} = {rows[name].iat[members[0]]:.6g}" for name in settings)
        lines[f"{text} ({len(lines) + 1})" if text in lines else text] = members
    return lines


def draw(output: Output) -> list[Axes]:
    drawn = []
    for ax, panel in zip(plots.panels(len(output.panels), output.columns), output.panels, strict=True):
        if "z" in panel.axes:
            figure, place = ax.figure, ax.get_subplotspec()
            ax.remove()
            ax = figure.add_subplot(place, projection="3d")
        _draw_panel(ax, panel)
        drawn.append(ax)
    return drawn


def _text(text: str) -> str:
    return plots.literal(text if len(text) <= _LONGEST_TEXT else f"{text[:45]}…{text[-30:]}")


def _draw_panel(ax: Any, panel: Panel) -> None:
    right = ax.twinx() if "right" in panel.axes else ax
    is_crowded = sum(len(curve.lines) for curve in panel.curves) > _MOST_IN_LEGEND
    entries: list[tuple[Any, str]] = []
    for curve in panel.curves:
        lines = curve.lines
        if is_crowded and len(lines) > 1:  # one colour for all of a curve's lines, with a gap after each
            first, *_, last = lines
            lines = {f"{first} to {last}": np.concatenate([np.append(rows, -1) for rows in lines.values()])}
        for setting, rows in lines.items():
            style = {"color": f"C{len(entries) % 10}", "linestyle": ("-", "--", ":")[len(entries) // 10 % 3]}
            handle = _draw_line(right if curve.is_right else ax, curve, rows, style)
            entries.append((handle, _text(f"{curve.label}, {setting}" if setting else curve.label)))
    for name, settings in panel.axes.items():
        target, letter = (right, "y") if name == "right" else (ax, name)
        for key, value in settings.items():
            if value:
                target.set(**{letter + key: _text(value) if key == "label" else value})
    has_counts = not any(curve.is_area or (curve.coordinates[1] < 0).any() for curve in panel.curves)
    if has_counts and any(curve.band for curve in panel.curves) and not panel.axes.get("y", {}).get("lim"):
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))  # a wide band runs off the plot, not into negative counts
    ax.set_title(_text(panel.title))
    left_out = len(entries) - _MOST_IN_LEGEND
    heading = f"{left_out} more curves are not listed" if left_out > 0 else None
    right.legend(*zip(*entries[:_MOST_IN_LEGEND], strict=True), title=heading, fontsize="small")


def _draw_line(ax: Any, curve: Curve, rows: Any, style: dict[str, str]) -> Any:
    x, *others = (np.append(values, np.nan)[rows] for values in curve.coordinates)
    if curve.band:
        edges = (np.append(edge, np.nan)[rows] for edge in curve.band)
        area = ax.fill_between(x, *edges, color=style["color"], alpha=0.2, linewidth=0)
        if curve.is_area:
            return area
    is_sparse = len(curve.coordinates[0]) < 15 * len(curve.lines)
    return ax.plot(x, *others, marker="o" if is_sparse else None, markersize=4, **style)[0]
