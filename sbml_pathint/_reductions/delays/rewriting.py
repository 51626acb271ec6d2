"""A problem with fixed delays and one output time is rewritten here as an ordinary problem.

The sweep is laid out backwards in time. It is cut wherever a copy begins or meets a switch. There, the copies take
their jumps, the most delayed first, and each U is set to its F anew. `equations.py` defines those terms.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.chebyshev_series import interpolation
from sbml_pathint._problem.problem import Jump, Molecules, Problem, Segment, Structure
from sbml_pathint._problem.waits import refusal, waits_of
from sbml_pathint._reductions.delays.equations import Copies, Copy, EquationsAtAge, Shift
from sbml_pathint._reductions.delays.past import past_of
from sbml_pathint._reductions.delays.polynomials import SINGLE, Monomial, Polynomial, difference, molecule

_ROUNDING = 1e-14
"""Ages or rates that differ by this fraction, some fifty rounding errors, are taken to be the same."""
_SERIES_ERROR = 1e-12
"""A rate's Chebyshev series may lack this fraction of the largest rate. It is a judgement: the tightest tolerance."""
_NEGLIGIBLE_RATE = 1e-100  # denormal numbers have too few digits for a series to converge
_MOST_HALVINGS = 30
"""A piece is halved at most so often, which is still well above the rounding of its ages."""
_RESOLVED_HAZARD = 8.0
"""Where ∫ c stays this close to its mean, the nodes see every peak of Φ = e^(-∫ c). By Bernstein's inequality a peak
is then at most e^10 times the nearest node's value, far less than the test of the series could overlook."""
_CERTAIN_LOSS = 40.0
"""Where ∫ c is above this, Φ is below the rounding error of 1."""

Branch = tuple[int, Monomial]

_SHORTEST_DELAY = 10
"""A delay must be this many times the difference at which two ages count as the same. It is a judgement."""


class Piece(NamedTuple):
    """A `Piece` holds a segment of the ordinary problem, with Chebyshev coefficients for its rates."""

    duration: float
    plain: Floats
    """[degree, slot]: the original rates, and then the bursts' means."""
    branches: Mapping[Branch, Floats]


class Ordinary(NamedTuple):
    """An `Ordinary` holds a rewritten problem, and what limits its use in far tails."""

    problem: Problem
    """Its rates and jumps may be negative."""
    overflows: bool
    """Whether, beyond the unit circle, the terms that are subtracted grow exponentially with age."""


def ordinary(problem: Problem, tolerance: float) -> Ordinary:
    """Return the problem without delays that has the same distribution at its one output time."""
    layout = _Layout(problem, tolerance)
    copies, steps = layout.copies, list(layout.backwards())[::-1]
    branches = tuple(dict.fromkeys(branch for step in steps if isinstance(step, Piece) for branch in step.branches))
    n_stages, n_plain = len(copies.index), copies.unit_slot + 1 + len(copies.burst_slots)
    segments = _segments(steps, n_plain, branches, _unmoved(problem.structure))
    weights = np.zeros((len(problem.weights), n_stages))
    for copy in copies.steps:
        if copy.kind != "L":
            weights[:, copies.index[copy]] = problem.weights[:, copy.stage]
    rewritten = Problem(
        _structures(problem.structure)(n_stages, n_plain, branches),
        segments,
        [(len(segments) - 1, segments[-1].duration)],
        [s._replace(molecules=s.molecules and _widened(s.molecules, n_stages)) for s in layout.past.starts],
        weights,
        problem.values,
        problem.capture,
        problem.lost,
        problem.lost_is_estimate,
    )
    overflows = any(each.kind == "a" and each._replace(kind="L") in copies.steps for each in copies.steps)
    return Ordinary(rewritten, overflows)


