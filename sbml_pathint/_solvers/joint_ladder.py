"""The ladder for two observables at once, on steps for which stiffness costs nothing.

    dV[n,m]/dτ = Mᵀ V[n,m] + R (K₁ (V[n-1,m] - V[n,m]) + K₂ (V[n,m-1] - V[n,m]))

In a collocation step every entry has the same small matrix, and needs only the two entries below it. So an
antidiagonal is one vector operation, and any cutoff is exact. One observable is the case K₂ = 0.

A geometric burst of mean b at rate r adds r (W - V) instead, where W is V with a burst added:

    W[n,m] = (V[n,m] + b K₁ W[n-1,m] + b K₂ W[n,m-1]) / (1 + b K₁ + b K₂)
"""

import functools
from collections.abc import Sequence

import numpy as np

from sbml_pathint._base import remembered
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers import ages
from sbml_pathint._solvers.ages import NODES, NONE
from sbml_pathint._solvers.numerics import convolution
from sbml_pathint._solvers.numerics.jit import inner, jit, leaf, records
from sbml_pathint._solvers.numerics.lanes import WIDTH, flush, fma, load, splat, store
from sbml_pathint._solvers.numerics.markov import dense_limit
from sbml_pathint._solvers.problem import Start, Structure
from sbml_pathint._solvers.question import Answer, Batch, Question, Solver
from sbml_pathint._solvers.refinement import refined_logs, refined_tables

_MOST_STATES = 16


def _applies(question: Question) -> bool:
    return question.problem.structure.n_states <= _MOST_STATES and ages.is_plain(question.problem)


@remembered
def _feeds(structure: Structure) -> tuple[np.ndarray, Ints]:
    """The ways in which entries draw on those below them, and the feed of each edge.

    Edges that emit single molecules between the same states share a feed. Each edge with bursts has its own.
    """
    reactions, known = ages.reactions_of(structure), dict[tuple[int, int, int], int]()
    assert reactions is not None
    feed_of = np.full(len(reactions.edges), NONE, np.int64)
    for i, edge in enumerate(reactions.edges):
        if edge["stage"] != NONE:
            feed_of[i] = known.setdefault(
                (edge["source"], edge["target"], NONE if edge["mean"] == NONE else i), len(known)
            )
    _, target, burst = np.array(list(known), np.int64).reshape(-1, 3).T
    return np.asarray(records(target=target, is_burst=burst != NONE)), feed_of


def _batch(
    question: Question, rates: Sequence[Floats] | None, sizes: Sequence[Sequence[int]], effort: int
) -> Batch | None:
    problem, rows = question.problem, rates or ages.own_rates(question.problem)
    (edges, conversions), (feeds, feed_of) = ages.plain_reactions(problem), _feeds(problem.structure)

    cross = functools.partial(_cross, edges, conversions, feeds, feed_of)

    def from_start(start: Start, ladders: Floats, is_endless: bool) -> Floats:
        units = [_read(edges, rows[0], promoter, is_endless, ladders) for promoter in start.promoters]
        return start.weight * functools.reduce(convolution.added, map(convolution.sums_of, units, start.copies))

    if (swept := ages.sweep(problem, rows, sizes, effort, 1.0, cross)) is None:
        return None
    tables = [sum(from_start(start, *each) for start in problem.starts) for each in swept]
    return Batch([np.reshape(table, (-1, *size)) for table, size in zip(tables, sizes, strict=True)], 1e-100, True)


def _tables(question: Question) -> Answer | None:
    """For one observable the ladder itself is quicker."""
    return refined_tables(question, _batch) if len(question.names) == 2 else None


def _log_probabilities(question: Question, counts: Ints) -> Floats:
    return refined_logs(question, counts, _batch)


SOLVER = Solver("joint ladder", ("auto",), _applies, tables=_tables, log_probabilities=_log_probabilities, batch=_batch)


