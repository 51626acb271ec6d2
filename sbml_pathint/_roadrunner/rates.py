"""This module writes the reactions that the host runs. Their rates are constant between firings, and always valid.

Left to itself, the host fires a negative rate backwards, freezes on NaN, takes counts below zero and steps over changes
in time. So each rate law a(x, t) is bounded over a span of time, low ≤ a ≤ high, and is split in two:

    direct = low, if that is positive and the reactants are there, and otherwise 0
    excess = max(high, -low) - direct

The host fires the reaction itself at the direct rate. At the excess rate it stops with a candidate firing, which Python
accepts with probability (a - direct)/excess, or finds to be a fault in the model. That is thinning (Lewis and Shedler,
1979), and is exact for any span. For a rate law that is always valid and does not vary smoothly, low = high = a and
there are no candidates.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sbml_pathint._network import ONE, ZERO, Expr, const, expr as ex
from sbml_pathint._roadrunner.bounds import HUGE, rate_bounds, varies_smoothly
from sbml_pathint._roadrunner.job import CANDIDATE_INCREMENT, PAUSE_AT, Channel, Controls
from sbml_pathint._sbml.gillespie_model import Editor


class Direction(NamedTuple):
    """A Direction describes one direction of a reaction, in the ids of the rewritten model."""

    name: str
    rate_law: Expr
    """The rate as the file has it, for the host to evaluate."""
    propensity: Expr
    """The same rate as the importer read it, from which bounds are worked out."""
    changes: Mapping[str, Expr]
    consuming_changes: Mapping[str, Expr]
    """The stoichiometries that may be negative and are not drawn."""
    has_timed_stoichiometry: bool
    is_always_valid: bool
    """Whether the rate law is known to need no guard."""


def add_reactions(
    editor: Editor, directions: Sequence[Direction], watched: Sequence[str], moving: Sequence[str], has_burn_in: bool
) -> tuple[Controls, tuple[Channel, ...]]:
    """Add a reaction for each direction and one for the candidates, and return the keys that control them.

    The host will stop whenever one of the `watched` keys changes its value. The `moving` symbols are time and
    the solutions of rate rules.
    """
    counter = editor.add_species()
    is_walking = ex.symbol(editor.parameter())
    watches = tuple((key, editor.parameter()) for key in watched)
    unchanged = (ex.apply("eq", ex.symbol(key), ex.symbol(memory)) for key, memory in watches)
    running = editor.rule(ex.mul(ex.apply("lt", ex.symbol(counter), const(PAUSE_AT)), *unchanged))
    is_smooth = any(varies_smoothly(direction.propensity, moving) for direction in directions)
    spans = {name: (editor.parameter(), editor.parameter()) for name in moving if is_smooth}
    can_walk = is_smooth or has_burn_in or any(d.has_timed_stoichiometry for d in directions)
    channels, excesses = [], []
    for direction in directions:
        rate_law = editor.rule(direction.rate_law)
        counts_after = (ex.add(ex.symbol(key), change) for key, change in direction.consuming_changes.items())
        has_reactants, direct, excess = ONE, rate_law, ZERO
        if not direction.is_always_valid:
            has_reactants = ex.mul(*(ex.apply("le", ZERO, count) for count in counts_after))
            direct, excess = _split(editor, direction, spans, editor.rule(has_reactants))
        weight, rate = "", direct
        if can_walk:
            weight = editor.parameter()
            can_fire = ex.mul(has_reactants, ex.apply("lt", ZERO, direction.propensity))
            rate = ex.choose(is_walking, ex.mul(ex.symbol(weight), can_fire), direct)
        editor.add_reaction(ex.mul(running, rate), {**direction.changes, counter: ONE})
        keys = [editor.rule(x).value for x in (rate_law, has_reactants, direct, excess)]
        channels.append(Channel._make([direction.name, *keys, weight]))
        excesses.append(excess)
    total = editor.rule(ex.add(*(ex.symbol(channel.direct) for channel in channels)))
    excess = editor.rule(ex.add(*excesses))
    editor.add_reaction(ex.mul(running, ex.sub(ONE, is_walking), excess), {counter: const(CANDIDATE_INCREMENT)})
    has_changing_stoichiometry = any(change.op != "const" for d in directions for change in d.changes.values())
    refresh = f"{counter}'" if has_changing_stoichiometry else None
    controls = Controls(
        editor.clock, counter, running.value, watches, spans, total.value, excess.value, is_walking.value, refresh
    )
    return controls, tuple(channels)


def _split(
    editor: Editor, direction: Direction, spans: Mapping[str, tuple[str, str]], has_reactants: Expr
) -> tuple[Expr, Expr]:
    """Return formulas for the direct rate and the excess rate of one direction."""
    low = high = editor.rule(direction.rate_law)
    is_smooth = varies_smoothly(direction.propensity, spans)
    if not (is_smooth or direction.has_timed_stoichiometry):
        return _split_steady(editor, low, has_reactants)
    if is_smooth:
        bounds = {name: (ex.symbol(least), ex.symbol(most)) for name, (least, most) in spans.items()}
        low, high = rate_bounds(direction.propensity, bounds, editor.rule)
    largest = ex.apply("abs", low) if low is high else ex.apply("max", high, ex.neg(low))
    magnitude = ex.add(*(ex.apply("abs", x) for x in dict.fromkeys([low, high])))
    is_bounded = editor.rule(if_unbounded(magnitude, ZERO, ex.apply("lt", magnitude, HUGE)))
    direct = editor.rule(ex.choose(ex.mul(is_bounded, ex.apply("lt", ZERO, low), has_reactants), low, ZERO))
    if direction.has_timed_stoichiometry:  # Python must then set the clock for each firing.
        direct = ZERO
    return direct, editor.rule(ex.choose(is_bounded, ex.apply("abs", ex.sub(largest, direct)), HUGE))


def _split_steady(editor: Editor, rate_law: Expr, has_reactants: Expr) -> tuple[Expr, Expr]:
    """Return the direct and excess rates where low = high.

    The host evaluates a rule again at each mention, so these formulas mention the rate law as seldom as they can.
    """
    is_positive = ex.apply("lt", ZERO, rate_law)
    direct = ex.choose(is_positive, ex.choose(has_reactants, rate_law, ZERO), ZERO)
    backward = ex.choose(ex.apply("lt", ex.neg(HUGE), rate_law), ex.neg(rate_law), HUGE)
    excess = ex.choose(is_positive, ex.choose(has_reactants, ZERO, rate_law), backward)
    return editor.rule(if_unbounded(rate_law, ZERO, direct)), editor.rule(if_unbounded(rate_law, HUGE, excess))


def if_unbounded(rate_law: Expr, then: Expr, otherwise: Expr) -> Expr:
    """Return a formula that is `then` where the rate is infinite or NaN, and `otherwise` elsewhere.

    One comparison covers both cases, because the host's comparisons with NaN are true.
    """
    return ex.choose(ex.apply("le", HUGE, rate_law), then, otherwise)
