"""The reading of initial amounts: when they are rounded, and what a fraction of a molecule means.

A fractional amount of a gene's state is the probability of that state. Any other is the mean of a Poisson distribution.
Where neither reading is possible, as for 3.7 molecules of an enzyme, and the amounts were scaled to molecules, the
fractions are only a result of the scale. Then all of them are rounded.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from sbml_pathint._base import LimitError, ModelError, limits, listed, warn
from sbml_pathint._base.graphs import components
from sbml_pathint._classify.amounts import nearest_count, unit_advice, warn_if_empty, warn_of_rounding
from sbml_pathint._classify.partition import Changes, partition, unbounded
from sbml_pathint._classify.refusals import BadValue, explain_value
from sbml_pathint._classify.scenario import Amounts, Scenario
from sbml_pathint._classify.upstream import Upstream, whole_changes
from sbml_pathint._network import Network
from sbml_pathint._problem.problem import Molecules

State = tuple[float, ...]
"""The value of each enumerated variable."""
Warn = Callable[[str], None]
"""A function that is told, in a sentence, what was assumed."""

POISSON_WARNING = "A fractional amount of {} is taken as the mean of a Poisson distribution."
NEGLIGIBLE = 1e-15
"""A probability up to this is the rounding of a sum that should be 1, so its state is left out."""
_ZERO_ROUNDING = 1e-12
"""An amount within this many molecules of a whole number is that number, also at zero. It is a judgement."""
_GENE_WARNING = "Fractional initial amounts of {} are taken as the probabilities of a gene copy's states."

# The amounts of a gene's states are scaled to whole copies if their sum is off by no more than this. These are
# judgements, which allow for amounts that were rounded to two or three digits.
_RELATIVE_SHORTFALL, _RELATIVE_EXCESS, _MOST_COPIES_OFF = 0.0021, 0.021, 0.05


class ScaledAmount(float):
    """A ScaledAmount is a number of molecules that was converted from the model's units, and not given as a count."""


def rounded(amount: float, rounding: float) -> float:
    """Return the whole number that an amount stands for, if it is one to the six or so digits that tools write.

    Otherwise the amount is returned as it is. A relative distance of `rounding` is always forgiven.
    """
    whole = round(amount)
    written_error = min(1e-5 * whole, 0.01)  # six digits, but never over a hundredth of a molecule
    return float(whole) if abs(amount - whole) <= max(rounding * whole, written_error, _ZERO_ROUNDING) else amount


def starts(upstream: Upstream, scenario: Scenario) -> list[tuple[float, Amounts]]:
    """Return the alternative initial conditions, each as its probability and the checked amount of every variable."""
    network, values = upstream.network, scenario.phases[0].values
    result: list[tuple[float, Amounts]] = []
    for weight, given in scenario.starts:
        amounts = {name: given.get(name, values[name]) for name in upstream.variables}
        for name, amount in amounts.items():
            if isinstance(amount, np.ndarray):
                continue
            if not math.isfinite(amount) or (name in network.reacting and amount < -_ZERO_ROUNDING):
                raise BadValue(
                    explain_value(network, f"the initial amount of {name!r}", network.initial[name], values, amount),
                    "negative start" if amount < 0 else "start",
                )
            if name in network.reacting:
                amounts[name] = rounded(amount, network.rounding)
                if abs(amounts[name] - amount) > max(network.rounding * amounts[name], _ZERO_ROUNDING):
                    warn(f"The initial amount of {name}, {amount:.12g}, is taken as {amounts[name]:g} molecules.")
        counted = [name for name, amount in given.items() if not isinstance(amount, ScaledAmount)]
        fractions = {name: amounts[name] for name in _fractional(network, amounts) if name not in counted}
        if network.is_scaled and fractions and not _fractions_have_meaning(upstream, values, amounts):
            warn_of_rounding("the initial amounts", fractions)
            amounts |= {name: nearest_count(amount) for name, amount in fractions.items()}
        result.append((weight, amounts | _gene_fractions(upstream, amounts)))
    warn_if_empty(upstream, scenario)
    return result


def _fractional(network: Network, amounts: Amounts) -> list[str]:
    """Return the species whose amount is a single number that is not whole."""
    return [n for n, x in amounts.items() if n in network.reacting and not isinstance(x, np.ndarray) and x % 1]


def _fractions_have_meaning(upstream: Upstream, values: Mapping[str, float], amounts: Amounts) -> bool:
    """Return whether every fractional amount can be read as a Poisson mean or as the probability of a gene's state."""
    changes, unsaid = whole_changes(upstream, values), list[str]()
    try:
        amounts = {**amounts, **_gene_fractions(upstream, amounts, unsaid.append)}
        apart = drawn_apart(upstream, changes, largest(amounts))
        others = {name: amount for name, amount in largest(amounts).items() if name not in apart}
        fractional_genes(upstream.network, changes, others, unsaid.append)
    except ModelError:
        return False
    return True


