"""The moment ladder follows the mixing law: the distribution of the Poisson mean Λ. See `reference.py`.

Along one path of the promoter the count of new molecules is Poisson. About 7√Λ Chebyshev moments describe the law of
its mean, and their equations do not contain the size of the transcription rate. This needs transcription that leaves
the promoter's state as it is.

The moments change quickly just after a sweep enters a segment, and ever more slowly later. So steps are taken in
σ = ln(1 + τ/offset), where τ is the time since then, and the offset is a few of the quickest reaction's waiting times.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg.lapack import dgees

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import FAILED, blas_threads_for
from sbml_pathint._numerics.simd import WIDTH
from sbml_pathint._problem.problem import Jump, Start
from sbml_pathint._problem.question import Declined
from sbml_pathint._solvers import promoter
from sbml_pathint._solvers.ladder import moment_steps, poisson_mixture
from sbml_pathint._solvers.ladder.moment_steps import HALF, LONGEST_SERIES_STEP, LOWEST
from sbml_pathint._solvers.ladder.sweep import LadderSweep, Needs, SegmentSpan, Steps
from sbml_pathint._solvers.sweeps import Crossing

_LEFT_OUT_SHARE = 0.05
"""The degrees that are left out may change a probability by this share of the tolerance. That is a proven bound."""
_TIGHTEST = 1e-13
"""Below this tolerance, the estimate of a step's error would measure rounding."""
_STIFFEST_PROMOTER = 1e12
"""Up to this rate × time, iterative refinement restores the slow moves that the Schur form rounds away."""
_STAGE_ROUNDING = 1e-15
"""The stages' rate × time, times this, must be below the tolerance. Each event adds a rounding error to w, which
every ten initial molecules were measured to magnify once more."""
_OFFSET, _FIRST_STAGE_STEP, _FIRST_PROMOTER_STEP = 8.0, 7.0, 40.0
"""The offset and the first step, in waiting times of the quickest reaction. They were measured to be quickest. The
first step must not be much longer for the stages, or K could rise and fall before its first node."""
_NO_FORM = np.empty((0, 0))


def _offset(span: SegmentSpan) -> float:
    """Return the time below which a span's steps are even, and beyond which they grow in proportion."""
    return _OFFSET / max(span.scales.stage_rate, span.scales.promoter_rate, 1 / (sum(span.lengths) + 1e-100))


def _seconds_by_schur_and_series(needs: Needs, span: SegmentSpan, degrees: float) -> tuple[float, float]:
    """Return estimates of the time of a span's steps, by the Schur form and by the series.

    The numbers were fitted on one machine, together with those of the count ladder.
    """
    n, length = len(needs.couplings.place), sum(span.lengths)
    moves = span.scales.promoter_rate * length
    steps = 1 + 1.3 * math.log1p(span.scales.stage_rate * length / _OFFSET) + 0.35 * math.log1p(moves / _OFFSET)
    if span.n_spans > 1:
        steps += 1 + degrees / 30  # moments oscillate after the states' order of activity has changed
    by_schur = 2e-9 * n**3 + 3e-5 + steps * degrees * n * (5e-7 + 2e-9 * n)
    steps = max(steps, moves / LONGEST_SERIES_STEP)
    one_term = 1.3e-8 * (n + 3) + 1e-9 * len(needs.couplings.moves)
    by_series = degrees * (steps * (8e-7 + 5 * one_term) + 2 * moves * one_term)
    return by_schur if moves < _STIFFEST_PROMOTER and 20 * n * n < limits.CELLS else math.inf, by_series


