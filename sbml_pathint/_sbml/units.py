"""This module decides whether amounts are molecule counts, real moles, or counts written as concentrations."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import libsbml

from sbml_pathint._base import by_caller, listed, setting
from sbml_pathint._network import ONE, Network, Program, expr as ex
from sbml_pathint._network.magnitudes import assigned_values, largest_sizes
from sbml_pathint._network.network import UnitHint
from sbml_pathint._sbml.elements import Elements
from sbml_pathint._sbml.translation import Translation

AVOGADRO = 6.02214076e23

# The thresholds below are judgements. Counts and real moles lie many orders of magnitude apart, and each sits between.
_MOLAR_SCALE = 1e6  # molecules per unit, above which amounts are taken to be rounded
_MOLAR_ROUNDING = 1e-3  # files round Avogadro's number, and amounts such as 1.66e-24, to a few digits
_FEWEST_MOLECULES = 0.01  # a smaller amount makes no sense as a count, or as the mean of one
_SURELY_MOLES = 1e-6  # a written amount below this is no count
_PERHAPS_MOLES = 1e-3  # and one below this is no count if it converts to fewer than _MOST_MOLECULES
_MOST_MOLECULES = 1e10
_MOLAR_RATE = 1e-10  # a written rate below this is in moles, if it converts to more than _SLOWEST_RATE
_SLOWEST_RATE = 1e-8
_LARGEST_PLACEHOLDER = 1e-5  # BioCRNpyler and bioscrape write a volume of 1e-6
_VOLUME_POWER = 0.75  # a rate above the volume to this power does not have the volume as a factor

_BACTERIUM = 1e-15  # litres
_LARGEST_CELL = 1e-9  # litres
_PREFIXES = {0: "", -3: "m", -6: "µ", -9: "n", -12: "p", -15: "f"}


def in_molecules(elements: Elements, molecules_per_unit: float | None) -> tuple[Network, list[str]]:
    """Return the network with its amounts in molecules, and a warning for anything that was assumed.

    Amounts are counts as written, unless the user gives `molecules_per_unit` or they only make sense as real moles.
    """

    def at_scale(scale: float) -> Network:
        return _translated(elements, dict.fromkeys(elements.species, scale), scale)

    scale = molecules_per_unit or 1.0
    network = at_scale(scale)
    warnings = []
    if placeholders := _placeholder_volumes(elements, network, scale):
        elements.stated |= dict.fromkeys(placeholders, 1.0)
        per_concentration = float(f"{scale * max(placeholders.values()):.12g}")
        scale = per_concentration if per_concentration >= 0.5 else scale  # the user has allowed for the volume
        network = dataclasses.replace(at_scale(scale), placeholder_volumes=placeholders)
        warnings = [_about_placeholders(placeholders, scale)]
    if molecules_per_unit is not None:
        return dataclasses.replace(network, is_scaled=True), warnings
    scales, extent = _declared_scales(elements.model)
    if placeholders or not _means_real_moles(network, scales, extent):
        return dataclasses.replace(network, unit_hint=_unit_hint(elements, network, scales)), warnings
    return dataclasses.replace(_translated(elements, scales, extent), is_scaled=True), [
        f"The amounts only make sense as real moles, so they were converted at {max(scales.values()):.9g} molecules "
        f"per unit. Set {setting('molecules_per_unit', 1.0)} to read them as counts."
    ]


def translated_again(elements: Elements, network: Network) -> Network:
    """Return the network of elements whose formulas have changed, in the units that were chosen for `network`."""
    scales = {name: species.molecules_per_unit for name, species in network.species.items()}
    changed = _translated(elements, scales, network.reactions_per_unit)
    return dataclasses.replace(
        changed,
        is_scaled=network.is_scaled,
        unit_hint=network.unit_hint,
        placeholder_volumes=network.placeholder_volumes,
    )


def _translated(elements: Elements, scales: Mapping[str, float], extent: float) -> Network:
    """Return the network at `scales` molecules in one unit of each species, and `extent` firings in one unit."""
    network = Translation(elements, scales, extent).network()
    is_molar = max(scales.values(), default=1.0) > _MOLAR_SCALE
    return dataclasses.replace(network, rounding=_MOLAR_ROUNDING) if is_molar else network


def _base_unit(model: Any, unit: str, kind: int) -> tuple[float, float] | None:
    """Return the size and exponent of a unit that is defined as a multiple of one `kind`, or else None."""
    definition = model.getUnitDefinition(unit)
    parts = [] if definition is None else list(definition.getListOfUnits())
    parts = [part for part in parts if part.getKind() != libsbml.UNIT_KIND_DIMENSIONLESS]
    if len(parts) != 1 or parts[0].getKind() != kind or abs(parts[0].getScale()) > 99:
        return None
    size = parts[0].getMultiplier() * 10.0 ** parts[0].getScale()
    return (size, parts[0].getExponentAsDouble()) if 1e-99 < size < 1e99 else None


def _molecules_in(model: Any, unit: str) -> float:
    """Return the molecules in one of `unit`. Without a unit it is a mole, as in SBML level 2."""
    if model.getUnitDefinition(unit or "substance") is None:
        return AVOGADRO if unit in ("", "mole", "substance") else 1.0
    moles = _base_unit(model, unit or "substance", libsbml.UNIT_KIND_MOLE)
    return AVOGADRO * moles[0] if moles else 1.0


def _litres_in(model: Any, unit: str) -> float:
    """Return the litres in one of `unit`, which is 1 unless it is defined by litres or cubic metres."""
    if litres := _base_unit(model, unit or "volume", libsbml.UNIT_KIND_LITRE):
        return litres[0]
    metres = _base_unit(model, unit or "volume", libsbml.UNIT_KIND_METRE)
    return 1e3 * metres[0] ** 3 if metres and metres[1] == 3 else 1.0


def _declared_scales(model: Any) -> tuple[dict[str, float], float]:
    """Return the molecules in one unit of each species, and the firings in one unit of extent, as declared."""
    default = model.getSubstanceUnits()
    scales = {s.getId(): _molecules_in(model, s.getSubstanceUnits() or default) for s in model.getListOfSpecies()}
    if len(set(scales.values())) == 1:  # then the extent is in the same unit, whatever the file says
        return scales, next(iter(scales.values()))
    return scales, _molecules_in(model, model.getExtentUnits() or default)


def _means_real_moles(as_counts: Network, scales: Mapping[str, float], extent: float) -> bool:
    """Return whether the amounts are far below one molecule as written, but sensible once they are converted.

    An empty cell is judged by its rates, or else by what events and parameters that are zero would make of it.
    """
    values = as_counts.initial_values({})
    rate_laws = [reaction.propensity for reaction in as_counts.reactions]

    def by_amounts(amounts: Mapping[str, float]) -> bool:
        molar = [(amount, amount * scales[name]) for name, amount in amounts.items() if amount > 0 and scales[name] > 1]
        written, converted = (max((pair[i] for pair in molar), default=0.0) for i in (0, 1))
        is_no_count = written < _SURELY_MOLES or (written < _PERHAPS_MOLES and converted < _MOST_MOLECULES)
        return is_no_count and converted >= _FEWEST_MOLECULES

    if any(values[name] > 0 for name in as_counts.reacting):
        return by_amounts({name: values[name] for name in as_counts.reacting})
    rate = max((abs(x) for x in Program(rate_laws)(values) if math.isfinite(x)), default=0.0)
    rate = max([rate, *largest_sizes(as_counts, rate_laws, values)])  # a pulse may be tiny at first, and not later
    if not rate:
        added = {name: max(assigned_values(as_counts, values, name), default=0.0) for name in as_counts.reacting}
        if any(added.values()):
            return by_amounts(added)
        off = [name for name, x in values.items() if (x == 0 or math.isnan(x)) and name not in as_counts.reacting]
        rate = max(largest_sizes(as_counts, rate_laws, values | dict.fromkeys(off, 1.0)), default=0.0)
    return rate < _MOLAR_RATE and rate * extent > _SLOWEST_RATE


def _placeholder_volumes(elements: Elements, network: Network, scale: float) -> dict[str, float]:
    """Return the sizes of the tiny compartments that the rate laws take no account of.

    BioCRNpyler and bioscrape write such a placeholder, and mean their concentrations as counts.
    """
    values = network.initial_values({})
    rate_laws = [reaction.propensity for reaction in network.reactions]
    volumes = {name: elements.volume(name).value for name in network.reacting if elements.volume(name) is not ONE}
    sizes = {c: elements.stated[c] for c in volumes.values() if network.initial.get(c) is ex.const(elements.stated[c])}
    placeholders = {
        c: size for c, size in sizes.items() if 0 < size <= _LARGEST_PLACEHOLDER and c not in network.varying
    }
    inputs_of_laws = (elements.inputs(law, at_start=True) for law in elements.rate_laws.values())
    if not placeholders or any(placeholders.keys() & inputs for inputs in inputs_of_laws):
        return {}
    units = {name: scale * placeholders[c] for name, c in volumes.items() if c in placeholders}
    if 0 < max(values[name] / unit for name, unit in units.items()) < _FEWEST_MOLECULES:  # real molar concentrations
        return {}
    # A law may hold the volume within its constants. It is then about as small as the volume.
    rate = max(largest_sizes(network, rate_laws, values | units), default=0.0)
    if not rate:  # as k*A*(A - 1) is at a concentration of 1
        rate = max(largest_sizes(network, rate_laws, values), default=0.0)
    return dict(sorted(placeholders.items())) if rate / scale > max(placeholders.values()) ** _VOLUME_POWER else {}


def _about_placeholders(placeholders: Mapping[str, float], scale: float) -> str:
    """Return the warning that placeholder volumes were taken as 1, with the way to undo that."""
    name, size = next(iter(placeholders.items()))
    molecules = "molecule" if scale == 1 else "molecules"
    undo = by_caller(f"with_parameters({name}={size:g})", f"--set {name}={size:g}", "another integrator")
    return (
        f"The rate laws leave out the volume of {listed(list(placeholders))} ({size:g}), as in files from "
        f"BioCRNpyler and bioscrape. So it is taken as 1, and a concentration of 1 as {scale:g} {molecules}. "
        f"For SBML's own reading, in which reactions are {1 / size:g} times as fast, use {undo}."
    )


def _unit_hint(elements: Elements, network: Network, scales: Mapping[str, float]) -> UnitHint | None:
    """Return the scale to suggest if the amounts are not counts, or None if the model declares counts."""
    name = max(sorted(network.reacting), key=scales.__getitem__, default=None)
    if name is None or scales[name] == 1:
        return None
    model = elements.model
    compartment = elements.compartments[network.species[name].compartment]
    moles = scales[name] / AVOGADRO
    size = network.initial_values({}).get(compartment.getId(), 1.0)
    per_volume = _litres_in(model, compartment.getUnits() or model.getVolumeUnits())
    litres = per_volume * (size if 0 < size < math.inf else 1.0)
    if math.isclose(moles, 1.0):  # which most files say, or leave unsaid, whatever they mean
        reason = "that is for concentrations in µM and a cell of 1 fL, such as a bacterium; scale it for yours"
        return UnitHint(AVOGADRO * 1e-6 * per_volume * _BACTERIUM / litres, reason, is_declared=False)
    exponent = round(math.log10(moles))
    is_plain = exponent in _PREFIXES and math.isclose(moles, 10.0**exponent)
    unit = f"{_PREFIXES[exponent]}mol" if is_plain else f"{moles:g} mol"
    if litres <= _LARGEST_CELL:
        return UnitHint(scales[name], f"the model declares {unit}", is_declared=True)
    reason = f"the model declares {unit} in {litres:g} L, and that keeps its concentrations in a cell of 1 fL"
    return UnitHint(scales[name] * _BACTERIUM / litres, f"{reason}; scale it for yours", is_declared=True)
