"""From a scenario to the stationary covariances of some quantities at given lags.

`_solvers/autocovariance.py` has the mathematics. This file chooses among its functions, and averages over cells that
differ.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, LimitError, Method, NoStationaryError, setting
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.delays import delays_upstream
from sbml_pathint._classify.refusals import refuse
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.switches import FOREVER
from sbml_pathint._network import lookup
from sbml_pathint._problem import waits
from sbml_pathint._problem.kinetics import Kinetics
from sbml_pathint._problem.problem import Problem
from sbml_pathint._problem.question import Answer, Mixture, Question, Solve
from sbml_pathint._reductions import draws
from sbml_pathint._solve import selection
from sbml_pathint._solve.ask import ask
from sbml_pathint._solve.next_step import CoreTooLargeError, first_sentence
from sbml_pathint._solvers import autocovariance as lagged
from sbml_pathint._solvers.master_equation.budget import Budget


def autocovariance(scenario: Scenario, names: Sequence[str], lags: Floats, method: Method) -> Floats:
    """Return Cov(X_i(t), X_j(t + lag)) in the stationary state, as [lag, i, j]."""
    if method == "sample":
        raise ArgumentError(f'autocovariances are not sampled. Use {setting("method", "auto")} or "linear-noise".')
    if not (np.abs(lags) <= FOREVER).all():
        raise ArgumentError(f"each lag must be a finite number, of a size up to {FOREVER:g}.")
    for reaction in delays_upstream(scenario.network, [lookup.quantity(scenario.network, name) for name in names]):
        raise waits.refusal(reaction, f"which autocovariances do not support. {waits.CHAIN_INSTEAD}")
    sizes, places = np.unique(np.abs(np.append(0.0, lags)), return_inverse=True)
    try:
        question = ask(scenario, names, [math.inf], method, of_counts=False, may_approximate=True)
        pairs = _moments_of_pairs(sizes, question).moments
    except NoStationaryError as error:
        raise NoStationaryError(
            f"an autocovariance needs a stationary state, but {first_sentence(error)}. Give the model rates that end "
            "up constant, and every species a way to decay."
        ) from None
    except (LimitError, CoreTooLargeError) as error:
        if method == "linear-noise":
            raise
        message = f"the autocovariance cannot be solved exactly, as {first_sentence(error)}."
        message += f" Use {setting('method', 'linear-noise')}, which is approximate."
        if isinstance(error, CoreTooLargeError):
            raise refuse(error.refusal.code, error.refusal.place, message) from None
        raise LimitError(message) from None
    assert pairs is not None
    covariances = pairs[1][places[1:], : len(names), len(names) :]
    return np.where(lags[:, None, None] < 0, covariances.swapaxes(1, 2), covariances)


def _moments_of_pairs(lags: Floats, question: Question[Any]) -> Answer:
    """Return for each lag the moments of twice as many quantities: each at one time, and each that much later.

    In this form, the reduction for cells that differ averages them as it does any moments.
    """
    problem = question.problem
    if isinstance(problem, Mixture):
        for_each_cell = functools.partial(_moments_of_pairs, lags)
        solve = Solve(selection.tables, for_each_cell, selection.log_probabilities, selection.batch, lambda _: False)
        (average,) = (solver.moments for solver in draws.reductions(solve) if solver.moments)
        return average(question)
    if isinstance(problem, Problem):
        means, covariances = lagged.of_problem(problem, lags)
    elif isinstance(problem, Kinetics):
        means, covariances = lagged.of_kinetics(problem, lags)
    else:
        means, covariances = lagged.of_chain(problem, lags, Budget.for_call(question.method, question.tolerance))
    at_once = np.broadcast_to(covariances[0], covariances.shape)
    pairs = np.block([[at_once, covariances], [covariances.swapaxes(1, 2), at_once]])
    return Answer(moments=(np.tile(means, (len(lags), 2)), pairs))
