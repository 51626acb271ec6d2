"""A proof that every mode of a stationary distribution lies in a finite region of the counts.

Let V(x) = w·x be a weighted total of the counts. Its drift is its expected rate of change:

    LV(x) = Σ_r (w·ν_r) a_r(x)

If LV(x) ≤ -δ at every state outside a finite region, then from any state x a cell is back in that region within a
mean time of (V(x) - min V)/δ. That is the Foster–Lyapunov criterion (Meyn and Tweedie, Adv. Appl. Prob. 25, 1993).

Interval arithmetic bounds the rate laws over all counts beyond a box, up to infinity, and a linear programme chooses
the weights w. Only the choice of the box is a search, and a poor choice costs time but never correctness.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._network import Expr, Program, expr as ex
from sbml_pathint._network.intervals import INTERVAL_OPERATIONS, as_bounds
from sbml_pathint._network.rate_terms import terms_of, with_fractions_reduced, without_coefficient
from sbml_pathint._problem.chain import NoProof, Region

_MOST_BOX_STATES = 4_000_000
"""The drift is evaluated at each state of the box. This many take about a second, and 100 MB for three species."""
_MOST_CONFIGURATIONS = 200
"""Up to this many joint states of the bounded species are bounded one by one, which is tighter than all at once."""
_SMALL_COUNT = 3
"""Limits that a rate law sets on a count, as k*(1 - G) does, are sought one by one up to here."""
_SHARE_OF_DRIFT = 1e-3
"""δ is this share of the slowest drift beyond the box. A small δ gives a small region, and hardly loosens the bound."""
_ANY_SIZE = 1e100
"""This stands for the size of a burst that has no largest size."""


class _Ranges(NamedTuple):
    """Ranges hold the lowest and highest value of each variable, as [variable] or for many boxes [box, variable]."""

    low: Floats
    high: Floats


def region_of_modes(
    names: Sequence[str], rate_laws: Sequence[Expr], changes: Floats, is_burst: np.ndarray, states: Floats
) -> Region:
    """Return a finite region to which cells come back quickly from wherever they can go, starting at `states`.

    Args:
        names: the variables.
        rate_laws: each reaction's propensity, as a formula of the variables alone.
        changes: [reaction, variable], the stoichiometry.
        is_burst: for each reaction, whether it is one size of a burst that can be larger than any that is listed.
        states: [state, variable], some states that all lead to each other.

    Raises:
        NoProof: if no weighted total is found to fall beyond an affordable box.
    """
    reactions = _ReactionGroups(names, rate_laws, changes, is_burst)
    ranges = reactions.reachable_ranges(states)
    is_unbounded = np.isinf(ranges.high)
    if not is_unbounded.any():
        return Region(_lattice_points(states[0], reactions.changes, ranges), np.zeros(len(names)), 0.0)

    least_caps = states.max(axis=0)[is_unbounded] + 1
    drift = _Drift(reactions, ranges, states[0])
    found = _smallest_box(drift, least_caps)
    if found is None and drift.order_of_production > 1:
        drift = _Drift(reactions, ranges, states[0], drift.order_of_production)
        found = _smallest_box(drift, least_caps)
    if found is None:
        raise NoProof("no weighted total of the counts could be shown to fall wherever the counts are high")
    caps, weights, slowest = found
    high = ranges.high.copy()
    high[is_unbounded] = caps - 1
    box = _lattice_points(states[0], reactions.changes, _Ranges(ranges.low, high))
    weights = weights / (_SHARE_OF_DRIFT * slowest)  # now δ = 1, and V is a time
    is_outside = drift.at(box, weights) <= -1
    lowest = float(weights @ np.where(weights < 0, ranges.high, ranges.low))
    return Region(box[~is_outside], weights, lowest)


def _bounds(program: Program, names: Sequence[str], boxes: _Ranges) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds [box, output] of a program's outputs. One that is unknown is infinite."""
    values = {name: (boxes.low[:, i], boxes.high[:, i]) for i, name in enumerate(names)}
    lower, upper = np.empty((2, len(boxes.low), len(program.outputs)))
    for i, output in enumerate(program(values, INTERVAL_OPERATIONS)):
        lower[:, i], upper[:, i] = as_bounds(output)
    return np.where(np.isnan(lower), -math.inf, lower), np.where(np.isnan(upper), math.inf, upper)


