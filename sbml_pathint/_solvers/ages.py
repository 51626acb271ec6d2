"""Sweeps over a molecule's age on steps that are chosen beforehand, for many rows of rates at once.

The joint ladder and the series for bursts both integrate along the age τ, in steps of Radau IIA collocation.
Both need `w[a, l]`, the chance that a molecule of age τ in stage l is counted by observable a:

    dw/dτ = Sᵀ w

Every row takes the steps of the first, so differences between rows are smooth. The first row is then solved
again on longer steps, which shows its error. Each unit of `effort` shortens all steps by a third.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import limits, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers.numerics.collocation import radau
from sbml_pathint._solvers.numerics.jit import inner, jit, leaf, records
from sbml_pathint._solvers.numerics.lanes import WIDTH, fma, load, store
from sbml_pathint._solvers.problem import BURST_LAWS, Problem, Structure

NODES = 6
_PLACES, _DERIVATIVE = radau(NODES)
QUADRATURE = np.linalg.inv(_DERIVATIVE[1:, 1:])[-1]
"""The weights of the nodes, on a step of unit length."""

USUAL_EFFORT, MOST_EFFORT = 2, 8
REFINEMENT = 1.5
_MOST_STAGES, _MOST_SEGMENTS = 5, 40
# Steps for each e-fold of age, each standard deviation that counts climb, and each degree of a smooth rate.
_GROWING, _CLIMBING, _VARYING = 0.9, 0.22, 0.22
_UNRESOLVED = 30.0  # the first step may be this many times the promoter's quickest wait, whose transient it damps
_LIFETIMES = 23.0
"""An endless past is cut off where about e^-23 molecules are older. Each level of effort adds a lifetime, so that
a check is cut off sooner than what it checks, and the two do not miss the same molecules."""
NONE = -1
"""In place of a stage where no molecule is left, or of a slot where there is no burst."""


def is_plain(problem: Problem) -> bool:
    """One or two observables, which count different stages singly, and no molecules but those that are made.

    They are made singly or in geometric bursts, and never multiply.
    """
    weights, segments = problem.weights, problem.segments
    is_stationary = all(offset == math.inf for _, offset in problem.marks) or (
        len(segments) > 1 and segments[0].duration == math.inf
    )
    return (
        weights.ndim == 2
        and len(weights) <= 2
        and reactions_of(problem.structure) is not None
        and max(map(sum, weights.T.tolist())) == 1
        and not problem.values.any()
        and len(segments) <= _MOST_SEGMENTS
        and not any(segment.jumps for segment in segments)
        and all(segment.duration < math.inf for segment in segments[1:])
        and (is_stationary or all(start.molecules is None for start in problem.starts))
    )


class Reactions(NamedTuple):
    """As tables that kernels read by field."""

    edges: np.ndarray
    """The promoter goes from `source` to `target`, and may emit into a `stage` a burst whose `mean` is in a slot."""
    conversions: np.ndarray
    """A molecule of one `stage` becomes one of its `heir`."""


@remembered
def reactions_of(structure: Structure) -> Reactions | None:
    """None unless the structure is plain."""
    made, (burst, entry, law, times, mean_slot) = structure.products.sum(axis=1), structure.bursts.T
    stage_of = np.where(made > 0, structure.products.argmax(axis=1), NONE) if structure.n_stages else made
    mean_of = np.full(len(made), NONE)
    stage_of[burst], mean_of[burst] = entry, mean_slot
    np.add.at(made, burst, times)
    (source, target, product, slot), (stage, becomes, stage_slot) = structure.edges.T, structure.branches.T
    are_geometric = (law == BURST_LAWS.index("geometric")).all() and times.all() and (mean_of[becomes] == NONE).all()
    if not (0 < structure.n_stages <= _MOST_STAGES and made.max() <= 1 and are_geometric):
        return None
    edges = records(source=source, target=target, slot=slot, stage=stage_of[product], mean=mean_of[product])
    return Reactions(np.asarray(edges), np.asarray(records(stage=stage, heir=stage_of[becomes], slot=stage_slot)))


def plain_reactions(problem: Problem) -> Reactions:
    reactions = reactions_of(problem.structure)
    assert reactions is not None
    return reactions


class Carried(NamedTuple):
    """What a sweep carries, for each row of rates and then for the check."""

    tables: Floats
    """[row, state, count, count]"""
    w: Floats
    """[row, observable, stage]"""

    def cut_to(self, shape: Sequence[int]) -> "Carried":
        return Carried(self.tables[:, :, : shape[0], : shape[1]].copy(), self.w.copy())


Cross = Callable[[Floats, Floats, Floats, Floats, Floats], None]
"""Takes rows of tables and of w, with their rates [row, degree, slot], along the lengths and places of `_steps`."""


def own_rates(problem: Problem) -> list[Floats]:
    return [segment.rates[None] for segment in problem.segments]


def sweep(
    problem: Problem,
    rates: Sequence[Floats] | None,
    sizes: Sequence[Sequence[int]],
    effort: int,
    first: float,
    cross: Cross,
) -> list[tuple[Floats, bool]] | None:
    """For each mark, the tables at the beginning of the past, and whether that past is endless.

    `rates` has [row, degree, slot] for each segment, or is None for the problem's own. A table begins with `first`
    at count zero. None if the tables are too large, or the past is endless and a stage never drains.
    """
    structure, segments, marks = problem.structure, problem.segments, problem.marks
    rates = rates or own_rates(problem)
    reactions, n_rows, shapes = plain_reactions(problem), len(rates[0]) + 1, [(*size, 1)[:2] for size in sizes]
    lifetimes = [_lifetime(reactions.conversions, structure.n_stages, each[0, 0]) for each in rates]
    if segments[0].duration == math.inf and not lifetimes[0] < 1e50:
        return None
    if n_rows * structure.n_states * sum(map(math.prod, shapes)) > limits.CELLS:
        return None

    def begin(shape: Sequence[int]) -> Carried:
        tables, w = np.zeros((n_rows, structure.n_states, *shape)), np.zeros((n_rows, 2, structure.n_stages))
        tables[:, :, 0, 0], w[:, : len(problem.weights)] = first, problem.weights * problem.capture
        return Carried(tables, w)

    def advance(carried: Carried, index: int, age: float, offset: float) -> None:
        """From `age` to the segment's beginning, which lies `offset` before the sweep entered it."""
        span, size = (age, offset, float(segments[index].duration), lifetimes[index]), sum(carried.tables.shape[2:])
        for rows, own, level in ((slice(-1), rates[index], effort), (slice(-1, None), rates[index][:1], effort - 1)):
            steps = _steps(*reactions, own[0], *span, size, level)
            cross(carried.tables[rows], carried.w[rows], own, *steps)

    results: dict[int, tuple[Floats, bool]] = {}
    head, reached = None, (NONE, 0.0)
    for mark in sorted(range(len(marks)), key=marks.__getitem__):
        index, offset = marks[mark]
        if not segments[index].is_constant:
            head, reached = begin(shapes[mark]), (index, 0.0)
        elif head is None or reached[0] != index:  # at constant rates, one sweep passes through every time
            sharing = [shape for shape, (other, _) in zip(shapes, marks, strict=True) if other == index]
            head, reached = begin(tuple(map(max, zip(*sharing, strict=True)))), (index, 0.0)
        advance(head, index, float(reached[1]), float(offset))
        carried, reached = head.cut_to(shapes[mark]), (index, offset)
        for earlier in reversed(range(index)):
            offset = segments[earlier].duration
            advance(carried, earlier, 0.0, float(offset))
        results[mark] = carried.tables, offset == math.inf
    return [results[mark] for mark in range(len(marks))]


