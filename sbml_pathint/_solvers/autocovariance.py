"""Stationary covariances between quantities at one time and at a later one, by the regression theorem.

Suppose that the means of some variables z follow linear equations, d E[z]/dt = B E[z], from any start. Then their
covariances with an earlier quantity X follow the same equations. For a quantity Y = w·z:

    Cov(X(0), Y(τ)) = w · exp(B τ) Cov(z, X)

Each kind of problem has its own z:

- a promoter and stages: the number of promoter units in each state, and of molecules in each stage. B is
  [[M, 0], [D, S]], where D holds the mean rates at which each state makes each stage.
- a master equation: for each state, 1 if the cell is in it and 0 if not. B is the generator.
- the linear noise approximation: the counts. B is the Jacobian of the rate equations.

The reference is C. W. Gardiner, Handbook of Stochastic Methods, section 3.7.
"""

from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, summed
from sbml_pathint._numerics.jit import blas_threads_for
from sbml_pathint._problem.chain import Chain
from sbml_pathint._problem.kinetics import Kinetics
from sbml_pathint._problem.problem import Problem, Segment
from sbml_pathint._solvers import linear_noise, moments, promoter
from sbml_pathint._solvers.linear_ode import Operator
from sbml_pathint._solvers.master_equation.budget import Budget
from sbml_pathint._solvers.master_equation.projection import Projection
from sbml_pathint._solvers.master_equation.segments import distributions_at_output_times
from sbml_pathint._solvers.master_equation.state_list import StateList

_TOLERANCE = 1e-9
"""The accuracy of the steps in time, as a share of the covariances at the lag zero. It is that of the moments."""
_LOSSES = (1e-13, 1e-25, 1e-50)
"""What the stationary distribution of a chain may lose. Each is tried in turn, until it cannot change a variance."""
_VARIANCE_ERROR = 1e-8
"""The share by which the lost mass may change a variance, if it lay as far out as the farthest state. A judgement."""


class Lagged(NamedTuple):
    """This holds the stationary moments of some quantities at lags that are sorted, and begin with zero."""

    means: Floats
    covariances: Floats
    """[lag, earlier, later]"""


def of_problem(problem: Problem, lags: Floats) -> Lagged:
    """Return the lagged moments of a promoter and its stages, whose one output time is infinity."""
    structure, rates = problem.structure, problem.segments[-1].rates[0]
    n, made = structure.n_states, structure.mean_products(rates)
    generator = promoter.generator(structure)
    entries = [(generator.rows, generator.columns, generator.slots, generator.coefficients)]
    state, _, emitted, emission_slots = structure.edges.T
    stage, product, branch_slots = structure.branches.T
    changes = made[product] - np.eye(structure.n_stages)[stage]
    for gains, columns, slots in ((made[emitted], state, emission_slots), (changes, n + stage, branch_slots)):
        reactions, stages = np.nonzero(gains)
        entries.append((n + stages, columns[reactions], slots[reactions], gains[reactions, stages]))
    rows, columns, slots, coefficients = map(np.concatenate, zip(*entries, strict=True))
    operator = Operator(n + structure.n_stages, rows, columns, slots, coefficients, not structure.n_stages)
    means, weights, with_variables = moments.covariances_with_variables(problem)
    return Lagged(means, _regressed(operator, rates, with_variables, weights, lags))


def of_chain(chain: Chain, lags: Floats, budget: Budget) -> Lagged:
    """Return the lagged moments of a chain, whose one output time is infinity.

    The states are those of its stationary distribution, and the transitions that would leave them are blocked. That
    distribution's bound covers the cells that would leave in the time that it takes to return to a likely state, and
    covariances last no longer than that.
    """
    for allowed in _LOSSES:
        ((_, solved),) = distributions_at_output_times(chain, allowed, budget=budget)
        is_held = solved.distribution.probabilities > 0
        states, probabilities = (each[is_held] for each in solved.distribution)
        values = chain.observe(0, states)
        likeliest = values[:, [probabilities.argmax()]]  # so that the lost mass does not pull a mean towards zero
        means = likeliest[:, 0] + (values - likeliest) @ probabilities
        centred = values - means[:, None]
        if (solved.lost * (centred**2).max(axis=1) <= _VARIANCE_ERROR * (centred**2 @ probabilities)).all():
            break

    state_list = StateList(chain, chain.segments[-1].rates, states)
    state_list.add(states)
    while _omitted_bursts(state_list, probabilities) * lags[-1] > _TOLERANCE:  # rare switches run through large bursts
        state_list = state_list.copy(state_list.chain.with_larger_bursts())
    projection = Projection(state_list)
    sources, targets, rates = projection.sources, projection.targets, projection.rates
    slots, signs = np.tile(np.arange(len(rates)), 2), np.repeat([1.0, -1.0], len(rates))
    operator = Operator(projection.size, np.append(targets, sources), np.tile(sources, 2), slots, signs, True)
    centred = centred[:, projection.members]
    return Lagged(means, _regressed(operator, rates, (centred * probabilities[projection.members]).T, centred, lags))


def _omitted_bursts(state_list: StateList, probabilities: Floats) -> float:
    """Return the mean rate of the bursts that are larger than any that the chain has, for a distribution."""
    chain, (source, _, reaction, rate) = state_list.chain, state_list.transitions
    return chain.burst_tail * float(summed(source, rate * chain.is_burst[reaction], len(probabilities)) @ probabilities)


def of_kinetics(kinetics: Kinetics, lags: Floats) -> Lagged:
    """Return the lagged moments of the linear noise approximation, whose one output time is infinity."""
    from scipy.linalg import expm

    steady, jacobian = linear_noise.steady_state(kinetics)
    means, weights = kinetics.quantities.at(steady.mean, kinetics.output_rates[-1])
    with_variables = steady.covariance @ weights.T
    with blas_threads_for(len(jacobian)):
        return Lagged(means, np.array([(weights @ expm(jacobian * lag) @ with_variables).T for lag in lags]))


def _regressed(operator: Operator, rates: Floats, with_variables: Floats, weights: Floats, lags: Floats) -> Floats:
    """Return w · exp(B τ) Cov(z, X) as [lag, earlier, later].

    `with_variables` is Cov(z, X) as [variable, quantity], and `weights` is w as [quantity, variable].
    """
    sizes = np.abs(with_variables).sum(axis=0) + np.finfo(float).tiny
    evolved = [with_variables / sizes]
    if len(lags) > 1 and len(operator.rows):
        evolved += operator.evolve(Segment(lags[-1], rates[None]), evolved[0], lags[1:].tolist(), _TOLERANCE)
    else:
        evolved *= len(lags)
    return np.array([(weights @ each * sizes).T for each in evolved])
