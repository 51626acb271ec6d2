"""Statistical tests on arrays, which know nothing of models. Each file can be read alone.

goodness.py     whether a histogram fits a distribution, for fits and for the cross-check against Gillespie runs
replicates.py   whether groups differ by more than their samples do, for `compare`
"""
