"""The gradient and the curvature of the log-likelihood come from the cells' scores.

A cell's score s is the gradient of its log-probability, here by finite differences. The gradient is Σ s, and the Fisher
information is estimated by the outer products Σ (s - m)(s - m)ᵀ, as in the method of Berndt, Hall, Hall and Hausman
(1974). The mean score m is taken out, as far from the optimum it would swamp the rest. That costs the information
of one cell, so it is left in where the cells are few.
"""

import math

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.jit import jit


@jit
def add_scores(
    logs: Floats, weights: Floats, places: Ints, steps: Floats, is_centred: bool, gradient: Floats, curvature: Floats
) -> tuple[float, Floats]:
    """Add to the gradient and the curvature, and return the log-likelihood and the scores [row, free].

    `logs` is [point, row], and point i + 1 lies a step along unknown `places[i]`. `is_centred` says whether the mean
    score is taken out.
    """
    n, value, cells = len(places), 0.0, 0.0
    scores, total = np.zeros((len(weights), n)), np.zeros(n)
    for row in range(len(weights)):
        value, cells = value + weights[row] * logs[0, row], cells + weights[row]
        for i in range(n):
            score = (logs[i + 1, row] - logs[0, row]) / steps[places[i]]
            scores[row, i] = score if math.isfinite(score) else 0.0
            total[i] += weights[row] * scores[row, i]
    for i in range(n):
        for j in range(i + 1):
            scatter = 0.0
            mean_i, mean_j = (total[i] / cells, total[j] / cells) if is_centred else (0.0, 0.0)
            for row in range(len(weights)):
                scatter += weights[row] * (scores[row, i] - mean_i) * (scores[row, j] - mean_j)
            curvature[places[i], places[j]] += scatter
            if j < i:
                curvature[places[j], places[i]] += scatter
        # A one-sided difference is the slope half a step away. The last scatter is the curvature along this axis.
        gradient[places[i]] += total[i] + scatter * steps[places[i]] / 2
    return value, scores
