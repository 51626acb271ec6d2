"""The outcomes of assignments with binomial draws in them, as at a cell's division.

Arrays of states are [state, variable].
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sbml_pathint._base import ModelError, limits, listed
from sbml_pathint._base.arrays import Floats, Ints, summed
from sbml_pathint._classify.observables import as_whole
from sbml_pathint._classify.refusals import refuse
from sbml_pathint._network import Expr, Program, expr as ex
from sbml_pathint._problem.chain import Outcomes, StateDistribution, too_many_states


def unchanged(states: Floats) -> Outcomes:
    """Return the outcomes in which every state stays as it is."""
    return Outcomes(np.arange(len(states), dtype=np.int64), states, np.ones(len(states)))


def assigned(assignments: Mapping[str, Expr], names: Sequence[str], states: Floats) -> Outcomes:
    """Return the possible outcomes of some assignments in each of the states.

    The formulas are in the old values of `names`, which are the columns of `states`.
    """
    rows, _, probabilities = unchanged(states)
    values, drawn = dict(zip(names, states.T, strict=True)), dict[Expr, Expr]()
    for draw in ex.draws_in(assignments.values()):
        place = listed([name for name, formula in assignments.items() if draw in ex.draws_in([formula])])
        if draw.value[0] != "binomial" or len(draw.args) != 2:
            message = f"an event sets {place} by a {draw.value[0]} draw. Only binomial(n, p) is solved there."
            raise refuse("draw", place, message)
        trials, p = (np.broadcast_to(x, len(rows)) for x in Program(ex.replace_nodes(draw.args, drawn))(values))
        parents, counts, shares = _binomial(as_whole(trials), p, place, len(names))
        rows, probabilities = rows[parents], probabilities[parents] * shares
        drawn[draw] = ex.symbol(f"<draw {len(drawn)}>")
        values = {name: column[parents] for name, column in values.items()} | {drawn[draw].value: counts}
    after, formulas = states[rows], Program(ex.replace_nodes(list(assignments.values()), drawn))
    for name, value in zip(assignments, formulas(values), strict=True):
        after[:, names.index(name)] = value
    return Outcomes(rows, after, probabilities)


def _binomial(trials: Floats, p: Floats, place: str, width: int) -> tuple[Ints, Floats, Floats]:
    """Return, for each possible count of each binomial draw, the index of the draw, the count and its probability.

    `place` is for messages, and `width` is the number of variables in a state, for the limit on memory.
    """
    from scipy.special import gammaln, xlog1py, xlogy

    for row in np.flatnonzero(~((trials >= 0) & (trials % 1 == 0) & (p >= 0) & (p <= 1))):
        raise ModelError(
            f"an event sets {place} by a binomial draw from {trials[row]:g} molecules "
            f"with the probability {p[row]:g}. Give it a whole number of molecules, and a probability from 0 to 1."
        )
    if (trials + 1).sum() * (width + 2) > 2 * limits.CELLS:
        raise too_many_states()
    pairs, kinds = np.unique(trials + 1j * p, return_inverse=True)  # each distinct distribution is worked out once
    of_pair, k = _ranges(pairs.real.astype(np.int64) + 1)
    n, success = pairs.real[of_pair], pairs.imag[of_pair]
    tables = np.exp(xlogy(k, success) + xlog1py(n - k, -success) + gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
    tables /= summed(of_pair, tables)[of_pair]  # which takes out the rounding of the logarithms
    parents, counts = _ranges(trials.astype(np.int64) + 1)
    shares = tables[np.flatnonzero(k == 0)[kinds][parents] + counts]
    return parents[shares > 0], counts[shares > 0].astype(float), shares[shares > 0]


def _ranges(lengths: Ints) -> tuple[Ints, Ints]:
    """Return every pair i, j with j < lengths[i], as two arrays."""
    outer = np.repeat(np.arange(len(lengths), dtype=np.int64), lengths)
    return outer, np.arange(len(outer), dtype=np.int64) - (lengths.cumsum() - lengths)[outer]


def independent_parts(assignments: Mapping[str, Expr]) -> list[dict[str, Expr]]:
    """Split assignments into parts that can be made one after another.

    The outcomes of their draws then need not be multiplied out.
    """
    parts: list[dict[str, Expr]] = []
    rest = dict(assignments)
    for name, formula in assignments.items():
        others = [other for key, other in assignments.items() if key != name]
        draws = set(ex.draws_in([formula]))
        if draws and draws.isdisjoint(ex.draws_in(others)) and name not in ex.symbols_of(others):
            parts.append({name: rest.pop(name)})
    return [*parts, rest] if rest else parts


def distinct(table: Floats) -> tuple[Ints, Ints]:
    """Return the index of one row of each kind in a table, and the kind of each row."""
    order = np.lexsort(table.T) if table.shape[1] else np.arange(len(table))
    is_first = np.append(True, (table[order[1:]] != table[order[:-1]]).any(axis=1))
    kinds = np.empty(len(table), np.int64)
    kinds[order] = is_first.cumsum() - 1
    return order[is_first], kinds


def merged(outcomes: Outcomes, probabilities: Floats) -> StateDistribution:
    """Return the distribution over the distinct outcomes of states that had these probabilities."""
    firsts, kinds = distinct(outcomes.states)
    return StateDistribution(
        outcomes.states[firsts], summed(kinds, probabilities[outcomes.rows] * outcomes.probabilities)
    )
