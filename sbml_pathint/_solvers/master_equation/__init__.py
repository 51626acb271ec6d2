"""The chemical master equation, solved directly by finite state projection (Munsky and Khammash, 2006).

Start with `solver.py`. It is given a `Chain`, and `segments.py` takes that through time:

    transient.py       finite times, with `steppers.py` for constant rates and `smooth.py` for rates that vary
    stationary.py      the limit, with `error_bound.py` to prove that it holds every mode
    iteration.py       the limit at a loose tolerance, where there are too many states to factorise
    fixed_points.py    a search for modes, for when there is no proof
    caps.py            the highest counts that matter, for a core that is to serve as a promoter

Both kinds of solve grow a `StateList` (`state_list.py`, with its kernels in `search.py`) until it loses little enough,
and work on its `Projection`. `estimate.py` and `rate_equations.py` tell beforehand how many states that may take,
and `budget.py` counts the work, so that a solve that would need too much ends early.

A state is *listed* once its transitions are known. One that they lead to, but that is not listed yet, is at the *edge*.
A transition is one reaction from one state, a step is a step in time, and a *leak* is a transition to a state that is
not listed. `allowed` is always the probability that may be lost.

`_solvers/first_passage.py` builds on the state list and the transient solver, with the goal made absorbing.
"""
