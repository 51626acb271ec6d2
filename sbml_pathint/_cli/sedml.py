"""Run the command `run`, which carries out a SED-ML experiment."""

import sys
from argparse import Namespace
from pathlib import Path

from sbml_pathint._sedml import run as running

_OPTIONS = ("outputs", "molecules_per_unit", "drivers", "net_laws", "propensities", "method", "runs", "seed", "workers")


def run(options: Namespace) -> None:
    """Run a SED-ML file or a COMBINE archive, and write its reports and plots to a folder."""
    outputs = running.run(options.experiment, **{name: getattr(options, name) for name in _OPTIONS})
    paths = outputs.save(options.out or f"{Path(options.experiment).stem}-results")
    for line in (*outputs.notes, *(f"Wrote {path}" for path in paths)):
        print(line, file=sys.stderr)
