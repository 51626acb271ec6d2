"""The stages' equations with fixed delays, as ordinary equations for more stages.

Let U be the generating function of a molecule that arrives in a waiting stage at age τ, and let a prime denote the age
τ - T, at which its wait ends. The step then leaves the product G. Until then, other reactions end the wait at a total
rate c, and the molecule catalyses products g at the rates k:

    U = a + Φ e^L (G' - a'),    Φ = e^(-∫ c) × its probability to pass each jump,    L = ∫ Σ k (g - 1)

Both integrals are over the wait, and `a` is U for a molecule that never takes the step. While τ < T, U is just a.
Primed stages are copies of those downstream, which follow the same equations T later. L is a stage too, and e^L is
a Poisson burst of it. So the right-hand side is a polynomial F in other stages, and for any κ, U follows

    dU/dτ = dF/dτ + κ (F - U)

That is an ordinary stage's equation. With κ the rate at which G reacts, its rates are positive unless the waiting
molecule has side products, for which a and a' or L must be subtracted.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from sbml_pathint._base import limits
from sbml_pathint._problem.problem import BURST_KINDS, Jump, Structure
from sbml_pathint._problem.waits import CHAIN_INSTEAD, Wait, refusal
from sbml_pathint._reductions.delays.past import Span
from sbml_pathint._reductions.delays.polynomials import (
    SINGLE,
    Factor,
    Monomial,
    Number,
    Polynomial,
    difference,
    molecule,
    monomial,
)

_GEOMETRIC, _POISSON = BURST_KINDS.index("geometric"), BURST_KINDS.index("poisson")
_POWER_IN_SLOPE = {BURST_KINDS.index("bernoulli"): 0, _POISSON: 1, _GEOMETRIC: 2}  # dB/dx is 1, B or B²

Shift = tuple[int, ...]
"""The waiting stages that a line of descent has passed, in sorted order."""
Places = Mapping[Shift, int]
"""The span that the copies with each shift are in. Those that have not begun are left out."""


class Copy(NamedTuple):
    """A `Copy` names one stage of the ordinary problem: an original stage, as it was some waits earlier.

    Its `kind` says whether it stands for the stage's own generating function, or for a or L of the equation above.
    """

    stage: int
    shift: Shift
    kind: Literal["u", "a", "L"] = "u"


class CopyReaction(NamedTuple):
    """A `CopyReaction` holds a reaction of a copy that has no delay: the slot of its rate, and what it leaves."""

    slot: int
    product: Monomial
    is_catalytic: bool
    """Whether a waiting molecule goes on waiting. It is then left out of the product."""


class Delayed(NamedTuple):
    """A `Delayed` holds the parts of F for one copy of a waiting stage.

    `later` is the shift of the primed quantities, and `later_steps` are the stage's reactions there. `product` is G',
    and `never` and `never_later` are a and a'.
    """

    later: Shift
    later_steps: Sequence[CopyReaction]
    product: Monomial
    burst: Monomial
    """e^L"""
    never: Polynomial
    never_later: Polynomial


class Copies:
    """A `Copies` holds the stages and slots of the ordinary problem. The original ones come first, in their own places.

    `index` numbers the copies, and `shifts` gives each shift's total delay.
    """

    def __init__(
        self, structure: Structure, waits: Mapping[int, Wait], jumps: Sequence[Jump], fed: Iterable[int], n_slots: int
    ) -> None:
        """Find every copy that is needed, from the `fed` stages: those that the promoter, a start or a jump fills."""
        self.structure, self.waits = structure, waits
        self.index = {Copy(stage, ()): stage for stage in range(structure.n_stages)}
        self.unit_slot = n_slots
        self.burst_slots: dict[int, tuple[int, Shift]] = {}
        """The slots that follow the unit one, each with the original slot and the shift that it is taken from."""
        self.steps: dict[Copy, list[CopyReaction]] = {}
        """The reactions without a delay, for each copy that is in use."""
        self.delayed: dict[Copy, Delayed] = {}
        self._seen: set[Copy] = set()
        self._jumps = jumps
        self._heirs = sum((jump.stages != 0 for jump in jumps), np.zeros((structure.n_stages,) * 2, np.int64))
        self._branches = defaultdict[int, list[tuple[int, int]]](list)
        for branch, (stage, product, slot) in enumerate(structure.branches.tolist()):
            if branch not in structure.delays:
                self._branches[stage].append((product, slot))
        self._pending = [Copy(stage, ()) for stage in fed]
        self._seen.update(self._pending)
        while self._pending:
            self._add_equation(self._pending.pop())
        self.shifts = {(): 0.0} | {copy.shift: self._lag(copy.shift) for copy in self.steps}
        self.shifts |= {each.later: self._lag(each.later) for each in self.delayed.values()}

    def _lag(self, shift: Shift) -> float:
        """Return the total delay of a shift."""
        return sum(self.waits[stage].length for stage in shift)

    def _index_of(self, copy: Copy) -> int:
        """Return a copy's stage in the ordinary problem, and queue the copy if it is new."""
        if copy not in self._seen:
            self._seen.add(copy)
            self._pending.append(copy)
            if len(self._seen) > 2 * limits.STAGES:
                reaction = next(iter(self.waits.values())).reaction
                raise refusal(reaction, f"and molecules can take too many different sums of delays. {CHAIN_INSTEAD}")
        return self.index.setdefault(copy, len(self.index))

    def _product(self, product: int, shift: Shift, without: int | None = None) -> Monomial:
        """Return the generating function of an original product at a shift, leaving out the stage `without`."""
        counts, bursts = self.structure.products[product].tolist(), self.structure.bursts.tolist()
        powers = [(Factor(self._index_of(Copy(j, shift))), n) for j, n in enumerate(counts) if n and j != without]
        for _, stage, distribution, times, slot in (row for row in bursts if row[0] == product):
            self.burst_slots[own := self.unit_slot + 1 + len(self.burst_slots)] = slot, shift
            powers.append((Factor(self._index_of(Copy(stage, shift)), distribution, own), times))
        return monomial(powers)

    def _steps_of(self, stage: int, shift: Shift) -> list[CopyReaction]:
        """Return a stage's reactions without a delay, at a shift."""
        waiter = stage if stage in self.waits else None
        stays = self.structure.products[:, stage] > 0
        return [
            CopyReaction(slot, self._product(product, shift, waiter), stage == waiter and bool(stays[product]))
            for product, slot in self._branches[stage]
        ]

    def _add_equation(self, copy: Copy) -> None:
        """Record a copy's reactions and, if its molecules wait, the parts of its F."""
        stage, shift, kind = copy
        steps = self.steps[copy] = self._steps_of(stage, shift)
        heirs = [self._index_of(Copy(j, shift)) for j in np.flatnonzero(self._heirs[:, stage]).tolist() if j != stage]
        if stage not in self.waits or kind != "u":
            return
        later = tuple(sorted((*shift, stage)))
        ends = [step for step in steps if not step.is_catalytic]
        burst: Monomial = ()
        if len(ends) < len(steps):
            burst = ((Factor(self._index_of(Copy(stage, shift, "L")), _POISSON, self.unit_slot), 1),)
        # Any solution of a's equation serves, and a constant one needs no subtraction.
        if not burst and not heirs and not any(step.product for step in ends):
            never = [Polynomial({(): 1.0})] * 2
        elif not ends and all(jump.stages[stage, stage] == 1 for jump in self._jumps):
            never = [Polynomial()] * 2
        else:
            never = [Polynomial({molecule(self._index_of(Copy(stage, each, "a"))): 1.0}) for each in (shift, later)]
        product = self._product(int(self.structure.branches[self.waits[stage].branch, 1]), later)
        self.delayed[copy] = Delayed(later, self._steps_of(stage, later), product, burst, *never)

    def ending_slots(self, copy: Copy) -> list[int]:
        """Return the slots of the reactions that end a wait early. The sum of their rates is c."""
        return [step.slot for step in self.steps[copy] if not step.is_catalytic]


