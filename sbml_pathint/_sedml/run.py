"""Running a SED-ML file or a COMBINE archive."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import (
    ArgumentError,
    LimitError,
    Method,
    ModelError,
    PathIntError,
    arguments,
    listed,
    setting,
    warn,
)
from sbml_pathint._base.csv_output import write_table
from sbml_pathint._model.solving import Sampling
from sbml_pathint._network import Source
from sbml_pathint._network.readings import NetLaws
from sbml_pathint._roadrunner.drivers import OdeDrivers
from sbml_pathint._sbml.archive import Archive
from sbml_pathint._sbml.importer import read_network
from sbml_pathint._sbml.source import Place
from sbml_pathint._sedml.averages import Averages
from sbml_pathint._sedml.columns import Columns
from sbml_pathint._sedml.document import Document, title, within
from sbml_pathint._sedml.models import Models
from sbml_pathint._sedml.outputs import Output, draw, read_output
from sbml_pathint._sedml.tasks import check_kind

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from typing_extensions import Unpack

_MOST_FILES = 100
_MOST_OUTPUTS = 1000
_DEVICES = re.compile(r"(?i)con|prn|aux|nul|com\d|lpt\d")  # of Windows


class Outputs:
    """The reports and plots of a SED-ML run, by their ids. With several SED-ML files, a name is "file/id"."""

    def __init__(self, outputs: dict[str, Output], notes: list[str], inputs: Iterable[str]) -> None:
        self._outputs, self._inputs = outputs, [os.path.abspath(path) for path in inputs]
        self.tables: dict[str, pd.DataFrame] = {name: o.table for name, o in outputs.items() if o.table is not None}
        """Each report, and the numbers of each plot. A heading says which statistic its column is."""
        self.plots: tuple[str, ...] = tuple(name for name, output in outputs.items() if output.panels)
        """The names that `plot` takes."""
        self.notes: tuple[str, ...] = tuple(notes)
        """What was computed in the place of the file's simulations."""

    def plot(self, name: str) -> list[Axes]:
        """Draw a plot or a figure, and return its axes."""
        if name not in self.plots:
            raise ArgumentError(f"there is no plot {name!r}. Choose from: {listed(list(self.plots))}.")
        return draw(self._outputs[name])

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write a CSV file for each table and a PNG file for each plot, and return their paths."""
        stems = _file_names(self._outputs)
        tables = {Path(folder, f"{stems[name]}.csv"): table for name, table in self.tables.items()}
        pictures = {Path(folder, f"{stems[name]}.png"): name for name in self.plots}
        try:
            for path in (*tables, *pictures):
                is_input = path.exists() and any(map(path.samefile, filter(os.path.exists, self._inputs)))
                if is_input or path.is_symlink():
                    raise ArgumentError(f"{path} is an input or a link, so nothing was written. Choose another folder.")
            os.makedirs(folder, exist_ok=True)
            for path, table in tables.items():
                with path.open("w", encoding="utf-8", newline="") as stream:
                    write_table(stream, list(table), table.to_numpy(object, na_value=None))
            for path, name in pictures.items():
                self._save_plot(name, path)
        except OSError as error:
            raise ArgumentError(f"cannot write in {folder}: {error.strerror}. Choose another folder.") from None
        return [*tables, *pictures]

    def _save_plot(self, name: str, path: Path) -> None:
        import matplotlib.pyplot as plt

        self.plot(name)
        try:
            plt.savefig(path, dpi=130)
        except (ValueError, OverflowError) as error:
            raise LimitError(f"the plot {name!r} cannot be drawn: {error}. Scale its values or axes down.") from None
        finally:
            plt.close()

    def __repr__(self) -> str:
        return f"<Outputs {listed(list(self._outputs))}>"


def _file_names(names: Iterable[str]) -> dict[str, str]:
    """Plain, and distinct even where case does not count."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_]", "_", name)[:120]
        is_taken = stem.lower() in map(str.lower, stems.values()) or _DEVICES.fullmatch(stem)
        stems[name] = f"{stem}-{len(stems) + 1}" if is_taken else stem
    return stems


