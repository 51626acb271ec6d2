"""This file holds `run`, which carries out a SED-ML file or a COMBINE archive, and the `Outputs` that it returns."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from sbml_pathint._base import ArgumentError, LimitError, Method, ModelError, arguments, listed, setting, warn
from sbml_pathint._base.csv_output import write_table
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._model.solving import Sampling
from sbml_pathint._network import Source
from sbml_pathint._network.readings import NetLaws
from sbml_pathint._roadrunner.drivers import scenario_with_drivers
from sbml_pathint._sbml.archive import Archive
from sbml_pathint._sbml.importer import read_network
from sbml_pathint._sbml.mass_action import Propensities
from sbml_pathint._sbml.source import Place
from sbml_pathint._sedml.averages import AverageSolver
from sbml_pathint._sedml.document import SedmlFile
from sbml_pathint._sedml.errors import describe, errors_within
from sbml_pathint._sedml.generators import DataGenerators
from sbml_pathint._sedml.models import EditedModels
from sbml_pathint._sedml.outputs import Output, draw_output, read_output
from sbml_pathint._sedml.tasks import warn_of_unsupported_tasks

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from typing_extensions import Unpack

# These two limits are judgements, which bound the work on a damaged archive.
_MOST_FILES = 100
_MOST_OUTPUTS = 1000

_LONGEST_FILE_NAME = 120  # well within the 255 characters that file systems allow
_WINDOWS_DEVICES = re.compile(r"(?i)con|prn|aux|nul|com\d|lpt\d")  # no file may have such a name
_ZIP_SIGNATURE = b"PK\x03\x04"


class Outputs:
    """The outputs of `run` hold the reports and plots of a SED-ML file, by their ids.

    If an archive has several SED-ML files, each name is "file/id".

    Examples:
        >>> from pathlib import Path
        >>> import sbml_pathint as spi
        >>> _ = spi.load("=> mRNA; 10; mRNA => ; mRNA").to_sbml("gene.xml")
        >>> _ = Path("study.sedml").write_text('''
        ... <sedML xmlns="http://sed-ml.org/sed-ml/level1/version4" level="1" version="4">
        ...   <listOfModels><model id="gene" source="gene.xml"/></listOfModels>
        ...   <listOfSimulations><steadyState id="rest"/></listOfSimulations>
        ...   <listOfTasks><task id="task" modelReference="gene" simulationReference="rest"/></listOfTasks>
        ...   <listOfDataGenerators><dataGenerator id="mRNA"><math><ci>m</ci></math><listOfVariables>
        ...     <variable id="m" taskReference="task" target="//species[@id='mRNA']"/>
        ...   </listOfVariables></dataGenerator></listOfDataGenerators>
        ...   <listOfOutputs><plot2D id="level"><listOfCurves>
        ...     <curve id="curve" xDataReference="mRNA" yDataReference="mRNA"/>
        ...   </listOfCurves></plot2D></listOfOutputs>
        ... </sedML>''')
        >>> outputs = spi.run("study.sedml")
        >>> outputs.plots, list(outputs.tables)
        (('level',), ['level'])
    """

    def __init__(self, outputs: dict[str, Output], notes: list[str], inputs: Iterable[str]) -> None:
        """Hold the outputs of a run. `inputs` are the files that it read, which `save` never replaces."""
        self._outputs = outputs
        self._inputs = [os.path.abspath(path) for path in inputs]
        self.tables: dict[str, pd.DataFrame] = {name: o.table for name, o in outputs.items() if o.table is not None}
        """Each report, and the numbers of each plot. A heading says which statistic its column is."""
        self.plots: tuple[str, ...] = tuple(name for name, output in outputs.items() if output.panels)
        """The names that `plot` takes."""
        self.notes: tuple[str, ...] = tuple(notes)
        """Sentences that say what was computed in the place of the file's simulations."""

    def plot(self, name: str) -> list[Axes]:
        """Draw one of the file's plots or figures in a new Matplotlib figure.

        Args:
            name: one of the names in `plots`.

        Returns:
            The axes of each panel. A plot has one, and a figure may have several.

        Examples:
            >>> from pathlib import Path
            >>> import sbml_pathint as spi
            >>> _ = spi.load("=> mRNA; 10; mRNA => ; mRNA").to_sbml("gene.xml")
            >>> _ = Path("study.sedml").write_text('''
            ... <sedML xmlns="http://sed-ml.org/sed-ml/level1/version4" level="1" version="4">
            ...   <listOfModels><model id="gene" source="gene.xml"/></listOfModels>
            ...   <listOfSimulations><steadyState id="rest"/></listOfSimulations>
            ...   <listOfTasks><task id="task" modelReference="gene" simulationReference="rest"/></listOfTasks>
            ...   <listOfDataGenerators><dataGenerator id="mRNA"><math><ci>m</ci></math><listOfVariables>
            ...     <variable id="m" taskReference="task" target="//species[@id='mRNA']"/>
            ...   </listOfVariables></dataGenerator></listOfDataGenerators>
            ...   <listOfOutputs><plot2D id="level"><listOfCurves>
            ...     <curve id="curve" xDataReference="mRNA" yDataReference="mRNA"/>
            ...   </listOfCurves></plot2D></listOfOutputs>
            ... </sedML>''')
            >>> outputs = spi.run("study.sedml")
            >>> outputs.plot("level")[0].get_ylabel()
            'mRNA (exact mean)'
        """
        if name not in self.plots:
            raise ArgumentError(f"there is no plot {name!r}. Choose from: {listed(list(self.plots))}.")
        return draw_output(self._outputs[name])

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write a CSV file for each table and a PNG file for each plot, named after their ids.

        Args:
            folder: where to write them. It is made if it is missing. Files of the same names are replaced, but
                nothing is written if one of those is an input of the run or a link.

        Returns:
            The paths of the tables, and then those of the pictures.

        Examples:
            >>> from pathlib import Path
            >>> import sbml_pathint as spi
            >>> _ = spi.load("=> mRNA; 10; mRNA => ; mRNA").to_sbml("gene.xml")
            >>> _ = Path("study.sedml").write_text('''
            ... <sedML xmlns="http://sed-ml.org/sed-ml/level1/version4" level="1" version="4">
            ...   <listOfModels><model id="gene" source="gene.xml"/></listOfModels>
            ...   <listOfSimulations><steadyState id="rest"/></listOfSimulations>
            ...   <listOfTasks><task id="task" modelReference="gene" simulationReference="rest"/></listOfTasks>
            ...   <listOfDataGenerators><dataGenerator id="mRNA"><math><ci>m</ci></math><listOfVariables>
            ...     <variable id="m" taskReference="task" target="//species[@id='mRNA']"/>
            ...   </listOfVariables></dataGenerator></listOfDataGenerators>
            ...   <listOfOutputs><plot2D id="level"><listOfCurves>
            ...     <curve id="curve" xDataReference="mRNA" yDataReference="mRNA"/>
            ...   </listOfCurves></plot2D></listOfOutputs>
            ... </sedML>''')
            >>> outputs = spi.run("study.sedml")
            >>> [path.name for path in outputs.save("results")]
            ['level.csv', 'level.png']
        """
        stems = _file_stems(self._outputs)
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
        """Draw a plot into a file, and close its figure."""
        import matplotlib.pyplot as plt

        self.plot(name)
        try:
            plt.savefig(path, dpi=130)
        except (ValueError, OverflowError) as error:
            raise LimitError(f"the plot {name!r} cannot be drawn: {error}. Scale its values or axes down.") from None
        finally:
            plt.close()

    def __repr__(self) -> str:
        """Return the names of the outputs as text."""
        return f"<Outputs {listed(list(self._outputs))}>"


def _file_stems(names: Iterable[str]) -> dict[str, str]:
    """Return a plain file name without its extension for each output. They differ even where case does not count."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_]", "_", name)[:_LONGEST_FILE_NAME]
        is_taken = stem.lower() in map(str.lower, stems.values()) or _WINDOWS_DEVICES.fullmatch(stem)
        stems[name] = f"{stem}-{len(stems) + 1}" if is_taken else stem
    return stems


