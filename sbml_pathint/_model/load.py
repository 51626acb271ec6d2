"""This file reads a model from a file, from text or from tellurium."""

import os
from collections.abc import Sequence
from typing import Protocol

from sbml_pathint._base import ArgumentError, ModelError, arguments
from sbml_pathint._model.architectures import CHOICES, architecture, is_architecture
from sbml_pathint._model.model import Model
from sbml_pathint._network.readings import NetLaws
from sbml_pathint._roadrunner import reading
from sbml_pathint._roadrunner.drivers import scenario_with_drivers
from sbml_pathint._sbml.importer import read_network
from sbml_pathint._sbml.mass_action import Propensities
from sbml_pathint._sbml.source import read_source


class HoldsSBML(Protocol):
    """A libsbml document or a RoadRunner. Neither library declares its types."""

    def getModel(self) -> object:
        """Return the libsbml model."""


ModelSource = str | bytes | os.PathLike[str] | Model | HoldsSBML


def load(
    source: ModelSource,
    *,
    molecules_per_unit: float | None = None,
    drivers: Sequence[str] = (),
    net_laws: NetLaws = None,
    propensities: Propensities = None,
) -> Model:
    """Read a model from a file, from text or from tellurium.

    Whatever has to be assumed about the model is given as a `PathIntWarning`, and again by `print(model)`.

    Args:
        source: a path (SBML, Antimony, gzip or a COMBINE archive), SBML or Antimony text, a libsbml document,
            a RoadRunner, whose current values are used, or the name of a built-in model such as "telegraph".
            A `Model` is returned as it is.
        molecules_per_unit: molecules in one unit of amount. By default amounts are counts as written, unless
            they only make sense as real moles.
        drivers: species to take from the ODE solution, as rates that vary in time. This is an
            approximation, and results are labelled with it and with the share of the variance that it leaves out.
        net_laws: "one-way" or "split", for a rate law such as k*(N - X) that could count free places or be a gain
            and a loss. It settles the rate laws that `load` warns about. `{reaction: reading}` settles any rate law.
        propensities: "combinatorial" reads a mass-action law with a repeated reactant as COPASI's stochastic
            simulations do, so that k*A^2 for 2 A -> D becomes k*A*(A - 1). "as-written" takes every rate law as it
            stands. By default they are taken as written, except where bioscrape's annotation states another.

    Returns:
        The model, with the parameter values and initial amounts of the source.

    Raises:
        ModelError: if the source cannot be read, or is not a valid model.
        LimitError: if it is larger than the package's limits.
        ArgumentError: if an option is not valid for it.

    Examples:
        >>> import sbml_pathint as spi
        >>> model = spi.load("=> mRNA; k; mRNA => ; d*mRNA; k = 10; d = 1")
        >>> round(float(model.moments("mRNA", 1.0).mean), 4)
        6.3212

        Four molecules that pair up, as COPASI would simulate them:

        >>> dimers = spi.load("2 A => D; 0.1*A^2; A = 4", propensities="combinatorial")
        >>> round(float(dimers.moments("D", 1.0).mean), 4)
        0.7766
    """
    molecules_per_unit = arguments.molecules_per_unit(molecules_per_unit)
    if isinstance(source, Model):
        if molecules_per_unit is not None or drivers or net_laws is not None or propensities is not None:
            raise ArgumentError("the model is already loaded. Give these options when loading its file.")
        return source
    drivers = [drivers] if isinstance(drivers, str) else list(drivers or ())
    if reading.is_runner(source):
        scenario = reading.read_runner(source, molecules_per_unit, drivers, net_laws, propensities)
        return Model(reading.at_current_values(scenario, source))
    if isinstance(source, str) and is_architecture(source) and not os.path.isfile(source):
        source = architecture(source).to_sbml()
    elif isinstance(source, str) and source.isidentifier() and not os.path.exists(source):
        raise ModelError(
            f"cannot read {source}: there is no such file or built-in model. Check the path, or choose from {CHOICES}."
        )
    network = read_network(read_source(source), molecules_per_unit, drivers, net_laws, propensities)
    return Model(scenario_with_drivers(network))
