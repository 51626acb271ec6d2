"""The options of run."""

from sbml_pathint._cli.options import common, solving
from sbml_pathint._cli.options.common import LIST, AddCommand


def add_commands(add: AddCommand) -> None:
    run = add("run", "running", "run a SED-ML file or a COMBINE archive, and write its reports and plots")
    run.add_argument("experiment", help="a SED-ML file or a COMBINE archive")
    run.add_argument("--out", "-o", metavar="FOLDER", help="where to write (default: the file's name with -results)")
    run.add_argument("--outputs", **LIST, default=[], help="ids of the reports and plots to make (default: all)")
    common.method_option(run)
    common.reading_options(run.add_argument_group("models"))
    solving._sampling_options(run, None)
