"""This file builds models in Python, without SBML: from matrices, and as the paper's promoter."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ArgumentError, LimitError, arguments, limits
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._model.model import Model
from sbml_pathint._network import Expr, Network, Reaction, Species, expr as ex

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.sparse import sparray

# A column sum within this share of its diagonal entry is taken for zero. It is a judgement, which allows for the
# rounding of a few hundred terms.
_COLUMN_SUM_ROUNDING = 1e-13


class NetworkBuilder:
    """A builder collects reactions, parameter values and initial counts, and makes a model of them.

    The species are the keys of `amounts`, which the caller fills with their initial counts.
    """

    def __init__(self, name: str, note: str) -> None:
        """Start an empty model, with a note that says where it comes from."""
        self.name, self.note = name, note
        self.amounts: dict[str, float] = {}
        self.values: dict[str, float] = {}
        self.reactions: list[Reaction] = []

    def parameter(self, name: str, value: float) -> Expr:
        """Return the symbol of a parameter, and give it this value unless it already has one."""
        self.values.setdefault(name, value)
        return ex.symbol(name)

    def react(self, name: str, source: str | None, product: str | None, rate: Expr, *catalysts: str) -> None:
        """Add a mass-action reaction from `source` to `product`, either of which may be nothing.

        Its rate is also proportional to the count of each catalyst.
        """
        changes = {species: change for species, change in ((source, ex.MINUS_ONE), (product, ex.ONE)) if species}
        factors = (ex.symbol(species) for species in (source, *catalysts) if species)
        self.reactions.append(Reaction(name, ex.mul(rate, *factors), changes))

    def burst(self, name: str, product: str, rate: Expr, size: Expr) -> None:
        """Add a reaction that makes bursts of geometric size with the mean `size`.

        A geometric count is a Poisson count whose mean is drawn from an exponential distribution.
        """
        mean = ex.draw("exponential", len(self.reactions), [ex.div(ex.ONE, size)])
        number = ex.draw("poisson", len(self.reactions), [mean])
        self.reactions.append(Reaction(name, rate, {product: number}))

    def model(self) -> Model:
        """Return the model, with all species in one compartment called "cell"."""
        species = {n: Species(n, "", "cell", ex.symbol(n), ex.symbol(n), False, 1.0) for n in self.amounts}
        initial = {name: ex.const(value) for name, value in (self.amounts | self.values).items()}
        network = Network(self.name, species, frozenset(species), tuple(self.reactions), initial, notes=(self.note,))
        return Model(Scenario(network))


def _finite_array(value: Any, name: str) -> np.ndarray:
    """Return a dense copy of the argument called `name`. Raise an error unless all its entries are finite numbers."""
    try:
        array = np.array(value.toarray() if hasattr(value, "toarray") else value, float)
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        raise ArgumentError(f"{name} has an entry that is not finite. Give finite rates.")
    return array


def _transitions_and_losses(value: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Split a square matrix of rates into its off-diagonal part, and what each column loses beyond that."""
    matrix = np.atleast_2d(_finite_array(value, name))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ArgumentError(f"{name} has the shape {matrix.shape}. Give a square matrix.")
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0.0)
    if (matrix < 0).any():
        row, column = np.argwhere(matrix < 0)[0]
        raise ArgumentError(f"{name}[{row}, {column}] is negative. Only the diagonal holds losses.")
    losses = -diagonal - matrix.sum(axis=0)
    return matrix, np.where(np.abs(losses) <= _COLUMN_SUM_ROUNDING * np.abs(diagonal), 0.0, losses)


def from_matrices(
    M: ArrayLike | sparray,
    R: ArrayLike | sparray,
    S: ArrayLike | sparray,
    *,
    promoter_start: ArrayLike = 0,
    counts: ArrayLike | None = None,
    stages: Sequence[str] | None = None,
) -> Model:
    """Build a model from the paper's matrices, without SBML. Columns are sources.

    Args:
        M: `M[s', s]` is the rate from promoter state s to s'. Each column sums to zero.
        R: `R[s]` is the rate at which state s makes the first stage. The paper's diagonal matrix is accepted.
        S: `S[j, l]` is the rate from stage l to stage j, with every loss on the diagonal.
        promoter_start: the number of the initial promoter state, or the probability of each state.
        counts: the initial count of each stage. Zero by default.
        stages: the ids of the stages, which are "m1", "m2" and so on by default.

    Returns:
        The model. Its promoter states are the species "s0", "s1" and so on.

    Examples:
        A gene that is on for a quarter of the time, and then makes 40 molecules per lifetime:

        >>> import sbml_pathint as spi
        >>> model = spi.from_matrices(M=[[-0.5, 1.5], [0.5, -1.5]], R=[0, 40], S=[[-1]])
        >>> round(float(model.moments("m1").mean), 4)
        10.0
    """
    switching, leaks = _transitions_and_losses(M, "M")
    processing, decay = _transitions_and_losses(S, "S")
    rates = np.atleast_1d(_finite_array(R, "R"))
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
    amounts = np.zeros(len(names)) if counts is None else _finite_array(counts, "counts")
    if amounts.shape != decay.shape or (amounts < 0).any():
        raise ArgumentError(f"counts must hold {len(names)} non-negative numbers, one for each stage.")

    builder = NetworkBuilder("", "Built from the matrices M, R and S.")
    for kind, labels, matrix in (("switch", states, switching), ("process", names, processing)):
        for to, source in np.argwhere(matrix).tolist():
            builder.react(f"{kind}_{source}_{to}", labels[source], labels[to], ex.const(matrix[to, source]))
    for s in np.flatnonzero(rates):
        builder.react(f"transcribe_{s}", None, names[0], ex.const(rates[s]), states[s])
    for j in np.flatnonzero(decay):
        builder.react(f"decay_{j}", names[j], None, ex.const(decay[j]))
    start = _start_probabilities(promoter_start, states)
    first_state = next(iter(start))
    builder.amounts = dict.fromkeys(states, 0.0) | {first_state: 1.0}
    builder.amounts |= dict(zip(names, amounts.tolist(), strict=True))
    model = builder.model()
    if len(start) == 1:
        return model
    return model.with_initial([(p, {first_state: 0, state: 1}) for state, p in start.items()])


