"""Reading a model from any source."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from . import _arguments
from ._errors import ArgumentError
from ._model import Core, Model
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
    if molecules_per_unit is not None and _arguments.number(molecules_per_unit, "molecules_per_unit") <= 0:
        raise ArgumentError(f"molecules_per_unit is {molecules_per_unit:g}. Give a positive number.")
    if isinstance(source, Model):
        if molecules_per_unit is not None or drivers:
            raise ArgumentError("the model is already loaded. Give these options when loading its file.")
        return source
    drive = None
    if drivers := [drivers] if isinstance(drivers, str) else list(drivers or ()):
        from .host._drivers import OdeDrivers

        drive = OdeDrivers()
    is_runner = "roadrunner" in sys.modules and hasattr(type(source), "getCurrentSBML")
    if is_runner:
        from .host import _runner

        text = read_source(_runner.sbml_of(source))
    else:
        text = read_source(source)
    model = Model(Core.of(read_network(text, molecules_per_unit, drivers), text, drive))
    return _runner.at_current_values(model, source) if is_runner else model