@leaf
def _add_losses(conversions: np.ndarray, rates: Floats, length: float, first: int, system: Floats) -> None:
    """Add -Sᵀ length, from this row and column on."""
    for i in range(len(conversions)):
        step = conversions[i]
        system[first + step.stage, first + step.stage] += length * rates[step.slot]
        if step.heir != NONE:
            system[first + step.stage, first + step.heir] -= length * rates[step.slot]


@jit
def _lifetime(conversions: np.ndarray, n: int, rates: Floats) -> float:
    """The longest mean time for which a molecule lasts. No mode of S decays more slowly."""
    system = new_system(n, 1)
    _add_losses(conversions, rates, 1.0, 0, system)
    for stage in range(n):
        system[stage, n] = 1.0
    eliminate(system)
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
    """Steps that grow in proportion to the age, and are shorter while counts climb through the table.

    Returns their lengths, and the places [step, node] of their nodes in the segment, from -1 to 1.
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
    climbing, ages, fewest = min(lifetime, end), [age], effort + 2  # so that a check never has the same steps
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


@inner
def new_system(unknowns: int, sides: int) -> Floats:
    """Room for a square matrix with its right-hand sides beside it."""
    return np.zeros((unknowns, (unknowns + sides + WIDTH - 1) // WIDTH * WIDTH))


@leaf
def eliminate(system: Floats) -> None:
    """Gauss–Jordan, which leaves the solutions in the place of the right-hand sides. These systems need no pivoting."""
    n, width = system.shape
    for k in range(n):
        inverse = 1 / system[k, k]
        for column in range(width - WIDTH, k - WIDTH, -WIDTH):  # column k holds the multipliers, so it goes last
            pivot_row = inverse * load(system, k * width + column)
            for i in range(n):
                store(system, i * width + column, fma(-system[i, k], pivot_row, load(system, i * width + column)))
            store(system, k * width + column, pivot_row)


@leaf
def begin_collocation(system: Floats) -> None:
    """The derivative on a unit step, for unknowns [node, component]. The first sides carry the values before it."""
    n, width = system.shape
    size = n // NODES
    for i in range(n):
        for j in range(width):
            system[i, j] = 0.0
    for i in range(NODES):
        for component in range(size):
            system[i * size + component, n + component] = -_DERIVATIVE[i + 1, 0]
            for j in range(NODES):
                system[i * size + component, j * size + component] = _DERIVATIVE[i + 1, j + 1]


@leaf
def rates_at_nodes(series: Floats, places: Floats, out: Floats) -> None:
    """out[node, slot], from the Chebyshev coefficients."""
    for node in range(NODES):
        before, now = places[node], 1.0
        for slot in range(series.shape[1]):
            out[node, slot] = series[0, slot]
        for degree in range(1, len(series)):
            before, now = now, 2 * places[node] * now - before
            for slot in range(series.shape[1]):
                out[node, slot] += now * series[degree, slot]


@leaf
def age_chances(conversions: np.ndarray, rates: Floats, length: float, w: Floats, system: Floats, out: Floats) -> None:
    """Take `w` through one step, and leave its values at the nodes in out[observable, node, stage]."""
    n_stages = w.shape[1]
    begin_collocation(system)
    for node in range(NODES):
        _add_losses(conversions, rates[node], length, node * n_stages, system)
    eliminate(system)
    for a in range(2):
        for node in range(NODES):
            for stage in range(n_stages):
                total = 0.0
                for before in range(n_stages):
                    total += system[node * n_stages + stage, len(system) + before] * w[a, before]
                out[a, node, stage] = total
        for stage in range(n_stages):
            last = out[a, NODES - 1, stage]
            w[a, stage] = last if abs(last) > 1e-60 else 0.0  # denormals are slow
