"""This folder holds all that the package asks of libRoadRunner, which the code calls the host.

It has three separate jobs. Reading a user's RoadRunner object starts in `reading.py`:

    reading.py          the structure and present values of a RoadRunner, as a scenario
    keys.py             the host's names and units for the symbols of a network
    drawn.py            which randomly drawn values the user has set, and which each cell draws
    stoichiometries.py  stoichiometries that were set on a RoadRunner

Solving the ODE for deterministic drivers is in `drivers.py`. Gillespie runs start in `sampling.py`:

    sampling.py     the entry point, and the division of the runs among processes
    cost.py         an estimate of the time that runs would take
    submodel.py     the part of the model that the runs need, and what cannot be run
    preparation.py  the rewriting of the SBML into a `SamplingJob`, which `job.py` defines
    rates.py        the reactions of the rewritten model, with the equations of thinning
    bounds.py       bounds on a rate law over a span of time
    rate_rules.py   the solution of rate rules, which is the same in every run
    starts.py       the initial counts of each run
    burn_in.py      how long runs need to become stationary
    cell.py         one run, with its events and switches
    host.py         the calls to libRoadRunner's Gillespie integrator
"""
