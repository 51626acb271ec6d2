"""Deciding whether a model's amounts are molecule counts or real moles."""

import math
from typing import Any

import libsbml

from sbml_pathint._network import Network, Program
from sbml_pathint._sbml.mathml import AVOGADRO


def _molecules_in(model: Any, unit: str) -> float:
    """Molecules in one of `unit`. Without a unit it is a mole, as in SBML level 2."""
    definition = model.getUnitDefinition(unit or "substance")
    if definition is None:
        return AVOGADRO if unit in ("", "mole", "substance") else 1.0
    parts = [u for u in definition.getListOfUnits() if u.getKind() != libsbml.UNIT_KIND_DIMENSIONLESS]
    if len(parts) != 1 or parts[0].getKind() != libsbml.UNIT_KIND_MOLE or abs(parts[0].getScale()) > 99:
        return 1.0
    molecules = AVOGADRO * parts[0].getMultiplier() * 10.0 ** parts[0].getScale()
    return molecules if 0 < molecules < math.inf else 1.0


def declared_scales(model: Any) -> tuple[dict[str, float], float]:
    """Molecules per unit of each species' amount, and reactions per unit of extent, as declared."""
    default = model.getSubstanceUnits()
    scales = {s.getId(): _molecules_in(model, s.getSubstanceUnits() or default) for s in model.getListOfSpecies()}
    if len(set(scales.values())) == 1:  # then the extent is in the same unit, whatever the file says
        return scales, next(iter(scales.values()))
    return scales, _molecules_in(model, model.getExtentUnits() or default)


def means_real_moles(as_counts: Network, scales: dict[str, float], extent: float) -> bool:
    """Whether the amounts are far below one molecule as written, but sensible once converted."""
    values = as_counts.initial_values({})
    amounts = [(values[name], scales[name]) for name in as_counts.reacting if values[name] > 0]
    molar = [(amount, amount * scale) for amount, scale in amounts if scale > 1]
    if molar:
        written, converted = max(a for a, _ in molar), max(n for _, n in molar)
        return converted >= 0.01 and (written < 1e-6 or (written < 1e-3 and converted < 1e10))
    rates = [rate for rate in Program(r.propensity for r in as_counts.reactions)(values) if rate > 0]
    return not amounts and bool(rates) and max(rates) < 1e-10 and max(rates) * extent > 1e-8
