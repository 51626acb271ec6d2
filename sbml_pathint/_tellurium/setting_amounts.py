"""This module turns the amounts that a user sets during a run into changes of each cell's counts.

With `conservedMoietyAnalysis`, libRoadRunner computes each dependent species y from a conserved total T (a parameter
such as `_CSUM0`) and the independent species x, by the link matrix L0:

    y = T + Σ L0[y, x] · x

So setting T or an x also moves the mean of y. The same equation must then hold in each cell, not only for the means.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

from sbml_pathint._classify import initial
from sbml_pathint._network import Expr, Network, const, expr as ex

_SOLVER_ERROR = 1e-7
"""The error that is allowed for in a mean, relative to its size. It is a judgement: ten times the default tolerance."""


def conservation_laws(runner: Any) -> dict[str, dict[str, float]]:
    """Return the coefficients L0[y, x] that are not zero. Without `conservedMoietyAnalysis` there are none."""
    if not runner.model.getNumConservedMoieties():
        return {}
    link = runner.getL0Matrix()
    return {
        dependent: {name: coefficient for name, coefficient in zip(link.colnames, row, strict=True) if coefficient}
        for dependent, row in zip(link.rownames, link.tolist(), strict=True)
    }


def _without_solver_error(count: float, network: Network, scale: float = 1.0) -> float:
    """Return the whole number that `count` stands for, or `count` itself if it is a true fraction.

    A count may have been computed from means, as in `r.G_on = r.G_on + r.G_off`. `scale` is the size of those means.
    """
    if not math.isfinite(count):
        return count
    if abs(count - round(count)) <= _SOLVER_ERROR * max(scale, 1.0):
        return float(round(count))
    return initial.rounded(count, network.rounding)


def new_counts(
    runner: Any, network: Network, means: Mapping[str, float], changed: Mapping[str, float], assigned: Collection[str]
) -> dict[str, Expr]:
    """Return each cell's new value of the `changed` symbols, as a number or a formula in the cell's old counts.

    Args:
        runner: the RoadRunner, which supplies the conservation laws.
        network: its model.
        means: the values that the runner was given after the last step.
        changed: the symbols that differ from those or were assigned, with the values that the runner now holds.
        assigned: the ids that the user was seen to assign. Assignments through `r.model` are not seen.
    """
    values = {n: _without_solver_error(x, network) if n in network.reacting else x for n, x in changed.items()}
    formulas = {name: const(value) for name, value in values.items()}
    is_total_assigned = any(name.startswith("_CSUM") for name in assigned)
    for dependent, link in conservation_laws(runner).items():
        if dependent not in changed or dependent not in network.reacting:
            continue
        unit = network.species[dependent].molecules_per_unit
        weights = {name: x * unit / network.species[name].molecules_per_unit for name, x in link.items()}
        scale = abs(means[dependent]) + sum(abs(weight * means[name]) for name, weight in weights.items())
        old_total = means[dependent] - sum(weight * means[name] for name, weight in weights.items())
        new_total = changed[dependent] - sum(w * changed.get(name, means[name]) for name, w in weights.items())
        is_total_new = not abs(new_total - old_total) <= _SOLVER_ERROR * max(scale, 1.0)
        may_be_set_directly = is_total_new and not is_total_assigned and changed.keys().isdisjoint(link)
        if values[dependent].is_integer() and (dependent in assigned or may_be_set_directly):
            continue
        new_sum = ex.add(*(ex.mul(const(w), formulas.get(name, ex.symbol(name))) for name, w in weights.items()))
        if is_total_new:
            formulas[dependent] = ex.add(const(_without_solver_error(new_total, network, scale)), new_sum)
        elif changed.keys().isdisjoint(link):
            del formulas[dependent]  # The host has only computed it again, with other rounding.
        else:  # Each cell keeps its own total, which may differ between cells after `thin`.
            old_sum = ex.add(*(ex.mul(const(weight), ex.symbol(name)) for name, weight in weights.items()))
            formulas[dependent] = ex.add(ex.symbol(dependent), new_sum, ex.neg(old_sum))
    return formulas
