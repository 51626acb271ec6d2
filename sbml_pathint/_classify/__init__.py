"""This folder turns a reaction network into the arrays that the solvers take: a promoter, stages and their rates.

It calls no solver. `_solve/exact.py` shows the order in which its parts are used. Start there, and go on to
`planner.py`.

What is asked about:

- `scenario.py` holds a network with its parameter values, initial amounts and history.
- `upstream.py` finds the part of the network that the quantities depend on.
- `initial.py` reads the initial amounts, and `amounts.py` checks that they make sense as numbers of molecules.
- `doses.py` rounds the amounts that events set, where the model was scaled to molecules.

The plan, which is the structure that the path integral solves:

- `partition.py` decides which species are the promoter and which are stages, and `delays.py` checks fixed delays.
- `states.py` lists the promoter's states. `state_changes.py` and `outcomes.py` work out what events do to them.
- `slots.py` numbers the distinct rates, and `observables.py` turns the quantities into weights.
- `assembly.py` joins these into a `Plan`, `plan.py` fills one with numbers, and `planner.py` reuses plans.
- `time/` cuts the time axis at events and switches, and finds the period of a repeating protocol.

Regulated genes, whose species do not act independently:

- `core.py` finds such a core, and `chain.py` describes it for the master equation.
- `bursts.py` lists the sizes of its random bursts, and `lyapunov.py` bounds where its modes can lie.
- `stopped.py` is that chain for a first passage, in which a cell stops once a condition holds.

Large networks:

- `kinetics.py` describes a network for the linear noise approximation.

Cells that differ:

- `cells.py` finds the values that each cell draws, and `draw_distributions.py` has their distributions.
- `breakpoints.py` finds the values of a draw at which the cells change abruptly.

Shared tools:

- `initial_formulas.py` writes initial values as formulas in the parameters of a fit.
- `refusals.py` has the errors and their shared wording.

Two changes begin outside this folder. `linear_part` in `_network/linear.py` decides which terms of a rate law are
first-order; a rate law that is so only at certain parameter values belongs in `with_linear_rate_laws` in `planner.py`.
The families of distributions that a cell can draw from are in `_network/draws.py`.
"""
