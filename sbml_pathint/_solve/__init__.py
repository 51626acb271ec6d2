"""The way from a scenario to an answer. This folder calls the classification, the reductions and the solvers in turn.

- `ask.py` turns some quantities of a scenario into a question about one kind of problem. Start there.
- `exact.py` chooses between the path integral and the master equation, which take different kinds of problem.
- `next_step.py` has the errors for a model that neither takes.
- `selection.py` has the table of solvers, and gives a question to the first that does not decline it.
- `audit.py` checks that the answer's tables are distributions.
- `roles.py` tells how each species would be solved, for reports, and `driver_advice.py` suggests drivers for those
  that cannot be.

Both `exact.py` and `selection.py` give their reasons to the logger "sbml_pathint", at the level INFO.
"""
