"""Hold what a fit is asked to do, and lay out its unknowns. `options.py` makes a setup from a user's arguments."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sbml_pathint._base import ArgumentError, Method, remembered
from sbml_pathint._base.arrays import Floats
from sbml_pathint._classify.initial_formulas import initial_formulas
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._fitting.cells import Cells, digest, value_for_gene
from sbml_pathint._fitting.detection import Detection
from sbml_pathint._network import Expr, expr as ex

_ALWAYS_DESCRIBED = ("species", "labels", "free", "bounds", "alleles", "marginal", "method", "restarts", "seed")
"""The fields that the first release wrote to every journal. Other options are written only if they are used."""


@dataclass(frozen=True, eq=False)
class Setup:
    """A setup holds the model, the free parameters and the checked options of a fit. All genes share it.

    The fields that have no sentence here are the options of `fit` of the same names.
    """

    scenario: Scenario
    """The model, with its fixed values and its start."""
    species: tuple[str, ...]
    labels: tuple[str, ...]
    """The free parameters, as the user named them."""
    free: tuple[str, ...]
    """Their ids in the model."""
    bounds: tuple[tuple[float, float], ...]
    bounded: tuple[str, ...]
    """The free parameters whose bounds the user gave. The default bounds of the others stand for 0 and infinity."""
    alleles: int
    """The number of alleles. If that differs between cells, `for_condition` sets it."""
    marginal: bool
    method: Method
    restarts: int | None
    """The number of random restarts, or None to let the search decide."""
    seed: int
    induced: Mapping[str, str] = field(default_factory=dict)
    """The names in `free` that stand for a value before time zero, each with its parameter."""
    new_rna: bool = False
    outliers: float = 0.0
    """The share of cells whose count is taken to be uniform between 0 and the gene's highest count."""
    derived: Mapping[str, Expr] = field(default_factory=dict)
    """Formulas of the model's parameters that are reported beside them."""
    burst_size_rates: tuple[str, ...] = ()
    """The rates whose ratio is a built-in model's burst size. While that is determined, they may be left open."""
    per_gene: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For parameters that are held at a value of each gene's own, those values by gene."""
    cells: Cells = field(default_factory=Cells)
    vary: tuple[str, ...] = ()
    """The free parameters that have a value for each group of cells."""
    known: Mapping[str, int] = field(default_factory=dict)
    """For each parameter whose value differs between the conditions, by id, its column in their values."""
    detection: Mapping[str, Detection] = field(default_factory=dict)
    """The detection of each species that has one."""

    @cached_property
    def model_values(self) -> list[float]:
        """The model's own value of each free parameter."""
        first, present = self.scenario.phases[0].values, self.scenario.phases[-1].values
        return [first[self.induced[name]] if name in self.induced else present[name] for name in self.free]

    @cached_property
    def unknowns(self) -> Unknowns:
        """The layout of the vector that the search moves."""
        return Unknowns(self)

    def scenario_at(self, values: Floats) -> Scenario:
        """Return the scenario at these values of the free parameters, which are in the order of `free`."""
        scenario, given = self.scenario, dict(zip(self.free, values.tolist(), strict=True))
        if self.induced:
            before = {parameter: given.pop(name) for name, parameter in self.induced.items()}
            scenario = dataclasses.replace(scenario, before={**(scenario.before or {}), **before})
        return scenario.with_overrides(given)

    def in_free_parameters(self, formula: Expr) -> Expr:
        """Return a formula of the model's parameters with numbers in the place of all that are not free.

        An error is raised if the formula has no one value, because it `differs_between_cells`.
        """
        found = ex.substitute(formula, self._formulas_of_free)
        if known := found.symbols & self.known.keys():
            raise ArgumentError(
                f"a formula depends on {min(known)!r}, whose known value differs between cells. Write it with a number "
                "in that place."
            )
        return found

    def differs_between_cells(self, formula: Expr) -> bool:
        """Return whether a formula of the model's parameters depends on one that is known in each cell."""
        return bool(self.known) and not ex.substitute(formula, self._formulas_of_free).symbols.isdisjoint(self.known)

    @cached_property
    def _formulas_of_free(self) -> dict[str, Expr]:
        """Each of the model's parameters as a formula of the free and known ones, through its initial assignments."""
        return initial_formulas(self.scenario, {name: ex.symbol(name) for name in (*self.free, *self.known)})

    def for_gene(self, gene: str) -> Setup:
        """Return the setup with a gene's own fixed values in the scenario, or raise an error if it lacks one."""
        if not self.per_gene:
            return self
        of_gene = {name: value_for_gene(values, name, gene) for name, values in self.per_gene.items()}
        return dataclasses.replace(self, scenario=self.scenario.with_overrides(of_gene), per_gene={})

    def for_condition(self, code: int) -> Setup:
        """Return the setup with the alleles and the known values of the condition that has this code."""
        if self.cells.conditions is None:
            return self
        setups = _setups_by_condition(self)
        if code not in setups:
            values = self.cells.conditions.values[code].tolist()
            scenario = self.scenario.with_overrides({name: values[column] for name, column in self.known.items()})
            setups[code] = dataclasses.replace(self, scenario=scenario, alleles=int(values[0]), known={})
        return setups[code]

    def description(self) -> dict[str, Any]:
        """Return all that decides a result apart from the counts, for a journal to recognise its run by.

        Journals of earlier releases must go on resuming. So nothing here may change, and a new option stays out while
        it has its default.
        """
        scenario, network = self.scenario, self.scenario.network
        starts = [
            (weight, sorted((name, np.asarray(value).tolist()) for name, value in start.items()))
            for weight, start in scenario.starts
        ]
        parts: tuple[object, ...] = (
            network.source.text if network.source else Scenario(network).to_sbml(),
            [(sorted(phase.values.items()), phase.start, phase.end) for phase in scenario.phases],
            (starts, sorted(scenario.overrides), network.drivers, network.reactions_per_unit),
        )
        optional = {
            "induced": dict(self.induced),
            "new_rna": self.new_rna,
            "outliers": self.outliers,
            "derived": {name: repr(formula) for name, formula in self.derived.items()},
            "fixed": self.per_gene and digest(json.dumps(self.per_gene, sort_keys=True)),
            "vary": self.vary,
            "detection": {name: each.fingerprint() for name, each in self.detection.items()},
        }
        return {
            "model": digest(repr((*parts, network.choices) if network.choices else parts)),
            **{name: getattr(self, name) for name in _ALWAYS_DESCRIBED},
            **{name: value for name, value in optional.items() if value},
            **self.cells.description(),
        }


