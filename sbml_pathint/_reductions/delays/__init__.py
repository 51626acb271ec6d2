"""Steps that take a fixed time are solved by rewriting their problem as an ordinary one with more stages.

- `solver.py` has the idea, and passes the rewritten problems on. Start reading there.
- `_problem/waits.py` finds the delayed steps, and refuses those that cannot be solved.
- `past.py` lays out the history before an output time, by *age*: the time back from it.
- `equations.py` derives the ordinary equations, in the algebra of `polynomials.py`.
- `rewriting.py` turns those into segments and jumps.
"""
