"""The stationary distribution of a list of states that is too large to factorise, by a Krylov iteration.

A transition that would leave the list is blocked, so that the listed states form a Markov chain with a generator Q. The
probability of a likely reference state is held fixed, and the others follow from x Q = 0 by BiCGSTAB (van der Vorst,
SIAM J. Sci. Stat. Comput. 13, 1992).

The error of that iteration is bounded. If r = x Q is the residual and t(z) the mean time from the state z to the
reference state, then the errors of x add up to at most Σ |r(z)| t(z). Any t' with -Q t' ≥ 1/2 bounds t by 2 t'. So a
chain that switches slowly between modes cannot pass for one that has converged.

The error of the blocking is only estimated, by the larger of two measures. One is the share of any count's changes that
is blocked, which sees a slow count as well as a quick one. The other is the change in the result since the list
before, extrapolated as if the error were proportional to that share.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._solvers.master_equation.budget import share_of_digits
from sbml_pathint._solvers.master_equation.projection import in_rows
from sbml_pathint._solvers.master_equation.state_list import StateList

LEAST_ERROR = 1e-8
"""Rounding keeps the bound on the iteration's error from going much lower, so no smaller error can be asked for."""
_ITERATION_SHARE = 0.1
"""The iteration may use this share of the allowed error, and the blocking the rest. It is a judgement."""
_SAFETY = 2.0
"""The extrapolated error is multiplied by this. It is a judgement, which tests check against elimination."""
_MOST_ITERATIONS = 2000
"""A chain that needs more in one solve is too stiff for this method. It is a judgement of cost."""
_ROUGH_RESIDUAL = 1e-4
"""While the list grows, the iteration stops at a relative residual of this share of the error. It affects only cost."""
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 2.5
"""The factors by which the list may grow. The first is a judgement of what changes the result enough to extrapolate."""
_MOST_REPAIRS, _LONGEST_WAY_BACK = 5, 50
"""Where the list holds no way back from some states, paths of up to the second length are added, up to the first number
of times. Both are judgements."""
_MOST_TIGHTENINGS = 6
"""A solve is continued to a smaller residual at most so many times, until its bound holds. It is a judgement."""
_SECONDS_PER_ENTRY = 2e-9
"""The time that a transition takes in a product with a vector, as measured on one core."""
_SIZE_FACTOR = 2.5
"""The list may be this many times larger than otherwise, since no projection and no factors are held beside it."""

Observe = Callable[[Floats], Floats]
"""A function that returns the quantities asked for, as [quantity, state], for some states."""


class NoConvergence(Exception):
    """This exception says that the iteration cannot find the limit, which elimination still may."""


