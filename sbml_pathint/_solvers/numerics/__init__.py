"""Tools that the solvers share, and that know nothing about genes."""
