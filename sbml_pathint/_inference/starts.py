"""Starting points from the data's moments."""

import math

import numpy as np

from sbml_pathint._base import PathIntError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._inference.objective import Objective
from sbml_pathint._solvers import moments
from sbml_pathint._solvers.problem import Problem


def _has_closed_moments(objective: Objective) -> bool:
    """Otherwise a moment costs as much as a likelihood."""
    questions = [likelihood.question(objective.setup.scenario) for likelihood in objective.likelihoods]
    return all(question.view == "problem" and question.problem.lost is None for question in questions)


def moment_start(objective: Objective) -> list[Floats]:
    """A point near the model's own values that reproduces the means and variances, if the moments close."""
    if not _has_closed_moments(objective):
        return []
    try:
        return [np.clip(_matching_mean_and_variance(objective, objective.own), objective.low, objective.high)]
    except PathIntError:
        return []


def _telegraph_rates(problem: Problem) -> Floats | None:
    """On, off and transcription rates in units of decay, if the problem is a stationary telegraph."""
    structure, rates = problem.structure, problem.segments[-1].rates[0]
    shape = structure.n_states, structure.n_stages, len(structure.edges), len(structure.branches)
    if shape != (2, 1, 3, 1) or structure.is_branching or problem.marks[0][1] < math.inf or len(problem.marks) > 1:
        return None
    slots = {(source, target, product): slot for source, target, product, slot in structure.edges.tolist()}
    for on, off in ((0, 1), (1, 0)):
        keys = [(off, on, 0), (on, off, 0), (on, on, 1)]
        if slots.keys() == set(keys):
            found = rates[[*(slots[key] for key in keys), structure.branches[0, 2]]]
            return found[:3] / found[3] if found.all() else None
    return None


def telegraph_starts(objective: Objective) -> list[Floats]:
    """Peccoud and Ycart's solution from three factorial moments, and simpler ones from two. None for other models."""
    likelihood, x = objective.likelihoods[0], objective.own
    if not _has_closed_moments(objective) or len(objective.setup.species) > 1:
        return []
    try:
        problem = likelihood.question(objective.setup.scenario).problem
        if (here := _telegraph_rates(problem)) is None:
            return []
        nudged = [
            _telegraph_rates(likelihood.question(objective.scenario(x + step)).problem)
            for step in 0.01 * np.eye(len(x))
        ]
    except PathIntError:
        return []
    if any(rates is None for rates in nudged):
        return []
    group = likelihood.groups[0]
    n, share = group.counts[:, 0].astype(float), group.weights / group.weights.sum()
    f1, f2, f3 = (
        float(share @ (y / group.capture**k)) for k, y in enumerate((n, n * (n - 1), n * (n - 1) * (n - 2)), 1)
    )
    copies = likelihood.alleles * sum(problem.starts[0].copies)
    # Factorial cumulants add over independent copies.
    mean, c2, c3 = max(f1, 1e-3) / copies, (f2 - f1**2) / copies, (f3 - 3 * f1 * f2 + 2 * f1**3) / copies
    spread = max(c2 / mean**2, 0.01)  # the squared variation of the Poisson mean
    candidates = []
    for active in (0.02, 0.15, 0.4, 0.7, 0.9):  # the fraction of time spent on
        switching = max((1 / active - 1) / spread - 1, 0.05)
        candidates.append([active * switching, (1 - active) * switching, mean / active])
    expressing = max(float(share @ (n > 0)), 0.01)  # and slow switching, which leaves a peak at zero
    candidates += [[0.3 * on, 0.3 * (1 - on), mean / on] for on in (min(expressing, 0.98), 1 / (1 + spread))]
    r1, r2 = mean, c2 / mean + mean
    r3 = (c3 + 3 * mean * c2 + mean**3) / (mean * r2) if r2 > 0 else 0.0
    a, b = r1 * r2 - 2 * r1 * r3 + r2 * r3, r1 - 2 * r2 + r3
    if a * b:
        candidates.append([2 * r1 * (r3 - r2) / a, 2 * (r2 - r1) * (r1 - r3) * (r3 - r2) / (a * b), -a / b])
    inverse = np.linalg.pinv(np.log(np.array(nudged) / here).T / 0.01, 1e-6)
    valid = np.array([rates for rates in candidates if min(rates) > 0])
    return list(np.clip(x + np.log(valid / here) @ inverse.T, objective.low, objective.high))


def _matching_mean_and_variance(objective: Objective, x: Floats) -> Floats:
    from scipy.optimize import least_squares

    def summary(mean: Floats, variance: Floats) -> Floats:
        return np.log(np.maximum(np.concatenate([mean, variance], axis=None), 0.0) + 0.1)

    observed = []
    for likelihood in objective.likelihoods:
        means, variances = [], []
        for group in likelihood.groups:
            share, present = group.weights / group.weights.sum(), group.counts / group.capture[:, None]
            means.append(share @ present)
            variances.append(share @ (present * (present - 1 / group.capture[:, None] + 1)) - means[-1] ** 2)
        observed.append(summary(np.array(means), np.array(variances)))

    def residuals(y: Floats) -> Floats:
        scenario, gaps = objective.scenario(y), [0.03 * (y - x)]  # what the moments leave open stays near x
        for likelihood, seen in zip(objective.likelihoods, observed, strict=True):
            mean, covariance = (likelihood.alleles * m for m in moments.solve(likelihood.question(scenario).problem))
            gaps.append(summary(mean, np.diagonal(covariance, axis1=1, axis2=2)) - seen)
        return np.concatenate(gaps)

    bounds = objective.low - 1e-9, objective.high + 1e-9
    return least_squares(residuals, x, bounds=bounds, ftol=1e-2, xtol=1e-3, max_nfev=20).x
