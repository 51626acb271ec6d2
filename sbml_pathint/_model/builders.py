"""Models built in Python: from matrices, and the paper's promoter."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import ArgumentError, LimitError, arguments, limits
from sbml_pathint._model.model import Model
from sbml_pathint._network import Expr, Network, Reaction, Species, expr as ex

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.sparse import sparray


class Builder:
    """Collects a network of counts."""

    def __init__(self, name: str, note: str) -> None:
        self.name, self.note = name, note
        self.amounts: dict[str, float] = {}
        self.values: dict[str, float] = {}
        self.reactions: list[Reaction] = []

    def parameter(self, name: str, value: float) -> Expr:
        self.values.setdefault(name, value)
        return ex.symbol(name)

    def react(self, name: str, source: str | None, product: str | None, rate: Expr, *catalysts: str) -> None:
        """A mass-action step from `source` to `product`, either of which may be nothing."""
        changes = {species: change for species, change in ((source, ex.MINUS_ONE), (product, ex.ONE)) if species}
        factors = (ex.symbol(species) for species in (source, *catalysts) if species)
        self.reactions.append(Reaction(name, ex.mul(rate, *factors), changes))

    def burst(self, name: str, product: str, rate: Expr, size: Expr) -> None:
        """Geometric bursts with this mean size."""
        number = ex.draw(
            "poisson", len(self.reactions), [ex.draw("exponential", len(self.reactions), [ex.div(ex.ONE, size)])]
        )
        self.reactions.append(Reaction(name, rate, {product: number}))

    def model(self) -> Model:
        species = {n: Species(n, "", "cell", ex.symbol(n), ex.symbol(n), False, 1.0) for n in self.amounts}
        initial = {name: ex.const(value) for name, value in (self.amounts | self.values).items()}
        network = Network(self.name, species, frozenset(species), tuple(self.reactions), initial, notes=(self.note,))
        return Model(Scenario(network))


def _matrix(value: Any, name: str) -> np.ndarray:
    try:
        array = np.array(value.toarray() if hasattr(value, "toarray") else value, float)
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        raise ArgumentError(f"{name} has an entry that is not finite. Give finite rates.")
    return array


def _rates(value: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A square matrix's off-diagonal rates, and what each column loses beyond them."""
    matrix = np.atleast_2d(_matrix(value, name))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ArgumentError(f"{name} has the shape {matrix.shape}. Give a square matrix.")
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0.0)
    for row, column in np.argwhere(matrix < 0)[:1]:
        raise ArgumentError(f"{name}[{row}, {column}] is negative. Only the diagonal holds losses.")
    losses = -diagonal - matrix.sum(axis=0)
    return matrix, np.where(np.abs(losses) <= 1e-13 * np.abs(diagonal), 0.0, losses)


def from_matrices(
    M: ArrayLike | sparray,
    R: ArrayLike | sparray,
    S: ArrayLike | sparray,
    *,
    promoter_start: ArrayLike = 0,
    counts: ArrayLike | None = None,
    stages: Sequence[str] | None = None,
) -> Model:
    """A model without SBML. Columns are sources.

    Args:
        M: `M[s', s]` is the rate from promoter state s to s'. Each column sums to zero.
        R: `R[s]` is the rate at which state s makes the first stage. The paper's diagonal matrix is accepted.
        S: `S[j, l]` is the rate from stage l to stage j, with every loss on the diagonal.
        promoter_start: the first promoter state, or a distribution over the states.
        counts: the initial count of each stage. Zero by default.
        stages: the stages' ids, "m1", "m2" and so on by default. The states are "s0", "s1" and so on.
    """
    (switching, leaks), (processing, decay), rates = (_rates(M, "M"), _rates(S, "S"), np.atleast_1d(_matrix(R, "R")))
    for name, wrong, rule in (("M", leaks != 0, "zero"), ("S", decay < 0, "zero or less")):
        if wrong.any():
            raise ArgumentError(
                f"column {wrong.argmax()} of {name} must sum to {rule}. Columns are sources: is {name} transposed?"
            )
    if rates.shape == switching.shape and np.array_equal(rates, np.diag(rates.diagonal())):
        rates = rates.diagonal()
    if rates.shape != leaks.shape or (rates < 0).any():
        raise ArgumentError(f"R must hold {len(leaks)} non-negative rates, one for each promoter state.")
    states = [f"s{s}" for s in range(len(leaks))]
    names = [f"m{j + 1}" for j in range(len(decay))] if stages is None else list(stages)
    are_ids = all(isinstance(name, str) and name.isidentifier() and name.isascii() for name in names)
    if not are_ids or len(names) != len(decay) or len({*names, *states, "cell"}) != len(names) + len(states) + 1:
        raise ArgumentError(f"stages must be {len(decay)} distinct ids, other than the states' s0, s1 and so on.")
    amounts = np.zeros(len(names)) if counts is None else _matrix(counts, "counts")
    if amounts.shape != decay.shape or (amounts < 0).any():
        raise ArgumentError(f"counts must hold {len(names)} non-negative numbers, one for each stage.")

    builder = Builder("", "Built from the matrices M, R and S.")
    for kind, labels, matrix in (("switch", states, switching), ("process", names, processing)):
        for to, source in np.argwhere(matrix).tolist():
            builder.react(f"{kind}_{source}_{to}", labels[source], labels[to], ex.const(matrix[to, source]))
    for s in np.flatnonzero(rates):
        builder.react(f"transcribe_{s}", None, names[0], ex.const(rates[s]), states[s])
    for j in np.flatnonzero(decay):
        builder.react(f"decay_{j}", names[j], None, ex.const(decay[j]))
    start = _start(promoter_start, states)
    builder.amounts = dict.fromkeys(states, 0.0) | {next(iter(start)): 1.0}
    builder.amounts |= dict(zip(names, amounts.tolist(), strict=True))
    model = builder.model()
    if len(start) == 1:
        return model
    return model.with_initial([(p, {next(iter(start)): 0, state: 1}) for state, p in start.items()])


