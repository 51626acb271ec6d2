"""This folder holds a reaction network as plain data, and the algebra on its formulas. It knows nothing of SBML.

Start with `network.py`, and then `expr.py`.

    network.py       the network: species, reactions, events and initial values
    lookup.py        from the ids and names that users give to the network's symbols
    condition.py     from a user's condition on counts to an expression
    events.py        firing events at one instant
    delays.py        marking a step as having a fixed delay
    draws.py         what a random draw means as a burst, a division or a distribution

The algebra:

    expr.py          expression trees, and their evaluation
    derivatives.py   the derivative of a formula
    intervals.py     bounds on an expression, by interval arithmetic
    linear.py        the part of a formula that is first-order in some species
    terms.py         a formula as a sum of products
    rate_terms.py    rate laws rewritten so that their bounds are tight
    magnitudes.py    the rough size of amounts and rates
    text.py          a formula as text, for messages

A net rate law gives only forward minus backward. These files, each of which calls those below it, find the two rates:

    readings.py      reads all the net laws of a network, and again when its values change
    netlaws.py       chooses the reading of one law
    splits.py        lists the ways to split one law
    context.py       says what the rest of the model implies for one law
    reachability.py  tests some rates in the states that the model reaches

Where a change goes:

    a new form of a known burst    `_as_burst` in `draws.py`
    a new distribution of bursts   `draws.py`, whose docstring lists what the solvers need as well
    a new mathematical function    build it from the others in `_sbml/mathml.py`, whose docstring gives the steps
"""

from sbml_pathint._network.expr import ONE, RELATIONS, SMOOTH_FUNCTIONS, TIME, ZERO, Expr, Program, const, evaluate
from sbml_pathint._network.linear import Linear, linear_part, simplified_if_linear
from sbml_pathint._network.network import Event, Network, Reaction, Source, Species
