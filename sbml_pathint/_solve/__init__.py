"""The way from a scenario to an answer. This folder calls the classification, the reductions and the solvers in turn.

- `ask.py` turns some quantities of a scenario into a question about one kind of problem. Start there.
- `exact.py` chooses between the path integral and the master equation, which take different kinds of problem.
- `trials.py` gives the master equation a share of the path integral's time, to find out which is quicker.
- `next_step.py` has the errors for a model that neither takes. `_model/advice.py` adds what suits that model.
- `selection.py` has the table of solvers, and gives a question to the quickest that does not decline it.
- `audit.py` checks that the answer's tables are distributions.
- `passage.py` and `autocovariance.py` do all this for first-passage times and for autocovariances.
- `roles.py` tells how each species would be solved, for reports.
- `driver_advice.py` finds what drivers leave out of the noise, and suggests those that leave out little.

Both `exact.py` and `selection.py` give their reasons to the logger "sbml_pathint", at the level INFO.
"""
