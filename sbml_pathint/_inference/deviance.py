"""Maximum likelihood as least squares on the histogram's deviance residuals.

Their sum of squares is the negative log-likelihood plus a constant, so the optimum is the same. MINPACK finds it
in half the time of L-BFGS-B, whose own overhead exceeds that of a telegraph likelihood. It knows no bounds.
"""

import numpy as np

from sbml_pathint._base.arrays import Floats
from sbml_pathint._inference.objective import STEP, Objective, Optimum

_LARGEST_DEVIANCE = 1000.0  # MINPACK's tolerance is relative to it


class _NotApplicable(Exception):
    pass


def maximise(objective: Objective, start: Floats) -> Optimum:
    """As `Objective.maximise`, which takes over at a bound or wherever this does not succeed."""
    from scipy.optimize import leastsq

    likelihood, cells = objective.likelihoods[0], objective.weights.sum()
    if objective.log_tables(start[None]) is None:
        return objective.maximise(start)
    observed = np.zeros(likelihood.sizes[0] + 1)  # the last bin is all higher counts
    observed[likelihood.column] = likelihood.weights
    constant = observed * (np.log(np.maximum(observed, 1) / cells) - 1)
    forward = STEP * np.eye(len(start) + 1, len(start), -1)
    last, slopes = list[float](), np.zeros(0)

    def residuals(x: Floats) -> Floats:
        nonlocal last, slopes
        logs = objective.log_tables(np.minimum(np.maximum(x, objective.low), objective.high) + forward)
        if logs is None or not logs.min() > -np.inf:
            raise _NotApplicable
        expected = np.empty((len(logs), len(observed)))
        expected[:, :-1] = cells * np.exp(logs)
        expected[:, -1] = cells - expected[:, :-1].sum(axis=1)
        deviance = constant + expected
        deviance[:, :-1] -= observed[:-1] * logs
        found = np.copysign(np.sqrt(np.abs(deviance)), observed - expected)
        last, slopes = x.tolist(), (found[1:] - found[0]) / STEP
        return found[0]

    def jacobian(x: Floats) -> Floats:
        if x.tolist() != last:
            residuals(x)
        return slopes

    if len(observed) <= len(start):
        return objective.maximise(start)
    try:
        options = {"ftol": 1e-7, "diag": np.ones(len(start)), "factor": 1.0, "maxfev": 100}
        x, _, details, _, outcome = leastsq(
            residuals, start, Dfun=jacobian, col_deriv=True, full_output=True, **options
        )
    except _NotApplicable:
        return objective.maximise(start)
    is_inside = (x > objective.low).all() and (x < objective.high).all()
    if outcome in (1, 3) and is_inside and details["fvec"] @ details["fvec"] < _LARGEST_DEVIANCE:
        return Optimum(x, objective.value(x), True)
    return objective.maximise(x if np.isfinite(x).all() else start)
