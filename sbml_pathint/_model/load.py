"""Reading a model from any source."""

import os
from collections.abc import Sequence
from typing import Protocol

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import ArgumentError, arguments
from sbml_pathint._model.architectures import architecture, is_architecture
from sbml_pathint._model.model import Model
from sbml_pathint._network.readings import NetLaws
from sbml_pathint._roadrunner import reading
from sbml_pathint._roadrunner.drivers import OdeDrivers
from sbml_pathint._sbml.importer import read_network
from sbml_pathint._sbml.source import read_source


class HoldsSBML(Protocol):
    """A libsbml document or a RoadRunner. Neither library declares its types."""

    def getModel(self) -> object: ...


ModelSource = str | bytes | os.PathLike[str] | Model | HoldsSBML


def load(
    source: ModelSource,
    *,
    molecules_per_unit: float | None = None,
    drivers: Sequence[str] = (),
    net_laws: NetLaws = None,
) -> Model:
    """Read a model.

    Args:
        source: a path (SBML, Antimony, gzip or a COMBINE archive), SBML or Antimony text, a libsbml document,
            a RoadRunner, whose current values are used, or the name of a built-in model such as "telegraph".
        molecules_per_unit: molecules in one unit of amount. By default amounts are counts as written, unless
            they only make sense as real moles.
        drivers: species to take from the ODE solution, as rates that vary in time. This is an
            approximation, and results are labelled with it.
        net_laws: "one-way" or "split", for a law such as k*(N - X) that could count free places or be a gain and
            a loss. It settles the laws that `load` warns about. `{reaction: reading}` settles any law.
    """
    molecules_per_unit = arguments.molecules_per_unit(molecules_per_unit)
    if isinstance(source, Model):
        if molecules_per_unit is not None or drivers or net_laws is not None:
            raise ArgumentError("the model is already loaded. Give these options when loading its file.")
        return source
    drivers = [drivers] if isinstance(drivers, str) else list(drivers or ())
    if reading.is_runner(source):
        return Model(
            reading.at_current_values(reading.read_runner(source, molecules_per_unit, drivers, net_laws), source)
        )
    if isinstance(source, str) and is_architecture(source) and not os.path.isfile(source):
        source = architecture(source).to_sbml()
    network = read_network(read_source(source), molecules_per_unit, drivers, net_laws)
    return Model(Scenario(network, drive=OdeDrivers() if drivers else None))
