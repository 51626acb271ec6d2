"""Reductions turn a problem that no solver takes into simpler ones that they do.

- `delays/` rewrites a problem with fixed delays as an ordinary one for each output time.
- `draws.py` averages over cells that differ, each of which is an ordinary problem.
- `periods.py` skips most periods of a repeating protocol.

The first two are handed the functions that solve a question, as a `Solve`, so they never import the code that chooses
a solver. The third gives a single problem, and simply returns it.

A new reduction of the first sort is a `Solver`, and gets a place in `_table_for` of `_solve/selection.py`. One of the
second sort is called from `_solve/exact.py`.
"""
