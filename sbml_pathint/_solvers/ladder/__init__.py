"""A ladder is the paper's method as a row of linear equations, each of which needs only those below it.

There are two. The *moment ladder* climbs the Chebyshev moments of the Poisson mean, and is quick at high counts and for
fast promoters. The *count ladder* climbs the counts, and takes any promoter of any size.

- `reference.py` states both in plain NumPy. Start reading there.
- `solver.py` decides when a ladder applies, and chooses the quicker one.
- `sweep.py` has what their sweeps share, and `couplings.py` the tables that their kernels read.
- `moment_ladder.py` carries the moments through a sweep, and `moment_steps.py` takes its steps. `poisson_mixture.py`
  turns moments into a table of probabilities.
- `count_ladder.py` carries the counts through a sweep, and `taylor.py` takes its steps.

A *crossing* is the part of a sweep from one output time or change of rates to the next. `_solvers/sweeps.py` plans
them. A *span* is all the crossings of a sweep in one segment. A *unit* is a part of the promoter that starts
independently of the rest, such as a copy of a gene. `Start` in `_problem/problem.py` holds them.
"""
