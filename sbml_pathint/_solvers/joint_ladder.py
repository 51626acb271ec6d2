"""The ladder for one or two observables and many rows of rates, on implicit steps that are chosen beforehand.

With τ running back from the output time, V[n, m] holds, for each state that the promoter starts in, the probability
of n and m counted molecules. w[a, l] is the probability that a molecule of stage l is counted by observable a after
the time τ, and K_a is its entry for the stage that is made:

    dV[n,m]/dτ = Mᵀ V[n,m] + R (K₁ (V[n-1,m] - V[n,m]) + K₂ (V[n,m-1] - V[n,m])),    dw/dτ = Sᵀ w

In a step of Radau collocation every entry has the same small matrix, and needs only the two entries below it. So an
antidiagonal is one vector operation, any cutoff is exact, and stiffness costs nothing. One observable is K₂ = 0.

A geometric burst of mean b at rate r adds r (W - V) instead, where W is V with a burst added:

    W[n,m] = (V[n,m] + b K₁ W[n-1,m] + b K₂ W[n,m-1]) / (1 + b K₁ + b K₂)

Fits take finite differences between rows of rates, which adaptive steps would make rough. So, unlike in `ladder/`,
every row takes the steps of the first. The first is then solved again on longer steps, which shows its error:
`refinement.py` explains that check, and the `effort` that sets the steps.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import limits, remembered
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics import convolution
from sbml_pathint._numerics.chebyshev_series import evaluate_series
from sbml_pathint._numerics.collocation import begin_collocation, radau
from sbml_pathint._numerics.dense import gauss_jordan, new_system
from sbml_pathint._numerics.jit import inner, jit, leaf, records
from sbml_pathint._numerics.markov import dense_limit
from sbml_pathint._numerics.simd import WIDTH, flush, fma, load, padded, splat, store
from sbml_pathint._problem.problem import BURST_KINDS, Problem, Start, Structure
from sbml_pathint._problem.question import Answer, Batch, Declined, Question, Solver
from sbml_pathint._solvers import cutoffs
from sbml_pathint._solvers.ladder.couplings import couplings_of
from sbml_pathint._solvers.refinement import REFINEMENT, refined_logs, refined_tables

NONE = -1
"""It stands for the stage where no molecule is left, and for the slot of the mean where there is no burst."""
NODES = 6
_PLACES, _DERIVATIVE = radau(NODES)
_MOST_STATES, _MOST_STAGES, _MOST_SEGMENTS = 16, 5, 40
"""Judgements of cost: a step is dense in the states and in the stages, and every segment takes several steps."""
_GROWING, _CLIMBING, _VARYING = 0.9, 0.22, 0.22
"""At effort 0, the steps for each e-fold of τ, each standard deviation that counts climb, and each degree of a smooth
rate. They only set the cost, since the check decides whether steps were short enough."""
_UNRESOLVED = 30.0
"""The first step may be this many times the promoter's quickest wait, whose transient it damps."""
_LIFETIMES = 23.0
"""An endless past is cut off where about e^-23 molecules are older. Each level of effort adds a lifetime, so that
a check is cut off sooner than what it checks, and the two do not miss the same molecules."""
_FLOOR = 1e-100
"""Entries above this have relative accuracy. It is well above what `simd.flush` sets to zero."""

_SLOW_FOR_FITS = 0.1
"""Fits were measured to be quicker on the moment ladder where a table is estimated to take more seconds than this."""
_ROUNDING = 1e-14
"""The fastest rate × a molecule's lifetime, times this, must be below the tolerance. It is 50 rounding errors."""
_ENDLESS_LIFETIME = 1e50
"""A molecule with this lifetime is taken never to leave. It is a judgement, far beyond any model's time scale."""


class Reactions(NamedTuple):
    """A `Reactions` holds a structure's reactions, as tables that kernels read by field."""

    edges: np.ndarray
    """The promoter goes from `source` to `target`, and may emit into a `stage` a burst whose `mean` is in a slot."""
    conversions: np.ndarray
    """A molecule of one `stage` becomes one of its `heir`."""


