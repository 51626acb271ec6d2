"""These are the defaults of a fit whose model is given by the name of an architecture, such as "telegraph"."""

import math
import os
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sbml_pathint._model import architectures
from sbml_pathint._model.load import ModelSource, load
from sbml_pathint._model.model import Model, scenario_of

BURST_RATES = {"burst_frequency": "k_on", "burst_size": "k_tx"}
"""The rate through which burst frequency or size changes, when it is induced or differs between groups."""
SPECIES = ("pre_mRNA", "mRNA")
"""The species of a built-in model that two counts stand for. One count stands for the last."""

_LIFETIMES_OBSERVED = 3
"""The number of mRNA lifetimes that a time course is guessed to last. It is a judgement, and only sets a start."""
_NEAR_UNIT = (0.1, 10)
"""The decay rates for which a built-in model's own values are a good enough start. This is a judgement."""


class NamedModel(NamedTuple):
    """A named model holds a model, and remembers whether it was given by a built-in name."""

    model: Model
    architecture: str | None
    """The name of the built-in model, or None for one of the user's own."""


def built_in(name: str, n_species: int) -> NamedModel:
    """Return the built-in model of this name, with a splicing step if two species were counted."""
    return NamedModel(architectures.architecture(name, splicing=n_species > 1), name)


def is_built_in(source: object) -> bool:
    """Return whether a source is the name of an architecture. A file of the same name takes precedence."""
    return isinstance(source, str) and architectures.is_architecture(source) and not os.path.isfile(source)


def load_named(source: ModelSource | NamedModel, n_species: int) -> NamedModel:
    """Return the model that a source stands for, whether that is a built-in name or anything that `load` takes."""
    if isinstance(source, NamedModel):
        return source
    return built_in(str(source), n_species) if is_built_in(source) else NamedModel(load(source), None)


def rescale_rates(model: Model, free: Collection[str] | None, times: Sequence[float], decay: float | None) -> Model:
    """Return a built-in model with its free rates in the data's unit of time, as a better start for a fit.

    A built-in model has a decay rate of 1. The data's is `decay` if that is fixed, and is otherwise guessed from the
    latest time. If `free` is None, all rates are free.
    """
    latest = max((t for t in times if t < math.inf), default=0.0)
    is_decay_free = free is None or "d" in free
    unit = decay or (_LIFETIMES_OBSERVED / latest if latest and is_decay_free else 1.0)
    if _NEAR_UNIT[0] <= unit <= _NEAR_UNIT[1]:
        return model
    rates = set(model.parameters if free is None else free) - {"burst_size", *scenario_of(model).overrides}
    return model.with_parameters({name: value * unit for name, value in model.parameters.items() if name in rates})
