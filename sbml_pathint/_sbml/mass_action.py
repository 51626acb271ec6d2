"""This module corrects mass-action rate laws that have a repeated reactant, such as k A^2 for 2 A -> D.

Such a law is a deterministic rate. In their stochastic simulations, COPASI and bioscrape count the ways to pick
the reactants instead: with n molecules of a reactant that is needed m times, n^m becomes the falling factorial
n (n - 1) ... (n - m + 1). The rate constant stays, so there is no division by m!. libRoadRunner uses the law as it is.
"""

import re
from typing import Any, Literal

from sbml_pathint._base import ModelError, listed, setting
from sbml_pathint._network import ONE, Expr, Network, expr as ex
from sbml_pathint._network.terms import Term, factored, multiplied_out, total
from sbml_pathint._sbml import bioscrape
from sbml_pathint._sbml.elements import Elements, local_parameters, multiplicities
from sbml_pathint._sbml.mathml import tree

Propensities = Literal["as-written", "combinatorial"] | None
"""Whether rate laws are propensities as they stand, or count the ways to pick a repeated reactant."""

_WRITTEN_BY_COPASI = re.compile(r'Created by COPASI|www\.copasi\.org/static/sbml|metaid="COPASI\d')
_HIGHEST_ORDER = 100  # bounds the length of a falling factorial, far above the order of any real reaction


def correct_rate_laws(elements: Elements, network: Network, text: str, choice: Propensities) -> tuple[bool, list[str]]:
    """Put falling factorials into the rate laws that call for them, in `elements` and in its libsbml model.

    Without a `choice`, those are the reactions that bioscrape annotates as mass action. A file from COPASI only gets
    a warning, because COPASI's correction is a setting that it does not export.

    Args:
        elements: the model, which is changed.
        network: its translation, which says how much one molecule is in the model's units.
        text: the SBML that the model was read from.
        choice: the user's `propensities` option.

    Returns:
        Whether any law was changed, and the warnings to give.
    """
    if choice == "as-written":
        return False, []
    corrected, left = [], []
    for reaction in elements.reactions:
        rate_law = _combinatorial_law(reaction, elements, network)
        if rate_law is None:
            continue
        if choice == "combinatorial" or bioscrape.is_mass_action(reaction):
            _set_rate_law(reaction, elements, rate_law)
            corrected.append(reaction.getId())
        else:
            left.append(reaction.getId())

    warnings = []
    as_written = setting("propensities", "as-written")
    if corrected and choice is None:
        warnings.append(
            f"The rate law of {listed(corrected)} has a repeated reactant, and is annotated as bioscrape's mass "
            f"action. As in bioscrape, a power such as A^2 is read as A*(A - 1). To keep the power, set {as_written}."
        )
    if left and _WRITTEN_BY_COPASI.search(text):
        warnings.append(
            f"The rate law of {listed(left)} has a repeated reactant. It is used as written, but the file is from "
            "COPASI, whose stochastic simulations by default read a power such as A^2 as A*(A - 1). For COPASI's "
            f"reading, set {setting('propensities', 'combinatorial')}. To keep this one without the warning, set "
            f"{as_written}."
        )
    return bool(corrected), warnings


def _combinatorial_law(reaction: Any, elements: Elements, network: Network) -> Expr | None:
    """Return a reaction's rate law with falling factorials, or None if it has no power that calls for one."""
    reactants = multiplicities(reaction.getListOfReactants())
    products = multiplicities(reaction.getListOfProducts())
    repeated = [name for name in reactants | products if max(reactants[name], products[name]) >= 2]
    if not repeated or not elements.stoichiometry[reaction.getId()]:
        return None
    written = elements.rate_laws[reaction.getId()]
    rules = {name: rule for name, rule in elements.rules.items() if name not in repeated}
    while not written.symbols.isdisjoint(rules):
        written = ex.substitute(written, rules)
    if any(node.op == "opaque" for node in ex.walk([written])):  # which no solver takes, and cannot be written
        return None

    rate_law = written
    for name in repeated:
        if name in elements.drivers or _is_corrected(written, name, elements):
            continue
        # For 2 A => A, the law k*(A^2 - A) is corrected already, and has no backward term.
        runs_backward = reaction.getReversible() or not (reactants[name] and products[name])
        backward_order = products[name] if runs_backward else None
        species = network.species[name]
        volume = ONE if species.compartment in network.placeholder_volumes else elements.volume(name)
        molecule = ex.div(ex.const(1 / species.molecules_per_unit), volume)
        rate_law = _with_falling_factorials(rate_law, name, reactants[name], backward_order, molecule)
    return None if rate_law is written else rate_law


def _is_corrected(rate_law: Expr, name: str, elements: Elements) -> bool:
    """Return whether a rate law already holds a difference such as A - 1, where A is the species `name`."""
    for node in ex.walk([rate_law]):
        if node.op == "add" and node.symbols & elements.species.keys() == {name}:
            terms = [factored(part) for part in node.args]
            has_species = any(term.number > 0 and term.powers.get(ex.symbol(name)) == 1 for term in terms)
            if has_species and any(term.number < 0 and name not in term.formula.symbols for term in terms):
                return True
    return False


def _with_falling_factorials(
    rate_law: Expr, name: str, forward_order: float, backward_order: float | None, molecule: Expr
) -> Expr:
    """Return a rate law with each power of a species made a falling factorial, if it is mass action in that species.

    It is mass action if every term has the species to the power `forward_order`, or is negative and has it to the
    power `backward_order`. Any other law is returned as it is. `molecule` is one molecule, in the species' units.
    """
    species = ex.symbol(name)

    def next_sum(term: Term) -> Expr | None:
        sums = (factor for factor, power in term.powers.items() if power == 1 and factor.op in ("add", "if"))
        return next((factor for factor in sums if name in factor.symbols), None)

    # `factored` only looks into low powers, so the species' own are written as products.
    repeats = {int(order) for order in (forward_order, backward_order or 0) if 2 <= order <= _HIGHEST_ORDER}
    products = {ex.power(species, ex.const(order)): ex.mul(*[species] * order) for order in repeats}
    terms = multiplied_out(factored(ex.replace_nodes([rate_law], products)[0]), next_sum)
    orders = [term.powers.get(species, 0) for term in terms]
    is_mass_action = all(
        order == forward_order or (order == backward_order and term.number < 0)
        for term, order in zip(terms, orders, strict=True)
    )
    if not is_mass_action or max(orders, default=0) < 2:
        return rate_law
    corrected = []
    for term, order in zip(terms, orders, strict=True):
        factors = (ex.sub(species, ex.mul(ex.const(taken), molecule)) for taken in range(order))
        corrected.append(term.without(species).times(Term(1.0, dict.fromkeys(factors, 1))))
    return total(corrected)


def _set_rate_law(reaction: Any, elements: Elements, rate_law: Expr) -> None:
    """Give a reaction a new rate law, both in `elements` and in the libsbml model."""
    elements.rate_laws[reaction.getId()] = rate_law
    kinetic_law = reaction.getKineticLaw()
    local_ids = {}
    for parameter in local_parameters(reaction):
        symbol = f"{reaction.getId()}.{parameter.getId()}"
        local_ids[symbol] = ex.symbol(parameter.getId())
        if parameter.getId() in rate_law.symbols:  # a rule or a volume has brought in the global id
            raise ModelError(f"the local parameter {symbol!r} hides an id that its rate needs. Rename it.")
    kinetic_law.setMath(tree(ex.substitute(rate_law, local_ids)))