class _BlockedChain:
    """This holds the Markov chain on the listed states, in which a transition to any other state does nothing."""

    def __init__(self, state_list: StateList) -> None:
        """Take the states that are listed now, in an order that keeps neighbours close in memory."""
        from scipy.sparse import csr_array

        listed = np.flatnonzero(state_list.is_listed)
        self.state_list, self.members = state_list, listed[in_rows(state_list.states[listed])]
        size, transitions = len(self.members), state_list.transitions
        self.position = np.full(len(state_list), -1, np.int32)
        self.position[self.members] = np.arange(size)
        sources, targets = self.position[transitions.source], self.position[transitions.target]
        self.blocked = np.flatnonzero(targets < 0)
        """The indices of the list's transitions that are blocked."""
        targets[self.blocked] = sources[self.blocked]
        self.sources = sources
        self.rates = csr_array((transitions.rate, (sources, targets)), shape=(size, size))
        """[from, to]. A blocked transition stands on the diagonal, where it cancels its part of `exits`."""
        self._transposed = self.rates.T
        self.exits = self._product(self.rates, np.ones(size))

    def _product(self, matrix: Any, vector: Floats) -> Floats:
        """Return the product of the rates, or their transpose, with a vector, and count the work."""
        self.state_list.budget.spend(_SECONDS_PER_ENTRY * (matrix.nnz + 5 * len(vector)) + 3e-5)
        return matrix @ vector

    def leading_to(self, reference: int) -> np.ndarray:
        """Return a mask of the states from which the chain can reach the reference state."""
        found = np.arange(len(self.members)) == reference
        while not found.all() and (new := (self._product(self.rates, found * 1.0) > 0) & ~found).any():
            found |= new
        return found

    def _solve(self, matrix: Any, reference: int, right: Floats, guess: Floats, residual: float) -> Floats:
        """Return y with (exits - matrix) y = right at all states but the reference, where y keeps its guessed value.

        Both sides are divided by the exit rates. `residual` is the largest Euclidean norm that may then be left.
        """
        from scipy.sparse.linalg import LinearOperator, bicgstab

        def apply(y: Floats) -> Floats:
            result = y - self._product(matrix, y) / self.exits
            result[reference] = 0.0
            return result

        left_over = right / self.exits - apply(guess)
        left_over[reference] = 0.0
        size = float(np.linalg.norm(left_over))
        if size <= residual:
            return guess
        # A little noise keeps the first residual, which BiCGSTAB tests all others against, from being sparse.
        noise = np.random.default_rng(0).random(len(guess)) * np.abs(guess) / np.linalg.norm(guess) * 1e-3
        noise[reference] = 0.0
        operator = LinearOperator(matrix.shape, apply, dtype=float)
        change, status = bicgstab(operator, left_over / size, noise, rtol=residual / size, maxiter=_MOST_ITERATIONS)
        if status > 0 or not np.isfinite(change).all():
            raise NoConvergence
        return guess + size * change

    def limit(self, reference: int, guess: Floats, relative_residual: float) -> Floats:
        """Return the stationary distribution as far as the iteration has found it, from a guess at it."""
        residual = relative_residual * float(np.linalg.norm(guess))
        found = self._solve(self._transposed, reference, np.zeros(len(guess)), guess, residual).clip(0)
        return found / found.sum()

    def longest_times_to(self, reference: int, distribution: Floats) -> Floats:
        """Return for each state an upper bound on the mean time until the reference state is reached."""
        times = np.full(len(distribution), 1 / (distribution[reference] * self.exits[reference]))  # between two visits
        times[reference] = 0.0
        residual = 0.1 * float(np.linalg.norm(1 / self.exits))
        for _ in range(_MOST_TIGHTENINGS):
            times = self._solve(self.rates, reference, np.ones(len(times)), times, residual)
            slowest = np.delete(self.exits * times - self._product(self.rates, times), reference).min(initial=1.0)
            if slowest >= 0.5:
                return times / slowest
            residual /= 10
        raise NoConvergence

    def iteration_error(self, distribution: Floats, times: Floats) -> float:
        """Return a bound on the total variation distance from the blocked chain's limit."""
        return float(np.abs(self._product(self._transposed, distribution) - self.exits * distribution) @ times)

    def blocked_shares(self, distribution: Floats) -> tuple[float, Floats]:
        """Return the largest share of any count's changes that is blocked, and each known state's part in those."""
        state_list, transitions = self.state_list, self.state_list.transitions
        flows = distribution[self.sources]
        flows *= transitions.rate
        moves = np.abs(state_list.chain.changes)
        totals = np.maximum(summed(transitions.reaction, flows, len(moves)) @ moves, 1e-300)
        flows, reactions = flows[self.blocked], transitions.reaction[self.blocked]
        shares = summed(reactions, flows, len(moves)) @ moves / totals
        parts = summed(
            transitions.target[self.blocked], flows * (moves / totals).max(axis=1)[reactions], len(state_list)
        )
        return float(shares.max()), parts * (shares.max() / max(parts.sum(), 1e-300))


def _irreducible_chain(state_list: StateList, reference: int) -> _BlockedChain:
    """Return the blocked chain, after listing more states until each leads to the one with the index `reference`."""
    for _ in range(_MOST_REPAIRS):
        chain = _BlockedChain(state_list)
        is_trapped = ~chain.leading_to(chain.position[reference])
        if not is_trapped.any():
            return chain
        ways_out, leads_back = chain.blocked[is_trapped[chain.sources[chain.blocked]]], chain.members[~is_trapped]
        if not len(ways_out):
            break
        del chain
        _list_ways_back(state_list, ways_out, leads_back)
    raise NoConvergence


