"""The scenario: a model as plain data. Other folders get one from a model with `scenario_of`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sbml_pathint._base import ArgumentError
from sbml_pathint._classify.time.phase import Phase, Signal
from sbml_pathint._network import Network
from sbml_pathint._network.readings import read_again

Amounts = Mapping[str, Any]
"""For each species a number of molecules, or an array of probabilities from count zero."""

AS_WRITTEN: tuple[tuple[float, Amounts], ...] = ((1.0, {}),)
"""The start in which every cell has the model's own amounts."""


@dataclass(eq=False)
class Scenario:
    """A scenario holds a network, the numbers that it is solved at, and what has happened to it so far.

    Change one only with `dataclasses.replace`.
    """

    network: Network
    overrides: Mapping[str, float] = field(default_factory=dict)
    """Parameter values that were set."""
    starts: tuple[tuple[float, Amounts], ...] = AS_WRITTEN
    """A mixture: probabilities, each with the amounts that differ from the model's own."""
    before: Mapping[str, float] | None = None
    """For a stationary start, the parameter values that hold until time zero."""
    history: tuple[Phase, ...] = ()
    """Under the tellurium backend, the run so far."""
    drive: Callable[[Scenario, Phase, float], Mapping[str, Signal]] | None = None
    """A function that returns the drivers during a phase, up to a time."""

    def __post_init__(self) -> None:
        """Work out the phases, and read the net rate laws again if the numbers change their meaning."""
        self.phases = self.history or (Phase(self.network.initial_values(self.overrides)),)
        """Not yet cut at the model's events. The first gives the initial amounts, and the last is the present."""
        if self.before is not None:
            at_rest = self.network.initial_values({**self.overrides, **self.before})
            self.phases = (Phase(at_rest, precedes_start=True), *self.phases)
        if self.network.reading_inputs is not None:
            first, values = self.phases[0].values, self.phases[-1].values
            if first is not values:
                values = {**values, **{name: first[name] for name in self.network.reacting}}
            self.network = read_again(self.network, values, [amounts for _, amounts in self.starts])

    def with_overrides(self, values: Mapping[str, float]) -> Scenario:
        """Return the scenario with more parameter values set, and without its history."""
        return Scenario(self.network, {**self.overrides, **values}, self.starts, self.before, (), self.drive)

    def to_sbml(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the scenario as SBML text, and write that to a file if a path is given."""
        from sbml_pathint._sbml.writer import write_sbml

        if self.before is not None or self.history or len(self.starts) > 1:
            raise ArgumentError("SBML cannot hold a start that is a distribution. Write the model without it.")
        return write_sbml(self.network, self.overrides, self.starts[0][1], path)
