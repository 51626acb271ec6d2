"""The effect of events on joint states of whole counts. Arrays of states are [state, variable]."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sbml_pathint._base import ModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._base.graphs import reachable, successors
from sbml_pathint._classify.doses import events_with_whole_doses
from sbml_pathint._classify.initial import State
from sbml_pathint._classify.outcomes import assigned, distinct, independent_parts, merged, unchanged
from sbml_pathint._classify.refusals import not_a_division, refuse
from sbml_pathint._classify.time.phase import Intervention
from sbml_pathint._classify.upstream import Upstream
from sbml_pathint._network import Program, expr as ex
from sbml_pathint._network.events import fire
from sbml_pathint._problem.chain import Outcomes, StateDistribution

_LONGEST_CASCADE = 100
"""Events that set each other off more often than this at one instant are taken never to stop. It is a judgement."""


class StateChanges:
    """This class applies interventions, and the events that counts trigger, to states of some variables."""

    def __init__(self, upstream: Upstream, names: Sequence[str], values: Mapping[str, float]) -> None:
        """Prepare the events for states of the variables `names`, with the parameters at `values`."""
        self.network, self.events, self.names = upstream.network, events_with_whole_doses(upstream, values), names
        self.triggers = Program(event.trigger for event in self.events)
        used = ex.symbols_of(formula for event in self.events for formula in event.formulas)
        self.parameters = {name: values[name] for name in used if name not in upstream.variables}
        self._is_count = np.array([name in self.network.reacting for name in names], bool)
        self._truths: dict[State, list[bool]] = {}

        # Which events fire depends on a few variables. What they do to the others is found once, as formulas.
        assignments = [pair for event in self.events for pair in event.assignments.items()]
        priorities = [event.priority for event in self.events if event.priority is not None]
        self._watched = ex.symbols_of([*self.triggers.outputs, *priorities])
        reads = [(name, source) for name, formula in assignments for source in formula.symbols]
        deciding = reachable(self._watched, successors(reads))
        drawn = (name for name, formula in assignments if ex.draws_in([formula]))
        self._drawn = reachable(drawn, successors((source, name) for name, source in reads))
        self.is_random = bool(self._drawn)
        """Whether an event that counts set off holds a draw."""
        self._deciding = [i for i, name in enumerate(names) if name in deciding]
        self._symbolic = self._drawn | (set(names) - deciding)
        self._check_order({name for name, _ in assignments})

    def _check_order(self, changed: set[str]) -> None:
        """Raise an error if the order of events could depend on a draw at the same instant.

        Triggers see a draw only once the events that were due have fired, so that must make no difference.
        """
        for event in self.events if len(self.events) > 1 else ():
            is_ordered = event.priority is not None or not event.persistent
            watched = ex.symbols_of([event.trigger, event.priority or ex.ZERO])
            if watched & self._drawn and (is_ordered or watched & changed - self._drawn):
                raise refuse(
                    "event",
                    event.id,
                    f"whether event {event.id!r} fires depends on a random draw in an event at the same instant. "
                    "Trigger it by counts that no draw sets, or merge the events.",
                )

    def _values(self, state: Iterable[float]) -> dict[str, float]:
        """Return the values of the parameters, and of the variables in a state or in columns of states."""
        return self.parameters | dict(zip(self.names, state, strict=True))

    def trigger_values(self, states: Floats) -> np.ndarray:
        """Return whether each trigger is true in each state, as [state, event]."""
        result = np.empty((len(states), len(self.events)), bool)
        for column, value in zip(result.T, self.triggers(self._values(states.T)), strict=True):
            column[:] = value != 0
        return result

    def fired(self, before: np.ndarray, states: Floats, depth: int = 0) -> Outcomes:
        """Return the outcomes once every event has fired whose trigger is true now and was false `before`.

        `before` is [state, event]. `depth` counts the rounds in which draws have set off further events.
        """
        if depth > _LONGEST_CASCADE:
            raise ModelError(
                f"event {self.events[0].id!r} and others set each other off without end. Correct their triggers."
            )
        is_due = (self.trigger_values(states) & ~before).any(axis=1)
        if not is_due.any():
            return unchanged(states)
        due, idle = np.flatnonzero(is_due), np.flatnonzero(~is_due)
        parts = [Outcomes(idle, states[idle], np.ones(len(idle)))]
        firsts, kinds = distinct(np.c_[before[due], states[due][:, self._deciding]])
        groups = np.split(due[np.argsort(kinds, kind="stable")], np.bincount(kinds).cumsum()[:-1])
        for first, group in zip(due[firsts], groups, strict=True):
            values, trigger_values, formulas = fire(
                self.events, self.triggers, before[first].tolist(), self._values(states[first].tolist()), self._symbolic
            )
            numbers = {name: ex.const(values[name]) for name in self.names if name not in self._symbolic}
            outcomes = self._whole(assigned(formulas | numbers, self.names, states[group]))
            if not self._drawn.isdisjoint(self._watched):
                outcomes = _then(
                    outcomes, self.fired(np.tile(trigger_values, (len(outcomes.rows), 1)), outcomes.states, depth + 1)
                )
            parts.append(outcomes._replace(rows=group[outcomes.rows]))
        return Outcomes(*map(np.concatenate, zip(*parts, strict=True)))

    def started(self, distribution: StateDistribution) -> StateDistribution:
        """Return the distribution once the events have fired that are due at the start."""
        if not self.events:
            return distribution
        before = np.tile([event.initially_true for event in self.events], (len(distribution.probabilities), 1))
        return merged(self.fired(before, distribution.states), distribution.probabilities)

    def set_at_once(self, intervention: Intervention, states: Floats) -> Outcomes:
        """Return the outcomes of an intervention, and of the events that it sets off."""
        outcomes = self._whole(assigned(intervention, self.names, states))
        if not self.events:
            return outcomes
        return _then(outcomes, self.fired(self.trigger_values(states)[outcomes.rows], outcomes.states))

    def jumped(self, intervention: Intervention, distribution: StateDistribution) -> StateDistribution:
        """Return the distribution after an intervention, and after the events that it sets off."""
        is_watched = not self._watched.isdisjoint(intervention)
        for part in [intervention] if is_watched else independent_parts(intervention):
            distribution = merged(self.set_at_once(part, distribution.states), distribution.probabilities)
        return distribution

    def outcomes(self, before: State | None, after: State) -> Sequence[tuple[State, float]]:
        """Return the states that events make of one step's result, each with its probability.

        The step leads from `before` to `after`. At the start, `before` is None.
        """
        if not self.events:
            return ((after, 1.0),)
        old = [event.initially_true for event in self.events] if before is None else self._truths_at(before)
        if all(was or not now for was, now in zip(old, self._truths_at(after), strict=True)):
            return ((after, 1.0),)
        _, states, probabilities = self.fired(np.array([old]), np.array([after], float))
        return list(zip(map(tuple, states.tolist()), probabilities.tolist(), strict=True))

    def _truths_at(self, state: State) -> list[bool]:
        """Return whether each trigger is true in one state."""
        if state not in self._truths:
            self._truths[state] = [bool(x) for x in self.triggers(self._values(state))]
        return self._truths[state]

    def _whole(self, outcomes: Outcomes) -> Outcomes:
        """Return the outcomes with their counts rounded, or raise an error if one is not a whole number."""
        states, whole = outcomes.states, outcomes.states.round()
        with np.errstate(invalid="ignore"):
            is_count = (np.abs(states - whole) <= np.maximum(self.network.rounding * whole, 1e-12)) & (whole >= 0)
        for row, column in np.argwhere(~np.where(self._is_count, is_count, np.isfinite(states))):
            raise ModelError(
                f"{self.names[column]!r} is set to {states[row, column]:g} during the run, which is not a possible "
                "number of molecules. Set it to a whole count. " + not_a_division(self.names[column], 0.5)
            )
        return outcomes._replace(states=np.where(self._is_count, whole, states) + 0.0)


def _then(first: Outcomes, second: Outcomes) -> Outcomes:
    """Return the outcomes of two steps in a row, where `second` holds the outcomes of the states of `first`."""
    return Outcomes(first.rows[second.rows], second.states, first.probabilities[second.rows] * second.probabilities)
