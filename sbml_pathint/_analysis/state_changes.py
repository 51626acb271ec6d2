"""What events do to one joint state of whole counts."""

import math
from collections.abc import Mapping, Sequence

from sbml_pathint._analysis.initial import State, rounded
from sbml_pathint._analysis.time.phase import Intervention
from sbml_pathint._analysis.upstream import Upstream
from sbml_pathint._base import ModelError
from sbml_pathint._network import Program, expr as ex
from sbml_pathint._network.events import fire


class StateChanges:
    def __init__(self, upstream: Upstream, names: Sequence[str], values: Mapping[str, float]) -> None:
        self.network, self.events, self.names = upstream.network, upstream.state_events, names
        self.triggers = Program(event.trigger for event in self.events)
        used = ex.symbols_of(formula for event in self.events for formula in event.formulas)
        self.parameters = {name: values[name] for name in used if name not in upstream.variables}
        self._known: dict[State, list[bool]] = {}

    def _values(self, state: State) -> dict[str, float]:
        return self.parameters | dict(zip(self.names, state, strict=True))

    def _triggered(self, state: State) -> list[bool]:
        if state not in self._known:
            self._known[state] = [bool(x) for x in self.triggers(self._values(state))]
        return self._known[state]

    def settle(self, before: State | None, after: State) -> State:
        """The state once the events set off by a change have fired. `before` is None at the start."""
        if not self.events:
            return after
        old = [event.initially_true for event in self.events] if before is None else self._triggered(before)
        if all(was or not now for was, now in zip(old, self._triggered(after), strict=True)):
            return after
        return self._whole(fire(self.events, self.triggers, old, self._values(after))[0])

    def intervene(self, intervention: Intervention, state: State) -> State:
        values = self._values(state)
        values |= {name: ex.evaluate(value, values) for name, value in intervention.items()}
        return self.settle(state, self._whole(values))

    def _whole(self, values: dict[str, float]) -> State:
        for name in self.names:
            value = values[name]
            if math.isfinite(value) and name in self.network.reacting:
                value = values[name] = rounded(value, self.network.rounding)
            if not math.isfinite(value) or (name in self.network.reacting and (value < 0 or value % 1)):
                raise ModelError(
                    f"{name!r} is set to {value:g} during the run, which is not a possible number of molecules. "
                    "Set it to a whole count."
                )
        return tuple(values[name] for name in self.names)
