"""The options that say how to read counts."""

import argparse

from sbml_pathint._cli.options.common import LIST


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def counts_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("counts", nargs="+", help="a table or .h5ad file of counts, or two tables for two species")
    group = command.add_argument_group("counts")
    group.add_argument("--genes", choices=("rows", "columns"), help="where the genes of a gene-by-cell table are")
    group.add_argument("--columns", **LIST, help="the one or two count columns of a table with a row per cell")
    group.add_argument("--layers", **LIST, help="the one or two layers of an .h5ad file")
    group.add_argument(
        "--histogram", nargs="?", const=True, default=False, metavar="ORDER", help="count,cells or cells,count or cells"
    )
    group.add_argument("--weights", metavar="COLUMN", help="the number of cells that each row stands for")
    group.add_argument("--time", type=_number_or_name, help="a column or one time (default: stationary)")
    group.add_argument("--capture", type=_number_or_name, help="a column or one capture efficiency")
    group.add_argument("--select", **LIST, help="only these genes")
    group.add_argument("--name", help="the name of a single gene")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether there is a header row")
    for name, text in (("sep", "the separator"), ("decimal", "the decimal mark"), ("encoding", "the text encoding")):
        group.add_argument(f"--{name}", help=f"{text}, if it cannot be detected")