def run(
    source: str | os.PathLike[str],
    *,
    outputs: Sequence[str] = (),
    molecules_per_unit: float | None = None,
    drivers: Sequence[str] = (),
    net_laws: NetLaws = None,
    propensities: Propensities = None,
    method: Method = "auto",
    **sampling: Unpack[Sampling],
) -> Outputs:
    """Run a SED-ML file or a COMBINE archive, with exact statistics over cells in the place of its simulations.

    The file's algorithm is not used. Wherever it asks for a simulated value, the result has the mean over cells.

    Args:
        source: the path of the file. Models are looked for beside the SED-ML file, or inside the archive.
        outputs: the ids of the reports and plots to make. By default, all.
        molecules_per_unit: molecules in one unit of amount, as for `load`. It holds for every model in the file,
            as do the next three.
        drivers: species to take from the ODE solution, as for `load`. Headings then say "approximate".
        net_laws: how to read a rate law such as k*(N - X), as for `load`.
        propensities: how to read a mass-action rate law with a repeated reactant, as for `load`.
        method: the solver, as for `Model.distribution`. With "sample", headings say "sampled", and with
            "linear-noise" they say "approximate".
        **sampling: `runs`, `seed` and `workers`, for method="sample".

    Returns:
        A pandas table for each report and plot, with the means to draw and save them.

    Raises:
        ModelError: if the file or one of its models is not valid.
        UnsupportedModelError: if an output needs something that cannot be run, such as a parameter estimation.
        LimitError: if the file asks for more simulations or rows than the package's limits.

    Examples:
        SED-ML files usually come from COPASI, tellurium or BioModels. This one plots a time course of mRNA:

        >>> from pathlib import Path
        >>> import sbml_pathint as spi
        >>> _ = spi.load("=> mRNA; 10; mRNA => ; mRNA").to_sbml("gene.xml")
        >>> _ = Path("study.sedml").write_text('''
        ... <sedML xmlns="http://sed-ml.org/sed-ml/level1/version4" level="1" version="4">
        ...   <listOfModels><model id="gene" source="gene.xml"/></listOfModels>
        ...   <listOfSimulations>
        ...     <uniformTimeCourse id="course" initialTime="0" outputStartTime="0" outputEndTime="2" numberOfSteps="2"/>
        ...   </listOfSimulations>
        ...   <listOfTasks><task id="task" modelReference="gene" simulationReference="course"/></listOfTasks>
        ...   <listOfDataGenerators>
        ...     <dataGenerator id="time"><math><ci>t</ci></math><listOfVariables>
        ...       <variable id="t" taskReference="task" symbol="KISAO:0000832"/>
        ...     </listOfVariables></dataGenerator>
        ...     <dataGenerator id="mRNA"><math><ci>m</ci></math><listOfVariables>
        ...       <variable id="m" taskReference="task" target="//species[@id='mRNA']"/>
        ...     </listOfVariables></dataGenerator>
        ...   </listOfDataGenerators>
        ...   <listOfOutputs><plot2D id="induction"><listOfCurves>
        ...     <curve id="curve" xDataReference="time" yDataReference="mRNA"/>
        ...   </listOfCurves></plot2D></listOfOutputs>
        ... </sedML>''')
        >>> outputs = spi.run("study.sedml")
        >>> outputs.tables["induction"].round(2)
           time  mRNA (exact mean)
        0   0.0               0.00
        1   1.0               6.32
        2   2.0               8.65
        >>> outputs.plot("induction")[0].get_ylabel()
        'mRNA (exact mean)'
        >>> [path.name for path in outputs.save("results")]
        ['induction.csv', 'induction.png']
    """
    if not isinstance(source, str | os.PathLike) or "<" in str(source):
        raise ArgumentError("give the path of a SED-ML file or a COMBINE archive, as its models are found from there.")
    molecules_per_unit = arguments.molecules_per_unit(molecules_per_unit)
    method = arguments.method(method)
    drivers, outputs = ([names] if isinstance(names, str) else list(names or ()) for names in (drivers, outputs))
    inputs = [str(Path(source).expanduser())]  # the files that `save` must not replace

    def read_model(model: Source) -> Scenario:
        inputs.extend(each.label.removesuffix(", as changed") for each in (model, *model.parts))
        network = read_network(model, molecules_per_unit, drivers, net_laws, propensities)
        return scenario_with_drivers(network)

    places = _find_sedml_files(Place(inputs[0]))
    made: dict[str, Output] = {}
    notes = ["Counts are solved over all cells, whichever algorithm the file names. Each heading names its statistic."]
    available: list[str] = []
    for place in places:
        document = SedmlFile(place)
        prefix = f"{PurePosixPath(place.name).with_suffix('')}/" if len(places) > 1 else ""
        elements = {prefix + name: element for name, element in document.elements["output"].items()}
        available += elements
        if len(available) > _MOST_OUTPUTS:
            raise LimitError(f"{source} has more than {_MOST_OUTPUTS:,} outputs. Split it into several files.")
        chosen = [name for name in elements if name in outputs or not outputs]
        solver = AverageSolver(method, sampling)
        generators = DataGenerators(document, EditedModels(document, read_model), solver)
        with errors_within(place.label):
            warn_of_unsupported_tasks(document, is_fatal=not elements and len(places) == 1)
            for name in chosen:
                others = [other for other in chosen if other != name]
                remedy = f" To leave this output out, name the others, as in {setting('outputs', others[:3])}."
                with errors_within(describe(elements[name]), remedy if others else ""):
                    made[name] = read_output(generators, elements[name])
        for name, repeats in generators.tasks.ensembles.items():
            notes.append(
                f"The {repeats:,} repeats of task {name!r} have one distribution. "
                "Its mean, sd or variance stands for them."
            )
        for approximation in solver.approximations:
            warn(f"This result is approximate: {approximation}.")
            notes.append(f"Approximate: {approximation}.")
    if unknown := set(outputs) - set(available):
        raise ArgumentError(f"{source} has no output {min(unknown)!r}. Choose from: {listed(available, 20)}.")
    if not made:
        raise ModelError(f"{source} asks for no report or plot. Add one to it.")
    return Outputs(made, notes, inputs)


def _find_sedml_files(place: Place) -> list[Place]:
    """Return the SED-ML files to run: the file itself, or an archive's master file, or else all in the archive."""
    data = place.read()
    if not data.startswith(_ZIP_SIGNATURE):
        return [place]
    archive = Archive(data, place.label)
    names = archive.experiments()
    if not names:
        raise ModelError(f"{place.label} contains no SED-ML file. Load its model instead, and solve that.")
    if len(names) > _MOST_FILES:
        raise LimitError(f"{place.label} has more than {_MOST_FILES} SED-ML files. Unpack it, and run them singly.")
    if missing := set(names) - archive.members.keys():
        raise ModelError(f"{place.label} lists {min(missing)!r} but does not contain it. Export the archive again.")
    return [Place(name, archive) for name in names]