def _gene_fractions(upstream: Upstream, amounts: Amounts, warn_of: Warn = warn) -> dict[str, float]:
    """Return the fractional amounts of genes' states, such as 0.667 and 0.334, scaled to whole copies."""
    fractions = set(_fractional(upstream.network, amounts))
    scaled: dict[str, float] = {}
    for gene in _conserved_groups(upstream) if len(fractions) > 1 else []:
        if len(fractions.intersection(gene)) < 2 or any(isinstance(amounts[name], np.ndarray) for name in gene):
            continue
        total = sum(amounts[name] for name in gene)
        copies = max(round(total), 1)
        if -_RELATIVE_SHORTFALL < total / copies - 1 < _RELATIVE_EXCESS and abs(total - copies) < _MOST_COPIES_OFF:
            scaled |= {name: amounts[name] * copies / total for name in gene}
            if abs(total - copies) > upstream.network.rounding * copies:
                warn_of(f"The initial amounts of {listed(gene)} add up to {total:.9g}, and are scaled to {copies}.")
        elif total > 1 and all(amounts[name] < 1 for name in gene):
            raise _not_a_gene(gene, total)
    return scaled


def _conserved_groups(upstream: Upstream) -> list[list[str]]:
    """Return the groups of species that only ever turn into each other."""
    moves = [
        {name: change.value for name, change in r.changes.items() if change.op == "const"} for r in upstream.reactions
    ]
    lost = {name for move in moves if max(move.values(), default=0) <= 0 for name in move}
    links = [(a, b) for move in moves for a in move for b in move if move[a] < 0 < move[b] and b not in lost]
    groups = components(upstream.variables, links)
    return [group for group in groups if not any(sum(move.get(name, 0) for name in group) for move in moves)]


def _not_a_gene(gene: Sequence[str], total: float) -> BadValue:
    """Return the error for fractional amounts of a gene's states that do not add up to whole copies."""
    return BadValue(
        f"the initial amounts of {listed(list(gene))} add up to {total:.9g} molecules, which is neither a whole "
        "number nor a probability. Give whole counts. If the model is in concentrations, leave its amounts as "
        "they are and set molecules_per_unit, which rounds them.",
        "start",
    )


def poisson_starts(upstream: Upstream, changes: Changes, starts: Sequence[tuple[float, Amounts]]) -> list[str]:
    """Return the species whose fractional amount is a Poisson mean and not the probability of a gene's state.

    This needs no plan, so it also serves a core.
    """
    amounts = [largest(each) for _, each in starts]
    apart = drawn_apart(upstream, changes, *amounts)
    return [name for name in upstream.variables if name in apart and any(each[name] % 1 for each in amounts)]


def drawn_apart(upstream: Upstream, changes: Changes, *amounts: Mapping[str, float]) -> set[str]:
    """Return the species that are no gene's state: the stages, and those with a fractional amount and no upper bound.

    The set is empty if no alternative of the initial `amounts` has a fraction, since nothing is then drawn.
    """
    fractional = {name for each in amounts for name in _fractional(upstream.network, each)}
    if not fractional:
        return set()
    stages = partition(upstream, (), changes, amounts, (), {}).stages
    return fractional.intersection(unbounded(upstream, changes, list(upstream.variables))).union(stages)


def largest(amounts: Amounts) -> dict[str, float]:
    """Return the largest amount that each species can start with, which for a table is its last count."""
    return {name: len(a) - 1.0 if isinstance(a, np.ndarray) else a for name, a in amounts.items()}


def _check_alternatives(n: float) -> None:
    """Raise an error if an initial condition would have too many alternatives."""
    if n > limits.STARTS:
        raise LimitError(
            f"the initial condition has more than {limits.STARTS:,} alternatives. Give fewer, or whole counts."
        )


def expand_tables(starts: Iterable[tuple[float, Amounts]], names: Iterable[str]) -> Iterator[tuple[float, Amounts]]:
    """Yield one alternative initial condition for each combination of the counts that `names` can start with."""
    names, total = list(names), 0
    for weight, amounts in starts:
        tables = {name: amounts[name] for name in names if isinstance(amounts[name], np.ndarray)}
        supports = [np.flatnonzero(table).tolist() for table in tables.values()]
        total += math.prod(map(len, supports))
        _check_alternatives(total)
        for counts in itertools.product(*supports):
            chosen = dict(zip(tables, counts, strict=True))
            yield weight * math.prod(tables[name][n] for name, n in chosen.items()), {**amounts, **chosen}


