"""The choice of which variables are the promoter, and which are stages.

A variable must be enumerated, which is to track it state by state, if its molecules do not act independently: it enters
a rate law nonlinearly, or consumes something else, or acts on a variable that must be enumerated. Of the rest, groups
that nothing adds to are gene copies. What remains are the stages.

`linear_part` in `_network/linear.py` decides which terms of a rate law are first-order.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.graphs import components, nearest_first, reachable, successors
from sbml_pathint._classify.time.phase import Intervention
from sbml_pathint._classify.upstream import Upstream, with_bursts_as_reactions
from sbml_pathint._network import ZERO, Expr, Linear, Network, expr as ex, linear_part
from sbml_pathint._network.draws import thinning
from sbml_pathint._network.expr import has_minus_sign

ROUNDING = 1e-13
"""A coefficient this close to a whole number is that number. Volumes and units leave errors of a few times 1e-16."""

_COPIES_ROUNDING = 1e-9
"""A gene's total amount within this share of a whole number is that many copies. It is a judgement."""
# Both limits are judgements of what is quick to solve.
_MERGED_STATES = 64  # single gene copies are enumerated together up to this many states
_RESETTABLE_STATES = 2000  # the copies of a gene that an event sets are enumerated up to this many states

Changes = Sequence[Mapping[str, int]]
"""For each reaction, its change in each count."""


class Cause(NamedTuple):
    """A cause says why a variable must be enumerated."""

    place: str
    """The id of the reaction, event or species that is responsible."""
    reason: str
    """A clause for messages, which names the place."""
    is_direct: bool = True
    """False if the variable only acts on another that must be enumerated, or is set during the run."""


class Partition(NamedTuple):
    """A partition sorts the variables into enumerated ones, gene copies and stages."""

    enumerated: list[str]
    """The variables whose joint states are listed."""
    genes: list[list[str]]
    """For each gene with independent copies, the species that are a copy's states."""
    stages: list[str]
    causes: dict[str, Cause]
    """For each variable that has to be enumerated, the reason. Single gene copies are enumerated without one."""
    rate_laws: list[Linear]
    """Each reaction's rate law, split into its first-order terms and the rest."""

    def on_promoter(self, intervention: Intervention) -> Intervention:
        """Return the assignments of an intervention that set anything but stages."""
        return {name: value for name, value in intervention.items() if name not in self.stages}


def stage_sources(intervention: Intervention, stages: Set[str]) -> dict[str, Linear] | None:
    """Return an intervention's assignments to stages as linear forms, or None if they are not that simple.

    They may only keep, move, drop and add molecules. A coefficient is the probability that a molecule goes there, which
    only a division makes less than 1.
    """
    divided = {name: found for name, value in intervention.items() if name in stages and (found := thinning(value))}
    forms = {
        name: linear_part(value, stages)
        for name, value in intervention.items()
        if name in stages and name not in divided
    }
    is_simple = all(
        c.op == "const" and abs(c.value - 1) < ROUNDING for form in forms.values() for c in form.coefficients.values()
    )
    is_simple &= all(probability.op == "const" and 0 <= probability.value <= 1 for _, probability in divided.values())
    forms |= {name: Linear({source: probability}, ZERO) for name, (source, probability) in divided.items()}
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
    """Sort the variables upstream of the targets into enumerated ones, gene copies and stages.

    `amounts` holds the largest initial amounts of each alternative start.
    """
    n_reactions, variables = len(changes), upstream.variables.keys()
    upstream, changes = with_bursts_as_reactions(upstream, changes)
    rate_laws = [linear_part(reaction.propensity, variables) for reaction in upstream.reactions]
    causes = _direct_causes(upstream, targets, changes, rate_laws, interventions) | dict(also_enumerated)
    genes, links = [], list(_conversions(changes, rate_laws))
    intervened = {name for i in interventions for n, value in i.items() for name in (n, *value.symbols)}
    _add_indirect_causes(upstream, changes, interventions, causes)
    closed = _closed(variables - causes.keys(), changes, rate_laws, links)
    merged, n_merged_states = set(), 1
    waiting = ex.symbols_of(reaction.propensity for reaction in upstream.reactions if reaction.is_delayed)
    for gene in components([n for n in variables if n in closed], [x for x in links if closed.issuperset(x)]):
        if not waiting.isdisjoint(gene):  # only a stage's molecule has an age
            continue
        totals = [sum(start[name] for name in gene) for start in amounts]
        is_fractional = any(t > 1 + _COPIES_ROUNDING and abs(t - round(t)) > _COPIES_ROUNDING * t for t in totals)
        if not _is_gene(upstream.network, gene) or is_fractional:
            continue
        if not intervened.isdisjoint(gene):
            if math.comb(round(max(totals)) + len(gene) - 1, len(gene) - 1) <= _RESETTABLE_STATES:
                causes |= dict.fromkeys(gene, Cause(gene[0], f"{gene[0]} is set during the run", False))
        elif max(totals) <= 1 + _COPIES_ROUNDING and n_merged_states * len(gene) <= _MERGED_STATES:
            merged.update(gene)
            n_merged_states *= len(gene)
        else:
            genes.append(gene)
    _add_indirect_causes(upstream, changes, interventions, causes)
    genes = [gene for gene in genes if causes.keys().isdisjoint(gene)]
    taken = merged.union(causes, *genes)
    enumerated = [name for name in variables if name in merged or name in causes]
    stages = _in_flow_order([name for name in variables if name not in taken], changes, rate_laws)
    return Partition(enumerated, genes, stages, causes, rate_laws[:n_reactions])


