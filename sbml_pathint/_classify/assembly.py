"""The assembly of a plan: the promoter's states are listed, and joined by the gene copies and the stages."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from sbml_pathint._base import LimitError, ModelError, Refusal, limits, warn
from sbml_pathint._base.arrays import Ints
from sbml_pathint._classify import initial
from sbml_pathint._classify.bursts import whole_times
from sbml_pathint._classify.delays import check_delays
from sbml_pathint._classify.observables import Observables
from sbml_pathint._classify.partition import ROUNDING, Cause, Changes, Partition, partition, unbounded
from sbml_pathint._classify.plan import Plan
from sbml_pathint._classify.refusals import BadValue, NonlinearCoreError, not_a_division, refuse
from sbml_pathint._classify.scenario import Amounts, Scenario
from sbml_pathint._classify.slots import Slots
from sbml_pathint._classify.state_changes import StateChanges
from sbml_pathint._classify.states import StateSpace, Transition
from sbml_pathint._classify.time.phase import Intervention, Phase
from sbml_pathint._classify.upstream import Upstream, whole_changes
from sbml_pathint._network import ZERO, Expr, Program, Reaction, expr as ex, linear_part
from sbml_pathint._network.draws import Burst
from sbml_pathint._problem.problem import BURST_KINDS, Start, Structure
from sbml_pathint._problem.waits import refuse_loops

StateProbabilities = list[tuple[int, float]]
"""The indices of some states, each with its probability."""


class _Products:
    """This class numbers the distinct sets of molecules that reactions leave in the stages. Number 0 is empty."""

    def __init__(self, upstream: Upstream, stages: Sequence[str], slots: Slots, values: Mapping[str, float]) -> None:
        """Start with only the empty product. The means of bursts are added to `slots`."""
        self._stages, self._slots, self._values = stages, slots, values
        self._bursts = dict(zip(upstream.reactions, upstream.bursts, strict=True))
        self._numbers: dict[tuple[tuple[int, ...], tuple[tuple[int, ...], ...]], int] = {((0,) * len(stages), ()): 0}

    def of(self, reaction: Reaction, change: Mapping[str, int], source: str = "") -> int:
        """Return the number of what a reaction leaves in the stages.

        If it is the reaction of one molecule of the stage `source`, the product is what replaces that molecule.
        """
        fixed = tuple(change.get(name, 0) + (name == source) for name in self._stages)
        bursts = tuple(self._burst(reaction, *each) for each in self._bursts[reaction])
        return self._numbers.setdefault((fixed, bursts), len(self._numbers))

    def _burst(self, reaction: Reaction, name: str, burst: Burst) -> tuple[int, ...]:
        """Return the stage, distribution, number of terms and slot of a burst, as in `Structure.bursts`."""
        place = f"the burst size of reaction {reaction.id!r}"
        if burst.distribution == "bernoulli":  # so that a probability above 1 is noticed
            self._slots.add(ex.sub(ex.ONE, burst.mean), f"1 minus the probability in {place}", {})
        slot = self._slots.add(burst.mean, f"the mean of {place}", {})
        return (
            self._stages.index(name),
            BURST_KINDS.index(burst.distribution),
            whole_times(reaction, burst, self._values),
            slot,
        )

    def arrays(self) -> tuple[Ints, Ints]:
        """Return the `products` and the `bursts` of a `Structure`."""
        bursts = [(number, *burst) for (_, bursts), number in self._numbers.items() for burst in bursts]
        return np.array([fixed for fixed, _ in self._numbers], np.int64), np.array(bursts, np.int64).reshape(-1, 5)


def assemble(
    upstream: Upstream,
    targets: Sequence[Expr],
    scenario: Scenario,
    phases: Sequence[Phase],
    also_pinned: Sequence[str],
    caps: Mapping[str, float],
    most_states: int,
    also_enumerated: Mapping[str, Cause],
) -> Plan:
    """Return the plan for some targets, or raise `NonlinearCoreError` if the promoter has over `most_states` states.

    `also_pinned` names more parameters whose values the plan rests on, and `also_enumerated` more variables whose
    states must be listed. With `caps`, no step takes a variable of the core above its cap.
    """
    pinned, values = _pinned(upstream, scenario, also_pinned), scenario.phases[0].values
    changes, starts = whole_changes(upstream, values), initial.starts(upstream, scenario)
    interventions = [each for phase in phases for each in phase.interventions]
    largest = [initial.largest(amounts) for _, amounts in starts]
    parts = partition(upstream, targets, changes, largest, interventions, also_enumerated)
    check_delays(upstream, changes, parts)
    if len(parts.stages) > limits.STAGES:
        raise LimitError(
            f"{len(parts.stages)} first-order species lie upstream, past the limit of {limits.STAGES}. "
            "Merge some, or take them as drivers."
        )
    starts = list(initial.expand_tables(starts, [name for gene in parts.genes for name in gene]))
    slots = Slots(upstream, phases)
    products = _Products(upstream, parts.stages, slots, values)

    refusal = functools.partial(_refusal, upstream, changes, parts, bool(caps))
    _refuse_fractions(upstream, changes, parts, interventions, values)
    if bursting := [name for bursts in upstream.bursts for name, _ in bursts if name in parts.enumerated]:
        raise _not_finite(upstream, parts, "feedback", bursting)
    events = StateChanges(upstream, parts.enumerated, values)
    space = StateSpace(_transitions(upstream, changes, parts, products), events, slots, refusal, caps, most_states)
    assumed: list[str] = []  # these warnings are given only if the states turn out to be finite
    try:
        distributions = [
            initial.joint_distribution(upstream, parts.enumerated, changes, amounts, caps.keys(), assumed.append)
            for _, amounts in starts
        ]
    except (ModelError, LimitError) as error:
        raise refusal(()) or error from None
    try:
        first_states = [
            [
                (space.add(after), p * q)
                for state, p in distribution.items()
                for after, q in events.outcomes(None, state)
            ]
            for distribution in distributions
        ]
        moves = space.follow([own for own in map(parts.on_promoter, interventions) if own])
        edges = space.edges()
    except BadValue as error:  # feedback is reported instead, unless correcting this reaction would remove it
        feedback = refusal(()) if error.kind == "below zero" else None
        if feedback and error.reaction and feedback.refusal.place != error.reaction.id:
            raise feedback from None
        raise
    for message in assumed:
        warn(message)

    # Beside gene copies, a single state that does nothing is left out.
    offsets = (linear_part(target, upstream.variables.keys()).rest for target in targets)
    is_idle = parts.genes and not parts.enumerated and not len(edges) and all(offset is ZERO for offset in offsets)
    counts = np.array(space.states, float).reshape(len(space.states), -1)[: 0 if is_idle else None]
    states, structure = _structure(upstream, changes, parts, starts, slots, products, edges, len(counts))
    refuse_loops(structure)
    return Plan(
        scenario=scenario,
        pinned=pinned,
        caps=caps,
        upstream=upstream,
        partition=parts,
        structure=structure,
        starts=[
            _start(upstream, parts, states, *start, first) for start, first in zip(starts, first_states, strict=True)
        ],
        counts=counts,
        states=states,
        moves=moves,
        rates=Program([*slots.live, *slots.guards]),
        n_slots=len(slots.live),
        origins=[*slots.origins, *slots.guards.values()],
        observables=Observables(
            upstream.network, targets, parts.stages, dict(zip(parts.enumerated, counts.T, strict=True)), states
        ),
    )


def _pinned(upstream: Upstream, scenario: Scenario, also: Sequence[str]) -> list[str]:
    """Return the parameters that decide the structure and not only its rates, which may not change during a run."""
    pinned = sorted(upstream.structural.union(also) - upstream.variables.keys())
    for name in pinned:
        if any(phase.values[name] != scenario.phases[0].values[name] for phase in scenario.phases[1:]):
            raise refuse(
                "structure",
                name,
                f"{name!r} is a stoichiometry or belongs to an event triggered by counts, so it cannot change "
                "during a run. Reset the model before changing it.",
            )
    return pinned


def _transitions(upstream: Upstream, changes: Changes, parts: Partition, products: _Products) -> list[Transition]:
    """Return the reactions as the enumerated variables see them, without the terms of gene copies or stages."""
    index, transitions = {name: i for i, name in enumerate(parts.enumerated)}, []
    for reaction, change, rate_law in zip(upstream.reactions, changes, parts.rate_laws, strict=True):
        rate = reaction.propensity
        if not index.keys() >= rate_law.coefficients.keys():
            own = (ex.mul(c, ex.symbol(name)) for name, c in rate_law.coefficients.items() if name in index)
            rate = ex.add(rate_law.rest, *own)
        if rate is not ZERO:
            transitions.append(Transition(reaction, rate, change, products.of(reaction, change), index))
    return transitions


def _refuse_fractions(
    upstream: Upstream,
    changes: Changes,
    parts: Partition,
    interventions: Sequence[Intervention],
    values: Mapping[str, float],
) -> None:
    """Raise an error for an event such as X = X/2 where X has no upper bound, and so may be odd.

    A bounded X is let through, since halving is right for the copies of a gene that were doubled before.
    """
    parameters = {name: values[name] for name in upstream.structural}
    assignments = [item for each in interventions for item in each.items()]
    assignments += [
        (n, ex.bind(x, parameters)) for event in upstream.state_events for n, x in event.assignments.items()
    ]
    for name, formula in dict.fromkeys(assignments):
        coefficients, rest = linear_part(formula, {name})
        if name not in coefficients or rest is not ZERO or coefficients[name].op != "const":
            continue
        factor = coefficients[name].value
        is_fraction = 0 < factor < 1 - ROUNDING and name in upstream.network.reacting
        if is_fraction and name in unbounded(upstream, changes, parts.enumerated):
            message = f"an event multiplies {name!r} by {factor:g}, which leaves a fraction of a molecule."
            raise refuse("event", name, f"{message} {not_a_division(name, factor)}")


def _refusal(
    upstream: Upstream, changes: Changes, parts: Partition, is_capped: bool, numerous: Sequence[str]
) -> NonlinearCoreError | None:
    """Return the error for enumerated variables that have no upper bound, or else for the `numerous` ones.

    None if there are neither.
    """
    endless = [] if is_capped else unbounded(upstream, changes, parts.enumerated)
    if endless:
        return _not_finite(upstream, parts, "feedback", endless)
    return _not_finite(upstream, parts, "too-many-states", list(numerous)) if numerous else None


def _not_finite(upstream: Upstream, parts: Partition, code: str, numerous: Sequence[str]) -> NonlinearCoreError:
    """Return the error that names the nearest direct reason why the `numerous` variables must be enumerated."""
    causes = [parts.causes[name] for name in upstream.nearest_first if name in numerous and name in parts.causes]
    cause = next((c for c in causes if c.is_direct), causes[0] if causes else Cause("", "the promoter is large"))
    return NonlinearCoreError(Refusal(code, cause.place, cause.reason), numerous, list(parts.causes))


def _absent(gene: Sequence[str]) -> str:
    """Return the name of the state of a gene copy that is none of the gene's species."""
    return f"no {gene[0]}"