def gene_copies(
    gene: Sequence[str], amounts: Amounts, rounding: float, warn_of: Warn = warn
) -> tuple[list[float], int]:
    """Return the probability of each state of a gene copy, and the number of copies, from fractional amounts.

    If the probabilities add up to less than 1, the rest is the probability that the gene is absent.
    """
    total = rounded(sum(amounts[name] for name in gene), rounding)
    if total > 1 and total % 1:
        raise _not_a_gene(gene, total)
    warn_of(_GENE_WARNING.format(listed([name for name in gene if amounts[name] % 1])))
    scale = sum(amounts[name] for name in gene) if total >= 1 else 1.0
    return [amounts[name] / scale for name in gene], max(int(total), 1)


def joint_distribution(
    upstream: Upstream,
    names: Sequence[str],
    changes: Changes,
    amounts: Amounts,
    core: Collection[str],
    warn_of: Warn = warn,
) -> dict[State, float]:
    """Return the initial distribution of the joint state of `names`.

    An amount may be a count, a table, the probability of a gene's state, or in the `core` a Poisson mean.
    """
    apart = drawn_apart(upstream, changes, largest(amounts)).intersection(core) if core else set()
    poisson = [name for name in _fractional(upstream.network, amounts) if name in apart]
    if poisson:
        warn_of(POISSON_WARNING.format(listed(poisson)))
        amounts = {**amounts, **{name: poisson_table(amounts[name]) for name in poisson}}
    distribution: dict[State, float] = {}
    for weight, chosen in expand_tables([(1.0, amounts)], names):
        others = {name: chosen[name] for name in names if name not in apart}
        factors = [_multinomial(*gene) for gene in fractional_genes(upstream.network, changes, others, warn_of)]
        _check_alternatives(math.prod(map(len, factors)))
        for choice in itertools.product(*factors):
            counts = {**chosen, **{name: n for drawn, _ in choice for name, n in drawn.items()}}
            state = tuple(counts[name] for name in names)
            distribution[state] = distribution.get(state, 0.0) + weight * math.prod(p for _, p in choice)
    return distribution


def poisson_table(mean: float) -> np.ndarray:
    """Return the Poisson probabilities from zero to at least nine standard deviations above the mean."""
    from scipy.stats import poisson

    return poisson.pmf(np.arange(min(mean + 9 * mean**0.5 + 20, 1e6)), mean)


def fractional_genes(
    network: Network, changes: Changes, amounts: Mapping[str, float], warn_of: Warn = warn
) -> list[tuple[list[str], list[float], int]]:
    """Return the genes that have fractional `amounts`, each as its states, their probabilities and its copies."""
    fractional = _fractional(network, amounts)
    if not fractional:
        return []
    links = []
    for change in changes:
        sides = [[n for n in change if n in amounts and sign * change[n] > 0] for sign in (-1, 1)]
        if all(len(side) == 1 for side in sides):
            links.append((sides[0][0], sides[1][0]))
        elif all(sides) and (bound := [n for side in sides for n in side if n in fractional]):
            advice = "" if network.is_scaled else f" If it is a concentration: {unit_advice(network)}"
            raise ModelError(
                f"{bound[0]!r} starts at {amounts[bound[0]]:.12g} molecules and binds other species, so the "
                f"fraction cannot be read as a probability. Give whole counts, or use with_initial.{advice}"
            )
    genes = [gene for gene in components(list(amounts), links) if not set(gene).isdisjoint(fractional)]
    return [(gene, *gene_copies(gene, amounts, network.rounding, warn_of)) for gene in genes]


def _multinomial(gene: list[str], probabilities: list[float], copies: int) -> list[tuple[dict[str, int], float]]:
    """Return each way to share a gene's independent copies among its states, with its probability."""
    with_absent = zip([*gene, ""], [*probabilities, 1 - sum(probabilities)], strict=True)
    outcomes = {name: p for name, p in with_absent if p > NEGLIGIBLE}
    _check_alternatives(math.comb(copies + len(outcomes) - 1, copies))
    result = []
    for drawn in map(Counter, itertools.combinations_with_replacement(outcomes, copies)):
        log = math.lgamma(copies + 1) + sum(n * math.log(outcomes[x]) - math.lgamma(n + 1) for x, n in drawn.items())
        result.append(({name: drawn[name] for name in gene}, math.exp(log)))
    return result


def molecules(stages: Sequence[str], amounts: Amounts) -> Molecules | None:
    """Return the initial molecules of the stages, or None if there are none."""
    counts, poisson, tables = np.zeros(len(stages)), np.zeros(len(stages)), []
    for i, name in enumerate(stages):
        amount = amounts.get(name, 0.0)
        if isinstance(amount, np.ndarray):
            tables.append((i, amount))
        else:
            (poisson if amount % 1 else counts)[i] = amount
    if poisson.any():
        warn(POISSON_WARNING.format(listed([stages[i] for i in np.flatnonzero(poisson).tolist()])))
    return Molecules(counts, poisson, tuple(tables)) if tables or counts.any() or poisson.any() else None
