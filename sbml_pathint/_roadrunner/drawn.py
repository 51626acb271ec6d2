"""This module tells the values that each cell draws for itself from those that the user has set.

With `k = uniform(5, 45)` in a model, a RoadRunner holds one draw of k. That number is used only if the user set it.
"""

import contextlib
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from sbml_pathint._base import remembered
from sbml_pathint._network import Network, expr as ex
from sbml_pathint._network.draws import DISCRETE

_TYPED_DIGITS = 10
"""A value with at most this many digits is taken as typed by a person, since a continuous draw has about 16."""


@remembered
def drawn_symbols(network: Network) -> list[str]:
    """Return the symbols whose initial values depend on a draw, each after those that it is computed from."""
    found: list[str] = []
    for name, formula in network.initial.items():
        if ex.draws_in([formula]) or not formula.symbols.isdisjoint(found):
            found.append(name)
    return found


def without_draws(network: Network, values: Mapping[str, float], fixed: Collection[str]) -> dict[str, float]:
    """Return `values` with NaN for what is drawn and not `fixed`. What is computed from a fixed value follows it."""
    free = [name for name in drawn_symbols(network) if name not in fixed]
    if not free:
        return dict(values)
    fresh = network.initial_values({name: x for name, x in values.items() if name not in free})
    return {**values, **{name: fresh[name] for name in free}}


def differing_between_cells(network: Network, unknown: Collection[str]) -> set[str]:
    """Return the `unknown` symbols, and those that timed events and rate rules compute from them."""
    found, size = set(unknown), 0
    while len(found) > size:
        size = len(found)
        found.update(name for name, rate in network.rate_rules.items() if rate.symbols & found)
        for event in network.events:
            inputs = ex.symbols_of(filter(None, [event.trigger, event.priority, event.delay]))
            found.update(name for name, x in event.assignments.items() if (inputs | x.symbols) & found)
    return found - network.random


def looks_set(runner: Any, network: Network, name: str, value: float) -> bool:
    """Return whether a value whose past is not known seems to have been set by the user, and not drawn."""
    if not name.isidentifier():
        return False
    is_host_random = network.source is not None and "sbml/symbols/distrib" in network.source.text
    if is_host_random and (float(f"{value:.{_TYPED_DIGITS}g}") != value or _may_be_discrete(network, name)):
        return False
    return not math.isclose(value, runner.model[f"init({name})"], rel_tol=1e-14)


def _may_be_discrete(network: Network, name: str) -> bool:
    """Return whether a symbol's draw may give round numbers, which cannot be told from typed ones."""
    for node in ex.walk([network.initial[name]]):
        if node.op in ("floor", "if", "min", "max", *ex.RELATIONS) or (node.op == "draw" and node.value[0] in DISCRETE):
            return True
        if node.op == "symbol" and node.value in drawn_symbols(network) and _may_be_discrete(network, node.value):
            return True
    return False


class DrawTracker:
    """A DrawTracker records what an attached RoadRunner drew by itself. Any other value has been set."""

    def __init__(self, runner: Any, is_new: bool) -> None:
        """Record the runner's present values. Unless it `is_new`, the user may have changed some already."""
        self._species: list[str] = []
        self._names: list[str] = []
        if runner.isModelLoaded() and "distrib" in runner.getSBML():  # The SBML package and the annotation.
            model, computed = runner.model, set(runner.getAssignmentRuleIds())
            self._species = list(model.getFloatingSpeciesIds())
            others = (*model.getGlobalParameterIds(), *model.getCompartmentIds(), *model.getBoundarySpeciesIds())
            self._names = [name for name in (*self._species, *others) if name not in computed]
        self._own: dict[str, float] = {}
        """The value that the host itself last gave to each name that the user has not set."""
        self.renew(runner, self._names)
        self._unseen = set() if is_new else set(self._own)
        """The values that may have been set before the runner was attached."""

    def renew(self, runner: Any, names: Collection[str] | None = None) -> None:
        """Record that the host has drawn `names` again. By default they are the species, as at a reset."""
        for name in self._species if names is None else names:
            if name in self._names:
                self._own[name] = runner.model[name]

    def renew_all(self, runner: Any) -> None:
        """Record that the host has drawn every value again."""
        self.renew(runner, self._names)
        self._unseen = set()

    @contextlib.contextmanager
    def tracking(self, runner: Any) -> Iterator[None]:
        """Take every value that changes within the block as the host's own, since the host may draw again there."""

        def values() -> dict[str, float]:
            present = set(runner.model.keys()) if self._names else ()  # An edit of the model may remove some.
            return {name: runner.model[name] for name in self._names if name in present}

        before = values()
        yield
        self._own |= {name: value for name, value in values().items() if value != before.get(name)}

    def note_set(self, name: str) -> None:
        """Record that the user has set a value, even if it is equal to the host's draw."""
        self._own.pop(name, None)

    def set_by_user(self, runner: Any, network: Network) -> set[str]:
        """Return the drawn symbols that the user has set."""
        for name in self._unseen.intersection(drawn_symbols(network), self._own):
            if looks_set(runner, network, name, self._own[name]):
                self.note_set(name)
        self._unseen = set()
        names = (name for name in drawn_symbols(network) if name in self._names)
        return {name for name in names if runner.model[name] != self._own.get(name)}
