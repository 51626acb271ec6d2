"""One gene's log-likelihood as a plain function, for samplers and optimisers of the user's own."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sbml_pathint._base import AccuracyError, ArgumentError, LimitError, PathIntError, listed, warn
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.options import Data, FitOptions, Names, one_gene, setup

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

    from sbml_pathint._counts.read import CountsSource, PerCell
    from sbml_pathint._model.load import ModelSource


class LogLikelihood:
    """A function from the free parameters' values, in the order of `names`, to one gene's log-likelihood.

    The arguments are those of `fit`. The work that does not depend on the values is done once, and the function
    can be pickled. Outside `bounds`, and where the model is not valid, it gives -inf.
    """

    def __init__(
        self,
        model: ModelSource,
        counts: GeneCounts | Counts | CountsSource,
        species: Names | None = None,
        free: Names | None = None,
        *,
        t: PerCell = None,
        capture: PerCell = None,
        groups: PerCell = None,
        vary: Names | None = None,
        **options: Unpack[FitOptions],
    ) -> None:
        self._record, source = one_gene(counts, t, capture)
        self._setup = setup(model, Data(source, options, groups), species, free, options, vary)
        unknowns = self._objective.unknowns
        self.names: tuple[str, ...] = unknowns.labels
        self.bounds: list[tuple[float, float]] = [(a, b) for a, b in np.exp([unknowns.low, unknowns.high]).T.tolist()]

    @cached_property
    def _objective(self) -> Objective:
        return Objective(self._setup, self._record)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_objective"}

    def __call__(self, values: ArrayLike) -> float:
        given = np.asarray(values, float)
        if given.shape != (len(self.names),):
            raise ArgumentError(
                f"give one value for each of {listed(list(self.names))}, not an array of shape {given.shape}."
            )
        if not all(low <= x <= high for x, (low, high) in zip(given.tolist(), self.bounds, strict=True)):
            return -math.inf
        try:
            return self._objective.exact_value(np.log(given))
        except (AccuracyError, LimitError) as error:
            warn(f"some values are out of the solvers' reach, and count as impossible: {error}")
        except PathIntError:
            pass
        return -math.inf