def _structure(
    upstream: Upstream,
    changes: Changes,
    parts: Partition,
    starts: Sequence[tuple[float, Amounts]],
    slots: Slots,
    products: _Products,
    edges: np.ndarray,
    n_enumerated: int,
) -> tuple[list[str], Structure]:
    """Return the names of the promoter's states, and the structure.

    The blocks of the gene copies and the reactions of the stages are added to the `edges` of the enumerated states.
    Enumerated states have an empty name.
    """
    gene_of = {name: gene for gene in parts.genes for name in gene}
    switches, branches, delays = [], [], {}
    reactions = zip(upstream.reactions, upstream.bursts, changes, parts.rate_laws, strict=True)
    for reaction, bursts, change, rate_law in reactions:
        for name, rate in rate_law.coefficients.items():
            if not change and not bursts:
                continue
            if name in gene_of:
                successors = [n for n in change if change[n] > 0 and n in gene_of] if name in change else [name]
                product = products.of(reaction, change)
                successor = successors[0] if successors else _absent(gene_of[name])
                switches.append((name, successor, product, slots.add(rate, reaction, {})))
            elif name in parts.stages:
                product = products.of(reaction, change, name)
                branches.append((parts.stages.index(name), product, slots.add(rate, reaction, {})))
                if reaction.is_delayed:
                    delays[len(branches) - 1] = reaction.id
    states, blocks = [""] * n_enumerated, [0, n_enumerated] if n_enumerated else [0]
    for gene in parts.genes:
        starts_absent = any(sum(amounts[name] for name in gene) < 1 - initial.NEGLIGIBLE for _, amounts in starts)
        can_vanish = any(successor == _absent(gene) for _, successor, _, _ in switches)
        states += [*gene, _absent(gene)] if starts_absent or can_vanish else gene
        blocks.append(len(states))
    index = {name: i for i, name in enumerate(states)}
    copy_edges = np.array([(index[name], index[successor], *rest) for name, successor, *rest in switches], np.int64)
    fixed, random = products.arrays()
    return states, Structure(
        edges=np.concatenate([edges, copy_edges.reshape(-1, 4)]),
        branches=np.array(branches, np.int64).reshape(-1, 3),
        products=fixed,
        bursts=random,
        delays=delays,
        blocks=np.array(blocks, np.int64),
    )


def _start(
    upstream: Upstream, parts: Partition, states: list[str], weight: float, amounts: Amounts, first: StateProbabilities
) -> Start:
    """Return one alternative initial condition. `first` is the distribution over the enumerated states."""
    # Each unit is a distribution over the promoter's states, and the number of independent copies that start from it.
    units = [(first, 1)] if "" in states[:1] else []
    for gene in parts.genes:
        if any(amounts[name] % 1 for name in gene):
            probabilities, copies = initial.gene_copies(gene, amounts, upstream.network.rounding)
            named = zip([*gene, _absent(gene)], [*probabilities, 1 - sum(probabilities)], strict=True)
            units.append(([(states.index(name), p) for name, p in named if p > initial.NEGLIGIBLE], copies))
        else:
            present = [name for name in gene if amounts[name]] or [_absent(gene)]
            units += [([(states.index(name), 1.0)], int(amounts.get(name, 1))) for name in present]
    promoters = np.zeros((len(units), len(states)))
    for row, (distribution, _) in zip(promoters, units, strict=True):
        for state, p in distribution:
            row[state] += p
    return Start(weight, promoters, tuple(n for _, n in units), initial.molecules(parts.stages, amounts))
