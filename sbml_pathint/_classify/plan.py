"""A system's structure, analysed once, and the numbers that fill it for each set of parameter values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .. import _limits
from .._errors import LimitError, ModelError, Refusal, UnsupportedModelError
from .._names import listed
from .._network import expr as ex
from .._network.expr import ZERO, Expr, Program
from .._network.linear import linear_part
from ..solvers.problem import Floats, Jump, Molecules, Part, Problem, Segment, Structure
from . import initial
from .observables import Observables
from .partition import Cause, partition, stage_sources, unbounded
from .phases import Intervention, Phase, phases, timeline
from .pieces import lowest
from .scenario import Scenario
from .slots import BadRate, Slots
from .state_changes import StateChanges
from .states import BelowZero, StateSpace, TooManyStates, Transition
from .upstream import Upstream, refuse, whole_changes

_FASTEST = 1e100
_OTHER_METHODS = (
    'For a small model use method="direct" (--method direct). For a large one, drivers=[...] (--drivers) takes '
    "upstream species from the ODE solution; `sbml-pathint inspect` suggests which."
)


class Stale(Exception):
    """The plan does not hold at these values."""


class NotFinite(UnsupportedModelError):
    """The variables that must be enumerated have too many states. `culprits` are those to blame."""

    def __init__(self, refusal: Refusal, culprits: Sequence[str] = ()) -> None:
        super().__init__(refusal)
        self.culprits = culprits


class Plan:
    """It holds while the pinned values stay as they are and the guards stay zero."""

    def __init__(
        self,
        upstream: Upstream,
        targets: Sequence[Expr],
        scenario: Scenario,
        history: Sequence[Phase],
        also_enumerated: Mapping[str, Cause],
        pinned: Sequence[str],
    ) -> None:
        self.upstream, self.alternatives = upstream, scenario.alternatives
        self.is_static = upstream.is_static
        values = scenario.stretches[0].values
        self._pin(scenario, pinned)
        self.changes = whole_changes(upstream, values)
        starts = initial.alternatives(upstream, scenario)
        interventions = [i for phase in history for i in phase.interventions]
        amounts = [initial.largest(start) for _, start in starts]
        self.parts = partition(upstream, targets, self.changes, amounts, interventions, also_enumerated)
        self.enumerated, self.pools, self.stages = self.parts[:3]
        if len(self.stages) > _limits.STAGES:
            raise LimitError(
                f"{len(self.stages)} first-order species lie upstream, past the limit of {_limits.STAGES}. "
                "Merge some, or take them as drivers."
            )
        self._stage_index = {name: i for i, name in enumerate(self.stages)}
        self._products: dict[tuple[tuple[int, int], ...], int] = {(): 0}
        slots = Slots(upstream, history)
        expanded = list(initial.expand_tables(starts, upstream.variables.keys() - set(self.stages)))
        space, first_states, edges = self._enumerate(slots, values, expanded, interventions)
        self.states = np.array(space.states, float).reshape(len(space.states), -1)
        # Beside gene copies, a single state that does nothing is left out.
        offsets = (linear_part(target, upstream.variables.keys()).rest for target in targets)
        is_idle = not self.enumerated and not len(edges) and all(offset is ZERO for offset in offsets)
        self.n_enumerated = 0 if self.pools and is_idle else len(self.states)
        self._build(slots, edges, expanded)
        self.start = [self._part(w, a, states) for (w, a), states in zip(expanded, first_states, strict=True)]
        self.origins, self.n_live = [*slots.origins, *slots.guards.values()], len(slots)
        self.program = Program([*slots.live, *slots.guards])
        columns = dict(zip(self.enumerated, self.states.T, strict=True))
        self.observables = Observables(upstream, targets, self.stages, columns, self.n_enumerated, self.pool_states)

    def _pin(self, scenario: Scenario, pinned: Sequence[str]) -> None:
        upstream, values = self.upstream, scenario.stretches[0].values
        structural = ex.symbols_of(c for reaction in upstream.reactions for c in reaction.changes.values())
        structural |= ex.symbols_of(f for event in upstream.state_events for f in event.formulas)
        self.pinned = sorted(structural.union(pinned) - upstream.variables.keys())
        for name in self.pinned:
            if any(stretch.values[name] != values[name] for stretch in scenario.stretches[1:]):
                raise refuse(
                    "structure",
                    name,
                    f"{name!r} is a stoichiometry or belongs to an event triggered by counts, so it cannot change "
                    "during a run. Reset the model before changing it.",
                )
        self._key_names = [*upstream.variables, *self.pinned]
        self._key = [values[name] for name in self._key_names]

    def _product(self, change: Mapping[str, int], source: str = "") -> int:
        made = {self._stage_index[name]: n for name, n in change.items() if name in self._stage_index}
        if source in self._stage_index:
            made[self._stage_index[source]] = change.get(source, 0) + 1
        key = tuple(sorted((stage, n) for stage, n in made.items() if n))
        return self._products.setdefault(key, len(self._products))

    def _enumerate(
        self,
        slots: Slots,
        values: Mapping[str, float],
        starts: Sequence[tuple[float, initial.Amounts]],
        interventions: Sequence[Intervention],
    ) -> tuple[StateSpace, list[list[tuple[int, float]]], np.ndarray]:
        upstream, index = self.upstream, {name: i for i, name in enumerate(self.enumerated)}
        transitions = []
        for reaction, change, law in zip(upstream.reactions, self.changes, self.parts.laws, strict=True):
            rate = reaction.propensity
            if not index.keys() >= law.coefficients.keys():
                own = (ex.mul(c, ex.symbol(name)) for name, c in law.coefficients.items() if name in index)
                rate = ex.add(law.rest, *own)
            if rate is not ZERO:
                transitions.append(Transition(reaction, rate, change, self._product(change), index))
        events = StateChanges(upstream, self.enumerated, values)
        space = StateSpace(transitions, events, slots, self._refuse_if_unbounded)
        try:
            try:
                laws = [initial.joint_states(upstream.network, self.enumerated, self.changes, a) for _, a in starts]
            except (ModelError, LimitError):
                self._refuse_if_unbounded()
                raise
            first_states = [[(space.add(events.settle(None, s)), p) for s, p in law.items()] for law in laws]
            space.explore()
            own_parts = filter(None, map(self._on_promoter, interventions))
            self._moves = [(own, space.intervene(own)) for own in own_parts]
            return space, first_states, space.edges()
        except BelowZero as error:
            try:
                self._refuse_if_unbounded()
            except NotFinite as refusal:  # mending that reaction would not be enough
                if refusal.refusal.place != error.reaction:
                    raise
            raise error from None
        except TooManyStates:
            self._refuse_if_unbounded()
            ranges = np.ptp(np.array(space.states), axis=0)
            culprits = [name for name, r in zip(self.enumerated, ranges, strict=True) if r > 4] or self.enumerated
            limit = f"has more than the limit of {_limits.PROMOTER_STATES:,} joint states, or too many distinct rates"
            raise self._not_finite("too-many-states", culprits, f"The group {listed(culprits)} {limit}.") from None

    def _on_promoter(self, intervention: Intervention) -> Intervention:
        return {name: value for name, value in intervention.items() if name not in self._stage_index}

    def _refuse_if_unbounded(self) -> None:
        if culprits := unbounded(self.upstream, self.changes, self.enumerated):
            verdict = f"The count of {listed(culprits, 4)} has no upper bound, so it cannot be part of the promoter."
            raise self._not_finite("feedback", culprits, verdict) from None

    def _not_finite(self, code: str, culprits: Sequence[str], verdict: str) -> NotFinite:
        causes = [self.parts.causes[n] for n in self.upstream.nearest_first if n in culprits and n in self.parts.causes]
        cause = next((c for c in causes if c.is_direct), causes[0] if causes else Cause("", "the promoter is large"))
        message = f"{cause.reason}: feedback or a nonlinear step, which the path integral cannot take. {verdict}"
        return NotFinite(Refusal(code, cause.place, f"{message} {_OTHER_METHODS}"), culprits)

    def _build(self, slots: Slots, edges: np.ndarray, starts: Sequence[tuple[float, initial.Amounts]]) -> None:
        """Add the gene copies' blocks and the stages' reactions."""
        pool_of = {name: i for i, pool in enumerate(self.pools) for name in pool}
        terms = [
            (name, change, slots.add(rate, reaction, {}))
            for reaction, change, law in zip(self.upstream.reactions, self.changes, self.parts.laws, strict=True)
            for name, rate in law.coefficients.items()
            if change and (name in pool_of or name in self._stage_index)
        ]
        moves = [
            (
                name,
                next((n for n in change if change[n] > 0 and n in pool_of), "") if name in change else name,
                change,
                slot,
            )
            for name, change, slot in terms
            if name in pool_of
        ]
        can_be_absent = {pool_of[name] for name, heir, _, _ in moves if not heir}
        can_be_absent |= {
            i for i, pool in enumerate(self.pools) for _, a in starts if sum(a[n] for n in pool) < 1 - 1e-15
        }
        self.pool_states: list[str] = []
        blocks = [0, self.n_enumerated] if self.n_enumerated else [0]
        for i, pool in enumerate(self.pools):
            self.pool_states += pool + [f"no {pool[0]}"] * (i in can_be_absent)
            blocks.append(self.n_enumerated + len(self.pool_states))
        self._state_index = state = {name: self.n_enumerated + i for i, name in enumerate(self.pool_states)}
        copy_edges = [
            (state[name], state[heir or f"no {self.pools[pool_of[name]][0]}"], self._product(change), slot)
            for name, heir, change, slot in moves
        ]
        branches = [
            (self._stage_index[name], self._product(change, name), slot)
            for name, change, slot in terms
            if name not in pool_of
        ]
        products = np.zeros((len(self._products), len(self.stages)), np.int64)
        for made, row in self._products.items():
            for stage, n in made:
                products[row, stage] = n
        edges = np.concatenate([edges, np.array(copy_edges, np.int64).reshape(-1, 4)])
        self.structure = Structure(edges, np.array(branches, np.int64).reshape(-1, 3), products, np.array(blocks))

    def _part(self, weight: float, amounts: initial.Amounts, first_states: list[tuple[int, float]]) -> Part:
        units = [(first_states, 1)] if self.n_enumerated else []
        for pool in self.pools:
            if any(amounts[name] % 1 for name in pool):
                chances, copies = initial.gene_copies(pool, amounts, self.upstream.network.rounding)
                named = zip([*pool, f"no {pool[0]}"], [*chances, 1 - sum(chances)], strict=True)
                units.append(([(self._state_index[name], p) for name, p in named if p > 1e-15], copies))
            else:
                present = [name for name in pool if amounts[name]] or [f"no {pool[0]}"]
                units += [([(self._state_index[name], 1.0)], int(amounts.get(name, 1))) for name in present]
        promoters = np.zeros((len(units), self.structure.n_states))
        for row, (law, _) in zip(promoters, units, strict=True):
            for state, p in law:
                row[state] += p
        return Part(weight, promoters, tuple(n for _, n in units), initial.molecules(self.stages, amounts))

    def problem(
        self,
        scenario: Scenario,
        times: Sequence[float],
        tolerance: float,
        history: Sequence[Phase] | None = None,
    ) -> Problem:
        """Raises Stale if the plan does not hold here, and BadRate for a rate that is not valid."""
        stretches = scenario.stretches
        values, start = stretches[0].values, stretches[0].start
        if scenario.alternatives is not self.alternatives or [values[n] for n in self._key_names] != self._key:
            raise Stale
        if self.is_static and len(stretches) == 1 and not stretches[0].settings:
            rates = self.program.on_floats(values)
            self._check(rates, rates, values)
            segments = [Segment(max(times) - start, np.array([rates], float))]
            marks = [(0, t - start) for t in times]
            return Problem(self.structure, segments, marks, self.start, *self.observables.at(values))

        if any(stretch.values[name] != values[name] for stretch in stretches for name in self.pinned):
            raise Stale
        history = history or phases(self.upstream, scenario, max(times), tolerance)
        moves = iter(self._moves)
        segments, marks, holders = timeline(
            self.program, history, times, tolerance, lambda intervention: self._jump(intervention, moves)
        )
        for segment in segments:
            self._check(
                lowest(segment.rates).tolist(),
                np.abs(segment.rates).sum(axis=0).tolist(),
                stretches[-1].values,
            )
        if not self.observables.vary:
            return Problem(self.structure, segments, marks, self.start, *self.observables.at(stretches[-1].values))
        tables = [self.observables.at(phase.clock.at(t)) for phase, t in zip(holders, times, strict=True)]
        weights, on_states = map(np.array, zip(*tables, strict=True))
        return Problem(self.structure, segments, marks, self.start, weights, on_states)

    def _check(self, lows: list[float], sizes: list[float], values: Mapping[str, float]) -> None:
        if any(sizes[self.n_live :]) or (lows and not (min(lows) >= 0 and sum(sizes) < _FASTEST)):
            allowed = [_FASTEST / len(lows)] * self.n_live + [0.0] * (len(lows) - self.n_live)
            slot = next(i for i, low in enumerate(lows) if not (low >= 0 and sizes[i] <= allowed[i]))
            value = lows[slot] if lows[slot] < 0 else sizes[slot]
            raise BadRate(self.program.outputs[slot], self.origins[slot], values, value)

    def _jump(self, intervention: Intervention, moves: Iterator[tuple[Intervention, list[int]]]) -> Jump:
        states: np.ndarray = np.arange(self.structure.n_states)
        if own := self._on_promoter(intervention):
            planned, targets = next(moves, ({}, list[int]()))
            if planned != own:
                raise Stale
            states[: len(targets)] = targets
        forms = stage_sources(intervention, self._stage_index.keys())
        if forms is None:
            raise Stale
        matrix: Floats = np.diag([float(name not in forms) for name in self.stages])
        for name, form in forms.items():
            matrix[self._stage_index[name], [self._stage_index[n] for n in form.coefficients]] = 1.0
        rounding, none = self.upstream.network.rounding, np.zeros(len(self.stages))
        added = {name: initial.rounded(form.rest.value, rounding) for name, form in forms.items()}
        return Jump(states, matrix, initial.molecules(self.stages, added) or Molecules(none, none))
