"""The ladder is the paper's method: one linear equation for each count, which needs only the counts below it.

- `reference.py` states it in a page of NumPy. Start reading there.
- `solver.py` decides when it applies, chooses a stepper, and carries the sweeps.
- `taylor.py` is the explicit stepper, and `radau.py` the implicit one, for fast reactions and high counts.
- `couplings.py` holds the tables that both steppers read.

A *crossing* is the part of a sweep that lies in one segment of time. `_solvers/sweeps.py` plans them.
"""
