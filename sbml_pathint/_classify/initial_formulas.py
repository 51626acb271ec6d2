"""Each symbol's value at time zero, written as a formula in a few parameters."""

from collections.abc import Mapping

from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import TIME, ZERO, Expr, expr as ex


def initial_formulas(scenario: Scenario, given: Mapping[str, Expr]) -> dict[str, Expr]:
    """Return each symbol's value at time zero, as a formula in the symbols that the `given` formulas use.

    `given` takes the place of the scenario's own values, also in the initial assignments that use them.
    """
    found = {TIME: ZERO}
    for name, formula in scenario.network.initial.items():
        if name in given:
            found[name] = given[name]
        elif name in scenario.overrides:
            found[name] = ex.const(scenario.overrides[name])
        else:
            found[name] = ex.substitute(formula, found)
    return found
