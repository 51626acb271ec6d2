"""The quantities asked for, as weights on the stages and values on the promoter's states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _limits
from .._errors import ArgumentError
from .._network.expr import ZERO, Expr, Program
from .._network.linear import linear_part
from ..solvers.cutoffs import too_many_counts
from ..solvers.problem import Floats, Problem
from .upstream import Upstream, bad_value


class Observables:
    def __init__(
        self,
        upstream: Upstream,
        targets: Sequence[Expr],
        stages: Sequence[str],
        enumerated: Mapping[str, Floats],
        n_enumerated: int,
        pool_states: Sequence[str],
    ) -> None:
        """`enumerated` holds each variable's value in each of the first `n_enumerated` states."""
        self.network, self.targets = upstream.network, targets
        self.enumerated, self.n_enumerated = enumerated, n_enumerated
        self.n_stages, self.n_states = len(stages), n_enumerated + len(pool_states)
        column = {name: i for i, name in enumerate([*stages, *[""] * n_enumerated, *pool_states])}
        forms = [linear_part(target, column.keys()) for target in targets]
        self.places: list[tuple[int, Any]] = []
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
        self._are_counts = False
        self._fixed: tuple[Floats, Floats] | None = None
        if not parameters:
            self._fixed = self.at({})

    def at(self, values: Mapping[str, Any]) -> tuple[Floats, Floats]:
        if self._fixed is not None:
            return self._fixed
        table = np.zeros((len(self.targets), self.n_stages + self.n_states))
        for place, value in zip(self.places, self.program({**values, **self.enumerated}), strict=True):
            table[place] = value
        for target, row in zip(self.targets, table, strict=True):
            if not np.isfinite(row).all():
                raise bad_value(self.network, "the quantity asked for", target, values, row.sum())
        table = as_whole(table)
        return table[:, : self.n_stages].copy(), table[:, self.n_stages :].copy()

    def check_counts(self, problem: Problem, names: Sequence[str]) -> None:
        if not self._are_counts:
            check_counts(np.concatenate([problem.weights, problem.values], axis=-1), names)
            self._are_counts = self._fixed is not None


def check_counts(table: Floats, names: Sequence[str]) -> None:
    """`table[..., observable, :]` must be whole numbers of molecules for a distribution to be tabulated."""
    for name, values in zip(names, np.moveaxis(table, -2, 0), strict=True):
        if (values < 0).any() or (values % 1).any():
            raise ArgumentError(
                f"{name!r} is not always a whole number from zero, so it has no distribution over counts. "
                "Ask for its moments instead."
            )
        if values.max(initial=0) > _limits.COUNT:
            raise too_many_counts(values.max())


def as_whole(table: Floats) -> Floats:
    """Without the rounding noise that volumes and units leave on whole numbers."""
    whole = table.round()
    return np.where(np.abs(table - whole) <= 1e-13 * np.abs(whole), whole, table)
