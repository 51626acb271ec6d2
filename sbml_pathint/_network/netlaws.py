"""Splitting a net rate law into a forward and a backward propensity.

`kf*A - kr*B` is two reactions, while `k*(1 - G)` and `k*P*(P - 1)/2` are one. docs/sbml.md gives the rule.
"""

from collections import Counter
from collections.abc import Set
from dataclasses import dataclass

from sbml_pathint._network.expr import ONE, ZERO, Expr, add, bind, choose, div, mul, neg


def is_negative(term: Expr) -> bool:
    """Whether the term is written with a minus sign."""
    if term.op in ("mul", "div"):
        return is_negative(term.args[0])
    return term.op == "const" and term.value < 0


def _positive(term: Expr) -> Expr:
    return div(_positive(term.args[0]), term.args[1]) if term.op == "div" else neg(term)


def _vanishes_without(term: Expr, name: str) -> bool:
    return name in term.symbols and bind(term, {name: 0.0}) is ZERO


@dataclass(frozen=True)
class NetLaw:
    """What a reaction consumes and makes, which decides the terms that can be its reverse."""

    consumed: Set[str]
    made: Set[str]
    fixed_reactants: Set[str]
    """Reactants that are boundary or constant species."""
    reacting: Set[str]
    compartments: Set[str]

    def split(self, law: Expr, outer: tuple[Expr, ...] = ()) -> tuple[Expr, Expr]:
        """Forward and backward, with law = forward - backward. `outer` are the factors around `law`."""
        if law.op == "add":
            return self._split_sum(law, outer)
        if law.op == "div":
            forward, backward = self.split(law.args[0], outer)
            return div(forward, law.args[1]), div(backward, law.args[1])
        if law.op == "if":
            (f1, b1), (f2, b2) = (self.split(branch, outer) for branch in law.args[1:])
            return choose(law.args[0], f1, f2), choose(law.args[0], b1, b2)
        if law.op == "mul":
            return self._split_product(law, outer)
        return law, ZERO

    def _split_product(self, law: Expr, outer: tuple[Expr, ...]) -> tuple[Expr, Expr]:
        for i, factor in enumerate(law.args):
            if not factor.args or self.reacting.isdisjoint(factor.symbols):
                continue
            others = law.args[:i] + law.args[i + 1 :]
            if i > 0 and is_negative(law) and factor.op == "add":  # -k*(B - A)
                factor, others = add(*map(neg, factor.args)), (neg(others[0]), *others[1:])
            forward, backward = self.split(factor, outer + others)
            if backward is not ZERO:
                return mul(*others, forward), mul(*others, backward)
        return law, ZERO

    def _split_sum(self, law: Expr, outer: tuple[Expr, ...]) -> tuple[Expr, Expr]:
        if self.reacting.isdisjoint(law.symbols):
            return law, ZERO
        reverse = [t for t in law.args if is_negative(t) and self._can_be_reverse(mul(*outer, t))]
        rest = [t for t in law.args if t not in reverse]
        if reverse and (not rest or self._is_capacity(rest, reverse, outer)):
            return law, ZERO
        if reverse and not self.made and bind(mul(*outer, add(*rest)), dict.fromkeys(self.consumed, 0.0)) is not ZERO:
            return law, ZERO  # what is left would not be a loss on its own
        parts = [self.split(term, outer) for term in rest]
        backward = add(*map(_positive, reverse), *(b for _, b in parts))
        return (law if backward is ZERO else add(*(f for f, _ in parts))), backward

    def _can_be_reverse(self, term: Expr) -> bool:
        """A reverse rate needs what the reaction makes, and does not need what it consumes."""
        if any(_vanishes_without(term, name) for name in self.consumed):
            return False
        if self.consumed:
            return not self.made or not self.made.isdisjoint(term.symbols)
        return any(_vanishes_without(term, name) for name in self.made)

    def _is_capacity(self, forward: list[Expr], reverse: list[Expr], outer: tuple[Expr, ...]) -> bool:
        """Whether the sum counts free places, as in k*(N - G) or k - k*G, with one rate constant."""
        drivers = self.fixed_reactants | (self.consumed if self.made else set())
        if any(_vanishes_without(term, name) for term in forward for name in drivers):
            return False
        backward = self._constants(_positive(reverse[0]))
        if any(self._constants(term) == backward for term in forward if not is_negative(term)) and all(
            self.reacting.isdisjoint(term.symbols) or is_negative(term) for term in forward
        ):
            return True
        own = Counter({factor: n for factor, n in backward.items() if factor.op != "const" or factor.value % 1})
        shares_constant = all(not own - self._constants(term) for term in forward)
        return shares_constant and (bool(own) or any(self._constants(factor) for factor in outer))

    def _constants(self, term: Expr) -> Counter[Expr]:
        """The factors of a term that are neither species nor volumes. Denominators do not count."""
        if term.op == "mul":
            return sum(map(self._constants, term.args), Counter())
        if term.op == "div":
            return self._constants(term.args[0])
        if term.op == "const":
            term = neg(term) if term.value < 0 else term
        if term is ONE or term.symbols & self.reacting or (term.symbols and term.symbols <= self.compartments):
            return Counter()
        return Counter([term])
