"""The contour solver finds the probability generating function F on a circle, and inverts it by an FFT.

- `solver.py` has the equations, and chooses the grid. Start reading there.
- `generating.py` evaluates F at given points, by backward sweeps.
- `equations.py` is their right-hand side, for the steppers in `explicit.py` and `implicit.py`.
- `newton.py` solves the implicit stepper's sparse linear systems.
- `inversion.py` turns values of F into probabilities.
- `panels.py` interpolates F on long grids, so that few points need a sweep.
- `tails.py` gives very small probabilities to relative accuracy.

A *block* is 8 points of the circle, which are integrated together. A *crossing* is the part of a sweep that lies in one
segment of time. `BURST_KINDS` in `_problem/problem.py` says what a new distribution of bursts needs.
"""