def _in_flow_order(stages: list[str], changes: Changes, rate_laws: Sequence[Linear]) -> list[str]:
    """Return the stages in the order of the paper's S: those that the promoter makes, then what they lead to."""
    inside, following = set(stages), defaultdict[str, list[str]](list)
    for change, rate_law in zip(changes, rate_laws, strict=True):
        made = [name for name, n in change.items() if n > 0 and name in inside]
        promoter = [] if rate_law.rest is ZERO else [""]
        for source in (*rate_law.coefficients, *promoter):
            following[source if source in inside else ""] += made
    order = nearest_first([""], following)  # the empty name stands for the promoter
    return order[1:] + [name for name in stages if name not in order]


def _direct_causes(
    upstream: Upstream,
    targets: Sequence[Expr],
    changes: Changes,
    rate_laws: Sequence[Linear],
    interventions: Sequence[Intervention],
) -> dict[str, Cause]:
    """Return the variables whose own molecules do not act independently, each with the first reason found."""
    variables, causes = upstream.variables.keys(), dict[str, Cause]()

    def add_cause(names: Iterable[str], place: str, reason: str) -> None:
        for name in names:
            if name in variables:
                causes.setdefault(name, Cause(place, reason))

    for reaction, change, rate_law in zip(upstream.reactions, changes, rate_laws, strict=True):
        place = reaction.id
        nonlinear = sorted(name for name in rate_law.rest.symbols if name in variables)
        consumed = [name for name, n in change.items() if n < 0]
        add_cause(nonlinear, place, f"reaction {place!r} has a rate that is not first-order in {', '.join(nonlinear)}")
        if consumed and rate_law.rest is not ZERO:
            reason = f"reaction {place!r} consumes {consumed[0]} at a rate that is not proportional to it"
            add_cause(consumed, place, reason + ("" if nonlinear else ", so its count could go below zero"))
        for name, coefficient in rate_law.coefficients.items():
            if has_minus_sign(coefficient) or has_minus_sign(rate_law.rest):
                add_cause([name], place, f"reaction {place!r} has a rate with a negative term")
            elif others := [n for n in consumed if n != name or change[n] < -1]:
                add_cause([name, *others], place, f"reaction {place!r} consumes {others[0]} at a rate set by {name}")
    for event in upstream.state_events:
        watched = ex.symbols_of(event.formulas) | event.assignments.keys()
        add_cause(watched, event.id, f"event {event.id!r} is triggered by molecule counts")
    for intervention in interventions:
        if stage_sources(intervention, upstream.network.reacting) is None:
            for name, value in intervention.items():
                add_cause([name, *value.symbols], name, f"an event sets {name} by a formula that rescales molecules")
    for name in variables - upstream.network.reacting:
        add_cause([name], name, f"{name} is set by an event that depends on molecule counts")
    for target in targets:
        nonlinear = sorted(linear_part(target, variables).rest.symbols & variables)
        add_cause(nonlinear, ", ".join(nonlinear), f"the quantity asked for is not linear in {', '.join(nonlinear)}")
    return causes


