"""Implicit steps for dy/dt = A y that need only one real factorisation, R = (1 - γA)^-1.

The generating function of the Laguerre polynomials L_k gives, with τ = h/γ,

    y(h) = Σ_k L_k(τ) (1 - R)^k R y,        ∫ y dt = γ Σ_k (L_k(τ) - L_{k+1}(τ)) (1 - R)^k R y

R damps the modes that are much faster than γ, and 1 - R those that are much slower. So once the fast modes have
died, a step can be as long as the slowest allows.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from sbml_pathint._base.arrays import Floats

SPAN = 6.0
"""τ for a full step. The weights, and so the rounding, are bounded by exp(τ/2)."""
MOST_TERMS = 24
"""A step that needs more terms is taken to be too long. It is a judgement of cost."""


class ResolventStep(NamedTuple):
    """A `ResolventStep` holds y after one step, and the number of terms that the step needed."""

    y: Floats
    average: Floats
    """The mean of y over the step."""
    terms: int

    @property
    def growth(self) -> float:
        """Return how many times longer the next step may be.

        The number of terms varies and the error does not, so the rule of `step_control.py` does not apply. A new length
        also costs a factorisation, so lengths change seldom and by much.
        """
        return 100.0 if self.terms <= 3 else 8.0 if self.terms <= 7 else 2.0 if self.terms <= 14 else 1.0


def implicit_step(
    resolvent: Callable[[Floats], Floats], y: Floats, span: float, error: Callable[[Floats], float]
) -> ResolventStep | None:
    """Return one step of τ = `span` from y, or None if it is too long.

    `resolvent` applies R, and `error` is a norm in which 1 is tolerable. The series stops at the first term that is
    tolerable at the largest weight, which is an estimate of the error and no bound.
    """
    term = resolvent(y)
    weight, following = 1.0, 1.0 - span
    result, average = term.copy(), term.copy()
    previous = math.inf
    for k in range(1, MOST_TERMS):
        term = term - resolvent(term)
        weight, following = following, ((2 * k + 1 - span) * following - k * weight) / (k + 1)
        result += weight * term
        average += (weight - following) / span * term
        size = math.exp(span / 2) * error(term)
        if size <= 1:
            return ResolventStep(result, average, k + 1)
        if k > 3 and not size * min(size / previous, 1.0) ** (MOST_TERMS - k) < 1e3:  # it will not get there
            break
        previous = size
    return None
