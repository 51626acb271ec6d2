"""The solvers. Each is given a question about arrays, and returns an answer or declines.

`_problem/question.py` has their contract, and `_solve/selection.py` the order in which they are tried.

- `ladder/` is the paper's method, for one species. Start with its `reference.py`.
- `joint_ladder.py` is the same for two species, and for the batches of a fit, with `refinement.py` for its
  accuracy.
- `contour/` finds the generating function, which also covers bursts, translation and smooth rates.
- `recurrence.py` gives the stationary distribution of a single stage without steps in time.
- `promoter.py` solves the promoter alone, and `moments.py` the means and covariances.
- `master_equation/` solves regulated genes directly.
- `linear_noise.py` approximates networks of any size, and `sample.py` makes a histogram of Gillespie runs.
- `first_passage.py` and `autocovariance.py` follow one cell in time. They are called from `_solve/`, and not chosen.

The path-integral solvers share `sweeps.py`, which plans the integrations back in time, `scales.py`, which bounds rates
and counts, `cutoffs.py`, which guesses the length of a table, and `linear_ode.py`, which solves dy/dt = A y.
"""
