"""This module reads a model's formulas, and expands its function definitions and assignment rules."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import Any

import libsbml

from sbml_pathint._base import LimitError, ModelError, limits
from sbml_pathint._network import Expr, expr as ex
from sbml_pathint._sbml import distrib, mathml


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in the model before the message of an error."""
    try:
        yield
    except (ModelError, LimitError) as error:
        raise type(error)(f"{place}: {error}") from None


def in_order(needs: Mapping[str, Iterable[str]], what: str) -> list[str]:
    """Return the keys of `needs`, each after the keys that it needs. `what` names them in the error for a circle."""
    graph = {name: sorted(n for n in needed if n in needs) for name, needed in needs.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        raise ModelError(f"{what} are circular: {' -> '.join(error.args[1][:10])}. Break the circle.") from None


class Formulas:
    """A model's formulas are read here in terms of its ids, and then expanded by what those ids stand for.

    The total size of all expansions is limited, since a few nested functions can make a huge formula.
    """

    def __init__(self, model: Any, ids: set[str]) -> None:
        """Prepare to read the formulas of a libsbml model, which may use time and `ids`."""
        self._ids = ids | {ex.TIME}
        self._budget = limits.MODEL_MATH_SIZE
        self._functions: dict[str, tuple[list[str], Expr]] = {}
        self._serials = itertools.count(1)
        self._meanings: dict[str, Expr] = {}
        self._definitions = {f.getId(): f for f in model.getListOfFunctionDefinitions() if f.isSetMath()}

    def _read_function(self, name: str) -> None:
        """Read a function definition after those that it calls. One that nothing calls is never read."""
        calls: dict[str, set[str]] = {}
        pending = [name]
        while pending:
            each = pending.pop()
            if each in self._definitions and each not in calls and each not in self._functions:
                calls[each] = mathml.names_in(self._definitions[each].getMath(), libsbml.AST_FUNCTION)
                pending += calls[each]
        for each in in_order(calls, "the function definitions"):
            with located(f"function {each!r}"):
                self._functions[each] = self._function(self._definitions[each])

    def _function(self, definition: Any) -> tuple[list[str], Expr]:
        """Return the names of a function's arguments, and its body or the draw that it stands for."""
        arguments, tree = mathml.lambda_parts(definition.getMath())
        body = None if tree is None else mathml.convert(tree, self)
        if distribution := distrib.annotated_distribution(definition):
            body = distrib.annotated_draw(definition, distribution, arguments, body)
        return arguments, body or ex.opaque(f"the function {definition.getId()!r}, which has no formula")

    def _spend(self, formula: Expr) -> Expr:
        """Return a formula after counting its size against the limit for the whole model."""
        self._budget -= formula.size
        if self._budget < 0:
            raise LimitError(
                f"the model's formulas expand to more than {limits.MODEL_MATH_SIZE:,} operations. "
                "Simplify its functions and rules."
            )
        return formula

    def call(self, name: str, args: list[Expr]) -> Expr:
        """Return the body of a function definition, with `args` in the place of its arguments."""
        if name not in self._definitions:
            raise ModelError(f"the function {name!r} is not defined. Define it, or correct its name.")
        if name not in self._functions:
            self._read_function(name)
        arguments, body = self._functions[name]
        if len(args) != len(arguments) and body.op != "opaque":
            raise ModelError(f"{name!r} takes {len(arguments)} arguments, not {len(args)}. Mend the call.")
        return self._spend(ex.substitute(self._redrawn(body), dict(zip(arguments, args, strict=False))))

    def draw(self, distribution: str, args: list[Expr]) -> Expr:
        """Return a draw that is independent of all others."""
        return distrib.draw(distribution, next(self._serials), args)

    def _redrawn(self, body: Expr) -> Expr:
        """Return a function's body with new draws, since each call draws afresh."""
        fresh: dict[Expr, Expr] = {}
        for draw in ex.draws_in([body]):
            fresh[draw] = self.draw(draw.value[0], ex.replace_nodes(draw.args, fresh))
        return ex.replace_nodes([body], fresh)[0] if fresh else body

    def read(self, element: Any, place: str, local: Mapping[str, Expr] | None = None) -> Expr:
        """Return the formula of an SBML element, with functions expanded.

        `place` names the element in errors, and `local` gives the symbols of its local parameters.
        """
        with located(place):
            formula = ex.substitute(mathml.convert(element.getMath(), self), local or {})
            undefined = sorted(formula.symbols - self._ids)
            if undefined:
                raise ModelError(f"the symbol {undefined[0]!r} is not defined. Define it, or correct its name.")
        return formula

    def define(self, meanings: Mapping[str, Expr], self_referring: set[str]) -> None:
        """Set what ids stand for. Within its own meaning, one of `self_referring` is the bare symbol."""
        needs = {n: e.symbols - {n} if n in self_referring else e.symbols for n, e in meanings.items()}
        self._meanings = {}
        for name in in_order(needs, "the assignment rules"):
            self._meanings[name] = self.expand(meanings[name], f"the rule for {name!r}")

    def expand(self, formula: Expr, place: str) -> Expr:
        """Return a formula with each id replaced by what it stands for."""
        with located(place):
            return self._spend(ex.substitute(formula, self._meanings))

    def meaning(self, name: str) -> Expr:
        """Return what an id stands for, which is its own symbol unless it was defined."""
        return self._meanings.get(name) or ex.symbol(name)