class EquationsAtAge:
    """An `EquationsAtAge` gives the ordinary equations at one age, or at several between the same switches."""

    def __init__(self, copies: Copies, spans: Sequence[Span], places: Places, ages: Number) -> None:
        """Find the rates that the copies with each shift have at these ages."""
        self._copies, self._spans, self._places = copies, spans, places
        self._ages = {shift: ages - copies.shifts[shift] for shift in places}
        self.rates = {shift: spans[place].rates(self._ages[shift]) for shift, place in places.items()}
        self._slopes: dict[int, Polynomial] = {}

    def formula(self, copy: Copy) -> Polynomial:
        """Return F = a + Φ e^L (G' - a'), for a copy of a waiting stage."""
        parts = self._copies.delayed[copy]
        return Polynomial(parts.never).add(1.0, self._completed(copy))

    def _completed(self, copy: Copy) -> Polynomial:
        """Return Φ e^L (G' - a'), what the molecules that complete their wait add to F."""
        parts = self._copies.delayed[copy]
        gap = Polynomial({parts.product: 1.0}).add(-1.0, parts.never_later)
        return Polynomial().add(self._survival(copy), gap, parts.burst)

    def _survival(self, copy: Copy) -> Number:
        """Return Φ, the probability that nothing removes a molecule during its wait."""
        first, last = self._places[self._copies.delayed[copy].later], self._places[copy.shift]
        jumps = [jump for span in self._spans[first:last] for jump in span.jumps]
        return math.prod(jump.stages[copy.stage, copy.stage] for jump in jumps) * np.exp(-self._hazard(copy))

    def hazards(self) -> list[Number]:
        """Return ∫ c over the wait, for each copy whose wait can have ended by now."""
        return [self._hazard(copy) for copy, parts in self._copies.delayed.items() if parts.later in self._places]

    def _hazard(self, copy: Copy) -> Number:
        """Return ∫ c over the wait, span by span."""
        later, slots = self._copies.delayed[copy].later, self._copies.ending_slots(copy)
        first, last = self._places[later], self._places[copy.shift]
        young = self._ages[later]
        left: Number = self._copies.waits[copy.stage].length
        hazard: Number = 0.0
        for span in self._spans[first:last]:
            length = span.age + span.length - young
            hazard, young, left = hazard + span.integral(slots, young, length), young + length, left - length
        return hazard + self._spans[last].integral(slots, young, left)

    def slopes(self) -> dict[int, Polynomial]:
        """Return du/dτ for each stage of the ordinary problem that has begun."""
        copies = self._copies
        begun = [copy for copy in copies.steps if copy.shift in self._places]
        for copy in sorted(begun, key=lambda copy: (-len(copy.shift), copy in copies.delayed)):  # F's parts first
            self._slopes[copies.index[copy]] = self._slope(copy)
        return self._slopes

    def _slope(self, copy: Copy) -> Polynomial:
        """Return du/dτ for one copy. Those of the copies in its F must be known already."""
        if copy.kind == "L":
            parts = self._copies.delayed[copy._replace(kind="u")]
            gained = self._catalysis(self._copies.steps[copy], copy.shift)
            return gained.add(-1.0, self._catalysis(parts.later_steps, parts.later))
        if copy in self._copies.delayed and self._copies.delayed[copy].later in self._places:
            return self._slope_following_formula(copy)
        own, slope = molecule(self._copies.index[copy]), Polynomial()
        for step in self._copies.steps[copy]:
            product = monomial((*own, *step.product)) if step.is_catalytic else step.product
            slope.add(self.rates[copy.shift][step.slot], difference(product, own))
        return slope

    def _catalysis(self, steps: Sequence[CopyReaction], shift: Shift) -> Polynomial:
        """Return Σ k (g - 1) over the catalytic steps, or zero if the shift has not begun."""
        total = Polynomial()
        for step in steps:
            if step.is_catalytic and shift in self._places:
                total.add(self.rates[shift][step.slot], difference(step.product, ()))
        return total

    def _slope_following_formula(self, copy: Copy) -> Polynomial:
        """Return dU/dτ = dF/dτ + κ (F - U), for a copy whose wait can have ended."""
        formula, later = self.formula(copy), self._copies.delayed[copy].later
        slope = formula.derivative(self._slope_of)
        for slot in self._copies.ending_slots(copy):  # dΦ/dτ = (c' - c) Φ
            slope.add(self.rates[later][slot] - self.rates[copy.shift][slot], self._completed(copy))
        kappa = max(sum(power * self._loss(factor.stage) for factor, power in term) for term in formula)
        return slope.add(kappa, formula).add(-kappa, Polynomial({molecule(self._copies.index[copy]): 1.0}))

    def _loss(self, stage: int) -> float:
        """Return the largest rate at which a molecule of a stage of the ordinary problem reacts."""
        return max(float(np.max(-self._slopes[stage].get(molecule(stage), 0.0))), 0.0)

    def _slope_of(self, factor: Factor) -> Polynomial:
        """Return the derivative of one factor with age. A burst B is a function of x = mean × (u - 1)."""
        slope = self._slopes[factor.stage]
        if factor.distribution == SINGLE:
            return slope
        if factor.slot != self._copies.unit_slot:
            slot, shift = self._copies.burst_slots[factor.slot]
            growth = self._spans[self._places[shift]].slope(slot, self._ages[shift])
            slope = Polynomial().add(self.rates[shift][slot], slope).add(growth, difference(molecule(factor.stage), ()))
        return Polynomial().add(1.0, slope, monomial([(factor, _POWER_IN_SLOPE[factor.distribution])]))

    def burst_means(self) -> Iterator[Number]:
        """Yield the value of the unit slot, and then the mean of each copy's burst."""
        yield 1.0
        for slot, shift in self._copies.burst_slots.values():
            yield self.rates[shift][slot] if shift in self.rates else 0.0
