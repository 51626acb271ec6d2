"""This file plans in which order, and in which groups, to eliminate a chain's states so that few new steps arise.

A *front* is a group of states that are eliminated together, its *pivots*, with the later states that they are joined
to. The terms are those of Liu, "The multifrontal method for sparse matrix solution", SIAM Review 34, 82.
"""

from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Ints
from sbml_pathint._numerics.jit import inner, jit

_ANY_ORDER = 100
"""So few states are eliminated as they come."""
_NARROW = 8
"""So are states whose steps all stay this close,"""
_CROWDED = 40
"""and those with so many steps each, for which a better order would take longer to find than it saves."""


class Fronts(NamedTuple):
    """A `Fronts` holds the plan of an elimination. States are numbered by their place in `order`.

    Each `first_` array has an entry for each front, and an end.
    """

    order: Ints
    sources: Ints
    targets: Ints
    first_pivot: Ints
    """A front eliminates the states from this one to the next front's."""
    members: Ints
    """Each front's pivots, and then the later states that they are joined to."""
    first_member: Ints
    steps: Ints
    """Each step belongs to the front that eliminates the earlier of its ends."""
    first_step: Ints
    first_value: Ints
    """Where each front's factors begin."""
    last_child: Ints
    sibling: Ints
    """The child before this one, or -1."""
    stack_at: Ints
    """Where a front leaves the rates among its later states, for its parent."""
    stack_size: int


def fronts_of(size: int, sources: Ints, targets: Ints) -> Fronts:
    """Return the plan for a chain of `size` states, with steps from `sources` to `targets`."""
    if size <= _ANY_ORDER or len(sources) > _CROWDED * size or np.abs(sources - targets).max(initial=0) <= _NARROW:
        position = np.arange(size, dtype=np.int64)
    else:
        position = _minimum_degree(size, sources, targets)
    return Fronts(*_analyse(position, sources, targets))


