"""A reaction network as plain data, and the algebra on its mathematics."""

from sbml_pathint._network.expr import ONE, RELATIONS, SMOOTH_FUNCTIONS, TIME, ZERO, Expr, Program, const, evaluate
from sbml_pathint._network.linear import Linear, linear_part, simplified_if_linear
from sbml_pathint._network.network import Event, Network, Reaction, Source, Species