def _add_indirect_causes(
    upstream: Upstream, changes: Changes, interventions: Sequence[Intervention], causes: dict[str, Cause]
) -> None:
    """Add to `causes` every variable that acts on an enumerated one, since it must be enumerated too."""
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


def _conversions(changes: Changes, rate_laws: Sequence[Linear]) -> Iterable[tuple[str, str]]:
    """Yield each pair of species where a first-order reaction turns one molecule of the first into the second."""
    for change, rate_law in zip(changes, rate_laws, strict=True):
        for source in rate_law.coefficients:
            if change.get(source) == -1:
                yield from ((source, name) for name, n in change.items() if n == 1)


def _closed(
    candidates: set[str], changes: Changes, rate_laws: Sequence[Linear], links: list[tuple[str, str]]
) -> set[str]:
    """Return the largest set of the candidates in which a molecule is only ever made by using up another."""
    closed, following = set(candidates), successors(links)
    turns_into: dict[str, list[str]] = defaultdict(list)
    for change, rate_law in zip(changes, rate_laws, strict=True):
        made = {name for name, n in change.items() if n > 0}
        source = next(iter(rate_law.coefficients), "")
        converts = rate_law.rest is ZERO and len(rate_law.coefficients) == 1 and change.get(source) == -1
        next_states = [name for name in made if converts and change[name] == 1]
        if len(next_states) > 1:  # the gene is the product that can return to where it was
            next_states = [name for name in next_states if source in reachable([name], following)]
        next_states = next_states if len(next_states) == 1 else []
        if rate_law.rest is not ZERO or rate_law.coefficients:
            closed -= made.difference(next_states)
        turns_into[source] += next_states
    return closed - reachable({name for name in turns_into if name not in closed}, turns_into)


def _is_gene(network: Network, gene: list[str]) -> bool:
    """Return whether a closed group catalyses something or never decays. Otherwise it is only leftover RNA."""
    following, decaying = defaultdict[str, list[str]](list), set[str]()
    members = set(gene)
    for reaction in network.reactions:
        consumed = [name for name, change in reaction.changes.items() if has_minus_sign(change)]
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
    """Return those of `names` that reactions can add to without using up any other, by linear programming.

    A rate law with a minus sign or a condition may shut itself off, so its reaction is left out.
    """

    def may_shut_off(rate_law: Expr) -> bool:
        return any(
            node.op in ("if", "floor", "min", "max", *ex.RELATIONS)
            or (node.op == "add" and any(map(has_minus_sign, node.args)))
            for node in ex.walk([rate_law])
            if not node.symbols.isdisjoint(names)
        )

    upstream, changes = with_bursts_as_reactions(upstream, changes)
    reset = {name for event in upstream.state_events for name in event.assignments}
    columns = {
        tuple(change.get(name, 0) for name in names)
        for reaction, change in zip(upstream.reactions, changes, strict=True)
        if not may_shut_off(reaction.propensity)
    }
    if reset or not any(sum(column) > 0 for column in columns):
        return []
    from scipy.optimize import linprog

    net, n = np.array(sorted(columns), float).T, len(names)
    # Maximise the sum of gains, each at most 1, that some mix of reactions achieves.
    bounds = [(0, None)] * net.shape[1] + [(0, 1)] * n
    best = linprog(np.r_[np.zeros(net.shape[1]), -np.ones(n)], np.c_[-net, np.eye(n)], np.zeros(n), bounds=bounds)
    return [name for name, gain in zip(names, best.x[-n:], strict=True) if gain > 0.5] if best.success else []