class _ReactionGroups:
    """This holds the reactions, grouped by rate laws that differ only by a factor, as the sizes of a burst do."""

    def __init__(self, names: Sequence[str], rate_laws: Sequence[Expr], changes: Floats, is_burst: np.ndarray) -> None:
        """Group the reactions, and leave out those whose rate law is zero."""
        groups: dict[Expr, list[tuple[float, Floats]]] = defaultdict(list)
        rises: dict[Expr, Floats] = {}
        for rate_law, change, has_no_largest in zip(rate_laws, changes, is_burst, strict=True):
            coefficient, form = without_coefficient(rate_law)
            if coefficient:
                form = form if coefficient > 0 else ex.neg(form)
                groups[form].append((abs(coefficient), change))
                rise = np.where(has_no_largest & (change > 0), _ANY_SIZE, change)
                rises[form] = np.maximum(rises.get(form, rise), rise)
        self.names = names
        self.changes = np.array([change for group in groups.values() for _, change in group])
        """[reaction, variable]"""
        self.forms = [with_fractions_reduced(form) for form in groups]
        """Each group's rate law, without its factor."""
        self.mean_changes = np.array([sum(factor * change for factor, change in group) for group in groups.values()])
        """[group, variable]: the rate equations are dx/dt = Σ form(x) mean_change."""
        self._rises = np.array(list(rises.values()))
        self._falls = np.array([-np.min([change for _, change in group], axis=0) for group in groups.values()])

    def reachable_ranges(self, states: Floats) -> _Ranges:
        """Return ranges that hold the states, and that no sequence of reactions can leave.

        A range is widened for as long as a reaction can fire at one of its ends and cross it.
        """
        low, high = states.min(axis=0), states.max(axis=0)
        directions = frozenset(map(tuple, self.changes.tolist()))
        ceilings = _conserved_ceilings(directions, tuple(states[0].tolist()))
        program, n = Program(self.forms), len(low)
        own = np.arange(n)
        while True:
            # Box v holds the states within one jump of the top of variable v, and box n + v those near its bottom.
            ends = _Ranges(np.tile(low, (2 * n, 1)), np.tile(high, (2 * n, 1)))
            ends.low[own, own] = np.clip(high - self._rises.max(axis=0) + 1, low, high)
            ends.high[n + own, own] = np.clip(low + self._falls.max(axis=0) - 1, low, high)
            can_fire = _bounds(program, self.names, ends)[1] > 0
            can_rise = (can_fire[:n] & (self._rises.T > 0)).any(axis=1) & (high < ceilings)
            can_fall = (can_fire[n:] & (self._falls.T > 0)).any(axis=1) & (low > 0)
            if not (can_rise | can_fall).any():
                return _Ranges(low, high)
            high = np.where(can_rise, np.where(high < _SMALL_COUNT, high + 1, ceilings), high)
            low = np.where(can_fall, np.minimum(low - 1, _SMALL_COUNT), low)


def _conserved_ceilings(changes: Collection[tuple[float, ...]], state: tuple[float, ...]) -> Floats:
    """Return the highest count of each variable that the conservation laws allow, or infinity."""
    from scipy.linalg import null_space

    laws = null_space(_integer_basis(np.array(sorted(changes))).astype(float)).T.round(14)
    return _ceilings_under(tuple(map(tuple, laws.tolist())), tuple((laws @ state).round(10).tolist()), len(state))


@functools.lru_cache(maxsize=64)
def _ceilings_under(laws: tuple[tuple[float, ...], ...], totals: tuple[float, ...], n_variables: int) -> Floats:
    """Return the highest whole value that conservation laws allow each variable, or infinity.

    The constraints are laws·x = totals and x ≥ 0.
    """
    from scipy.optimize import LinearConstraint, milp

    ceilings = np.full(n_variables, math.inf)
    for variable in range(n_variables):
        if any(law[variable] for law in laws):
            best = milp(-np.eye(n_variables)[variable], constraints=LinearConstraint(laws, totals, totals))
            if best.success:
                ceilings[variable] = math.floor(1e-4 - best.fun)  # the programme is solved to about 1e-7
    return ceilings


