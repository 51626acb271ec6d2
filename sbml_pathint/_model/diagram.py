"""This file draws a model: its species, boxed by role, and what acts on what."""

from __future__ import annotations

import base64
import io
import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

from sbml_pathint._model.plots import literal
from sbml_pathint._network import Network, expr as ex

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbml_pathint._solve.roles import Role

# The title and the colour of the box for each role, from left to right.
_BOXES = {
    "driver": ("drivers (approximate)", "#d9d9d9"),
    "promoter": ("promoter states", "#bcd7ee"),
    "core": ("regulated core", "#fbd3a6"),
    "stage": ("stages", "#c2e5bd"),
    "unsolvable": ("no exact solution", "#f4bdbd"),
}
_LINE_STYLES: dict[str, Literal["-", "--", ":"]] = {"becomes": "-", "makes": "--", "acts on": ":"}
# The sizes here and in the layouts below are judgements of what is easy to read.
_MOST_IN_A_BOX = 16
_WIDTH, _HEIGHT = 1.75, 1.0  # of the room for one species, in inches

_Point = tuple[float, float]
_Links = dict[tuple[str, str], str]
"""For a source and a target, the kind of arrow between them. The name "" stands for the outside."""


class _Box(NamedTuple):
    """A box holds the species of one role. Its position and width are in inches."""

    kind: str
    left: float
    width: float
    left_out: int
    """The number of species that did not fit."""


def _find_links(network: Network) -> _Links:
    """Return the arrows between species.

    A reactant "becomes" a product. A template "makes" a product: the reaction consumes nothing, and stops without
    the template. Any other species in a rate law or in an event's trigger "acts on" what is changed.
    """
    links: _Links = {}
    for reaction in network.reactions:
        used = [name for name, change in reaction.changes.items() if change.op == "const" and change.value < 0]
        made = [name for name, change in reaction.changes.items() if name not in used and change is not ex.ZERO]
        others = sorted((reaction.propensity.symbols & (network.random | set(network.drivers))) - {*used, *made})
        for source in others:
            is_template = not used and ex.bind(reaction.propensity, {source: 0.0}) is ex.ZERO
            for target in made or used:
                links.setdefault((source, target), "makes" if is_template else "acts on")
        has_template = not used and any(links[source, target] == "makes" for source in others for target in made)
        for source in [] if has_template else used or [""]:
            links |= {(source, target): "becomes" for target in made or [""]}
    for event in network.events:
        for source in sorted(event.trigger.symbols & network.random):
            links = {(source, target): "acts on" for target in event.assignments if target != source} | links
    return links


def _place_in_ring(names: list[str], links: _Links) -> dict[str, _Point]:
    """Return positions on a ring, which is turned so that a species that acts on another box is on the right."""
    if len(names) <= 2:
        return {name: (0.0, 1.4 * _HEIGHT * ((len(names) - 1) / 2 - i)) for i, name in enumerate(names)}
    outward = [names.index(source) for source, target in links if source in names and target not in (*names, "")]
    radius = 0.62 / math.sin(math.pi / len(names))
    angles = [math.pi + 2 * math.pi * (i - max(outward, default=0)) / len(names) for i in range(len(names))]
    return {
        name: (-radius * _WIDTH * math.cos(angle), radius * _HEIGHT * math.sin(angle))
        for name, angle in zip(names, angles, strict=True)
    }