@remembered
def reactions_of(structure: Structure) -> Reactions | None:
    """Return a structure's reactions, or None if molecules multiply, or come in bursts that are not geometric."""
    made = structure.products.sum(axis=1)
    burst, entry, distribution, times, mean_slot = structure.bursts.T
    stage_of = np.where(made > 0, structure.products.argmax(axis=1), NONE) if structure.n_stages else made
    mean_of = np.full(len(made), NONE)
    stage_of[burst], mean_of[burst] = entry, mean_slot
    np.add.at(made, burst, times)
    source, target, product, slot = structure.edges.T
    stage, becomes, stage_slot = structure.branches.T
    are_geometric = (distribution == BURST_KINDS.index("geometric")).all() and times.all()
    is_plain = made.max() <= 1 and are_geometric and (mean_of[becomes] == NONE).all()
    if not (0 < structure.n_stages <= _MOST_STAGES and is_plain):
        return None
    edges = records(source=source, target=target, slot=slot, stage=stage_of[product], mean=mean_of[product])
    return Reactions(np.asarray(edges), np.asarray(records(stage=stage, heir=stage_of[becomes], slot=stage_slot)))


def _check(question: Question) -> None:
    """Decline unless one or two observables count different stages singly, and all molecules are made on the way."""
    problem = question.problem
    weights, segments = problem.weights, problem.segments
    if problem.structure.n_states > _MOST_STATES or reactions_of(problem.structure) is None:
        raise Declined("it needs a small promoter, and molecules that only convert or decay")
    if weights.ndim != 2 or len(weights) > 2 or max(map(sum, weights.T.tolist())) != 1 or problem.values.any():
        raise Declined("it counts the molecules of one or two separate sets of stages")
    has_late_limit = any(segment.duration == math.inf for segment in segments[1:])
    if len(segments) > _MOST_SEGMENTS or has_late_limit or any(segment.jumps for segment in segments):
        raise Declined("it takes only a few changes of rates, and no sudden change of counts")
    is_stationary = all(offset == math.inf for _, offset in problem.output_times)
    starts_stationary = len(segments) > 1 and segments[0].duration == math.inf
    if not (is_stationary or starts_stationary or all(start.molecules is None for start in problem.starts)):
        raise Declined("it takes no initial molecules")


def _batch(question: Question, rates: Sequence[Floats] | None, sizes: Sequence[Sequence[int]], effort: int) -> Batch:
    """Return the tables for each row of rates, and then the first row's check. The arguments are `Solver.batch`'s.

    It declines if the tables are too large, or the past is endless and a stage never drains.
    """
    problem = question.problem
    structure, reactions = problem.structure, reactions_of(problem.structure)
    assert reactions is not None
    rows = rates or [segment.rates[None] for segment in problem.segments]
    lifetimes = [_lifetime(reactions.conversions, structure.n_stages, each[0, 0]) for each in rows]
    if problem.segments[0].duration == math.inf and not lifetimes[0] < _ENDLESS_LIFETIME:
        raise Declined("a stage never drains")
    if (len(rows[0]) + 1) * structure.n_states * sum(map(math.prod, sizes)) > limits.CELLS:
        raise Declined("the tables are too large")

    def from_start(start: Start, ladders: Floats, is_endless: bool) -> Floats:
        units = [_read(reactions.edges, rows[0], promoter, is_endless, ladders) for promoter in start.promoters]
        return start.weight * functools.reduce(convolution.added, map(convolution.sums_of, units, start.copies))

    swept = _sweep(problem, reactions, rows, lifetimes, [(*size, 1)[:2] for size in sizes], effort)
    tables = [sum(from_start(start, *each) for start in problem.starts) for each in swept]
    return Batch([np.reshape(table, (-1, *size)) for table, size in zip(tables, sizes, strict=True)], _FLOOR, True)