def _integer_basis(changes: Floats) -> Ints:
    """Return rows in echelon form that have the same whole-number combinations as the changes (Euclid's algorithm)."""
    rows, basis = changes.astype(np.int64), []
    for column in range(rows.shape[1]):
        while len(nonzero := np.flatnonzero(rows[:, column])):
            smallest = nonzero[np.abs(rows[nonzero, column]).argmin()]
            pivot = rows[smallest] * np.sign(rows[smallest, column])
            rows -= np.outer(rows[:, column] // pivot[column], pivot)
            if rows[:, column].any():
                rows[smallest] = pivot
            else:
                basis.append(pivot)
    return np.array(basis, np.int64).reshape(len(basis), rows.shape[1])


def _lattice_points(state: Floats, changes: Floats, ranges: _Ranges) -> Floats:
    """Return every state within finite ranges that differs from `state` by whole numbers of reactions.

    These keep the conserved totals, and also the parity of a species that comes and goes in pairs.
    """
    order = np.argsort(
        ranges.high - ranges.low, kind="stable"
    )  # the genes first, whose conservation laws rule out the most
    points, low, high = state[None, order], ranges.low[order], ranges.high[order]
    basis = _integer_basis(changes[:, order])
    for i, row in enumerate(basis):
        column = int(np.flatnonzero(row)[0])
        n_values = int(high[column] - low[column]) // row[column] + 1
        if len(points) * n_values > _MOST_BOX_STATES:
            raise NoProof(NoProof.TOO_LARGE)
        multiples = np.ceil((low[column] - points[:, column]) / row[column])[:, None] + np.arange(n_values)
        points = (points[:, None] + multiples[..., None] * row).reshape(-1, len(row))
        is_settled = ~basis[i + 1 :].any(axis=0)
        points = points[((points >= low) & (points <= high))[:, is_settled].all(axis=1)]
    return np.ascontiguousarray(points[:, np.argsort(order)])


class _Drift:
    """This holds the rate equations as a sum of terms: dx/dt = Σ_t change_t y_t g_t(x).

    Here y_t is an unbounded count to which the term is proportional, or else 1. With that count taken out, g_t is
    usually bounded, and the drift of a weighted total is bounded by a linear function of the counts. If a single
    unbounded species makes itself at a higher order n, as in Schlögl's model, y_t can be its nth power.
    """

    def __init__(self, reactions: _ReactionGroups, ranges: _Ranges, state: Floats, power: float = 1.0) -> None:
        """Split the rate laws into terms, with y_t a count to this power. `state` is any that cells can reach."""
        self._names, self._is_unbounded, self._power = reactions.names, np.isinf(ranges.high), power
        changes: dict[Expr, Floats] = defaultdict(lambda: np.zeros(len(state)))
        for form, change in zip(reactions.forms, reactions.mean_changes, strict=True):
            for term, coefficient in terms_of(form).items():
                changes[term] += coefficient * change
        self._terms = Program(changes)
        self._changes = np.array(list(changes.values()))
        """[term, variable]"""

        unbounded = [name for name, is_unbounded in zip(self._names, self._is_unbounded, strict=True) if is_unbounded]
        production = {term for term, change in changes.items() if change[self._is_unbounded].sum() > 0}
        degrees = [_degree_in(unbounded[0], term)[0] for term in production] if len(unbounded) == 1 else []
        self.order_of_production = max([1.0, *degrees])
        split = [_count_taken_out(term, unbounded, self._power, term in production) for term in changes]
        self._is_proportional = np.array([[count == name for name in unbounded] for count, _ in split])
        """[term, unbounded variable]"""
        self._remainders = Program(remainder for _, remainder in split)

        without_unbounded = _Ranges(*(np.where(self._is_unbounded, state, end) for end in ranges))
        try:
            points = _lattice_points(state, reactions.changes * ~self._is_unbounded, without_unbounded)
        except NoProof:
            points = np.zeros((0, len(state)))
        if 0 < len(points) <= _MOST_CONFIGURATIONS:
            self._configurations = _Ranges(*(np.where(self._is_unbounded, end, points) for end in ranges))
        else:
            self._configurations = _Ranges(ranges.low[None], ranges.high[None])

    def at(self, states: Floats, weights: Floats) -> Floats:
        """Return the drift of the weighted total at each state."""
        terms = self._terms(dict(zip(self._names, states.T, strict=True)))
        with np.errstate(invalid="ignore"):
            return sum(map(np.multiply, _product(self._changes, weights), terms), np.zeros(len(states)))

    def weights_beyond(self, caps: Floats) -> tuple[Floats, float] | None:
        """Return weights whose total falls wherever an unbounded count reaches its cap, and its slowest rate of fall.

        Write each term's w·change as gain - loss, with both at least 0. On a box, the term's share of the drift is then
        at most y (gain × the upper bound of g - loss × its lower bound), which is linear in gain and loss. In each
        box, the sum must not rise with any unbounded count, and must be negative at the lowest counts.

        Returns None if there are no such weights.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        boxes = self._boxes_beyond(caps)
        lower, upper = _bounds(self._remainders, self._names, boxes)
        per_unit = np.hstack([upper, -lower])  # [box, each gain and then each loss]
        is_barred = np.isinf(per_unit).any(axis=0)
        per_unit[:, is_barred] = 0.0
        is_proportional = np.tile(self._is_proportional, (2, 1))
        lowest_y = boxes.low[:, self._is_unbounded] ** self._power @ is_proportional.T + ~is_proportional.any(axis=1)
        at_lowest = per_unit * lowest_y
        slopes = (per_unit[:, None] * is_proportional.T).reshape(-1, per_unit.shape[1])

        # The unknowns are the weights, the gains and the losses. Each gain and loss is in units of its term's change.
        n_terms, n_variables = self._changes.shape
        units = np.abs(self._changes).max(axis=1, initial=1e-300)
        definitions = np.hstack([self._changes / units[:, None], -np.eye(n_terms), np.eye(n_terms)])
        inequalities = np.vstack([at_lowest, slopes]) * np.tile(units, 2)
        inequalities /= np.abs(inequalities).max(axis=1, keepdims=True, initial=1e-300) ** 0.5
        constraints = LinearConstraint(
            np.vstack([definitions, np.pad(inequalities, ((0, 0), (n_variables, 0)))]),
            np.r_[np.zeros(n_terms), np.full(len(inequalities), -math.inf)],
            np.r_[np.zeros(n_terms), -np.ones(len(at_lowest)), np.zeros(len(slopes))],
        )
        bounds = Bounds(
            np.r_[np.where(self._is_unbounded, 0.0, -math.inf), np.zeros(2 * n_terms)],
            np.r_[np.full(n_variables, math.inf), np.where(is_barred, 0.0, math.inf)],
        )
        costs = np.zeros(n_variables + 2 * n_terms)
        costs[np.flatnonzero(self._is_unbounded)] = caps
        solution = milp(costs, constraints=constraints, bounds=bounds)
        if not solution.success:
            return None

        # The proof does not rest on the programme's tolerances: its weights are checked here.
        weights = solution.x[:n_variables]
        net = _product(self._changes, weights)
        gains_and_losses = np.r_[net.clip(min=0), (-net).clip(min=0)]
        slowest = -float(_product(at_lowest, gains_and_losses).max())
        holds = slowest > 0 and (_product(slopes, gains_and_losses) <= 0).all()
        holds = holds and not gains_and_losses[is_barred].any() and (weights[self._is_unbounded] >= 0).all()
        return (weights, slowest) if holds else None

    def _boxes_beyond(self, caps: Floats) -> _Ranges:
        """Return boxes that together cover every state at which some unbounded count has reached its cap."""
        low, high = (np.repeat(end[None], len(caps), axis=0) for end in self._configurations)
        low[np.arange(len(caps)), :, np.flatnonzero(self._is_unbounded)] = caps[:, None]
        return _Ranges(low.reshape(-1, low.shape[2]), high.reshape(-1, high.shape[2]))


def _product(matrix: Floats, vector: Floats) -> Floats:
    """Return matrix @ vector, with the sums that cancel but for rounding set to exactly zero."""
    product = matrix @ vector
    return np.where(np.abs(product) <= ex.CANCELLATION * (np.abs(matrix) @ np.abs(vector)), 0.0, product)


def _degree_in(count: str, term: Expr) -> tuple[float, Expr]:
    """Return n and the rest of a term that is count^n × rest."""
    degree, others = 0.0, []
    for factor in ex.factors_of(term):
        base, exponent = factor.args if factor.op == "pow" else (factor, ex.ONE)
        if base is ex.symbol(count) and exponent.op == "const":
            degree += exponent.value
        else:
            others.append(factor)
    return degree, ex.mul(*others)


def _count_taken_out(term: Expr, counts: Sequence[str], power: float, is_production: bool) -> tuple[str | None, Expr]:
    """Return the first of the counts that is a factor of the term, and the term divided by count^power.

    Without such a factor it returns None and the term. A root of a count is bounded better from below as it stands, so
    it is divided only in a term that produces molecules.
    """
    for count in counts:
        degree, rest = _degree_in(count, term)
        if degree >= 1 or (is_production and degree > 0):
            return count, ex.mul(rest, ex.apply("pow", ex.symbol(count), ex.const(degree - power)))
    return None, term


def _smallest_box(drift: _Drift, least: Floats) -> tuple[Floats, Floats, float] | None:
    """Return caps on the unbounded counts from `least` up, the weights that fall beyond them, and their slowest fall.

    All caps are doubled until there are such weights. Then each is halved again for as long as there still are. The
    result is None if there are none at the limit on counts.
    """
    caps = least
    while (found := drift.weights_beyond(caps)) is None:
        if (caps >= limits.DIRECT_COUNT).all():
            return None
        caps = np.minimum(2 * caps, limits.DIRECT_COUNT)
    candidates = list(range(len(caps))) if len(caps) > 1 else []
    while candidates:
        variable = candidates.pop(0)
        smaller = caps.copy()
        smaller[variable] = math.ceil(caps[variable] / 2)
        if least[variable] <= smaller[variable] < caps[variable] and (better := drift.weights_beyond(smaller)):
            caps, found = smaller, better
            candidates.append(variable)
    return caps, *found
