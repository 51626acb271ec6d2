"""The master equation itself, truncated. Start with `solver.py`.

`course.py` takes a chain through its segments, by `transient.py` for finite times and `stationary.py` for infinite
ones. Both grow a `Listing` of states until it loses little enough, and solve on its `Projection`.
"""
