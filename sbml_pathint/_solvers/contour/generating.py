"""The generating function at given points, by backward sweeps on several threads."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial.polynomial import polyval

from sbml_pathint._base import AccuracyError
from sbml_pathint._solvers.contour import explicit, implicit, newton
from sbml_pathint._solvers.contour.equations import DIVERGED, RUNNING, STATUS, Accuracy, Batch, equations
from sbml_pathint._solvers.numerics import dop853
from sbml_pathint._solvers.numerics.jit import DONE, thread_count
from sbml_pathint._solvers.numerics.simd import POINTS, WIDTH
from sbml_pathint._solvers.numerics.tasks import Report, share_out
from sbml_pathint._solvers.problem import Jump, Molecules, Problem
from sbml_pathint._solvers.sweeps import Crossing, Readout, Schedule, follow

_CHUNK_BYTES = 2**21
_MILD = 180.0  # explicit steps. Implicit ones never cost less than so many
_WORTH_A_THREAD = 1e-3  # seconds


def _log(z: np.ndarray) -> np.ndarray:
    return np.log(np.abs(z) + 1e-300) + 1j * np.angle(z)


class GeneratingFunction:
    """log F for one problem."""

    def __init__(self, problem: Problem, schedule: Schedule, tolerance: float) -> None:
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
        """Seconds, as for `explicit_step`. Both were fitted on one machine."""
        pattern = newton.pattern_of(self.problem.structure)
        if pattern is None:
            return math.inf
        if pattern.own_rows < self.size:
            return 14 * self.explicit_step + 5e-10 * pattern.updates + 1.5e-7 * len(pattern.columns)
        return 9 * self.explicit_step + 1.5e-8 * pattern.updates + 1e-7 * len(pattern.columns)

    @functools.cached_property
    def block_seconds(self) -> float:
        """An estimate for one block of points. A sweep's steps grow with the logarithm of the counts."""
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
        crossings = (step for steps in self.schedule.steps for step in steps if isinstance(step, Crossing))
        return sum(map(_stiffness, crossings)) > 100 * _MILD

    def seconds(self, n_points: float) -> float:
        return self.block_seconds * n_points / POINTS

    def on_circle(self, points: np.ndarray) -> np.ndarray:
        """log F[mark, point] for points [point, observable] within the unit circle, to absolute accuracy."""
        blocks = np.pad(points, ((0, -len(points) % POINTS), (0, 0)), "edge").reshape(-1, POINTS, points.shape[1])
        result = self._evaluate(blocks, self._accuracy(False, 0.0, math.inf))
        if np.isposinf(result.real).any():
            raise AccuracyError("the generating function could not be integrated. Check the rates for poles.")
        return result.reshape(len(result), -1)[:, : len(points)]

    def on_axis(self, radii: np.ndarray, counts: float, log_ceiling: float) -> np.ndarray:
        """log F[mark, point] at real points, to relative accuracy. Infinite where it passes the ceiling."""
        blocks = np.repeat(radii[:, None, :], POINTS, axis=1).astype(complex)
        return self._evaluate(blocks, self._accuracy(True, counts, log_ceiling))[:, :, 0].real

    def around(self, radius: np.ndarray, points: np.ndarray, counts: float) -> np.ndarray:
        """log (F(radius × point) / F(radius))[mark, point], to absolute accuracy in the ratio."""
        others = POINTS - 1
        blocks = np.pad(points, ((0, -len(points) % others), (0, 0)), "edge").reshape(-1, others, points.shape[1])
        blocks = np.pad(blocks, ((0, 0), (1, 0), (0, 0)), constant_values=1.0) * radius
        logs = self._evaluate(blocks, self._accuracy(True, counts, math.inf))
        if np.isposinf(logs.real).any():
            raise AccuracyError("the generating function could not be integrated this far into the tail.")
        return (logs[:, :, 1:] - logs[:, :, :1]).reshape(len(logs), -1)[:, : len(points)]

    def _accuracy(self, relative: bool, counts: float, log_ceiling: float) -> Accuracy:
        local = max(1e-3 * self.tolerance / self.problem.total_copies, 2e-15)
        stage = np.maximum(1e-3 * self.tolerance / (1 + self.schedule.peaks + counts), 1e-18)
        return Accuracy(local, stage, relative, math.log(1e-5 * self.tolerance), log_ceiling, self.block_copies)

    def _evaluate(self, blocks: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        result = np.empty((len(self.problem.marks), len(blocks), POINTS), complex)
        threads = min(thread_count(), len(blocks), 1 + int(len(blocks) * self.block_seconds / _WORTH_A_THREAD))
        n_chunks = threads * math.ceil(len(blocks) * self.size * WIDTH * 8 / (_CHUNK_BYTES * threads))
        n_chunks, n_sweeps = min(n_chunks, len(blocks)), len(self.schedule.steps)

        @np.errstate(all="ignore")
        def run(task: int, report: Report) -> None:
            chunk = slice(task % n_chunks, None, n_chunks)  # neighbouring points cost alike, so the chunks interleave
            sweep = _Sweep(self, blocks[chunk], accuracy)
            for mark, logs in follow(self.schedule.steps[task // n_chunks], sweep, report):
                result[mark, chunk] = logs

        share_out("generating function", run, n_chunks * n_sweeps, threads)
        return result


def _stiffness(crossing: Crossing) -> float:
    """The fewest steps that an explicit method can stay stable with."""
    return crossing.length * max(crossing.scales.promoter_rate, crossing.scales.stage_rate) / 5


class _Sweep:
    def __init__(self, owner: GeneratingFunction, points: np.ndarray, accuracy: Accuracy) -> None:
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
        self.y = np.ascontiguousarray(np.concatenate([values.real, values.imag], axis=2).reshape(len(values), -1))

    def _load(self) -> np.ndarray:
        """[block, unknown, point]"""
        y = self.y.reshape(len(self.y), -1, 2, POINTS)
        return y[:, :, 0] + 1j * y[:, :, 1]

    def run(self, crossing: Crossing) -> Iterator[float]:
        """Explicit steps until they have cost what implicit ones would. Many blocks vanish before that."""
        owner, segment, status, scales = self.owner, crossing.segment, self.status, crossing.scales
        x_rate = 0.0 if segment.is_constant else 2 / segment.duration
        x_end = 0.0 if segment.is_constant else x_rate * (crossing.offset - crossing.length) - 1
        batch = Batch(self.y, status, owner.system, self.accuracy, segment.rates, x_end, x_rate)
        status["left"], status["steps"] = crossing.length, 0
        is_first = np.isinf(status["step"])
        status["step"][is_first] = 1 / (scales.stage_rate + scales.promoter_rate + 1e-300)
        if _stiffness(crossing) < _MILD:
            yield from self._explicitly(batch, crossing, _MILD)
        if self._is_running().any():
            yield from self._finish(batch, crossing, is_first)
        yield 1.0

    def _finish(self, batch: Batch, crossing: Crossing, is_first: np.ndarray) -> Iterator[float]:
        owner = self.owner
        patience = (60 if crossing.segment.is_constant else 20) * owner.implicit_step / owner.explicit_step
        if _stiffness(crossing) < 3 * patience:
            yield from self._explicitly(batch, crossing, patience)
        else:
            self.status["step"][is_first] = 0.05 / (crossing.scales.stage_rate + 1 / crossing.length)
        if self._is_running().any():
            pattern = newton.pattern_of(owner.problem.structure)
            assert pattern is not None
            factors = newton.empty_factors(pattern)
            while implicit.advance(batch, implicit.method(), pattern, factors) != DONE:
                yield self._part_done(crossing)

    def _explicitly(self, batch: Batch, crossing: Crossing, patience: float) -> Iterator[float]:
        while explicit.advance(batch, dop853.tableau(), patience) != DONE:
            yield self._part_done(crossing)

    def _is_running(self) -> np.ndarray:
        return (self.status["left"] > 0) & (self.status["outcome"] == RUNNING)

    def _part_done(self, crossing: Crossing) -> float:
        return 1 - float((self.status["left"] * self._is_running()).mean()) / crossing.length

    def _log_molecules(self, molecules: Molecules, w: np.ndarray) -> np.ndarray:
        total = np.einsum("l,blp->bp", molecules.poisson, w)
        for stage in np.flatnonzero(molecules.counts).tolist():
            x = w[:, stage]
            modulus = 0.5 * np.log1p(np.maximum(x.real * (2 + x.real) + x.imag**2, -1 + 1e-16))
            exact = np.where(np.abs(x) < 0.5, modulus + 1j * np.angle(1 + x), _log(1 + x))
            total += molecules.counts[stage] * exact
        for stage, pmf in molecules.tables:
            total += _log(polyval(1 + w[:, stage], pmf))
        return total

    def jump(self, jump: Jump) -> None:
        values = self._load()
        w, v = values[:, : self.n_stages], values[:, self.n_stages :]
        self.log_added += self._log_molecules(jump.added, w)
        self._store(
            np.concatenate(
                [np.einsum("jl,bjp->blp", jump.stages, w), jump.before(v.swapaxes(0, 1)).swapaxes(0, 1)], axis=1
            )
        )

    def read(self, readout: Readout) -> np.ndarray:
        values = self._load()
        w, v = values[:, : self.n_stages], values[:, self.n_stages :]
        total, top = np.zeros_like(self.log_added), np.full(self.log_added.shape, -1e300)
        for start in readout.starts:
            units = _log(np.einsum("us,bsp->ubp", start.promoters, v)) + self.status["log_scale"][:, None]
            logs = np.einsum("u,ubp->bp", np.array(start.copies, float), units) + self.log_added
            if start.molecules is not None:
                logs += self._log_molecules(start.molecules, w)
            higher = np.maximum(top, logs.real)
            total, top = total * np.exp(top - higher) + start.weight * np.exp(logs - higher), higher
        result = _log(total) + top
        ended = self.status["outcome"] != RUNNING
        result[ended] = -1e300
        if self.accuracy.relative:
            result[ended, 0] = 0.0
        result[(self.status["outcome"] == DIVERGED) | np.isnan(result).any(axis=1)] = math.inf
        return result
