"""Load the model that a command names, and write its outputs."""

import contextlib
import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._model.load import load
from sbml_pathint._model.model import Model


def model_of(options: Namespace) -> Model:
    """Return the model that the flags describe. The file name `-` stands for standard input."""
    source = options.model if options.model != "-" else sys.stdin.buffer.read()
    model = load(
        source,
        molecules_per_unit=options.molecules_per_unit,
        drivers=options.drivers,
        net_laws=options.net_laws,
        propensities=options.propensities,
    )
    model = model.with_parameters(dict(options.set))
    for reaction in options.fixed_delay:
        model = model.with_fixed_delay(reaction)
    return model.with_initial(dict(options.initial)) if options.initial else model


def check_outputs(options: Namespace, inputs: Iterable[str]) -> None:
    """Raise an error, before any work is done, if an output could not be written or would replace an input."""
    taken = {os.path.realpath(path) for path in inputs}
    for option in ("out", "plot", "sbml"):
        path = getattr(options, option, None)
        if path is None:
            continue
        real = os.path.realpath(path)
        if real in taken:
            raise ArgumentError(f"--{option} {path} is also an input or another output. Choose another path.")
        if os.path.isdir(real) or not os.access(real if os.path.exists(real) else os.path.dirname(real), os.W_OK):
            raise ArgumentError(f"cannot write {path}. Give --{option} a file in an existing, writable folder.")
        taken.add(real)
    if getattr(options, "plot", None) and not options.plot.lower().endswith((".png", ".pdf", ".svg", ".jpg", ".jpeg")):
        raise ArgumentError(f"--plot {options.plot} has no known ending. Use .png, .pdf, .svg or .jpg.")


@contextlib.contextmanager
def _writing(path: str) -> Iterator[None]:
    """Turn a failure to write the path into an error that says what to do."""
    try:
        yield
    except OSError as error:
        raise ArgumentError(f"cannot write {path}: {error.strerror}. Choose another path.") from None


@contextlib.contextmanager
def output(path: str | None) -> Iterator[TextIO]:
    """Open a text file for writing, or give standard output if there is no path."""
    if path is None:
        yield sys.stdout
        return
    with _writing(path), open(path, "w", encoding="utf-8", newline="") as stream:
        yield stream


def wants_json(options: Namespace) -> bool:
    """Return whether the output is JSON, as `--format` or else the ending of `--out` says."""
    return options.format == "json" or (options.format is None and (options.out or "").lower().endswith(".json"))


def for_json(value: Any) -> Any:
    """Return a value as JSON can hold it: arrays as lists, and infinity as the text "inf"."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else [for_json(x) for x in value.tolist()]
    return "inf" if value == math.inf else value


def save_plot(axes: list[Any], path: str) -> None:
    """Write the figure that holds these axes to a file, and close it."""
    import matplotlib.pyplot as plt

    with _writing(path):
        axes[0].figure.savefig(path, dpi=130)
    plt.close(axes[0].figure)
    print(f"Wrote {path}", file=sys.stderr)
