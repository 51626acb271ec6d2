"""The master equation of a small SBML model of plain reactions, read with libsbml alone."""

import functools
import math

import libsbml
import numpy as np
from scipy import special
from scipy.integrate import solve_ivp


class NotPlain(Exception):
    """The model has a feature that this oracle does not read, or a rate that is not valid."""


def _piecewise(*args):
    return np.select([np.not_equal(test, 0) for test in args[1::2]], args[:-1:2], args[-1] if len(args) % 2 else np.nan)


_OPERATIONS = {
    "+": lambda *args: sum(args),
    "*": lambda *args: math.prod(args),
    "-": lambda a, b=None: -a if b is None else a - b,
    "/": np.divide,
    "^": np.power,
    "power": np.power,
    "lt": np.less,
    "gt": np.greater,
    "eq": np.equal,
    "and": lambda *args: functools.reduce(np.logical_and, args),
    "not": np.logical_not,
    "piecewise": _piecewise,
    "max": np.maximum,
    "rem": np.fmod,
    "log": lambda base, x: np.log(x) / np.log(base),
    "factorial": lambda x: special.gamma(x + 1),
    **{name: getattr(np, name) for name in ("exp", "sin", "tan", "floor", "abs", "sqrt", "arccosh")},
}


def _compiled(node):
    """A libsbml formula as a function of a dictionary of values."""
    if node.isNumber():
        number = np.float64(node.getValue())
        return lambda values: number
    if node.isName():
        name = "time" if node.getType() == libsbml.AST_NAME_TIME else node.getName()
        return lambda values: values[name]
    name = node.getName() or node.getCharacter()
    args = [_compiled(node.getChild(i)) for i in range(node.getNumChildren())]
    if name == "root":
        name, args = "sqrt", args[-1:]
    if name not in _OPERATIONS:
        raise NotPlain(name)
    return lambda values: np.asarray(_OPERATIONS[name](*(arg(values) for arg in args)), float)


def bounds_on_table(model, species, t, most=70):
    """Lower bounds on a species' probabilities at time t, and the mass that took any count past `most`.

    Each true probability lies between its lower bound and that plus the lost mass. Compartments must have size 1.
    """
    if model.getNumRules() or model.getNumEvents() or model.getNumInitialAssignments():
        raise NotPlain("rules")
    if any(each.isSetSize() and each.getSize() != 1 for each in model.getListOfCompartments()):
        raise NotPlain("volumes")
    names = [each.getId() for each in model.getListOfSpecies()]
    start = tuple(
        each.getInitialAmount() if each.isSetInitialAmount() else np.nan_to_num(each.getInitialConcentration())
        for each in model.getListOfSpecies()
    )
    constants = {each.getId(): np.float64(each.getValue()) for each in model.getListOfParameters()}
    constants |= {each.getId(): 1.0 for each in model.getListOfCompartments()}
    reactions = []
    for reaction in model.getListOfReactions():
        change = np.zeros(len(names))
        for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in references:
                change[names.index(reference.getSpecies())] += sign * reference.getStoichiometry()
        if reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath():
            reactions.append((change, _compiled(reaction.getKineticLaw().getMath())))
    if any(x % 1 for x in start) or any((change % 1).any() for change, _ in reactions):
        raise NotPlain("fractions")

    def rates_of(law, state, time):
        with np.errstate(all="ignore"):
            return law({**constants, **dict(zip(names, state, strict=True)), "time": time})

    states, edges = [start], [[] for _ in reactions]
    index = {start: 0}
    for source, state in enumerate(states):  # grows as it goes
        for own, (change, law) in zip(edges, reactions, strict=True):
            rates, after = rates_of(law, np.array(state), np.linspace(0, t, 33)), tuple(state + change)
            if not np.all((rates >= 0) & (rates < 1e6)) or (np.any(rates) and min(after) < 0) or source > 2000:
                raise NotPlain("rates")
            if np.any(rates):
                if max(after) <= most and after not in index:
                    index[after] = len(states)
                    states.append(after)
                own.append((source, index.get(after, -1)))
    counts = np.array(states).T
    moves = [(law, *np.array(own).T) for own, (_, law) in zip(edges, reactions, strict=True) if own]

    def slope(time, p):
        """The last entry of p is the lost mass."""
        result = np.zeros(len(p))
        for law, sources, targets in moves:
            flow = rates_of(law, counts[:, sources], np.float64(time)) * p[sources]
            result += np.bincount(targets % len(p), flow, len(p)) - np.bincount(sources, flow, len(p))
        return result

    p = solve_ivp(slope, (0, t), np.eye(1, len(states) + 1)[0], "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    return np.bincount(counts[names.index(species)].astype(int), p[:-1], most + 1), p[-1]
