"""Reading the counts that a command names."""

from argparse import Namespace

from sbml_pathint._counts.counts import Counts
from sbml_pathint._counts.read import read_counts


def counts_of(options: Namespace) -> Counts:
    source = options.counts[0] if len(options.counts) == 1 else options.counts
    return read_counts(source, **{name: getattr(options, name) for name in read_counts.__kwdefaults__ or ()})
