"""The count ladder is the paper's equation in its adjoint form, with one row for each count. See `reference.py`.

    dV_n/dτ = Mᵀ V_n + Σ_e w[e] D_eᵀ (V_{n-1} - V_n),    dw/dτ = Sᵀ w

D_e holds the promoter's jumps that emit into stage e. For plain transcription, the sum is K R. Its steps are explicit,
so their number grows with every rate.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sbml_pathint._base import AccuracyError, limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import FAILED, NEEDS_ROWS
from sbml_pathint._numerics.simd import WIDTH, padded
from sbml_pathint._problem.counts import too_many_counts
from sbml_pathint._problem.problem import Jump, Start
from sbml_pathint._solvers.ladder import taylor
from sbml_pathint._solvers.ladder.sweep import LadderSweep, Needs, SegmentSpan, Steps

_ONE_STEP, _ALL_STEPS, _ROUNDING = 1e-4, 4e-3, 1e-18
"""The remainders of one step and of all steps get these shares of the tolerance, down to rounding."""


def _likely_steps(span: SegmentSpan) -> float:
    """Return about how many steps a span takes."""
    rate = span.scales.promoter_rate + span.scales.stage_rate
    return (span.supply + sum(span.lengths) * rate) / 3 + len(span.lengths) + 3


def seconds(needs: Needs, span: SegmentSpan) -> float:
    """Return an estimate of the time that a span takes. Its numbers were fitted on one machine."""
    couplings = needs.couplings
    if needs.rows * len(couplings.place) > limits.CELLS:
        return math.inf
    operations = (
        len(couplings.moves) + len(couplings.emissions) + 6 * couplings.n_places + 3 * len(couplings.place) + 25
    )
    one_term = (1 + 0.6 * needs.rows / WIDTH) * 1.4e-9 * operations
    return _likely_steps(span) * (15 * one_term + 1e-6)


class CountSweep(LadderSweep):
    """A `CountSweep` holds V_n[s] as `ladder[s, n]`, which grows as the counts climb."""

    def __init__(self, needs: Needs, steps: Steps, spans: Sequence[SegmentSpan]) -> None:
        """Set the ladder and w to their values at the output time, τ = 0."""
        super().__init__(needs, spans)
        problem = needs.problem
        values = problem.values[0]
        used = min(int(max(values.tolist())) + 1, self.size)
        self.ladder = self._allocate(max(used, min(needs.rows / problem.total_copies, 4096)) + 130)
        self.ladder[:, :used] = values[:, None] == np.arange(used)
        self.w = problem.weights[0] * problem.capture
        self.status = np.zeros(1, taylor.STATUS)[0]
        self.status["used"] = used

    def _allocate(self, rows: float) -> Floats:
        """Return an empty ladder with room for about so many counts, or raise an error if it is too large."""
        length, n_states = padded(min(int(rows), self.size)), self.needs.problem.structure.n_states
        if length * n_states > limits.CELLS:
            raise too_many_counts(length, n_states)
        return np.zeros((n_states, length))

    def _enter(self, span: SegmentSpan) -> None:
        """Set the threshold at which a step's series ends, and the seconds that a unit of time is likely to take."""
        share = min(_ONE_STEP, _ALL_STEPS / (_likely_steps(span) * span.n_spans))
        self.threshold = max(self.needs.tolerance * share, _ROUNDING)
        self.speed = seconds(self.needs, span) / (sum(span.lengths) + 1e-300)
        self.rates, self.status["step"] = span.rates, math.inf

    def _cross(self, length: float) -> Iterator[float]:
        """Take the steps of one crossing, and give the ladder more rows whenever it needs them."""
        status, couplings = self.status, self.needs.couplings
        status["left"] = length
        while status["left"] > 0:
            capacity = self.ladder.shape[1]
            status["can_grow"] = capacity < self.size
            outcome = taylor.advance(self.ladder, self.w, status, couplings, self.rates, self.threshold, self.speed)
            if outcome == NEEDS_ROWS:
                grown = self._allocate(1.5 * capacity + 128)
                grown[:, :capacity] = self.ladder
                self.ladder = grown
            elif outcome == FAILED:
                raise AccuracyError("the ladder's steps did not converge. Try method='contour' or a looser tolerance.")
            yield 1 - float(status["left"]) / length

    def _undo(self, jump: Jump) -> None:
        """Take the ladder and w back through a sudden change."""
        self.w = jump.stages.T @ self.w
        self.ladder = np.ascontiguousarray(jump.before(self.ladder))

    def _new_molecules(self, start: Start) -> Floats:
        """Return P[unit, count], which is the ladder averaged over each unit's states."""
        return start.promoters.dot(self.ladder[:, : min(self.status["used"], self.size)])