def _sweep(
    problem: Problem,
    reactions: Reactions,
    rates: Sequence[Floats],
    lifetimes: Sequence[float],
    shapes: Sequence[Sequence[int]],
    effort: int,
) -> list[tuple[Floats, bool]]:
    """Return, for each output time, V[row, state, n, m] at the beginning of the past, and whether that is endless.

    Each segment has its `rates` [row, degree, slot] and its `lifetimes`, and each output time its `shapes`. V has one
    row more than the rates, for the check.
    """
    structure, segments, outputs = problem.structure, problem.segments, problem.output_times
    n_rows = len(rates[0]) + 1

    def begin(shape: Sequence[int]) -> tuple[Floats, Floats]:
        ladders, w = np.zeros((n_rows, structure.n_states, *shape)), np.zeros((n_rows, 2, structure.n_stages))
        ladders[:, :, 0, 0] = 1.0
        w[:, : len(problem.weights)] = problem.weights * problem.capture
        return ladders, w

    def advance(ladders: Floats, w: Floats, index: int, age: float, offset: float) -> None:
        """Go from τ = `age` to the segment's beginning, which lies `offset` before the sweep entered it."""
        span = float(age), float(offset), float(segments[index].duration), lifetimes[index]
        for rows, own, level in ((slice(-1), rates[index], effort), (slice(-1, None), rates[index][:1], effort - 1)):
            steps = _steps(*reactions, own[0], *span, sum(ladders.shape[2:]), level)
            _cross(*reactions, *_feeds(structure), ladders[rows], w[rows], own, *steps)

    results: dict[int, tuple[Floats, bool]] = {}
    latest, age = NONE, 0.0
    for output in sorted(range(len(outputs)), key=outputs.__getitem__):
        index, offset = outputs[output]
        if not segments[index].is_constant:
            shared, age = begin(shapes[output]), 0.0
        elif index != latest:  # at constant rates, one sweep passes through every time of the segment
            sharing = [shape for shape, (other, _) in zip(shapes, outputs, strict=True) if other == index]
            shared, age = begin(tuple(map(max, zip(*sharing, strict=True)))), 0.0
        advance(*shared, index, age, offset)
        latest, age = index, offset
        height, width = shapes[output]
        ladders, w = shared[0][:, :, :height, :width].copy(), shared[1].copy()
        for earlier in reversed(range(index)):
            offset = segments[earlier].duration
            advance(ladders, w, earlier, 0.0, offset)
        results[output] = ladders, offset == math.inf
    return [results[output] for output in range(len(outputs))]


def _suits_the_ladder(problem: Problem) -> bool:
    """Return whether `ladder/` can solve the problem too: one observable, no bursts, and constant rates."""
    is_plain = len(problem.weights) == 1 and not problem.structure.is_branching
    return is_plain and all(segment.is_constant for segment in problem.segments)


def _seconds_for(problem: Problem, rows: float) -> float:
    """Return an estimate of the time for so many counts of one observable. Its numbers were fitted on one machine."""
    steps, n_states = len(problem.segments) * (30 + 3 * math.sqrt(rows)), problem.structure.n_states
    return 5e-4 + steps * n_states**2 * (3e-7 * n_states + 4e-8 * rows)


def _seconds(question: Question) -> float:
    """Return an estimate of the time that one species' tables take, or decline those that suit the contour better.

    It is zero for two observables, and for bursts from a gene that is always on, where no other solver is quicker.
    """
    problem, structure = question.problem, question.problem.structure
    if len(question.names) == 2 or (structure.is_branching and structure.n_states == 1):
        return 0.0
    if not _suits_the_ladder(problem):
        raise Declined("the contour is quicker for one species with bursts or smoothly varying rates")
    return _seconds_for(problem, min([float(cutoffs.likely_reach(problem)[0]), *(question.sizes or ())]))


def _batch_for_fits(
    question: Question, rates: Sequence[Floats] | None, sizes: Sequence[Sequence[int]], effort: int
) -> Batch:
    """Return `_batch`, or decline if the moment ladder would give the tables sooner, one row of rates at a time."""
    problem = question.problem
    is_slow = _seconds_for(problem, max(map(max, sizes))) > _SLOW_FOR_FITS
    if is_slow and _suits_the_ladder(problem) and not couplings_of(problem.structure).has_release:
        raise Declined("the ladder is quicker for so many states or counts")
    return _batch(question, rates, sizes, effort)


def _tables(question: Question) -> Answer:
    """Return the table at each output time, or decline if rounding could spoil it.

    A step adds the fastest rates to slow ones in one matrix. The check rounds alike, and cannot see it.
    """
    problem, structure = question.problem, question.problem.structure
    reactions = reactions_of(structure)
    assert reactions is not None
    slots = np.r_[structure.edges[structure.edges[:, 0] != structure.edges[:, 1], 3], structure.branches[:, 2]]
    for segment in problem.segments:
        memory = min(segment.duration, _lifetime(reactions.conversions, structure.n_stages, segment.rates[0]))
        if segment.rates[0, slots].max(initial=0) * memory * _ROUNDING > question.tolerance:
            raise Declined("its rates are too far apart")
    return refined_tables(question, _batch)


