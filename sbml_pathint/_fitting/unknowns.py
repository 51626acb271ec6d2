"""The vector that a search moves: the logarithms of the free parameters, with one of each varied one for each group."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._network import Expr, expr as ex


def in_group(name: str, group: str | None) -> str:
    return name if group is None else f"{name}[{group}]"


class Unknowns:
    def __init__(
        self,
        labels: Mapping[str, str],
        bounds: Sequence[tuple[float, float]],
        own: Sequence[float],
        vary: Collection[str],
        groups: Sequence[str | None],
        bounded: Collection[str] = (),
    ) -> None:
        """`labels` has the user's name for the id of each free parameter, and `bounded` the ids with given bounds."""
        self.groups, self._vary = groups, set(vary)
        self._names = {g: {p: in_group(label, g if p in vary else None) for p, label in labels.items()} for g in groups}
        origins = {self._names[group][p]: i for i, p in enumerate(labels) for group in groups}
        self.labels = tuple(origins)
        self.places = {g: np.array(list(map(self.labels.index, self._names[g].values())), np.int64) for g in groups}
        self.low, self.high = np.log(np.array(bounds, float).reshape(-1, 2))[list(origins.values())].T.copy()
        self.own = np.log(np.array(own, float))[list(origins.values())]
        """The model's own values."""
        self.has_given_bounds = np.array([name in bounded for name in labels], bool)[list(origins.values())]

    def from_groups(self, points: Sequence[Floats]) -> Floats:
        """From the logarithms of each group's free parameters. Those that are shared get the mean."""
        places = np.concatenate(list(self.places.values()))
        return np.bincount(places, np.concatenate(points)) / np.bincount(places)

    def for_group(self, formula: Expr, group: str | None) -> Expr:
        """A formula of the free parameters, as one of the unknowns."""
        return ex.substitute(formula, {p: ex.symbol(name) for p, name in self._names[group].items()})

    def formulas(self, name: str, formula: Expr) -> dict[str, Expr]:
        """By label: one for all groups, or one for each."""
        if self._vary.isdisjoint(formula.symbols):
            return {name: self.for_group(formula, self.groups[0])}
        return {in_group(name, group): self.for_group(formula, group) for group in self.groups}