def _place_in_columns(names: list[str], links: _Links) -> dict[str, _Point]:
    """Return positions in columns, with each species to the right of its sources. A long chain folds into rows."""
    columns, rest = [], list(names)
    while rest:
        column = [name for name in rest if not any((other, name) in links for other in rest if other != name)]
        columns.append(column or rest[:1])
        rest = [name for name in rest if name not in columns[-1]]
    if len(columns) > 5 or max(map(len, columns)) > 6:
        ordered = [name for column in columns for name in column]
        rows = math.ceil(len(ordered) / 4)
        return {
            name: (_WIDTH * (3 - i % 4 if i // 4 % 2 else i % 4), 1.3 * _HEIGHT * ((rows - 1) / 2 - i // 4))
            for i, name in enumerate(ordered)
        }
    return {
        name: (_WIDTH * x, 1.3 * _HEIGHT * ((len(column) - 1) / 2 - y))
        for x, column in enumerate(columns)
        for y, name in enumerate(column)
    }


class Diagram:
    """A diagram holds the positions of a model's species and the arrows between them, ready to be drawn."""

    def __init__(self, network: Network, roles: Mapping[str, Role]) -> None:
        """Lay out a box for each role that some species has, and the species within it."""
        self._network, self._roles, self._links = network, roles, _find_links(network)
        self._places: dict[str, _Point] = {}
        self._boxes: list[_Box] = []
        left = 0.0
        for kind in _BOXES:
            names = [name for name, role in roles.items() if role.kind == kind]
            if shown := names[:_MOST_IN_A_BOX]:
                places = (_place_in_columns if kind in ("stage", "driver") else _place_in_ring)(shown, self._links)
                low, high = min(x for x, _ in places.values()), max(x for x, _ in places.values())
                self._places |= {name: (left + _WIDTH / 2 + x - low, y) for name, (x, y) in places.items()}
                self._boxes.append(_Box(kind, left, high - low + _WIDTH, len(names) - len(shown)))
                left += self._boxes[-1].width + 0.2
        self._top = max((abs(y) for _, y in self._places.values()), default=0.0) + 0.85
        self._right = max(left - 0.2, 1.0)
        self.size = (max(self._right, 4.5) + 0.3, 2 * self._top + 0.9)
        """The size of a figure in which the names fit, in inches."""

    def draw(self, ax: Axes) -> None:
        """Draw the boxes, species, arrows and legend on the axes."""
        from matplotlib.lines import Line2D
        from matplotlib.patches import Rectangle

        for box in self._boxes:
            title, colour = _BOXES[box.kind]
            ax.add_patch(Rectangle((box.left, -self._top), box.width, 2 * self._top, color=colour, alpha=0.3, lw=0))
            title += f" ({box.left_out} more not shown)" if box.left_out else ""
            ax.text(box.left + box.width / 2, self._top + 0.05, title, ha="center", va="bottom", weight="bold")
        if not self._boxes:
            ax.text(0.5, 0, "No reaction changes any species.", ha="center")
        drawn = self._draw_species_and_links(ax)
        keys = [
            Line2D([], [], color="0.25", linestyle=_LINE_STYLES[kind], label=kind)
            for kind in _LINE_STYLES
            if kind in drawn
        ]
        if keys:
            ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=3, frameon=False)
        ax.set(xlim=(-0.05, self._right + 0.05), ylim=(-self._top - 0.05, self._top + 0.35))
        ax.set_axis_off()

    def _draw_species_and_links(self, ax: Axes) -> set[str]:
        """Draw the species and the arrows between those that are shown, and return the kinds of arrow used."""
        frames = {}
        for name, place in self._places.items():
            label = "\n".join(textwrap.wrap(self._network.species[name].name or name, 16, max_lines=2, placeholder="…"))
            frame = {"boxstyle": "round,pad=0.4", "facecolor": _BOXES[self._roles[name].kind][1], "edgecolor": "0.25"}
            text = ax.text(*place, literal(label), ha="center", va="center", bbox=frame, zorder=3)
            frames[name] = text.get_bbox_patch()
        drawn = set()
        for (source, target), kind in self._links.items():
            if not {source, target} - {""} <= frames.keys():
                continue
            x, y = self._places[source or target]
            start, end = self._places.get(source, (x - 0.25, y + 0.6)), self._places.get(target, (x + 0.25, y - 0.6))
            is_bent = source and target and ((target, source) in self._links or math.dist(start, end) > 1.5 * _WIDTH)
            arrow = {"arrowstyle": "-|>", "color": "0.25", "linestyle": _LINE_STYLES[kind], "shrinkA": 3, "shrinkB": 3}
            arrow |= {"patchA": frames.get(source), "patchB": frames.get(target)}
            arrow["connectionstyle"] = f"arc3,rad={0.2 if is_bent else 0}"
            ax.annotate("", end, start, arrowprops=arrow, zorder=4)
            if not (source and target):
                ax.text(*(end if source else start), "∅", ha="center", va="top" if source else "bottom", color="0.25")
            drawn.add(kind)
        return drawn

    def as_html(self) -> str:
        """Return the diagram as an HTML image that holds its own data, for a notebook."""
        from matplotlib.figure import Figure

        figure, picture = Figure(self.size, layout="constrained"), io.BytesIO()
        self.draw(figure.add_subplot())
        figure.savefig(picture, format="png", dpi=90)
        return f'<img alt="the model" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
