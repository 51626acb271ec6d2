"""The generating function F is evaluated here at given points, by backward sweeps on several threads."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial.polynomial import polyval

from sbml_pathint._base import AccuracyError, limits
from sbml_pathint._numerics import dop853
from sbml_pathint._numerics.jit import DONE, thread_count
from sbml_pathint._numerics.simd import POINTS, WIDTH
from sbml_pathint._numerics.tasks import ReportProgress, run_tasks
from sbml_pathint._problem.counts import too_slow
from sbml_pathint._problem.problem import Jump, Molecules, Problem
from sbml_pathint._solvers.contour import explicit, implicit, newton
from sbml_pathint._solvers.contour.equations import DIVERGED, RUNNING, STATUS, ContourTolerances, PointBlocks, equations
from sbml_pathint._solvers.sweeps import Crossing, Readout, Schedule, follow

_STEP_SHARE, _VANISHED = 1e-3, 1e-5
"""Judgements, as shares of the tolerance: the error of one step, and the |F| at which a block counts as zero."""
_LEAST_ERROR_IN_V, _LEAST_ERROR_IN_W = 2e-15, 1e-18
"""No step is asked for less. The first is ten rounding errors of 1. The second is a judgement, as w can be small."""
_CHUNK_BYTES = 2**21
"""A task takes so many bytes of unknowns, which about fill a core's cache."""
_MILD = 180.0
"""Implicit steps never cost less than this many explicit ones, so a crossing that needs fewer is not stiff."""
_WORTH_A_THREAD = 1e-3  # seconds


def _complex_log(z: np.ndarray) -> np.ndarray:
    """Return the complex logarithm, which is finite even at zero."""
    return np.log(np.abs(z) + 1e-300) + 1j * np.angle(z)