def _list_ways_back(state_list: StateList, ways_out: Ints, goals: Ints) -> None:
    """List a path from each state that has one of the transitions `ways_out`, until it meets one of the `goals`.

    A path follows the quickest transition to a new state, and so drifts towards where the probability is.
    """
    for _ in range(_LONGEST_WAY_BACK):
        source, target, _, rate = (column[ways_out] for column in state_list.transitions)
        is_open = ~np.isin(source, source[np.isin(target, goals)]) & ~state_list.is_listed[target]
        if not is_open.any():
            return
        quickest_first = np.flatnonzero(is_open)[np.argsort(-rate[is_open], kind="stable")]
        chosen = quickest_first[np.unique(source[quickest_first], return_index=True)[1]]
        first = len(state_list.transitions.rate)
        state_list.include(np.bincount(target[chosen]) > 0)
        ways_out = np.arange(first, len(state_list.transitions.rate))


def iterated_limit(
    state_list: StateList, guess: Floats, allowed: float, report: Callable[[float], None], observe: Observe | None
) -> tuple[Floats, float]:
    """Grow the list until its limit has an estimated error within `allowed`, and return that limit and that error.

    The `guess` and the result run over the known states. `report` is told the share of the digits that is reached.
    With `observe`, the change between lists is that in the distribution of its quantities, and not of whole states.

    Raises:
        NoConvergence: if cells can end in several classes of states, or if the chain is too stiff.
    """
    state_list.size_factor = _SIZE_FACTOR
    allowed_by_blocking, share_before, error = (1 - _ITERATION_SHARE) * allowed, math.nan, 0.1
    while True:
        chain = _irreducible_chain(state_list, int(guess.argmax()))
        before = np.pad(guess, (0, len(state_list) - len(guess)))[chain.members]
        reference = int(before.argmax())
        distribution = chain.limit(reference, before, _ROUGH_RESIDUAL * max(min(error, 0.1) / 10, allowed))
        share, parts = chain.blocked_shares(distribution)
        changes = distribution - before
        if observe is not None:
            changes = _by_value(observe(state_list.states[chain.members]), changes)
        change, ratio = float(np.abs(changes).sum()) / 2, share / share_before if share and share_before else 0.0
        extrapolated = _SAFETY * change * ratio / (1 - ratio) if ratio < 1 else 1.0
        error = max(share, extrapolated) if share else 0.0
        report(share_of_digits(error, allowed))
        if error <= allowed_by_blocking:
            refined, bound = _refined(chain, distribution, _ITERATION_SHARE * allowed)
            if np.abs(refined - distribution).sum() / 2 <= _ITERATION_SHARE * allowed:
                return summed(chain.members, refined, len(state_list)), error + bound
            distribution, share = refined, math.nan  # the rough solution was too rough to judge the blocking by
        guess, share_before = summed(chain.members, distribution, len(state_list)), share
        del chain  # so that two are never held
        if parts.any():
            # The error falls about as the square of the size. The growth aims somewhat past the goal.
            factor = min(max(math.sqrt(1.3 * error / allowed_by_blocking), _LEAST_GROWTH), _MOST_GROWTH)
            state_list.grow_by(parts, allowed, factor - 1)


def _by_value(values: Floats, weights: Floats) -> Floats:
    """Return the total weight of the states that share each column of `values` [quantity, state]."""
    order = np.lexsort(values)
    is_first = np.append(True, np.diff(values[:, order]).any(axis=0))
    return np.add.reduceat(weights[order], np.flatnonzero(is_first))


def _refined(chain: _BlockedChain, distribution: Floats, allowed: float) -> tuple[Floats, float]:
    """Iterate on until the distance from the blocked chain's limit is provably within `allowed`, and return both."""
    reference = int(distribution.argmax())
    times = chain.longest_times_to(reference, distribution)
    for relative_residual in np.geomspace(1e-5 * allowed, 1e-15, _MOST_TIGHTENINGS).tolist():
        if (bound := chain.iteration_error(distribution, times)) <= allowed:
            return distribution, bound
        distribution = chain.limit(reference, distribution, relative_residual)
    raise NoConvergence
