"""This folder declares the flags of each command. Nothing heavy is imported here, so `--help` is quick.

Start with `add_commands` in `solving.py` (inspect, solve, first-passage, check and run) or `fitting.py` (fit, compare
and rank). `counts.py` has the flags that say how to read counts, and `common.py` those that several commands share.
"""