def run(
    source: str | os.PathLike[str],
    *,
    outputs: Sequence[str] = (),
    molecules_per_unit: float | None = None,
    drivers: Sequence[str] = (),
    net_laws: NetLaws = None,
    method: Method = "auto",
    **sampling: Unpack[Sampling],
) -> Outputs:
    """Run a SED-ML file or a COMBINE archive, with exact statistics over cells in the place of its simulations.

    Args:
        source: its path. Models are looked for beside the SED-ML file, or inside the archive.
        outputs: the ids of the reports and plots to make. By default, all.
        molecules_per_unit, drivers, net_laws: as for `load`, and for every model in the file.
        method, runs, seed, workers: as for `Model.distribution`.
    """
    if not isinstance(source, str | os.PathLike) or "<" in str(source):
        raise ArgumentError("give the path of a SED-ML file or a COMBINE archive, as its models are found from there.")
    scale, method = arguments.molecules_per_unit(molecules_per_unit), arguments.method(method)
    drivers, outputs = ([names] if isinstance(names, str) else list(names or ()) for names in (drivers, outputs))
    inputs = [str(Path(source).expanduser())]

    def read(model: Source) -> Scenario:
        inputs.extend(each.label.removesuffix(", as changed") for each in (model, *model.parts))
        return Scenario(read_network(model, scale, drivers, net_laws), drive=OdeDrivers() if drivers else None)

    places = _experiments(Place(inputs[0]))
    made: dict[str, Output] = {}
    notes = ["Counts are solved over all cells, whichever algorithm the file names. Each heading names its statistic."]
    available: list[str] = []
    for place in places:
        document = Document(place)
        prefix = f"{PurePosixPath(place.name).with_suffix('')}/" if len(places) > 1 else ""
        names = {prefix + name: name for name in document.parts["output"]}
        available += names
        if len(available) > _MOST_OUTPUTS:
            raise LimitError(f"{source} has more than {_MOST_OUTPUTS:,} outputs. Split it into several files.")
        chosen = {name: key for name, key in names.items() if name in outputs or not outputs}
        with within(place.label):
            _check_tasks(document, is_fatal=not names and len(places) == 1)
            columns = Columns(document, Models(document, read), Averages(method, sampling))
            made |= _make(document, columns, chosen)
        notes += _notes(columns)
    for name in sorted(set(outputs) - set(available)):
        raise ArgumentError(f"{source} has no output {name!r}. Choose from: {listed(available, 20)}.")
    if not made:
        raise ModelError(f"{source} asks for no report or plot. Add one to it.")
    return Outputs(made, notes, inputs)


def _experiments(place: Place) -> list[Place]:
    data = place.read()
    if not data.startswith(b"PK\x03\x04"):
        return [place]
    archive = Archive(data, place.label)
    names = archive.experiments()
    if not names:
        raise ModelError(f"{place.label} contains no SED-ML file. Load its model instead, and solve that.")
    if len(names) > _MOST_FILES:
        raise LimitError(f"{place.label} has more than {_MOST_FILES} SED-ML files. Unpack it, and run them singly.")
    for name in sorted(set(names) - archive.members.keys()):
        raise ModelError(f"{place.label} lists {name!r} but does not contain it. Export the archive again.")
    return [Place(name, archive) for name in names]


def _check_tasks(document: Document, is_fatal: bool) -> None:
    """A task of another kind is named even where no output needs it."""
    for task in document.parts["task"].values():
        try:
            check_kind(task)
        except PathIntError as error:
            if is_fatal:
                raise
            warn(f"The {error}")


def _make(document: Document, columns: Columns, chosen: dict[str, str]) -> dict[str, Output]:
    made = {}
    for name, key in chosen.items():
        output = document.get("output", key)
        others = [other for other in chosen if other != name]
        remedy = f" To leave this output out, name the others, as in {setting('outputs', others[:3])}."
        with within(title(output), remedy if others else ""):
            made[name] = read_output(document, columns, output)
    return made


def _notes(columns: Columns) -> list[str]:
    for approximation in columns.averages.approximations:
        warn(f"This result is approximate: {approximation}.")
    return [
        *(
            f"The {repeats:,} repeats of task {name!r} have one distribution. Its mean, sd or variance stands for them."
            for name, repeats in columns.tasks.ensembles.items()
        ),
        *(f"Approximate: {approximation}." for approximation in columns.averages.approximations),
    ]