_log_probabilities = functools.partial(refined_logs, solve=_batch)
SOLVER = Solver(
    "joint ladder", ("auto",), _check, _seconds, _tables, log_probabilities=_log_probabilities, batch=_batch_for_fits
)


@remembered
def _feeds(structure: Structure) -> tuple[np.ndarray, Ints]:
    """Return the *feeds*, the ways in which an entry of V draws on those below it, and the feed of each edge.

    Edges that emit single molecules between the same states share a feed. Each edge with bursts has its own.
    """
    reactions, known = reactions_of(structure), dict[tuple[int, int, int], int]()
    assert reactions is not None
    feed_of = np.full(len(reactions.edges), NONE, np.int64)
    for i, edge in enumerate(reactions.edges):
        if edge["stage"] != NONE:
            key = edge["source"], edge["target"], NONE if edge["mean"] == NONE else i
            feed_of[i] = known.setdefault(key, len(known))
    _, target, burst = np.array(list(known), np.int64).reshape(-1, 3).T
    return np.asarray(records(target=target, is_burst=burst != NONE)), feed_of


@leaf
def _add_losses(conversions: np.ndarray, rates: Floats, h: float, node: int, n_nodes: int, system: Floats) -> None:
    """Add -h Sᵀ to a system's equations at one node. Its unknowns are ordered by stage, then node."""
    for conversion in conversions:
        row = conversion.stage * n_nodes + node
        system[row, row] += h * rates[conversion.slot]
        if conversion.heir != NONE:
            system[row, conversion.heir * n_nodes + node] -= h * rates[conversion.slot]


@jit
def _lifetime(conversions: np.ndarray, n: int, rates: Floats) -> float:
    """Return the longest mean time for which a molecule of any stage lasts. No mode of S decays more slowly."""
    system = new_system(n, 1)
    _add_losses(conversions, rates, 1.0, 0, 1, system)
    for stage in range(n):
        system[stage, n] = 1.0
    gauss_jordan(system, False)
    longest = 0.0
    for stage in range(n):
        longest = max(longest, system[stage, n]) if system[stage, n] > 0 else math.inf
    return longest


@jit
def _steps(
    edges: np.ndarray,
    conversions: np.ndarray,
    rates: Floats,
    age: float,
    offset: float,
    duration: float,
    lifetime: float,
    size: int,
    effort: int,
) -> tuple[Floats, Floats]:
    """Return the lengths of the steps across a segment, and the places [step, node] of their nodes in it, from -1 to 1.

    They run from τ = `age` to `offset`, for one row of `rates` [degree, slot] and a table whose axes add up to `size`.
    They grow in proportion to τ, and are shorter while counts climb through the table.
    """
    switching, converting, burst = 0.0, 0.0, 1.0
    for edge in edges:
        switching = max(switching, abs(rates[0, edge.slot]))
        if edge.mean != NONE:
            burst = max(burst, rates[0, edge.mean])
    for conversion in conversions:
        converting = max(converting, abs(rates[0, conversion.slot]))
    lifetimes = _LIFETIMES + effort + math.log1p(burst * switching * lifetime)
    end = offset if offset < math.inf else lifetime * lifetimes
    fastest = max(switching / _UNRESOLVED, converting * math.sqrt(burst), 1 / max(end, 1e-300))
    climbing, ages = min(lifetime, end), [age]
    fewest = effort + 2  # so that a check never has the same steps
    while age < end:
        left = math.exp(-age / climbing)
        per_time = _GROWING / (age + 1 / fastest) + _VARYING * (len(rates) - 1) / duration
        per_time += _CLIMBING * size * left / (climbing * math.sqrt(4 + size * (1 - left)))
        remaining = max(np.ceil((end - age) * per_time * REFINEMENT**effort), fewest + 1 - len(ages))
        age = end if remaining <= 1 else age + (end - age) / remaining
        ages.append(age)
    lengths, places = np.empty(len(ages) - 1), np.zeros((len(ages) - 1, NODES))
    for step in range(len(lengths)):
        lengths[step] = ages[step + 1] - ages[step]
        if len(rates) > 1:
            for node in range(NODES):
                places[step, node] = 2 * (offset - ages[step] - lengths[step] * _PLACES[node + 1]) / duration - 1
    return lengths, places


