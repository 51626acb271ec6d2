"""This module checks exact distributions against libRoadRunner's Gillespie integrator, on the user's own model."""

import functools
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbml_pathint._base import ArgumentError, LimitError, Method, arguments, limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._base.options import APPROXIMATE_METHODS
from sbml_pathint._model.distributions import Distribution
from sbml_pathint._model.load import ModelSource, load
from sbml_pathint._model.model import Model, scenario_of
from sbml_pathint._roadrunner.sampling import simulate
from sbml_pathint._solve.roles import usual_species
from sbml_pathint._tellurium.verdict import Crosscheck

_SETTLED = 1e-5
"""The total variation distance at which a distribution counts as stationary. It is far below sampling noise."""


def crosscheck(
    source: ModelSource,
    species: str | Sequence[str] | None = None,
    t: arguments.Times = math.inf,
    *,
    runs: int = 100_000,
    seed: int | None = None,
    workers: int | None = None,
    method: Method = "auto",
    expected: Distribution | ArrayLike | Mapping[str, Distribution | ArrayLike] | None = None,
    progress: bool | None = None,
) -> Crosscheck:
    """Test exact distributions against libRoadRunner's Gillespie runs of the same model.

    Args:
        source: a model, or anything that `load` takes. A RoadRunner is left as it is.
        species: the id or name of a species, or several. By default, the products that can be solved, such as mRNA.
        t: one or several times. For math.inf, the runs last until the exact distribution has become stationary.
        runs: the number of Gillespie runs.
        seed: a whole number that fixes the runs, whatever the number of workers. By default they differ each time.
        workers: the number of processes. By default every core is used, unless the job is short.
        method: the exact method to test, as for `Model.distribution`.
        expected: something else to test against the runs: a Distribution, an array of probabilities
            ([count] or [time, count]), or a mapping from species to either.
        progress: whether to show a progress bar. By default it is shown only in a terminal or a notebook.

    Returns:
        A Crosscheck, which is true if the test was passed.

    Examples:
        >>> import sbml_pathint as spi
        >>> check = spi.crosscheck("=> M; 10; M => ; M", "M", 1.0, runs=500, seed=1, workers=0)
        >>> check.passed
        True
        >>> round(float(check.to_dataframe().exact_mean[0]), 4)
        6.3212
    """
    model = load(source)
    if species is None:
        species = usual_species(scenario_of(model))
    names = list(dict.fromkeys([species] if isinstance(species, str) else species))
    times, _ = arguments.times(t, 0.0)
    runs = arguments.whole(runs, "runs", 1)
    seed = None if seed is None else arguments.whole(seed, "seed")
    workers = None if workers is None else arguments.whole(workers, "workers")
    if method in APPROXIMATE_METHODS:
        raise ArgumentError("a cross-check tests an exact result against sampled runs. Choose an exact method.")
    if not names:
        raise ArgumentError("there is no species to check. Name at least one.")
    if runs * len(names) * len(times) > 4 * limits.CELLS:
        raise LimitError(f"runs × species × times is past the limit of {4 * limits.CELLS:,}. Ask for fewer.")

    began = time.perf_counter()
    if expected is None:
        exact = {name: model.distribution(name, times, method=method).pmf for name in names}
    else:
        exact = {name: _expected_pmf(expected, name, names, len(times)) for name in names}
    seconds = {"exact": time.perf_counter() - began}
    host_times, notes = times, []
    if math.inf in times:
        late = _settling_time(model, names, method)
        host_times = [late if x == math.inf else x for x in times]
        notes = [
            f"Ran to time {late:g} for the stationary law, which is then within {_SETTLED:g} of it. "
            "The runs cannot reveal a mode that cells reach only later."
        ]
    began = time.perf_counter()
    samples, rewrites = simulate(scenario_of(model), names, host_times, runs, seed, workers, progress)
    seconds["gillespie"] = time.perf_counter() - began
    return Crosscheck(exact, times, samples, rewrites + notes, seconds)


def _expected_pmf(expected: Any, name: str, names: list[str], n_times: int) -> Floats:
    """Return the probabilities [time, count] that the user gave for one species, after checking them."""
    if isinstance(expected, Mapping) and name in expected:
        expected = expected[name]
    elif isinstance(expected, Mapping) or len(names) > 1:
        raise ArgumentError(f"expected has nothing for {name!r}. Give a mapping from each species to its distribution.")
    pmf = np.atleast_2d(np.asarray(getattr(expected, "pmf", expected), float))
    if pmf.ndim != 2 or len(pmf) != n_times or not (pmf.min() >= -1e-8 and pmf.sum(axis=1).max() <= 1 + 1e-6):
        raise ArgumentError(f"expected must hold probabilities of {name!r} by count, for each of {n_times} time(s).")
    return np.maximum(pmf, 0.0)


def _settling_time(model: Model, names: list[str], method: Method) -> float:
    """Return a time at which every distribution is within `_SETTLED` of the stationary one.

    It must still be so at twice and four times that time, so that a distribution that only passes by is not taken.
    """
    stationary = {name: model.distribution(name, math.inf, method=method) for name in names}

    @functools.cache
    def is_settled(t: float) -> bool:
        pmfs = ((model.distribution(n, t, n_max=x.n_max, method=method).pmf, x.pmf) for n, x in stationary.items())
        return all(np.abs(present - final).sum() / 2 < _SETTLED for present, final in pmfs)

    for power in range(-20, 50):
        if all(is_settled(2.0 ** (power + later)) for later in range(3)):
            return 2.0**power
    raise LimitError("the model takes too long to settle for Gillespie runs. Check it at a finite time.")
