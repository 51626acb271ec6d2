"""Searches of directed graphs, such as that of which species act on which."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeVar

Node = TypeVar("Node", str, int)


def successors(links: Iterable[tuple[Node, Node]]) -> dict[Node, list[Node]]:
    """Return, for each node that a link (from, to) leaves, the nodes that it leads to."""
    following = defaultdict(list)
    for source, target in links:
        following[source].append(target)
    return following


def nearest_first(starts: Iterable[Node], following: Mapping[Node, Iterable[Node]]) -> list[Node]:
    """Return the starts and all the nodes that they lead to, in the order of a breadth-first search."""
    order = list(dict.fromkeys(starts))
    seen = set(order)
    for node in order:  # grows as it goes
        for other in following.get(node, ()):
            if other not in seen:
                seen.add(other)
                order.append(other)
    return order


def reachable(starts: Iterable[Node], following: Mapping[Node, Iterable[Node]]) -> set[Node]:
    """Return the set of the starts and all the nodes that they lead to."""
    return set(nearest_first(starts, following))


def components(names: Iterable[str], links: Iterable[tuple[str, str]]) -> list[list[str]]:
    """Return the groups of names that links connect in either direction, each in the order of `names`."""
    neighbours = successors(pair for a, b in links for pair in ((a, b), (b, a)))
    first_of_group: dict[str, str] = {}
    groups = defaultdict(list)
    for name in names:
        if name not in first_of_group:
            first_of_group |= dict.fromkeys(reachable([name], neighbours), name)
        groups[first_of_group[name]].append(name)
    return list(groups.values())