def _start(given: Any, states: list[str]) -> Mapping[str, float]:
    if np.ndim(given) == 0:
        if arguments.whole(given, "promoter_start") >= len(states):
            raise ArgumentError(f"promoter_start is {given}, but the states are numbered 0 to {len(states) - 1}.")
        return {states[int(given)]: 1.0}
    chances = arguments.probabilities(given, "the probabilities in promoter_start")
    if len(chances) != len(states):
        raise ArgumentError(f"promoter_start must hold {len(states)} probabilities, one for each state.")
    return {state: p for state, p in zip(states, chances.tolist(), strict=True) if p}


def paper_model(sites: int = 2, factors: int = 3, stages: int = 3, *, seed: int | None = 0) -> Model:
    """The promoter of Albert's paper, with rates and initial counts drawn from the ranges of its Figure 3.

    A row of `sites` is bound by any of `factors`, which gives (factors + 1)^sites states. Site i is `x{i}`
    when empty and `y{i}_{k}` when factor k is bound. The stages are `m1`, `m2` and so on. Every rate is a
    parameter: `alpha_{i}_{k}` for binding; `beta_{i}_{k}_{left}_{right}` for dissociation beside the given
    neighbours, with 0 for an empty or missing one; `R_{state}` for transcription; `f{j}` and `g{j}` for the
    steps forward and back from stage j; and `d` for the last stage's decay. `to_sbml` writes it.
    """
    sites, factors, stages = (
        arguments.whole(*x, 1) for x in ((sites, "sites"), (factors, "factors"), (stages, "stages"))
    )
    if sites > 16 or (factors + 1) ** sites > limits.PROMOTER_STATES or stages > limits.STAGES:
        raise LimitError(
            f"this is past the limits of {limits.PROMOTER_STATES:,} promoter states and {limits.STAGES} stages. "
            "Use fewer sites, factors or stages."
        )
    random = np.random.default_rng(None if seed is None else arguments.whole(seed, "seed"))
    builder = Builder(
        f"Promoter with {sites} sites and {factors} factors, and {stages} stages",
        "After J. Albert, Dimensionality reduction via path integration for computing mRNA distributions. "
        "Site i is x_i when empty and y_i_k when factor k is bound. Dissociation depends on both neighbours, "
        "every state has its own transcription rate R, and the stages m1, m2, ... interconvert at f and g.",
    )
    places, occupants = range(1, sites + 1), range(factors + 1)

    def site(i: int, k: int) -> str:
        return f"y{i}_{k}" if k else f"x{i}"

    def draw(name: str, low: float, high: float) -> Expr:
        return builder.parameter(name, float(f"{random.uniform(low, high):.6g}"))

    builder.amounts = {site(i, k): float(k == 0) for i in places for k in occupants}
    slowing = 1, *random.integers(1, 5, 2).tolist()  # by the number of bound neighbours
    for i, k in itertools.product(places, occupants[1:]):
        builder.react(f"bind_{i}_{k}", site(i, 0), site(i, k), draw(f"alpha_{i}_{k}", 0.01, 0.1))
        alone, terms = random.uniform(0.001, 0.01), []
        for left, right in itertools.product(*(occupants if j in places else [0] for j in (i - 1, i + 1))):
            value = float(f"{alone / slowing[bool(left) + bool(right)]:.6g}")
            beside = (ex.symbol(site(j, n)) for j, n in ((i - 1, left), (i + 1, right)) if j in places)
            terms.append(ex.mul(builder.parameter(f"beta_{i}_{k}_{left}_{right}", value), *beside))
        builder.react(f"unbind_{i}_{k}", site(i, k), site(i, 0), ex.add(*terms))
    for state in itertools.product(occupants, repeat=sites):
        label = "_".join(map(str, state))
        builder.react(f"transcribe_{label}", None, "m1", draw(f"R_{label}", 1, 50), *map(site, places, state))
    for j in range(1, stages):
        builder.react(f"forward_{j}", f"m{j}", f"m{j + 1}", draw(f"f{j}", 0.05, 0.5))
        builder.react(f"backward_{j + 1}", f"m{j + 1}", f"m{j}", draw(f"g{j + 1}", 0.05, 0.5))
    builder.react("decay", f"m{stages}", None, draw("d", 0.05, 0.5))
    builder.amounts |= {f"m{j + 1}": float(random.integers(0, 51)) for j in range(stages)}
    return builder.model()
