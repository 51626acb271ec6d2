"""The command run."""

import sys
from argparse import Namespace
from pathlib import Path

from sbml_pathint._sedml import run as running

_OPTIONS = ("outputs", "molecules_per_unit", "drivers", "net_laws", "method", "runs", "seed", "workers")


def run(options: Namespace) -> None:
    outputs = running.run(options.experiment, **{name: getattr(options, name) for name in _OPTIONS})
    paths = outputs.save(options.out or f"{Path(options.experiment).stem}-results")
    for line in (*outputs.notes, *(f"Wrote {path}" for path in paths)):
        print(line, file=sys.stderr)
