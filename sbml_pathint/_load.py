"""Reading a model from any source."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from . import _arguments
from ._errors import ArgumentError
from ._model import Core, Model
from .host import _values
from .host._drivers import OdeDrivers
from .sbml._importer import read_network
from .sbml._source import read_source


def load(source: Any, *, molecules_per_unit: float | None = None, drivers: Sequence[str] = ()) -> Model:
    """Read a model.

    Args:
        source: a path (SBML, Antimony, gzip or a COMBINE archive), SBML or Antimony text, a libsbml document,
            or a RoadRunner, whose current values are used.
        molecules_per_unit: molecules in one unit of amount. By default amounts are counts as written, unless
            they only make sense as real moles.
        drivers: species to take from the host's ODE solution, as rates that vary in time. This is an
            approximation, and results are labelled with it.
    """
    molecules_per_unit = _arguments.molecules_per_unit(molecules_per_unit)
    if isinstance(source, Model):
        if molecules_per_unit is not None or drivers:
            raise ArgumentError("the model is already loaded. Give these options when loading its file.")
        return source
    drivers = [drivers] if isinstance(drivers, str) else list(drivers or ())
    drive = OdeDrivers() if drivers else None
    if _values.is_runner(source):
        return _values.at_current_values(_values.read_runner(source, molecules_per_unit, drivers, drive), source)
    text = read_source(source)
    return Model(Core.of(read_network(text, molecules_per_unit, drivers), text, drive))
