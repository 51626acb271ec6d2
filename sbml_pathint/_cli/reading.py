"""Reading the counts that a command names."""

import sys
from argparse import Namespace
from collections.abc import Iterable

from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.read import read_counts


def counts_of(options: Namespace, annotations: Iterable[str] = ()) -> Counts:
    """`annotations` names the columns that the command's other options use."""
    given = {name: getattr(options, name) for name in read_counts.__kwdefaults__ or ()}
    given["annotations"] = [*options.annotations, *annotations]
    given["where"] = {}
    for column, values in options.where:
        given["where"].setdefault(column, []).extend(values)
    counts = read_counts(options.counts[0] if len(options.counts) == 1 else options.counts, **given)
    if not counts._notes and not getattr(options, "quiet", False):  # with notes, it has come as a warning
        print(counts.summary, file=sys.stderr)
    return counts