@jit
def _read(edges: np.ndarray, rates: Floats, promoter: Floats, is_endless: bool, ladders: Floats) -> Floats:
    """p · V, where p is the promoter's start, or after an endless past its limit."""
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
    """A step maps an entry's inputs to its outputs by one matrix, `transfer`.

    The inputs are its values before the step, and then what flows in along each feed at each node. The outputs
    are its values after the step, and then those that the entries above it draw on.
    """
    _, n_states, height, width = ladders.shape
    n_stages, n_inputs = w.shape[2], n_states + NODES * len(feeds)
    stage_system, system = ages.new_system(NODES * n_stages, n_stages), ages.new_system(NODES * n_states, n_inputs)
    now, chances = np.empty((NODES, rates.shape[2])), np.empty((2, NODES, n_stages))
    inflow, transfer = np.empty((2, n_inputs)), ages.new_system(n_inputs, 0)
    outputs, inputs = np.zeros((n_inputs, height + WIDTH + 1)), np.zeros((n_inputs, WIDTH))
    line = np.zeros((2, transfer.shape[1]))
    for row in range(len(ladders)):
        diagonals = _by_diagonal(ladders[row]) if width > 1 else ladders[row]
        for step in range(len(lengths)):
            ages.rates_at_nodes(rates[row], places[step], now)
            ages.age_chances(conversions, now, lengths[step], w[row], stage_system, chances)
            _collocate(edges, feed_of, now, lengths[step], chances, system, inflow)
            _gather(feeds, system, inflow, transfer)
            if width > 1:
                _climb_diagonals(diagonals, height, width, transfer, inflow, inputs, outputs)
            else:
                _climb_line(ladders[row], transfer, inflow, line[0], line[1])
        if width > 1:
            _from_diagonals(diagonals, ladders[row])


@leaf
def _collocate(
    edges: np.ndarray, feed_of: Ints, rates: Floats, length: float, chances: Floats, system: Floats, inflow: Floats
) -> None:
    """Solve for an entry's values at the nodes in terms of its inputs.

    `inflow[observable, input]` is the factor on the output of the entry below: h R K, or a burst's b K/(1 + b K).
    """
    n = len(system) // NODES
    ages.begin_collocation(system)
    for place in range(inflow.shape[1]):
        inflow[0, place] = inflow[1, place] = 0.0
    for node in range(NODES):
        for e in range(len(edges)):
            edge, place = edges[e], n + feed_of[e] * NODES + node
            source, target, rate = node * n + edge.source, node * n + edge.target, length * rates[node, edge.slot]
            if source != target:
                system[source, source] += rate
                system[source, target] -= rate
            if edge.stage == NONE:
                continue
            first, second = chances[0, node, edge.stage], chances[1, node, edge.stage]
            if edge.mean == NONE:
                factor, weight = rate, 1.0
            else:
                factor, weight = rates[node, edge.mean] / (1 + rates[node, edge.mean] * (first + second)), rate
            inflow[0, place] += factor * first
            inflow[1, place] += factor * second
            system[source, target] += weight * factor * (first + second)
            system[source, len(system) + place] = weight
    ages.eliminate(system)


@leaf
def _gather(feeds: np.ndarray, system: Floats, inflow: Floats, transfer: Floats) -> None:
    """transfer[input, output]"""
    n = len(system) // NODES
    for output in range(len(transfer)):
        feed, node = divmod(output - n, NODES)
        row = (NODES - 1) * n + output if output < n else node * n + feeds[feed].target
        is_burst = output >= n and feeds[feed].is_burst
        share = 1 - inflow[0, output] - inflow[1, output] if is_burst else 1.0
        for place in range(len(transfer)):
            transfer[place, output] = share * system[row, len(system) + place]
        if is_burst:
            transfer[output, output] += 1.0


@leaf
def _climb_line(ladder: Floats, transfer: Floats, inflow: Floats, ins: Floats, outs: Floats) -> None:
    """One observable: the lanes hold the outputs of one count."""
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
    """Two observables: the lanes hold neighbours on a diagonal. `outputs[:, n + 1]` is the latest entry of row n."""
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
    """[diagonal, state, place along it]"""
    n, height, width = ladder.shape
    diagonals = np.zeros((height + width - 1, n, (min(height, width) + WIDTH - 1) // WIDTH * WIDTH))
    for state in range(n):
        for i in range(height):
            for j in range(width):
                diagonals[i + j, state, min(i, width - 1 - j)] = ladder[state, i, j]
    return diagonals


@leaf
def _from_diagonals(diagonals: Floats, ladder: Floats) -> None:
    n, height, width = ladder.shape
    for state in range(n):
        for i in range(height):
            for j in range(width):
                ladder[state, i, j] = diagonals[i + j, state, min(i, width - 1 - j)]