def _segments(
    steps: Sequence[Piece | Jump], n_plain: int, branches: Sequence[Branch], unmoved: object
) -> list[Segment]:
    """Return the segments for pieces and jumps that are given in the order of time.

    Solvers would take the entries of a jump at the very start for probabilities, so an empty segment comes before it.
    """
    pause = Piece(0.0, np.zeros((1, n_plain)), {})
    before = [] if steps and isinstance(steps[0], Piece) else [pause]
    after = [pause] if steps and isinstance(steps[-1], Jump) else []
    segments, jumps = [], list[Jump]()
    for step in (*before, *steps, *after):
        if isinstance(step, Piece):
            absent = np.zeros(len(step.plain))
            rates = np.column_stack([step.plain, *(step.branches.get(branch, absent) for branch in branches)])
            segments.append(Segment(step.duration, np.ascontiguousarray(rates), tuple(jumps)))
            jumps = []
        elif jumps and jumps[-1].states is unmoved:  # it moves only the stages, so the next jump can do that too
            jumps[-1] = step._replace(stages=step.stages @ jumps[-1].stages)
        else:
            jumps.append(step)
    return segments


class _Layout:
    """A `_Layout` cuts the past into the pieces and jumps of the ordinary problem."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        """Find the past and the copies that it needs, or raise an error if a delay is as short as rounding."""
        structure, waits = problem.structure, waits_of(problem)
        self.past = past = past_of(problem, sum(wait.length for wait in waits.values()), tolerance)
        jumps = [jump for span in past.spans for jump in span.jumps]
        emitted = np.unique(structure.edges[:, 2])
        fed = structure.products[emitted].sum(axis=0).astype(float)
        fed[structure.bursts[np.isin(structure.bursts[:, 0], emitted), 1]] = 1.0
        for molecules in (*(start.molecules for start in past.starts), *(jump.added for jump in jumps)):
            fed += 0.0 if molecules is None else molecules.mean
        n_slots = problem.segments[0].rates.shape[1]
        self.copies = Copies(structure, waits, jumps, np.flatnonzero(fed).tolist(), n_slots)
        self._places: dict[Shift, int] = {}
        self._tolerance = tolerance
        self._end = past.spans[-1].age + past.spans[-1].length
        self._slack = _ROUNDING * max(past.clock, self._end)
        for wait in waits.values():
            if wait.length < _SHORTEST_DELAY * self._slack:
                raise refusal(wait.reaction, "which is too short to tell from rounding at these times. Drop the delay.")

    def _switches(self) -> Iterator[tuple[float, list[tuple[Shift, int]]]]:
        """Yield each age at which some copies move on, with the spans that they enter. Near ties count as ties."""
        ends = [*(span.age for span in self.past.spans), self._end]
        every = sorted((lag + end, s, place) for s, lag in self.copies.shifts.items() for place, end in enumerate(ends))
        now, moves = 0.0, list[tuple[Shift, int]]()
        for age, shift, place in every:
            if age > now + self._slack:
                yield now, moves
                if age > self._end + self._slack or ((), len(ends) - 1) in moves:
                    return
                now, moves = age, []
            moves.append((shift, place))
        yield now, moves

    def backwards(self) -> Iterator[Piece | Jump]:
        """Yield the pieces and jumps, from the output time back.

        A wait that ends at the moment of a jump or of the output has ended before it.
        """
        copies, places, spans, before = self.copies, self._places, self.past.spans, 0.0
        for age, moves in self._switches():
            if age > before:
                yield from self._pieces(before, age - before)
            for shift in sorted(copies.shifts, key=len, reverse=True):
                for copy, parts in copies.delayed.items():
                    if copy.shift == shift and shift in places and parts.later in places:
                        yield from self._reset_to_formula(copy, EquationsAtAge(copies, spans, places, age))
                for place in sorted(place for moved, place in moves if moved == shift):
                    passed = spans[place - 1].jumps if place else ()
                    yield from (self._jump(jump, shift) for jump in reversed(passed))
                    places[shift] = min(place, len(spans) - 1)
            before = age

    def _jump(self, jump: Jump, shift: Shift) -> Jump:
        """Return a jump as it acts on the copies with one shift.

        Only the copies without a shift have a promoter, or gain molecules.
        """
        index = self.copies.index
        stages = np.eye(len(index))
        for copy in self.copies.steps:
            if copy.shift == shift and copy.kind != "L":
                column, probabilities = stages[:, index[copy]], jump.stages[:, copy.stage]
                column[index[copy]] = 0.0
                for heir in np.flatnonzero(probabilities).tolist():
                    column[index[copy if heir == copy.stage else Copy(heir, shift)]] = probabilities[heir]
        return self._on_stages(stages) if shift else Jump(jump.states, stages, _widened(jump.added, len(index)))

    def _on_stages(self, stages: Floats) -> Jump:
        """Return the jump that moves molecules by the matrix `stages` [to, from], and changes nothing else."""
        none = np.zeros(len(stages))
        return Jump(_unmoved(self.copies.structure), stages, Molecules(none, none))

    def _reset_to_formula(self, copy: Copy, equations: EquationsAtAge) -> Iterator[Piece | Jump]:
        """Yield the steps that set a copy's U to its F.

        A jump can do that if F is linear. Otherwise time stands still while U goes from 1 to F, by dU/ds = 2F - 1 - U
        over s = ln 2.
        """
        formula, stage = equations.formula(copy), self.copies.index[copy]
        stages = np.eye(len(self.copies.index))
        stages[stage, stage] = 0.0
        if formula.is_linear:
            for term in filter(None, formula):
                stages[term[0][0].stage, stage] = formula[term]
        yield self._on_stages(stages)
        if not formula.is_linear:
            slope = difference((), molecule(stage)).add(2.0, formula).add(-2.0, Polynomial({(): 1.0}))
            plain = np.concatenate([np.zeros(self.copies.unit_slot), list(equations.burst_means())])
            yield Piece(math.log(2), plain[None], {b: np.array([rate]) for b, rate in _branches({stage: slope})})

    def _pieces(self, age: float, length: float, halvings: int = 0) -> Iterator[Piece]:
        """Yield the pieces that cover `length` back from an age, between two switches.

        Rates that vary are interpolated. A piece is halved if their series do not converge, or if its nodes could miss
        a peak of Φ.
        """
        nodes, to_series = interpolation(self._n_nodes())
        ages = age + length * (1 - nodes) / 2
        equations = EquationsAtAge(
            self.copies, self.past.spans, self._places, ages if len(ages) > 1 else float(ages[0])
        )
        branches = dict(_branches(equations.slopes()))
        n_slots, others = self.copies.unit_slot, [*equations.burst_means(), *branches.values()]
        values = np.empty((n_slots + len(others), len(nodes)))
        values[:n_slots] = equations.rates[()].reshape(n_slots, -1)
        for row, rate in enumerate(others, n_slots):
            values[row] = rate
        n_plain, sizes = len(values) - len(branches), np.abs(values).max(axis=1)
        sizes[n_plain:] = sizes[n_plain:].max(initial=_NEGLIGIBLE_RATE)
        values[(values < 0) & (values > -_ROUNDING * sizes[:, None])] = 0.0
        series = to_series @ values.T
        if len(nodes) > 1:
            tails = np.abs(series[::-1]).cumsum(axis=0)[::-1]
            hazards = [to_series @ np.broadcast_to(hazard, nodes.shape) for hazard in equations.hazards()]
            # The ages are rounded, which limits how well a steep Φ can be known.
            steepest = max((2 * np.abs(hazard[1:]).sum() / length for hazard in hazards), default=0.0)
            noise = 4 * math.ulp(age + length) * steepest
            allowed = max(_SERIES_ERROR, min(noise, self._tolerance))
            degree = int((tails[:, n_slots:] > allowed * sizes[n_slots:]).any(axis=1).sum())
            if degree > len(nodes) - 4 or any(map(_may_hide_survivors, hazards)):
                if halvings == _MOST_HALVINGS:
                    raise AccuracyError(
                        "the rates vary too sharply during a fixed delay. Make smooth rates switch instead, and keep "
                        "the rate at which waiting molecules are removed below 100,000 times that of the delayed step."
                    )
                yield from self._pieces(age, length / 2, halvings + 1)
                yield from self._pieces(age + length / 2, length / 2, halvings + 1)
                return
            series = series[: max(degree, len(self.past.spans[self._places[()]].series))]
        yield Piece(length, series[:, :n_plain], dict(zip(branches, series[:, n_plain:].T, strict=True)))

    def _n_nodes(self) -> int:
        """Return how many nodes the rates of a piece are interpolated on: one if they and Φ are all constant."""
        series = {shift: self.past.spans[place].series for shift, place in self._places.items()}
        longest = max(map(len, series.values()))
        if longest > 1:
            return longest + 16  # this and the 24 affect only cost, since a series that does not fit is halved
        for copy, parts in self.copies.delayed.items():
            slots = self.copies.ending_slots(copy)
            if parts.later in series and series[parts.later][0, slots].sum() != series[copy.shift][0, slots].sum():
                return 24
        return 1


def _may_hide_survivors(hazard: Floats) -> bool:
    """Return whether Φ = e^(-∫ c) could vanish at every node and not between them, from the Chebyshev series of ∫ c."""
    spread = float(np.abs(hazard[1:]).sum())
    return spread > _RESOLVED_HAZARD and hazard[0] - spread < _CERTAIN_LOSS


def _branches(slopes: Mapping[int, Polynomial]) -> Iterator[tuple[Branch, float | Floats]]:
    """Yield each reaction of the ordinary problem with its rate, from the stages' equations.

    A slope vanishes where every u is 1, so it is Σ rate × (product - u) over its other terms.
    """
    for stage, slope in slopes.items():
        yield from (((stage, term), rate) for term, rate in slope.items() if term != molecule(stage))


def _widened(molecules: Molecules, n_stages: int) -> Molecules:
    """Return the same molecules with empty stages added, up to `n_stages`."""
    more = np.zeros(n_stages - len(molecules.counts))
    return molecules._replace(counts=np.append(molecules.counts, more), poisson=np.append(molecules.poisson, more))


@remembered
def _unmoved(structure: Structure) -> object:
    """Return the matrix of a jump that leaves the promoter alone. It is one object, so `is` can recognise it."""
    from scipy.sparse import identity

    return identity(structure.n_states, format="csr")


@remembered
def _structures(original: Structure) -> "functools._lru_cache_wrapper[Structure]":
    """Return a cached maker of the rewritten structures of an original.

    They recur from one parameter value to the next, and solvers keep their preparations on them.
    """
    return functools.lru_cache(maxsize=32)(functools.partial(_structure, original))


def _structure(original: Structure, n_stages: int, first_slot: int, branches: Sequence[Branch]) -> Structure:
    """Return the ordinary problem's structure: the original's promoter, and these branches with a slot each."""
    terms, n_before = list(dict.fromkeys(term for _, term in branches if term)), len(original.products)
    numbers = {(): 0} | {term: number for number, term in enumerate(terms, n_before)}
    products, bursts = np.zeros((n_before + len(terms), n_stages), np.int64), original.bursts.tolist()
    products[:n_before, : original.n_stages] = original.products
    for term in terms:
        for (stage, distribution, slot), power in term:
            if distribution == SINGLE:
                products[numbers[term], stage] = power
            else:
                bursts.append([numbers[term], stage, distribution, power, slot])
    rows = [(stage, numbers[term], slot) for slot, (stage, term) in enumerate(branches, first_slot)]
    return Structure(
        original.edges,
        np.array(rows, np.int64).reshape(-1, 3),
        products,
        original.blocks,
        np.array(bursts, np.int64).reshape(-1, 5),
    )