def _minimum_degree(size: int, sources: Ints, targets: Ints) -> Ints:
    """Return each state's position in a minimum-degree ordering.

    SciPy offers SuperLU's ordering only with a factorisation, so this one drops all its entries.
    """
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import spilu

    diagonal = np.arange(size)
    rows, columns = np.r_[np.maximum(sources, targets), diagonal], np.r_[np.minimum(sources, targets), diagonal]
    pattern = csc_matrix((np.r_[np.full(len(sources), 1e-9), np.ones(size)], (rows, columns)), shape=(size, size))
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    factors = spilu(pattern, 0.5, 1, "basic", "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options=options)
    return factors.perm_c.astype(np.int64)


@inner
def grouped(keys: Ints, n_keys: int) -> tuple[Ints, Ints]:
    """Return the indices that sort `keys`, and where each key's indices begin among them, by a counting sort."""
    first = np.zeros(n_keys + 2, np.int64)
    for key in keys:
        first[key + 2] += 1
    for key in range(n_keys):
        first[key + 2] += first[key + 1]
    indices = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        indices[first[keys[i] + 1]] = i
        first[keys[i] + 1] += 1
    return indices, first[:-1]


@inner
def _ends(position: Ints, sources: Ints, targets: Ints) -> tuple[Ints, Ints]:
    """Return the positions of each step's earlier and of its later end."""
    earlier, later = np.empty(len(sources), np.int64), np.empty(len(sources), np.int64)
    for e in range(len(sources)):
        a, b = position[sources[e]], position[targets[e]]
        earlier[e], later[e] = min(a, b), max(a, b)
    return earlier, later


@inner
def _tree(size: int, earlier: Ints, later: Ints) -> tuple[Ints, Ints]:
    """Return the elimination tree, as each state's parent and degree.

    When a state is eliminated, its degree is the number of later states that it is joined to, and its parent is the
    first of them, or -1.
    """
    steps, first = grouped(later, size)
    parent, degree, seen = np.full(size, -1, np.int64), np.zeros(size, np.int64), np.full(size, -1, np.int64)
    for i in range(size):
        seen[i] = i
        for e in steps[first[i] : first[i + 1]]:
            j = earlier[e]
            while seen[j] != i:
                seen[j] = i
                degree[j] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
    return parent, degree


@inner
def _postorder(parent: Ints) -> Ints:
    """Return new positions, in which each state directly follows all its descendants."""
    size = len(parent)
    weight, position, free = np.ones(size, np.int64), np.empty(size, np.int64), np.empty(size + 1, np.int64)
    for i in range(size):
        if parent[i] >= 0:
            weight[parent[i]] += weight[i]
    free[-1] = size  # for the roots, whose parent is -1
    for i in range(size - 1, -1, -1):
        position[i] = free[i] = free[parent[i]] - 1
        free[parent[i]] -= weight[i]
    return position


@inner
def _group_pivots(parent: Ints, degree: Ints) -> tuple[Ints, Ints]:
    """Return each state's front, and each front's first pivot. A state joins its child's if that adds few zeros."""
    front_of, first_pivot = np.empty(len(parent), np.int64), np.empty(len(parent) + 1, np.int64)
    f, zeros = -1, 0
    for i in range(len(parent)):
        joins = i > 0 and parent[i - 1] == i
        if joins:
            pivots = i - first_pivot[f]
            zeros += pivots * (degree[i] + 1 - degree[i - 1])
            joins = zeros <= 12 + pivots * (degree[i] + pivots // 2) // 10
        if not joins:
            f, zeros = f + 1, 0
            first_pivot[f] = i
        front_of[i] = f
    first_pivot[f + 1] = len(parent)
    return front_of, first_pivot[: f + 2]


@inner
def _members(
    first_pivot: Ints, first_member: Ints, joined: Ints, first_step: Ints, last_child: Ints, sibling: Ints
) -> Ints:
    """Return the members of all fronts, one after the other. `joined` holds the later end of each front's steps."""
    members, seen = np.empty(first_member[-1], np.int64), np.full(first_pivot[-1], -1, np.int64)
    for f in range(len(sibling)):
        at = first_member[f]
        for i in range(first_pivot[f], first_pivot[f + 1]):
            members[at] = i
            at += 1
        candidates, child = joined[first_step[f] : first_step[f + 1]], last_child[f]
        while True:
            for i in candidates:
                if i >= first_pivot[f + 1] and seen[i] != f:
                    seen[i], members[at] = f, i
                    at += 1
            if child < 0:
                break
            candidates, child = members[first_member[child] : first_member[child + 1]], sibling[child]
    return members


@inner
def _taken(values: Ints, indices: Ints) -> Ints:
    """Return values[indices], which numba is slow to compile in that form."""
    result = np.empty(len(indices), np.int64)
    for i in range(len(indices)):
        result[i] = values[indices[i]]
    return result


@jit
def _analyse(position: Ints, sources: Ints, targets: Ints) -> tuple[Any, ...]:
    """Return the fields of `Fronts`, given each state's position in the order of elimination."""
    size = len(position)
    old_parent, old_degree = _tree(size, *_ends(position, sources, targets))
    moved = _postorder(old_parent)
    position = _taken(moved, position)
    order, parent, degree = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        order[position[i]], degree[moved[i]] = i, old_degree[i]
        parent[moved[i]] = moved[old_parent[i]] if old_parent[i] >= 0 else -1
    front_of, first_pivot = _group_pivots(parent, degree)

    n = len(first_pivot) - 1
    first_member, first_value = np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
    last_child, sibling, stack_at = np.full(n, -1, np.int64), np.full(n, -1, np.int64), np.empty(n, np.int64)
    top = stack_size = 0
    for f in range(n):
        pivots, last = first_pivot[f + 1] - first_pivot[f], first_pivot[f + 1] - 1
        first_member[f + 1] = first_member[f] + pivots + degree[last]
        first_value[f + 1] = first_value[f] + 2 * pivots * (pivots + degree[last])
        child = last_child[f]
        while child >= 0:
            top, child = stack_at[child], sibling[child]
        stack_at[f], top = top, top + degree[last] ** 2
        stack_size = max(stack_size, top)
        if parent[last] >= 0:
            sibling[f], last_child[front_of[parent[last]]] = last_child[front_of[parent[last]]], f

    earlier, later = _ends(position, sources, targets)
    steps, first_step = grouped(_taken(front_of, earlier), n)
    members = _members(first_pivot, first_member, _taken(later, steps), first_step, last_child, sibling)
    return (
        order, _taken(position, sources), _taken(position, targets), first_pivot, members, first_member,
        steps, first_step, first_value, last_child, sibling, stack_at, stack_size,
    )  # fmt: skip