@remembered
def _setups_by_condition(setup: Setup) -> dict[int, Setup]:
    """Return the cache of a setup's versions for each condition, through which genes share their preparation."""
    return {}


def in_group(name: str, group: str | None) -> str:
    """Return the label of a quantity in one group, such as "k_on[treated]", or its name if the group is None."""
    return name if group is None else f"{name}[{group}]"


class Unknowns:
    """The unknowns of a fit are the logarithms of its free parameters.

    A parameter that varies between groups of cells gives one unknown for each group, and any other gives one for all.
    """

    def __init__(self, setup: Setup) -> None:
        """Lay out the unknowns of a setup."""
        labels = dict(zip(setup.free, setup.labels, strict=True))
        groups, vary = setup.cells.groups, set(setup.vary)
        self.groups, self._vary = groups, vary
        self._labels_by_group = {
            group: {name: in_group(label, group if name in vary else None) for name, label in labels.items()}
            for group in groups
        }
        parameter_of = {self._labels_by_group[group][name]: i for i, name in enumerate(labels) for group in groups}
        parameters = list(parameter_of.values())  # for each unknown, the position of its free parameter
        self.labels = tuple(parameter_of)
        """The name of each unknown, such as "k_tx" or "k_on[treated]"."""
        self.positions = {
            group: np.array([self.labels.index(label) for label in of_group.values()], np.int64)
            for group, of_group in self._labels_by_group.items()
        }
        """For each group, where each of its free parameters is among the unknowns."""
        self.low, self.high = np.log(np.array(setup.bounds, float).reshape(-1, 2))[parameters].T.copy()
        self.model_values = np.log(np.array(setup.model_values, float))[parameters]
        """The unknowns at the model's own values. Like `low` and `high`, they are logarithms."""
        self.has_given_bounds = np.array([name in setup.bounded for name in labels], bool)[parameters]
        """For each unknown, whether its bounds are the user's and not the default ones."""

    def from_groups(self, points: Sequence[Floats]) -> Floats:
        """Return the unknowns for the logarithms of each group's free parameters. A shared one gets their mean."""
        positions = np.concatenate(list(self.positions.values()))
        return np.bincount(positions, np.concatenate(points)) / np.bincount(positions)

    def for_group(self, formula: Expr, group: str | None) -> Expr:
        """Return a formula of the free parameters as a formula of one group's unknowns."""
        return ex.substitute(formula, {name: ex.symbol(label) for name, label in self._labels_by_group[group].items()})

    def formulas(self, name: str, formula: Expr) -> dict[str, Expr]:
        """Return a formula of the free parameters by label: one for each group if it varies, and otherwise one."""
        if self._vary.isdisjoint(formula.symbols):
            return {name: self.for_group(formula, self.groups[0])}
        return {in_group(name, group): self.for_group(formula, group) for group in self.groups}