@leaf
def _step_w(conversions: np.ndarray, rates: Floats, length: float, w: Floats, system: Floats, out: Floats) -> None:
    """Take `w[observable, stage]` through one step, and leave its values at the nodes in out[observable, node, stage].

    `rates` is [node, slot], and `system` is work space.
    """
    n_stages = w.shape[1]
    begin_collocation(system, _DERIVATIVE)
    for node in range(NODES):
        _add_losses(conversions, rates[node], length, node, NODES, system)
    gauss_jordan(system, False)
    for a in range(2):
        for node in range(NODES):
            for stage in range(n_stages):
                total = 0.0
                for before in range(n_stages):
                    total += system[stage * NODES + node, len(system) + before] * w[a, before]
                out[a, node, stage] = total
        for stage in range(n_stages):
            last = out[a, NODES - 1, stage]
            w[a, stage] = last if abs(last) > 1e-60 else 0.0  # denormals are slow


@jit
def _read(edges: np.ndarray, rates: Floats, promoter: Floats, is_endless: bool, ladders: Floats) -> Floats:
    """Return the probabilities [row, n, m] of one promoter copy's counts, p · V, from V in `ladders`.

    p is the distribution `promoter` over the states at the start, or its limit if the past is endless.
    """
    rows, n, height, width = ladders.shape
    result, p = np.zeros((rows, height, width)), np.empty((n, 1))
    for row in range(rows):
        for state in range(n):
            p[state, 0] = promoter[state]
        if is_endless:
            switching = np.zeros((n, n))
            for edge in edges:
                switching[edge.source, edge.target] += rates[row % len(rates), 0, edge.slot]
            dense_limit(switching, p)
        for state in range(n):
            for i in range(height):
                for j in range(width):
                    result[row, i, j] += p[state, 0] * ladders[row, state, i, j]
    return result


@jit
def _cross(
    edges: np.ndarray,
    conversions: np.ndarray,
    feeds: np.ndarray,
    feed_of: Ints,
    ladders: Floats,
    w: Floats,
    rates: Floats,
    lengths: Floats,
    places: Floats,
) -> None:
    """Take `ladders` [row, state, n, m] and `w` [row, observable, stage] along the steps of `_steps`.

    A step maps an entry's inputs to its outputs by one matrix, `transfer`. The inputs are its values before the step,
    and then what flows in along each feed at each node. The outputs are its values after the step, and then those that
    the entries above it draw on.
    """
    _, n_states, height, width = ladders.shape
    n_stages, n_inputs = w.shape[2], n_states + NODES * len(feeds)
    stage_system, system = new_system(NODES * n_stages, n_stages), new_system(NODES * n_states, n_inputs)
    now, w_at_nodes = np.empty((NODES, rates.shape[2])), np.empty((2, NODES, n_stages))
    inflow, transfer = np.empty((2, n_inputs)), new_system(n_inputs, 0)
    outputs, inputs = np.zeros((n_inputs, height + WIDTH + 1)), np.zeros((n_inputs, WIDTH))
    line = np.zeros((2, transfer.shape[1]))
    for row in range(len(ladders)):
        diagonals = _by_diagonal(ladders[row]) if width > 1 else ladders[row]
        for step in range(len(lengths)):
            for node in range(NODES):
                evaluate_series(rates[row], places[step, node], now[node])
            _step_w(conversions, now, lengths[step], w[row], stage_system, w_at_nodes)
            _collocate(edges, feed_of, now, lengths[step], w_at_nodes, system, inflow)
            _gather(feeds, system, inflow, transfer)
            if width > 1:
                _climb_diagonals(diagonals, height, width, transfer, inflow, inputs, outputs)
            else:
                _climb_line(ladders[row], transfer, inflow, line[0], line[1])
        if width > 1:
            _from_diagonals(diagonals, ladders[row])


@leaf
def _collocate(
    edges: np.ndarray, feed_of: Ints, rates: Floats, length: float, w_at_nodes: Floats, system: Floats, inflow: Floats
) -> None:
    """Solve for an entry's values at the nodes in terms of its inputs.

    `inflow[observable, input]` is the factor on the output of the entry below: h R K, or a burst's b K/(1 + b K).
    """
    n = len(system) // NODES
    begin_collocation(system, _DERIVATIVE)
    for place in range(inflow.shape[1]):
        inflow[0, place] = inflow[1, place] = 0.0
    for node in range(NODES):
        for e in range(len(edges)):
            edge, place = edges[e], n + feed_of[e] * NODES + node
            source, target = edge.source * NODES + node, edge.target * NODES + node
            rate = length * rates[node, edge.slot]
            if source != target:
                system[source, source] += rate
                system[source, target] -= rate
            if edge.stage == NONE:
                continue
            first, second = w_at_nodes[0, node, edge.stage], w_at_nodes[1, node, edge.stage]
            if edge.mean == NONE:
                factor, weight = rate, 1.0
            else:
                factor, weight = rates[node, edge.mean] / (1 + rates[node, edge.mean] * (first + second)), rate
            inflow[0, place] += factor * first
            inflow[1, place] += factor * second
            system[source, target] += weight * factor * (first + second)
            system[source, len(system) + place] = weight
    gauss_jordan(system, False)


