"""This folder cuts the time axis into phases at events, and phases into segments with constant or polynomial rates.

Start with `timeline.py`, which does both. `phase.py` defines a phase, `switches.py` finds the exact times at which
conditions change, and `series.py` fits Chebyshev series to the rates between them. `periods.py` finds the period of a
repeating protocol, and lists the functions that it knows to be periodic.
"""