class GeneratingFunction:
    """A `GeneratingFunction` evaluates log F for one problem, and estimates what that costs.

    `explicit_step` is the seconds of one explicit step on one block of points. It and the other estimates were fitted
    on one machine.
    """

    def __init__(self, problem: Problem, schedule: Schedule, tolerance: float) -> None:
        """Prepare to evaluate F to this tolerance, by the sweeps of the schedule."""
        self.problem, self.schedule, self.tolerance = problem, schedule, tolerance
        structure = problem.structure
        self.system = equations(structure)
        self.size = structure.n_stages + structure.n_states
        copies = [
            np.add.reduceat(np.array(start.copies) @ start.promoters, structure.blocks[:-1]) for start in problem.starts
        ]
        self.block_copies = np.min(copies, axis=0).round()
        self.explicit_step = 12 * 1.5e-9 * (9 * self.size + 5 * len(structure.edges) + 3 * len(structure.branches) + 20)

    @functools.cached_property
    def implicit_step(self) -> float:
        """Return the seconds of one implicit step on one block, or inf if its factors would not fit in memory."""
        pattern = newton.pattern_of(self.problem.structure)
        if pattern is None:
            return math.inf
        if pattern.own_rows < self.size:
            return 14 * self.explicit_step + 5e-10 * pattern.updates + 1.5e-7 * len(pattern.columns)
        return 9 * self.explicit_step + 1.5e-8 * pattern.updates + 1e-7 * len(pattern.columns)

    @functools.cached_property
    def block_seconds(self) -> float:
        """Return the seconds of all sweeps for one block. A sweep's steps grow with the logarithm of the counts."""
        seconds = 0.0
        for steps in self.schedule.steps:
            crossings = [step for step in steps if isinstance(step, Crossing)]
            turns = math.log1p(self.schedule.peak) / len(crossings)
            for stiffness in map(_stiffness, crossings):
                explicitly = (5 + 15 * turns + stiffness) * self.explicit_step
                seconds += explicitly if stiffness < _MILD else min(explicitly, (20 + 4 * turns) * self.implicit_step)
        return seconds

    @property
    def is_stiff(self) -> bool:
        """Return whether explicit steps would be far more than accuracy alone asks for."""
        crossings = (step for steps in self.schedule.steps for step in steps if isinstance(step, Crossing))
        return sum(map(_stiffness, crossings)) > 100 * _MILD

    def seconds(self, n_points: float) -> float:
        """Return an estimate of the seconds that so many points take."""
        return self.block_seconds * n_points / POINTS

    def check_time(self, n_points: float) -> None:
        """Raise an error if so many points would take longer than the limit."""
        if not self.seconds(n_points) <= limits.SECONDS:
            raise too_slow(self.seconds(n_points), f"a contour of {n_points:,.0f} points")

    def on_circle(self, points: np.ndarray) -> np.ndarray:
        """Return log F[output time, point] at points [point, observable] with |ξ| ≤ 1. F has absolute accuracy."""
        blocks = np.pad(points, ((0, -len(points) % POINTS), (0, 0)), "edge").reshape(-1, POINTS, points.shape[1])
        result = self._evaluate(blocks, self._accuracy(False, 0.0, math.inf))
        if np.isposinf(result.real).any():
            raise AccuracyError("the generating function could not be integrated. Check the rates for poles.")
        return result.reshape(len(result), -1)[:, : len(points)]

    def on_axis(self, radii: np.ndarray, counts: float, log_ceiling: float) -> np.ndarray:
        """Return log F[output time, point] at real points [point, observable]. F has relative accuracy.

        `counts` is about the mean count when the distribution is tilted by those points. The result is infinite where
        it passes the ceiling.
        """
        blocks = np.repeat(radii[:, None, :], POINTS, axis=1).astype(complex)
        return self._evaluate(blocks, self._accuracy(True, counts, log_ceiling))[:, :, 0].real

    def around(self, radius: np.ndarray, points: np.ndarray, counts: float) -> np.ndarray:
        """Return log (F(radius × point) / F(radius))[output time, point], to absolute accuracy in the ratio.

        Each block has the real point first. `counts` is as in `on_axis`.
        """
        others = POINTS - 1
        blocks = np.pad(points, ((0, -len(points) % others), (0, 0)), "edge").reshape(-1, others, points.shape[1])
        blocks = np.pad(blocks, ((0, 0), (1, 0), (0, 0)), constant_values=1.0) * radius
        logs = self._evaluate(blocks, self._accuracy(True, counts, math.inf))
        if np.isposinf(logs.real).any():
            raise AccuracyError("the generating function could not be integrated this far into the tail.")
        return (logs[:, :, 1:] - logs[:, :, :1]).reshape(len(logs), -1)[:, : len(points)]

    def _accuracy(self, relative: bool, counts: float, log_ceiling: float) -> ContourTolerances:
        """Return the tolerances of a step. An error in w is magnified by the number of molecules, so it gets less."""
        local = max(_STEP_SHARE * self.tolerance / self.problem.total_copies, _LEAST_ERROR_IN_V)
        stage = np.maximum(_STEP_SHARE * self.tolerance / (1 + self.schedule.peaks + counts), _LEAST_ERROR_IN_W)
        return ContourTolerances(
            local, stage, relative, math.log(_VANISHED * self.tolerance), log_ceiling, self.block_copies
        )

    def _evaluate(self, blocks: np.ndarray, accuracy: ContourTolerances) -> np.ndarray:
        """Return log F[output time, block, point] for points [block, point, observable]."""
        result = np.empty((len(self.problem.output_times), len(blocks), POINTS), complex)
        threads = min(thread_count(), len(blocks), 1 + int(len(blocks) * self.block_seconds / _WORTH_A_THREAD))
        n_chunks = threads * math.ceil(len(blocks) * self.size * WIDTH * 8 / (_CHUNK_BYTES * threads))
        n_chunks, n_sweeps = min(n_chunks, len(blocks)), len(self.schedule.steps)

        @np.errstate(all="ignore")
        def run(task: int, report: ReportProgress) -> None:
            chunk = slice(task % n_chunks, None, n_chunks)  # neighbouring points cost alike, so the chunks interleave
            sweep = _ContourSweep(self, blocks[chunk], accuracy)
            for output, logs in follow(self.schedule.steps[task // n_chunks], sweep, report):
                result[output, chunk] = logs

        run_tasks("generating function", run, n_chunks * n_sweeps, threads)
        return result


def _stiffness(crossing: Crossing) -> float:
    """Return the fewest steps with which the explicit method stays stable over a crossing."""
    return crossing.length * max(crossing.scales.promoter_rate, crossing.scales.stage_rate) / 5


class _ContourSweep:
    """A sweep carries w and v for some blocks of points back from an output time, as `sweeps.follow` directs it.

    `log_added` [block, point] gathers log F of the molecules that jumps add.
    """

    def __init__(self, owner: GeneratingFunction, points: np.ndarray, accuracy: ContourTolerances) -> None:
        """Set w and v to their values at the output time, for points [block, point, observable]."""
        self.owner, self.accuracy = owner, accuracy
        problem = owner.problem
        self.n_stages = problem.structure.n_stages
        seen = 1 + problem.capture * (points - 1)
        exponents = np.concatenate([problem.weights, problem.values], axis=1)
        kinds, kind_of = np.unique(exponents, axis=1, return_inverse=True)
        start = (seen[:, None] ** kinds.T[:, None, :]).prod(axis=-1)[:, kind_of.ravel()]
        start[:, : self.n_stages] -= 1
        self._store(start)
        self.status = np.zeros(len(points), STATUS)
        self.status["step"] = math.inf
        self.log_added = np.zeros(points.shape[:2], complex)

    def _store(self, values: np.ndarray) -> None:
        """Keep complex values [block, unknown, point] in the layout that the kernels read."""
        self.y = np.ascontiguousarray(np.concatenate([values.real, values.imag], axis=2).reshape(len(values), -1))

    def _load(self) -> list[np.ndarray]:
        """Return w and v, each as complex values [block, unknown, point]."""
        y = self.y.reshape(len(self.y), -1, 2, POINTS)
        return np.split(y[:, :, 0] + 1j * y[:, :, 1], [self.n_stages], axis=1)

    def run(self, crossing: Crossing) -> Iterator[float]:
        """Take every block across part of a segment, and yield the fraction that is done at each pause.

        Steps are explicit until they have cost what implicit ones would. Many blocks vanish before that.
        """
        owner, segment, status, scales = self.owner, crossing.segment, self.status, crossing.scales
        x_rate = 0.0 if segment.is_constant else 2 / segment.duration
        x_end = 0.0 if segment.is_constant else x_rate * (crossing.offset - crossing.length) - 1
        blocks = PointBlocks(self.y, status, owner.system, self.accuracy, segment.rates, x_end, x_rate)
        status["left"], status["steps"] = crossing.length, 0
        is_first = np.isinf(status["step"])
        status["step"][is_first] = 1 / (scales.stage_rate + scales.promoter_rate + 1e-300)
        if _stiffness(crossing) < _MILD:
            yield from self._step_explicitly(blocks, crossing, _MILD)
        if self._is_running().any():
            yield from self._finish(blocks, crossing, is_first)
        yield 1.0

    def _finish(self, blocks: PointBlocks, crossing: Crossing, is_first: np.ndarray) -> Iterator[float]:
        """Take the stiff blocks to the end of the crossing. `is_first` says which have taken no step yet."""
        owner = self.owner
        most_steps = (60 if crossing.segment.is_constant else 20) * owner.implicit_step / owner.explicit_step
        if _stiffness(crossing) < 3 * most_steps:
            yield from self._step_explicitly(blocks, crossing, most_steps)
        else:
            self.status["step"][is_first] = 0.05 / (crossing.scales.stage_rate + 1 / crossing.length)
        if self._is_running().any():
            pattern = newton.pattern_of(owner.problem.structure)
            assert pattern is not None
            factors = newton.empty_factors(pattern)
            while implicit.advance(blocks, implicit.radau_scheme(), pattern, factors) != DONE:
                yield self._part_done(crossing)

    def _step_explicitly(self, blocks: PointBlocks, crossing: Crossing, most_steps: float) -> Iterator[float]:
        """Take explicit steps, up to `most_steps` for each block, and yield the fraction that is done at each pause."""
        while explicit.advance(blocks, dop853.tableau(), most_steps) != DONE:
            yield self._part_done(crossing)

    def _is_running(self) -> np.ndarray:
        """Return whether each block has time left, and has neither vanished nor diverged."""
        return (self.status["left"] > 0) & (self.status["outcome"] == RUNNING)

    def _part_done(self, crossing: Crossing) -> float:
        """Return the fraction of the crossing's time that has been integrated, averaged over the blocks of points."""
        return 1 - float((self.status["left"] * self._is_running()).mean()) / crossing.length

    def _log_molecules(self, molecules: Molecules, w: np.ndarray) -> np.ndarray:
        """Return log F[block, point] of independent molecules, each with the generating function 1 + w of its stage."""
        total = np.einsum("l,blp->bp", molecules.poisson, w)
        for stage in np.flatnonzero(molecules.counts).tolist():
            x = w[:, stage]
            modulus = 0.5 * np.log1p(np.maximum(x.real * (2 + x.real) + x.imag**2, -1 + 1e-16))
            exact = np.where(np.abs(x) < 0.5, modulus + 1j * np.angle(1 + x), _complex_log(1 + x))
            total += molecules.counts[stage] * exact
        for stage, pmf in molecules.tables:
            total += _complex_log(polyval(1 + w[:, stage], pmf))
        return total

    def jump(self, jump: Jump) -> None:
        """Take w and v back through a sudden change, and gather the molecules that it adds."""
        w, v = self._load()
        self.log_added += self._log_molecules(jump.added, w)
        w_before = np.einsum("jl,bjp->blp", jump.stages, w)
        v_before = jump.before(v.swapaxes(0, 1)).swapaxes(0, 1)
        self._store(np.concatenate([w_before, v_before], axis=1))

    def read(self, readout: Readout) -> np.ndarray:
        """Return log F[block, point], summed over the starts. It is -1e300 if F vanished and inf if it diverged."""
        w, v = self._load()
        total, top = np.zeros_like(self.log_added), np.full(self.log_added.shape, -1e300)
        for start in readout.starts:
            units = _complex_log(np.einsum("us,bsp->ubp", start.promoters, v)) + self.status["log_scale"][:, None]
            logs = np.einsum("u,ubp->bp", np.array(start.copies, float), units) + self.log_added
            if start.molecules is not None:
                logs += self._log_molecules(start.molecules, w)
            higher = np.maximum(top, logs.real)
            total, top = total * np.exp(top - higher) + start.weight * np.exp(logs - higher), higher
        result = _complex_log(total) + top
        ended = self.status["outcome"] != RUNNING
        result[ended] = -1e300
        if self.accuracy.relative:
            result[ended, 0] = 0.0
        result[(self.status["outcome"] == DIVERGED) | np.isnan(result).any(axis=1)] = math.inf
        return result
