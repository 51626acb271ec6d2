"""Reading and checking single-cell counts.

Start with `counts.py`, which defines what is read, and then `read.py`, which has the steps that every source goes
through.

    counts.py      `Counts` of many genes, and the `GeneCounts` of one
    read.py        `read_counts`
    arrays.py      arrays of counts, and of a value for each cell
    options.py     the options, checked against each other
    values.py      from fields and entries to counts, times and capture efficiencies
    matrix.py      where the counts are kept, in memory or in a temporary file
    limits.py      the largest sources that are read
    selection.py   finding genes, annotations and cells by name or value
    combine.py     joining sources: two species, a sum of layers, several samples, a time course
    annotations.py a table of annotations that comes apart from the counts
    droplets.py    the warning about empty droplets
    formats/       a reader for each kind of file and table

Where a change goes:

    a new vendor's folder     `formats/market_folder.py`, whose docstring gives the steps
    a new file format         see `formats/__init__.py`
    a new heading             `formats/headings.py`
    a new unit of time        `_UNITS` in `formats/time_headings.py`; only headings have units, and values have none

Worker processes import `counts.py` and `read.py`, so those must not import pandas until they read something.
"""
