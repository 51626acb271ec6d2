"""Which variables are the promoter, and which are stages.

A variable must be tracked state by state if its molecules do not act independently: it enters a law
nonlinearly, or consumes something else, or acts on a variable that must. Of the rest, groups that nothing
adds to are gene copies. What remains are the stages.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import NamedTuple, TypeVar

import numpy as np

from sbml_pathint._analysis.time.phase import Intervention
from sbml_pathint._analysis.upstream import Upstream, with_bursts_as_reactions
from sbml_pathint._network import ZERO, Expr, Linear, Network, expr as ex, linear_part
from sbml_pathint._network.draws import thinning
from sbml_pathint._network.netlaws import is_negative

_MERGED_STATES = 64  # single gene copies are enumerated together up to this many states
_RESETTABLE_STATES = 2000

Node = TypeVar("Node", str, int)
Changes = Sequence[Mapping[str, int]]


class Cause(NamedTuple):
    place: str
    reason: str
    """Completes a sentence that begins with the place."""
    is_direct: bool = True


class Partition(NamedTuple):
    enumerated: list[str]
    """The variables whose joint states are listed."""
    genes: list[list[str]]
    """For each gene with independent copies, the species that are a copy's states."""
    stages: list[str]
    causes: dict[str, Cause]
    laws: list[Linear]

    def on_promoter(self, intervention: Intervention) -> Intervention:
        return {name: value for name, value in intervention.items() if name not in self.stages}


