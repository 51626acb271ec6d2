"""The matrices of the paper, for users to look at."""

import html
from functools import cached_property

import numpy as np

from sbml_pathint._analysis.plan import Plan
from sbml_pathint._base import listed
from sbml_pathint._base.arrays import Floats
from sbml_pathint._solvers import promoter
from sbml_pathint._solvers.delays.waits import refusal
from sbml_pathint._solvers.problem import Problem

_SHOWN = 16


class System:
    """The part of a model upstream of one species. Columns are sources, and rates are those at the start.

    Independent gene copies are described by a single copy, and independent genes by blocks of M.
    """

    def __init__(self, plan: Plan, problem: Problem) -> None:
        self._plan, self._structure = plan, problem.structure
        self._rates = problem.segments[problem.marks[0][0]].rates_at(problem.marks[0][1])
        roles = plan.partition
        self.promoter_species: tuple[str, ...] = (*roles.enumerated, *(name for gene in roles.genes for name in gene))
        """The ids of the species that make up the promoter."""
        self.stages: tuple[str, ...] = tuple(roles.stages)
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
        n = self._structure.n_states
        lines = [
            f"Promoter: {n:,} states of {listed(list(self.promoter_species), 20)}" if n > 1 else "Promoter: 1 state"
        ]
        if self.copies != (1,):
            lines.append(f"  in independent blocks, with copies: {', '.join(map(str, self.copies))}")
        for s, counts in enumerate(self.promoter_states[:_SHOWN] if self.promoter_species else ()):
            present = [f"{name}={x:g}" for name, x in zip(self.promoter_species, counts, strict=True) if x]
            lines.append(f"  state {s}: {', '.join(present) or 'all zero'}")
        if n > _SHOWN:
            lines.append(f"  and {n - _SHOWN:,} more")
        lines.append(f"Stages: {listed(list(self.stages), 30) or 'none'}")
        for branch, reaction in self._structure.delays.items():
            stage, _, slot = self._structure.branches[branch]
            wait = f"exactly {1 / self._rates[slot]:.6g}" if self._rates[slot] else "for ever"
            lines.append(f"  fixed delay: each {self.stages[stage]} waits {wait} for {reaction}, from its arrival")
        for name in ("M",) if not self.stages else ("M", "R") if self._structure.delays else ("M", "R", "S"):
            if name == "M" and n > 1000:
                lines.append(f"M is {n:,} × {n:,}")
                continue
            with np.printoptions(linewidth=200, threshold=_SHOWN**2, formatter={"all": "{:9.4g}".format}):
                matrix = np.array2string(getattr(self, name) + 0.0, prefix="M = ")
            lines.append(f"{name} = {matrix}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
