"""This folder runs SED-ML files and COMBINE archives, with exact statistics over cells in the place of simulations.

SED-ML describes a simulation experiment: *models* with changes, *tasks* that simulate or scan them, *data generators*
that compute columns from the results, and *outputs* that report or plot the columns. The work is driven from the
end: an output asks for its data generators, which ask for their tasks, which ask for their models. So only what an
output needs is read and solved.

Start with `run.py`. Each file imports only from those below it.

- `run.py`: the public function `run`, and the `Outputs` that it returns.
- `outputs.py`: the tables of reports and plots, and the drawing of plots.
- `generators.py`: data generators, each of which becomes a labelled column.
- `columns.py`: pairing, reducing and combining such columns, without solving anything.
- `averages.py`: the mean and variance over cells of a formula. This is where the solvers are called.
- `tasks.py`: the list of simulations that a task stands for, and the values that a repeated task goes through.
- `state.py`: the state of a model between simulations.
- `models.py`: the SBML files, the changes to them, and what a target means in them.
- `document.py`: reading and checking the SED-ML file and its formulas.
- `errors.py`: errors that say where in the file they arose, and limits on work.
- `xpath.py`: finding the element that a target names.

KiSAO terms are looked up in three tables: reductions such as the mean in `generators.py`, measures such as a
concentration in `models.py`, and the algorithms that are refused in `tasks.py`.

SED-ML's elements are passed around as libsedml objects and SBML's as minidom nodes. Neither has types, hence `Any`.
"""
