"""This file computes the Fisher information of one cell: I[i, j] = Σ_n (∂P(n)/∂θ_i) (∂P(n)/∂θ_j) / P(n)."""

from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import ArgumentError, Method, arguments, setting
from sbml_pathint._base.arguments import Times
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import lookup
from sbml_pathint._solve import selection
from sbml_pathint._solve.ask import ask
from sbml_pathint._solve.audit import checked_tables

# The tolerance and the step are judgements. A difference has the error _TOLERANCE / step from the solver, and one of
# the order step^4 from the stencil. Probabilities below the tolerance are left out, as they are mostly error.
_TOLERANCE = 1e-10
_RELATIVE_STEP = 1e-3
# The weights of the fourth-order central difference, by multiple of the step.
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}


def information(
    scenario: Scenario,
    species: str | Sequence[str],
    parameters: str | Sequence[str],
    t: Times,
    capture: float,
    method: Method,
) -> Floats:
    """Return the information [parameter, parameter], with a first axis for a sequence of times.

    The arguments are those of `Model.information`. The derivatives are central differences, which take four solves
    for each parameter.
    """
    counted, labels = ([x] if isinstance(x, str) or not np.iterable(x) else list(x) for x in (species, parameters))
    if len(counted) not in (1, 2) or not labels:
        raise ArgumentError("the information is of one species or two, about at least one parameter. Name them.")
    capture = arguments.number(capture, "capture")
    if not 0 < capture <= 1:
        raise ArgumentError(
            f"capture is {capture:g}. Give the probability that a molecule is counted, above 0 and up to 1."
        )
    if arguments.method(method) == "sample":
        raise ArgumentError(f"Gillespie runs are too noisy for derivatives. Use {setting('method', 'auto')}.")
    times, is_sequence = arguments.times(t, scenario.phases[-1].start)
    values = scenario.phases[-1].values
    names = [lookup.parameter(scenario.network, label) for label in labels]
    if unscaled := [name for name in names if not abs(values[name]) > 0]:
        raise ArgumentError(f"{unscaled[0]!r} is {values[unscaled[0]]:g}, which gives it no scale. Set a small value.")

    def tables(at: Scenario, sizes: Sequence[int] | None) -> Floats:
        question = ask(at, counted, times, method, _TOLERANCE, sizes, capture=capture)
        return checked_tables(selection.tables(question).tables, sizes, _TOLERANCE)[0]

    pmf = tables(scenario, None)

    def derivative(name: str) -> Floats:
        step, total = _RELATIVE_STEP * values[name], np.zeros(pmf.shape)
        for multiple, weight in _STENCIL.items():
            total += weight * tables(scenario.with_overrides({name: values[name] + multiple * step}), pmf.shape[1:])
        return total / step

    roots = np.where(pmf > _TOLERANCE, np.sqrt(pmf), np.inf)  # dividing by infinity leaves a count out
    scaled = np.array([derivative(name) / roots for name in names]).reshape(len(names), len(times), -1)
    found = np.einsum("itn,jtn->tij", scaled, scaled)
    return found if is_sequence else found[0]