def seconds(needs: Needs, steps: Steps, spans: Sequence[SegmentSpan]) -> float:
    """Return an estimate of the time that a sweep takes, or inf if the moment ladder cannot take it."""
    couplings = needs.couplings
    if couplings.has_release or needs.tolerance < _TIGHTEST or np.count_nonzero(needs.problem.values):
        return math.inf
    supply = sum([span.supply for span in spans])
    degrees, events, total = 8 + 7 * math.sqrt(supply), 0.0, 0.0
    for span in spans:
        events += span.scales.stage_rate * sum(span.lengths)
        total += min(_seconds_by_schur_and_series(needs, span, degrees)) + 8e-5
    initial = max([0.0, *(start.molecules.mean.sum() for start in needs.problem.starts if start.molecules)])
    rounding = events * _STAGE_ROUNDING * (1 + initial / 10)
    if rounding > needs.tolerance or not 2 * degrees * len(couplings.place) < limits.CELLS:
        return math.inf
    of_stages = (events + 15 * len(spans)) * 3e-8 * (len(couplings.conversions) + 4)
    return total + of_stages + max(len(steps) // 2 - len(spans) // 2, 1) * degrees * (6e-8 + 5e-10 * degrees)


class MomentSweep(LadderSweep):
    """A `MomentSweep` holds m_k[s] as `moments[k, s]`, at the end of the last step, which may be past a readout."""

    def __init__(self, needs: Needs, steps: Steps, spans: Sequence[SegmentSpan]) -> None:
        """Follow w and the range of Λ through the whole sweep, which shows how many moments its readouts need."""
        super().__init__(needs, spans)
        problem = needs.problem
        self.stages = stages = np.zeros(problem.structure.n_stages + 2)
        stages[:HALF] = problem.weights[0] * problem.capture
        self.left_out, degrees = _LEFT_OUT_SHARE * needs.tolerance, 1
        path, starts = [], {}
        for step in steps:
            if isinstance(step, Crossing):
                stages = moment_steps.stages_after(stages, needs.couplings, step.segment.rates[0], step.length)
                path.append(stages)
            elif isinstance(step, Jump):
                stages = np.append(step.stages.T @ stages[:HALF], stages[HALF:])
                path.append(stages)
            else:
                degrees = max(degrees, poisson_mixture.degrees_needed(stages[LOWEST], stages[HALF], self.left_out))
                starts[id(step.starts)] = step.starts
        self._path = iter(path)
        """The vector `stages` of `moment_steps.py` after each crossing and each jump."""

        self._first_unit, promoters, n_units = dict[int, int](), [], 0
        for start in itertools.chain(*starts.values()):
            self._first_unit[id(start)] = n_units
            promoters.append(start.promoters)
            n_units += len(start.copies)
        if degrees * n_units * WIDTH > limits.CELLS:
            raise Declined("it has too many starts for its moments")
        self.units = np.ascontiguousarray(np.concatenate(promoters))
        self.moments, self.seen = np.ones((degrees, problem.structure.n_states)), np.ones((degrees, n_units, WIDTH))
        self.position = 1.0
        """The fraction of the last step at which the sweep stands. `seen` has each unit's moments over that step."""

    @property
    def w(self) -> Floats:  # type: ignore[override]
        """For each stage, the probability that a molecule in it is counted at the output time."""
        return self.stages[:HALF]

    def _enter(self, span: SegmentSpan) -> None:
        """Set up σ for a span, and the quicker way to solve its steps."""
        scales, offset = span.scales, _offset(span)
        from_each = list(itertools.accumulate(reversed(span.lengths), initial=0.0))[::-1]
        up_to_each = itertools.accumulate(span.lengths, initial=offset)
        self._left_after = (math.log1p(left / clock) for left, clock in zip(from_each, up_to_each, strict=True))
        """What is left of σ at the start of the span, and after each of its crossings."""
        first_rate = max(scales.stage_rate / _FIRST_STAGE_STEP, scales.promoter_rate / _FIRST_PROMOTER_STEP, 1e-200)
        first_step = math.log1p(1 / first_rate / offset)
        self.status = np.array([(next(self._left_after), first_step, 1.0, offset)], moment_steps.STATUS)[0]

        by_schur, by_series = _seconds_by_schur_and_series(self.needs, span, len(self.moments))
        form, basis = self._schur_form(span.rates) if by_schur < by_series else (_NO_FORM, _NO_FORM)
        self.job = moment_steps.MomentJob(
            span.rates, form, basis, self.needs.tolerance, from_each[0], self.units, self.seen
        )
        self.at_last_step = self.stages.copy()

    def _schur_form(self, rates: Floats) -> tuple[Floats, Floats]:
        """Return the real Schur form of Mᵀ, and its basis. `scipy.linalg.schur` would slow a small solve by a tenth."""
        transposed = promoter.generator(self.needs.problem.structure).dense(rates).T
        with blas_threads_for(len(transposed)):
            form, *_, basis, _, failure = dgees(lambda *_: 0, transposed)
        if failure:
            raise Declined("the promoter's Schur form was not found")
        return np.ascontiguousarray(form), np.ascontiguousarray(basis)

    def _cross(self, length: float) -> Iterator[float]:
        """Take steps until one holds the crossing's end, and note where in that step it lies."""
        status, couplings, until = self.status, self.needs.couplings, next(self._left_after)
        at_first, _, last, _ = status.item()
        left = at_first
        while left > until:
            outcome = moment_steps.advance(self.moments, self.at_last_step, status, until, couplings, self.job)
            if outcome == FAILED:
                raise Declined("its steps did not converge")
            left, _, last, _ = status.item()
            yield (at_first - left) / (at_first - until)
        self.position = 1 - (until - left) / last
        self.stages = next(self._path)

    def _undo(self, jump: Jump) -> None:
        """Take the moments and w back through a sudden change. It leaves the range of Λ as it is."""
        self.stages = next(self._path)
        self.moments = np.ascontiguousarray(jump.before(self.moments.T).T)
        self.seen[:] = (self.moments @ self.units.T)[:, :, None]

    def _new_molecules(self, start: Start) -> Floats:
        """Return P[unit, count], from each unit's moments at the present position."""
        first = self._first_unit[id(start)]
        units = first, first + len(start.copies)
        return moment_steps.tables_at(self.seen, *units, self.position, self.stages, self.left_out, self.size)
