"""This file shows a model as the paper's matrices M, R and S, for users to look at."""

import html
from functools import cached_property

import numpy as np

from sbml_pathint._base import listed
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.plan import Plan
from sbml_pathint._problem.problem import Problem
from sbml_pathint._problem.waits import refusal
from sbml_pathint._solvers import promoter

# These limits on what is printed are judgements.
_MOST_STATES_SHOWN = 16
_MOST_STATES_FOR_M = 1000  # beyond this, M is not built just to be printed


class System:
    """A system holds the part of a model upstream of one species, as matrices. `Model.system` returns it.

    M holds the rates between promoter states, R the transcription rates, and S the rates between stages. Columns are
    sources, and the rates are those at the start. Independent gene copies are described by a single copy, and
    independent genes by blocks of M.

    Examples:
        >>> import sbml_pathint as spi
        >>> system = spi.architecture("telegraph").system("mRNA")
        >>> system.promoter_species
        ('G_off', 'G_on')
        >>> system.M.tolist(), system.R.tolist(), system.S.tolist()
        ([[-1.0, 2.0], [1.0, -2.0]], [0.0, 30.0], [[-1.0]])
    """

    def __init__(self, plan: Plan, problem: Problem) -> None:
        """Take the names from the plan, and the rates from the problem's first output time."""
        self._plan, self._structure = plan, problem.structure
        segment, elapsed = problem.output_times[0]
        self._rates = problem.segments[segment].rates_at(elapsed)
        gene_states = [name for gene in plan.partition.genes for name in gene]
        self.promoter_species: tuple[str, ...] = (*plan.partition.enumerated, *gene_states)
        """The ids of the species that make up the promoter."""
        self.stages: tuple[str, ...] = tuple(plan.partition.stages)
        """The ids of the first-order species, in the order of S."""
        start = problem.starts[0]
        in_blocks = np.add.reduceat(np.array(start.copies) @ start.promoters, self._structure.blocks[:-1])
        self.copies: tuple[int, ...] = tuple(round(n) for n in in_blocks)
        """How many independent copies of each block of M there are."""

    @cached_property
    def promoter_states(self) -> np.ndarray:
        """`promoter_states[s, i]` is the count of `promoter_species[i]` in state s."""
        plan = self._plan
        states = np.zeros((self._structure.n_states, len(self.promoter_species)))
        states[: len(plan.counts), : len(plan.partition.enumerated)] = plan.counts
        column = {name: i for i, name in enumerate(self.promoter_species)}
        for s, name in enumerate(plan.states):
            if name in column:
                states[s, column[name]] = 1
        return states if (states % 1).any() else states.astype(np.int64)

    @cached_property
    def M(self) -> Floats:
        """`M[s', s]` is the rate from promoter state s to s'. The columns sum to zero."""
        return promoter.generator(self._structure).dense(self._rates)

    @cached_property
    def emission(self) -> Floats:
        """`emission[j, s]` is the mean rate at which state s makes molecules of stage j."""
        source, _, product, slot = self._structure.edges.T
        result = np.zeros((self._structure.n_states, len(self.stages)))
        np.add.at(result, source, self._structure.mean_products(self._rates)[product] * self._rates[slot, None])
        return result.T

    @property
    def R(self) -> Floats:
        """`R[s]` is the transcription rate in state s, in molecules, over all the stages that it enters."""
        return self.emission.sum(axis=0)

    @cached_property
    def S(self) -> Floats:
        """`S[j, l]` is the rate from stage l to stage j, with every loss on the diagonal."""
        for reaction in self._structure.delays.values():
            raise refusal(reaction, "which no matrix of rates describes. Take S from the model without the delay.")
        return self._structure.drift(self._rates)

    def __repr__(self) -> str:
        """List the promoter's states, the stages, any fixed delays, and the matrices."""
        n = self._structure.n_states
        species = listed(list(self.promoter_species), 20)
        lines = [f"Promoter: {n:,} states of {species}" if n > 1 else "Promoter: 1 state"]
        if self.copies != (1,):
            lines.append(f"  in independent blocks, with copies: {', '.join(map(str, self.copies))}")
        for s, counts in enumerate(self.promoter_states[:_MOST_STATES_SHOWN] if self.promoter_species else ()):
            present = [f"{name}={x:g}" for name, x in zip(self.promoter_species, counts, strict=True) if x]
            lines.append(f"  state {s}: {', '.join(present) or 'all zero'}")
        if n > _MOST_STATES_SHOWN:
            lines.append(f"  and {n - _MOST_STATES_SHOWN:,} more")
        lines.append(f"Stages: {listed(list(self.stages), 30) or 'none'}")
        for branch, reaction in self._structure.delays.items():
            stage, _, slot = self._structure.branches[branch]
            wait = f"exactly {1 / self._rates[slot]:.6g}" if self._rates[slot] else "for ever"
            lines.append(f"  fixed delay: each {self.stages[stage]} waits {wait} for {reaction}, from its arrival")
        matrices = ["M", "R"] if self._structure.delays else ["M", "R", "S"]
        for name in matrices if self.stages else ["M"]:
            if name == "M" and n > _MOST_STATES_FOR_M:
                lines.append(f"M is {n:,} × {n:,}")
                continue
            with np.printoptions(linewidth=200, threshold=_MOST_STATES_SHOWN**2, formatter={"all": "{:9.4g}".format}):
                matrix = np.array2string(getattr(self, name) + 0.0, prefix="M = ")  # adding zero turns -0 into 0
            lines.append(f"{name} = {matrix}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        """Return the same text for a notebook."""
        return f"<pre>{html.escape(repr(self))}</pre>"
