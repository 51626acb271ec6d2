"""The quantities asked for, written as weights on the stages and values on the promoter's states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import ModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.partition import ROUNDING
from sbml_pathint._classify.refusals import explain_value
from sbml_pathint._network import ZERO, Expr, Network, Program, linear_part
from sbml_pathint._problem.counts import check_counts
from sbml_pathint._problem.problem import Problem


class Observables:
    """The observables are the targets as sums: a weight for each molecule, and a value for each promoter state."""

    def __init__(
        self,
        network: Network,
        targets: Sequence[Expr],
        stages: Sequence[str],
        enumerated: Mapping[str, Floats],
        states: Sequence[str],
    ) -> None:
        """Split each target into formulas for its weights and values.

        `states` names the promoter's states. The enumerated ones come first and have no name, and `enumerated` has each
        variable's count in them.
        """
        self.network, self.targets, self.enumerated = network, targets, enumerated
        self.n_stages, self.n_states, n_enumerated = len(stages), len(states), states.count("")
        column = {name: i for i, name in enumerate([*stages, *states])}
        forms = [linear_part(target, column.keys()) for target in targets]
        self.places: list[tuple[int, Any]] = []
        """For each formula, its row and columns in the table [target, stages and then states]."""
        formulas: list[Expr] = []
        for row, form in enumerate(forms):
            self.places += [(row, column[name]) for name in form.coefficients]
            formulas += form.coefficients.values()
            if form.rest is not ZERO:
                self.places.append((row, slice(len(stages), len(stages) + n_enumerated)))
                formulas.append(form.rest)
        self.program = Program(formulas)
        parameters = set(self.program.symbols) - enumerated.keys()
        self.vary = not parameters.isdisjoint(self.network.varying)
        """Whether the weights or values change in time."""
        self._are_counts = False
        self._fixed: tuple[Floats, Floats] | None = None
        if not parameters:
            self._fixed = self.at({})

    def at(self, values: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """Return the weights [target, stage] and the values [target, state] at these parameter values."""
        if self._fixed is not None:
            return self._fixed
        table = np.zeros((len(self.targets), self.n_stages + self.n_states))
        for place, value in zip(self.places, self.program({**values, **self.enumerated}), strict=True):
            table[place] = value
        for target, row in zip(self.targets, table, strict=True):
            if not np.isfinite(row).all():
                raise ModelError(explain_value(self.network, "the quantity asked for", target, values, row.sum()))
        table = as_whole(table)
        return table[:, : self.n_stages].copy(), table[:, self.n_stages :].copy()

    def check_counts(self, problem: Problem, names: Sequence[str]) -> None:
        """Raise an error unless the problem's observables are whole numbers of molecules."""
        if not self._are_counts:
            check_counts(np.concatenate([problem.weights, problem.values], axis=-1), names)
            self._are_counts = self._fixed is not None


def as_whole(table: Floats) -> Floats:
    """Return a table without the rounding noise that volumes and units leave on whole numbers."""
    whole = table.round()
    return np.where(np.abs(table - whole) <= ROUNDING * np.abs(whole), whole, table)
