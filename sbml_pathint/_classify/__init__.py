"""From a reaction network to the arrays that the solvers take."""
