"""What a fit is asked to do, the same for all genes. `options.py` makes it from a user's arguments."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sbml_pathint._base import DataError, Method
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.initial_formulas import initial_formulas
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._fitting.cells import Cells
from sbml_pathint._fitting.unknowns import Unknowns
from sbml_pathint._network import Expr, expr as ex

_ALWAYS_DESCRIBED = ("species", "labels", "free", "bounds", "alleles", "marginal", "method", "restarts", "seed")


@dataclass(frozen=True, eq=False)
class Setup:
    scenario: Scenario
    species: tuple[str, ...]
    labels: tuple[str, ...]
    """The free parameters, as the user named them."""
    free: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    bounded: tuple[str, ...]
    """The free parameters whose bounds the user gave. The default bounds of the others stand for 0 and infinity."""
    alleles: int
    marginal: bool
    method: Method
    restarts: int | None
    seed: int
    induced: Mapping[str, str] = field(default_factory=dict)
    """The names in `free` that stand for a value before time zero, each with its parameter."""
    new_rna: bool = False
    outliers: float = 0.0
    """The share of cells whose count is taken to be uniform between 0 and the gene's highest count."""
    derived: Mapping[str, Expr] = field(default_factory=dict)
    """Formulas of the model's parameters that are reported beside them."""
    ratio: tuple[str, ...] = ()
    """Parameters that a built-in model may leave open without a flag, as long as its burst size is determined."""
    per_gene: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For parameters that are held at a value of each gene's own, those values by gene."""
    cells: Cells = field(default_factory=Cells)
    vary: tuple[str, ...] = ()
    """The free parameters that have a value for each group of cells."""

    @cached_property
    def own(self) -> list[float]:
        """The model's own value of each free parameter."""
        first, present = self.scenario.phases[0].values, self.scenario.phases[-1].values
        return [first[self.induced[name]] if name in self.induced else present[name] for name in self.free]

    @cached_property
    def unknowns(self) -> Unknowns:
        labels = dict(zip(self.free, self.labels, strict=True))
        return Unknowns(labels, self.bounds, self.own, self.vary, self.cells.groups, self.bounded)

    def scenario_at(self, values: Floats) -> Scenario:
        """With these values of the free parameters."""
        scenario, given = self.scenario, dict(zip(self.free, values.tolist(), strict=True))
        if self.induced:
            before = {parameter: given.pop(name) for name, parameter in self.induced.items()}
            scenario = dataclasses.replace(scenario, before={**(scenario.before or {}), **before})
        return scenario.with_overrides(given)

    def of_free(self, formula: Expr) -> Expr:
        """A formula of the model's parameters, with numbers in the place of all that are not free."""
        return ex.substitute(formula, self._meanings)

    @cached_property
    def _meanings(self) -> dict[str, Expr]:
        return initial_formulas(self.scenario, {name: ex.symbol(name) for name in self.free})

    def for_gene(self, gene: str) -> "Setup":
        if not self.per_gene:
            return self
        if missing := [name for name, values in self.per_gene.items() if gene not in values]:
            raise DataError(f"no value of {missing[0]!r} is given for {gene!r}. Add one, or leave the gene out.")
        own = {name: values[gene] for name, values in self.per_gene.items()}
        return dataclasses.replace(self, scenario=self.scenario.with_overrides(own), per_gene={})

    def description(self) -> dict[str, Any]:
        """All that decides a result, apart from the counts. Journals hold it, so what is at its default stays out."""
        scenario, network = self.scenario, self.scenario.network
        starts = [(w, sorted((n, np.asarray(x).tolist()) for n, x in a.items())) for w, a in scenario.starts]
        parts: tuple[object, ...] = (
            network.source.text if network.source else Scenario(network).to_sbml(),
            [(sorted(phase.values.items()), phase.start, phase.end) for phase in scenario.phases],
            (starts, sorted(scenario.overrides), network.drivers, network.reactions_per_unit),
        )
        later = {
            "induced": dict(self.induced),
            "new_rna": self.new_rna,
            "outliers": self.outliers,
            "derived": {name: repr(formula) for name, formula in self.derived.items()},
            "fixed": self.per_gene and _digest(json.dumps(self.per_gene, sort_keys=True)),
            "vary": self.vary,
        }
        return {
            "model": _digest(repr((*parts, network.choices) if network.choices else parts)),
            **{name: getattr(self, name) for name in _ALWAYS_DESCRIBED},
            **{name: value for name, value in later.items() if value},
            **self.cells.description(),
        }


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