@leaf
def _gather(feeds: np.ndarray, system: Floats, inflow: Floats, transfer: Floats) -> None:
    """Fill in `transfer[input, output]` from the solved collocation `system`."""
    n = len(system) // NODES
    for output in range(len(transfer)):
        feed, node = divmod(output - n, NODES)
        row = output * NODES + NODES - 1 if output < n else feeds[feed].target * NODES + node
        is_burst = output >= n and feeds[feed].is_burst
        share = 1 - inflow[0, output] - inflow[1, output] if is_burst else 1.0
        for place in range(len(transfer)):
            transfer[place, output] = share * system[row, len(system) + place]
        if is_burst:
            transfer[output, output] += 1.0


@leaf
def _climb_line(ladder: Floats, transfer: Floats, inflow: Floats, ins: Floats, outs: Floats) -> None:
    """Take a ladder for one observable through a step, count by count. A SIMD vector holds the outputs of one count."""
    n, (n_inputs, width) = len(ladder), transfer.shape
    for place in range(n_inputs):
        outs[place] = 0.0
    for count in range(ladder.shape[1]):
        for place in range(n_inputs):
            ins[place] = ladder[place, count, 0] if place < n else inflow[0, place] * outs[place]
        for first in range(0, width, WIDTH):
            total = splat(0.0)
            for place in range(n_inputs):
                total = fma(ins[place], load(transfer, place * width + first), total)
            store(outs, first, flush(total))
        for state in range(n):
            ladder[state, count, 0] = outs[state]


@leaf
def _climb_diagonals(
    diagonals: Floats, height: int, width: int, transfer: Floats, inflow: Floats, inputs: Floats, outputs: Floats
) -> None:
    """Take a ladder for two observables through a step, one antidiagonal after the other.

    A SIMD vector holds neighbours on an antidiagonal, and `outputs[:, n + 1]` is the latest entry of row n.
    """
    (_, n, length), n_inputs, stride = diagonals.shape, len(transfer), outputs.shape[1]
    for place in range(n_inputs):
        for i in range(stride):
            outputs[place, i] = 0.0
    for d in range(len(diagonals)):
        low, high = max(0, d - width + 1), min(d, height - 1)
        for first in range((high - low) // WIDTH * WIDTH, -1, -WIDTH):  # downwards, to overwrite only what is done with
            for state in range(n):
                store(inputs, state * WIDTH, load(diagonals, (d * n + state) * length + first))
            for place in range(n, n_inputs):
                below = place * stride + low + first
                arriving = fma(inflow[0, place], load(outputs, below), inflow[1, place] * load(outputs, below + 1))
                store(inputs, place * WIDTH, arriving)
            for output in range(n_inputs):
                total = splat(0.0)
                for place in range(n_inputs):
                    total = fma(transfer[place, output], load(inputs, place * WIDTH), total)
                if output < n:
                    store(diagonals, (d * n + output) * length + first, flush(total))
                else:
                    store(outputs, output * stride + low + first + 1, flush(total))


@inner
def _by_diagonal(ladder: Floats) -> Floats:
    """Return a ladder [state, n, m] rearranged as [n + m, state, place along that antidiagonal]."""
    n, height, width = ladder.shape
    diagonals = np.zeros((height + width - 1, n, padded(min(height, width))))
    for state in range(n):
        for i in range(height):
            for j in range(width):
                diagonals[i + j, state, min(i, width - 1 - j)] = ladder[state, i, j]
    return diagonals


@leaf
def _from_diagonals(diagonals: Floats, ladder: Floats) -> None:
    """Copy the layout of `_by_diagonal` back to `ladder`."""
    n, height, width = ladder.shape
    for state in range(n):
        for i in range(height):
            for j in range(width):
                ladder[state, i, j] = diagonals[i + j, state, min(i, width - 1 - j)]
