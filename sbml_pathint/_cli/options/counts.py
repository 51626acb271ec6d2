"""Declare the flags that say how to read counts. Each is an argument of `read_counts`, under the same name."""

import argparse
import os
from typing import Any

from sbml_pathint._base import ArgumentError
from sbml_pathint._cli.options.common import LIST, names


def number_or_name(text: str) -> float | str:
    """Parse a number, or else the name of a column or a file."""
    try:
        return float(text)
    except ValueError:
        return text


def _time(text: str) -> float | str | list[float]:
    """Parse one time, a time for each file, or else the name of a column."""
    try:
        return [float(item) for item in text.split(",")] if "," in text else float(text)
    except ValueError:
        return text


def _condition(text: str) -> tuple[str, list[str]]:
    """Parse COLUMN=A,B into the column and its accepted values."""
    column, equals, values = text.partition("=")
    if not (column.strip() and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form COLUMN=VALUE")
    return column.strip(), names(values)


def _named_path(text: str) -> tuple[str, str]:
    """Parse SAMPLE=FILE into the name and the path. The name is empty for a plain path, which may contain "="."""
    name, equals, path = text.partition("=")
    if not equals or os.sep in name or os.path.exists(text):
        return "", text
    return name, os.path.expanduser(path)


def as_source(texts: list[str]) -> Any:
    """Return files as `read_counts` takes them: one path, a list, or either of these for each sample that is named."""
    samples: dict[str, list[str]] = {}
    for name, path in map(_named_path, texts):
        samples.setdefault(name, []).append(path)
    if "" in samples and len(samples) > 1:
        raise ArgumentError(f"{samples[''][0]} has no name, and other files do. Write each as SAMPLE=FILE.")
    sources = {name: paths[0] if len(paths) == 1 else paths for name, paths in samples.items()}
    return sources.get("", sources or None)


def input_files(options: argparse.Namespace) -> list[str]:
    """Return the paths of the counts and then those of `--cells`, without the names of their samples."""
    return [_named_path(text)[1] for text in (*options.counts, *(options.cells or ()))]


def add_counts_options(command: argparse.ArgumentParser) -> None:
    """Add the files of counts, and the flags that say how to read them."""
    command.add_argument(
        "counts",
        nargs="+",
        help="a table, .xlsx, .h5ad, .h5, .loom or Matrix Market folder; two for two species; one for each time; or "
        "SAMPLE=FILE for each sample, which gives the cells the annotation `sample`",
    )
    group = command.add_argument_group("counts")
    group.add_argument("--genes", choices=("rows", "columns"), help="where the genes of a gene-by-cell table are")
    group.add_argument("--columns", **LIST, help="the one or two count columns of a table with a row per cell")
    group.add_argument(
        "--layers", **LIST, help="the one or two layers of an .h5ad, a .loom or a folder; a+b is a sum, and raw is .raw"
    )
    group.add_argument(
        "--histogram", nargs="?", const=True, default=False, metavar="ORDER", help="count,cells or cells,count or cells"
    )
    group.add_argument("--weights", metavar="COLUMN", help="the number of cells that each row stands for")
    group.add_argument(
        "--time",
        type=_time,
        help="a column, one time, a time for each file as in 0,5,10, or 'headings' (default: stationary)",
    )
    group.add_argument(
        "--capture",
        type=number_or_name,
        help="the capture efficiency: a number, a column, or a table by gene or cell; or SPECIES=any of these,...",
    )
    group.add_argument(
        "--cells",
        action="append",
        metavar="FILE",
        help="a table of annotations with a row for each cell or each sample; or SAMPLE=FILE, repeated for each sample",
    )
    group.add_argument("--select", **LIST, help="only these genes")
    group.add_argument(
        "--where",
        action="append",
        type=_condition,
        default=[],
        metavar="COLUMN=A,B",
        help="only the cells with one of these values, or in a range as in total=500..; may be repeated",
    )
    group.add_argument("--annotations", **LIST, default=[], help="columns or rows that are not counts")
    group.add_argument("--long", **LIST | {"metavar": "CELL,GENE,COUNT"}, help="the columns of a long table")
    group.add_argument("--gene-names", metavar="COLUMN", help="what to name the genes by, such as id")
    group.add_argument("--sheet", help="the sheet of a workbook")
    group.add_argument("--name", help="the name of a single gene")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether there is a header row")
    for name, text in (
        ("sep", "the separator"),
        ("decimal", "the decimal separator"),
        ("encoding", "the text encoding"),
    ):
        group.add_argument(f"--{name}", help=f"{text}, if it cannot be detected")