def _start_probabilities(given: Any, states: list[str]) -> dict[str, float]:
    """Return the probability of each promoter state in which a cell can start, from `promoter_start`."""
    if np.ndim(given) == 0:
        if arguments.whole(given, "promoter_start") >= len(states):
            raise ArgumentError(f"promoter_start is {given}, but the states are numbered 0 to {len(states) - 1}.")
        return {states[int(given)]: 1.0}
    probabilities = arguments.probabilities(given, "the probabilities in promoter_start")
    if len(probabilities) != len(states):
        raise ArgumentError(f"promoter_start must hold {len(states)} probabilities, one for each state.")
    return {state: p for state, p in zip(states, probabilities.tolist(), strict=True) if p}


def paper_model(sites: int = 2, factors: int = 3, stages: int = 3, *, seed: int | None = 0) -> Model:
    """Build the promoter of Albert's paper, with rates and initial counts drawn from the ranges of its Figure 3.

    A row of sites is bound by any of several factors, which gives (factors + 1)^sites states. Site i is `x{i}`
    when empty and `y{i}_{k}` when factor k is bound. The stages are `m1`, `m2` and so on. Every rate is a
    parameter: `alpha_{i}_{k}` for binding; `beta_{i}_{k}_{left}_{right}` for dissociation beside the given
    neighbours, with 0 for an empty or missing one; `R_{state}` for transcription; `f{j}` and `g{j}` for the
    steps forward and back from stage j; and `d` for the last stage's decay.

    Args:
        sites: the number of binding sites.
        factors: the number of kinds of transcription factor.
        stages: the number of stages that the RNA passes through.
        seed: a whole number that fixes the rates and counts, or None for new ones each time.

    Returns:
        The model, which `Model.to_sbml` can write to a file.

    Raises:
        LimitError: if it would have too many promoter states or stages.

    Examples:
        >>> import sbml_pathint as spi
        >>> spi.paper_model(sites=1, factors=2, stages=2).species
        ('x1', 'y1_1', 'y1_2', 'm1', 'm2')
    """
    sites = arguments.whole(sites, "sites", 1)
    factors = arguments.whole(factors, "factors", 1)
    stages = arguments.whole(stages, "stages", 1)
    most_sites = limits.PROMOTER_STATES.bit_length()  # testing this first avoids computing a huge power
    if sites > most_sites or (factors + 1) ** sites > limits.PROMOTER_STATES or stages > limits.STAGES:
        raise LimitError(
            f"this is past the limits of {limits.PROMOTER_STATES:,} promoter states and {limits.STAGES} stages. "
            "Use fewer sites, factors or stages."
        )
    random = np.random.default_rng(None if seed is None else arguments.whole(seed, "seed"))
    builder = NetworkBuilder(
        f"Promoter with {sites} sites and {factors} factors, and {stages} stages",
        "After J. Albert, Dimensionality reduction via path integration for computing mRNA distributions. "
        "Site i is x_i when empty and y_i_k when factor k is bound. Dissociation depends on both neighbours, "
        "every state has its own transcription rate R, and the stages m1, m2, ... interconvert at f and g.",
    )
    positions, occupants = range(1, sites + 1), range(factors + 1)

    def site(i: int, k: int) -> str:
        return f"y{i}_{k}" if k else f"x{i}"

    def random_rate(name: str, low: float, high: float) -> Expr:
        return builder.parameter(name, float(f"{random.uniform(low, high):.6g}"))

    builder.amounts = {site(i, k): float(k == 0) for i in positions for k in occupants}
    slowing = 1, *random.integers(1, 5, 2).tolist()  # by the number of bound neighbours
    for i, k in itertools.product(positions, occupants[1:]):
        builder.react(f"bind_{i}_{k}", site(i, 0), site(i, k), random_rate(f"alpha_{i}_{k}", 0.01, 0.1))
        alone, terms = random.uniform(0.001, 0.01), []
        for left, right in itertools.product(*(occupants if j in positions else [0] for j in (i - 1, i + 1))):
            value = float(f"{alone / slowing[bool(left) + bool(right)]:.6g}")
            beside = (ex.symbol(site(j, n)) for j, n in ((i - 1, left), (i + 1, right)) if j in positions)
            terms.append(ex.mul(builder.parameter(f"beta_{i}_{k}_{left}_{right}", value), *beside))
        builder.react(f"unbind_{i}_{k}", site(i, k), site(i, 0), ex.add(*terms))
    for state in itertools.product(occupants, repeat=sites):
        label = "_".join(map(str, state))
        builder.react(f"transcribe_{label}", None, "m1", random_rate(f"R_{label}", 1, 50), *map(site, positions, state))
    for j in range(1, stages):
        builder.react(f"forward_{j}", f"m{j}", f"m{j + 1}", random_rate(f"f{j}", 0.05, 0.5))
        builder.react(f"backward_{j + 1}", f"m{j + 1}", f"m{j}", random_rate(f"g{j + 1}", 0.05, 0.5))
    builder.react("decay", f"m{stages}", None, random_rate("d", 0.05, 0.5))
    builder.amounts |= {f"m{j + 1}": float(random.integers(0, 51)) for j in range(stages)}
    return builder.model()
