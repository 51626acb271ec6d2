"""What a fit assumes when a model is given by the name of an architecture."""

import math
import os
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sbml_pathint._model import architectures
from sbml_pathint._model.load import ModelSource, load
from sbml_pathint._model.model import Model, scenario_of

LEVERS = {"burst_frequency": "k_on", "burst_size": "k_tx"}
"""The rate through which each changes, when it is induced or differs between groups."""


class Named(NamedTuple):
    model: Model
    architecture: str | None


def built_in(name: str, n_species: int) -> Named:
    return Named(architectures.architecture(name, splicing=n_species > 1), name)


def is_built_in(source: object) -> bool:
    return isinstance(source, str) and architectures.is_architecture(source) and not os.path.isfile(source)


def named(source: ModelSource | Named, n_species: int) -> Named:
    if isinstance(source, Named):
        return source
    return built_in(str(source), n_species) if is_built_in(source) else Named(load(source), None)


def species(n_species: int) -> tuple[str, ...]:
    return ("pre_mRNA", "mRNA")[-n_species:]


def stimulated(parameters: Collection[str]) -> list[str]:
    """The rates that a stimulus is taken to change, if none is named: those that set how often and how much."""
    return [name for name in (*LEVERS, *LEVERS.values()) if name in parameters]


def in_the_datas_time(model: Model, free: Collection[str] | None, times: Sequence[float], decay: float | None) -> Model:
    """With its free rates in the data's unit of time, where that is far from the lifetime of 1 that the model has."""
    latest = max((t for t in times if t < math.inf), default=0.0)
    unit = decay or (3 / latest if latest and (free is None or "d" in free) else 1.0)
    if 0.1 <= unit <= 10:
        return model
    rates = set(model.parameters if free is None else free) - {"burst_size", *scenario_of(model).overrides}
    return model.with_parameters({name: value * unit for name, value in model.parameters.items() if name in rates})
