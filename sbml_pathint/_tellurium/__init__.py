"""This folder holds what tellurium's users ask of the package: the "pathint" integrator and the cross-check.

For the integrator, start with `backend.py` and then `run.py`. The code calls libRoadRunner the host.

    backend.py            `attach`, `install`, and the RoadRunner subclass with `simulate` and `steadyState`
    integrator_choice.py  its base class, on which "pathint" and its selections can be chosen
    tracking.py           the base class of that, which notices whatever the user reads, sets or resets
    settings.py           the object `r.integrator`
    run.py                the state, which is a distribution, and each step from one state to the next
    setting_amounts.py    what setting an amount or a conserved total does to each cell
    selections.py         the parsing of selections such as "sd(X)" and "P(X=0)"
    columns.py            the solves that fill the columns of one `simulate`
    carried_moments.py    moments that are carried from step to step
    means.py              the means that are written back to the host
    past_times.py         distributions at earlier times of a run

A selection is made either from means and covariances or from a whole distribution. A new one is parsed in
`selections.py`, computed in `columns.py`, and listed in the docstring of `simulate`.

The cross-check is in `crosscheck.py`, and its result in `verdict.py`.
"""