def components(names: Iterable[str], links: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The connected groups, each in the order of `names`."""
    names, neighbours = list(names), defaultdict(list)
    for a, b in links:
        neighbours[a].append(b)
        neighbours[b].append(a)
    label: dict[str, str] = {}
    for name in names:
        if name not in label:
            label |= dict.fromkeys(reachable([name], neighbours), name)
    groups = defaultdict(list)
    for name in names:
        groups[label[name]].append(name)
    return list(groups.values())


def reachable(starts: Iterable[Node], following: Mapping[Node, Iterable[Node]]) -> set[Node]:
    found, pending = set(starts), list(starts)
    while pending:
        new = set(following.get(pending.pop(), ())) - found
        found |= new
        pending += new
    return found


def stage_sources(intervention: Intervention, stages: Set[str]) -> dict[str, Linear] | None:
    """The assignments to stages, if they only keep, move, drop and add molecules.

    A coefficient is the chance that a molecule goes there. Only a division makes it less than 1.
    """
    divided = {name: found for name, value in intervention.items() if name in stages and (found := thinning(value))}
    forms = {
        name: linear_part(value, stages)
        for name, value in intervention.items()
        if name in stages and name not in divided
    }
    is_simple = all(
        c.op == "const" and abs(c.value - 1) < 1e-13 for form in forms.values() for c in form.coefficients.values()
    )
    is_simple &= all(chance.op == "const" and 0 <= chance.value <= 1 for _, chance in divided.values())
    forms |= {name: Linear({source: chance}, ZERO) for name, (source, chance) in divided.items()}
    sources = [source for form in forms.values() for source in form.coefficients]
    is_simple &= len(set(sources)) == len(sources) and all(source in forms for source in sources)
    for form in forms.values():
        is_simple &= form.rest.op == "const" and 0 <= form.rest.value < math.inf
    return forms if is_simple else None


def partition(
    upstream: Upstream,
    targets: Sequence[Expr],
    changes: Changes,
    amounts: Sequence[Mapping[str, float]],
    interventions: Sequence[Intervention],
    also_enumerated: Mapping[str, Cause],
) -> Partition:
    """`amounts` holds the largest initial amounts of each alternative start."""
    n_reactions, variables = len(changes), upstream.variables.keys()
    upstream, changes = with_bursts_as_reactions(upstream, changes)
    laws = [linear_part(reaction.propensity, variables) for reaction in upstream.reactions]
    causes = _dependent(upstream, targets, changes, laws, interventions) | dict(also_enumerated)
    genes, links = [], list(_conversions(changes, laws))
    intervened = {name for i in interventions for n, value in i.items() for name in (n, *value.symbols)}
    _spread(upstream, changes, interventions, causes)
    closed = _closed(variables - causes.keys(), changes, laws, links)
    merged, states = set(), 1
    waiting = ex.symbols_of(reaction.propensity for reaction in upstream.reactions if reaction.is_delayed)
    for gene in components([n for n in variables if n in closed], [x for x in links if closed.issuperset(x)]):
        if not waiting.isdisjoint(gene):  # only a stage's molecule has an age
            continue
        totals = [sum(start[name] for name in gene) for start in amounts]
        if not _is_gene(upstream.network, gene) or any(t > 1 + 1e-9 and abs(t - round(t)) > 1e-9 * t for t in totals):
            continue
        if not intervened.isdisjoint(gene):
            if math.comb(round(max(totals)) + len(gene) - 1, len(gene) - 1) <= _RESETTABLE_STATES:
                causes |= dict.fromkeys(gene, Cause(gene[0], f"{gene[0]} is set during the run", False))
        elif max(totals) <= 1 + 1e-9 and states * len(gene) <= _MERGED_STATES:
            merged.update(gene)
            states *= len(gene)
        else:
            genes.append(gene)
    _spread(upstream, changes, interventions, causes)
    genes = [gene for gene in genes if causes.keys().isdisjoint(gene)]
    taken = merged.union(causes, *genes)
    enumerated = [name for name in variables if name in merged or name in causes]
    stages = _in_flow_order([name for name in variables if name not in taken], changes, laws)
    return Partition(enumerated, genes, stages, causes, laws[:n_reactions])


def _in_flow_order(stages: list[str], changes: Changes, laws: Sequence[Linear]) -> list[str]:
    """Those that the promoter makes come first, as in the paper's S, and then what each leads to."""
    inside, following = set(stages), defaultdict[str, list[str]](list)
    for change, law in zip(changes, laws, strict=True):
        made = [name for name, n in change.items() if n > 0 and name in inside]
        for source in (*law.coefficients, *[""] * (law.rest is not ZERO)):
            following[source if source in inside else ""] += made
    order = [""]
    for name in order:  # grows as it goes: breadth first
        order += [n for n in dict.fromkeys(following[name]) if n not in order]
    return order[1:] + [name for name in stages if name not in order]


def _dependent(
    upstream: Upstream,
    targets: Sequence[Expr],
    changes: Changes,
    laws: Sequence[Linear],
    interventions: Sequence[Intervention],
) -> dict[str, Cause]:
    variables, causes = upstream.variables.keys(), dict[str, Cause]()

    def mark(names: Iterable[str], place: str, reason: str) -> None:
        for name in names:
            if name in variables:
                causes.setdefault(name, Cause(place, reason))

    for reaction, change, law in zip(upstream.reactions, changes, laws, strict=True):
        place = reaction.id
        nonlinear = sorted(name for name in law.rest.symbols if name in variables)
        consumed = [name for name, n in change.items() if n < 0]
        mark(nonlinear, place, f"reaction {place!r} has a rate that is not first-order in {', '.join(nonlinear)}")
        if consumed and law.rest is not ZERO:
            reason = f"reaction {place!r} consumes {consumed[0]} at a rate that is not proportional to it"
            mark(consumed, place, reason + ("" if nonlinear else ", so its count could go below zero"))
        for name, coefficient in law.coefficients.items():
            if is_negative(coefficient) or is_negative(law.rest):
                mark([name], place, f"reaction {place!r} has a rate with a negative term")
            elif others := [n for n in consumed if n != name or change[n] < -1]:
                mark([name, *others], place, f"reaction {place!r} consumes {others[0]} at a rate set by {name}")
    for event in upstream.state_events:
        watched = ex.symbols_of(event.formulas) | event.assignments.keys()
        mark(watched, event.id, f"event {event.id!r} is triggered by molecule counts")
    for intervention in interventions:
        if stage_sources(intervention, upstream.network.reacting) is None:
            for name, value in intervention.items():
                mark([name, *value.symbols], name, f"an event sets {name} by a formula that rescales molecules")
    for name in variables - upstream.network.reacting:
        mark([name], name, f"{name} is set by an event that depends on molecule counts")
    for target in targets:
        nonlinear = sorted(linear_part(target, variables).rest.symbols & variables)
        mark(nonlinear, ", ".join(nonlinear), f"the quantity asked for is not linear in {', '.join(nonlinear)}")
    return causes


def _spread(
    upstream: Upstream, changes: Changes, interventions: Sequence[Intervention], causes: dict[str, Cause]
) -> None:
    """Whatever acts on an enumerated variable is enumerated too."""
    influences: dict[str, list[tuple[str, Expr]]] = defaultdict(list)
    for reaction, change in zip(upstream.reactions, changes, strict=True):
        for name in change:
            influences[name].append((reaction.id, reaction.propensity))
    for intervention in interventions:
        for name, value in intervention.items():
            influences[name].append((name, value))
            for source in value.symbols:
                influences[source].append((name, ex.symbol(name)))
    pending = list(causes)
    while pending:
        name = pending.pop()
        for place, formula in influences[name]:
            for source in sorted(formula.symbols):
                if source in upstream.variables and source not in causes:
                    reason = f"{source} acts on {name} in {place!r}, and {causes[name].reason}"
                    causes[source] = Cause(place, reason if causes[name].is_direct else causes[name].reason, False)
                    pending.append(source)


def _conversions(changes: Changes, laws: Sequence[Linear]) -> Iterable[tuple[str, str]]:
    for change, law in zip(changes, laws, strict=True):
        for source in law.coefficients:
            if change.get(source) == -1:
                yield from ((source, name) for name, n in change.items() if n == 1)


def _closed(candidates: set[str], changes: Changes, laws: Sequence[Linear], links: list[tuple[str, str]]) -> set[str]:
    """The largest set in which a molecule is only ever made by using up another."""
    closed, following = set(candidates), defaultdict(list)
    for source, name in links:
        following[source].append(name)
    successors: dict[str, list[str]] = defaultdict(list)
    for change, law in zip(changes, laws, strict=True):
        made = {name for name, n in change.items() if n > 0}
        source = next(iter(law.coefficients), "")
        converts = law.rest is ZERO and len(law.coefficients) == 1 and change.get(source) == -1
        heirs = [name for name in made if converts and change[name] == 1]
        if len(heirs) > 1:  # the gene is the product that can return to where it was
            heirs = [name for name in heirs if source in reachable([name], following)]
        heirs = heirs if len(heirs) == 1 else []
        if law.rest is not ZERO or law.coefficients:
            closed -= made.difference(heirs)
        successors[source] += heirs
    return closed - reachable({name for name in successors if name not in closed}, successors)


def _is_gene(network: Network, gene: list[str]) -> bool:
    """Whether, in the whole model, the group catalyses something or never decays. Otherwise it is leftover RNA."""
    following, decaying = defaultdict[str, list[str]](list), set[str]()
    members = set(gene)
    for reaction in network.reactions:
        consumed = [name for name, change in reaction.changes.items() if is_negative(change)]
        made = [name for name in reaction.changes if name not in consumed]
        if not members.isdisjoint(reaction.propensity.symbols.difference(consumed)):
            return True
        for name in consumed:
            following[name] += made
            if name in members and len(made) > 1 and not members.isdisjoint(made):
                return True
        decaying.update(() if made else consumed)
    return not decaying & reachable(gene, following)


def unbounded(upstream: Upstream, changes: Changes, names: Sequence[str]) -> list[str]:
    """Those of `names` that reactions can add to without using up any other.

    A law with a minus sign or a condition may shut itself off, so it is not counted on.
    """
    from scipy.optimize import linprog

    def may_shut_off(law: Expr) -> bool:
        return any(
            node.op in ("if", "floor", "min", "max", *ex.RELATIONS)
            or (node.op == "add" and any(map(is_negative, node.args)))
            for node in ex.walk([law])
            if not node.symbols.isdisjoint(names)
        )

    upstream, changes = with_bursts_as_reactions(upstream, changes)
    reset = {name for event in upstream.state_events for name in event.assignments}
    columns = {
        tuple(change.get(name, 0) for name in names)
        for reaction, change in zip(upstream.reactions, changes, strict=True)
        if not may_shut_off(reaction.propensity)
    }
    if reset or not columns or not names:
        return []
    net, n = np.array(sorted(columns), float).T, len(names)
    # Maximise the sum of gains, each at most 1, that some mix of reactions achieves.
    bounds = [(0, None)] * net.shape[1] + [(0, 1)] * n
    best = linprog(np.r_[np.zeros(net.shape[1]), -np.ones(n)], np.c_[-net, np.eye(n)], np.zeros(n), bounds=bounds)
    return [name for name, gain in zip(names, best.x[-n:], strict=True) if gain > 0.5] if best.success else []
