"""From a reaction network to the promoter and the stages, as the arrays that the solvers take."""
