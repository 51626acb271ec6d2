"""What the ids and names that users give refer to."""

from __future__ import annotations

from functools import cached_property

from ._errors import ArgumentError
from ._names import resolve
from ._network import expr as ex
from ._network.expr import Expr
from ._network.network import Network


class Catalogue:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.species = {name: species.name for name, species in network.species.items()}
        self._quantities: dict[str, Expr] = {}

    @cached_property
    def parameters(self) -> dict[str, str]:
        """Ids and names of what can be set: parameters, volumes, stoichiometries and unchanging species."""
        network = self.network
        return {
            name: network.names.get(name) or self.species.get(name) or name.partition(".")[2]
            for name in network.initial
            if name not in network.reacting and not name.startswith("init(")
        }

    def parameter(self, wanted: str) -> str:
        if wanted in self.parameters:
            return wanted
        if wanted in self.network.reacting:
            raise ArgumentError(f"{wanted!r} is a species that reactions change. Set it with with_initial (--initial).")
        if wanted in self.network.derived or wanted in self.species:
            formula = self.network.derived.get(wanted) or self.network.species[wanted].count
            inputs = ", ".join(sorted(formula.symbols & self.parameters.keys())) or "the model's formula"
            raise ArgumentError(f"{wanted!r} is computed by a rule, so it cannot be set. Change {inputs} instead.")
        return resolve(wanted, self.parameters, "parameter")

    def reacting_species(self, wanted: str) -> str:
        name = resolve(wanted, self.species, "species")
        if name not in self.network.reacting:
            raise ArgumentError(f"no reaction changes {wanted!r}, so it is a parameter. Set it with with_parameters.")
        return name

    def quantity(self, wanted: str) -> Expr:
        """A species' count, a rule variable or parameter by id, or a sum such as "pre + mature"."""
        if not isinstance(wanted, str) or wanted not in self._quantities:
            self._quantities[wanted] = self._find(wanted)
        return self._quantities[wanted]

    def _find(self, wanted: str) -> Expr:
        network = self.network
        if isinstance(wanted, str) and wanted not in self.species:
            if wanted in network.derived:
                return network.derived[wanted]
            if wanted in self.parameters:
                return ex.symbol(wanted)
            if "+" in wanted and wanted not in self.species.values():
                return ex.add(*(self._find(term.strip()) for term in wanted.split("+")))
        return network.species[resolve(wanted, self.species, "species")].count
