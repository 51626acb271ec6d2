"""The reactions that the host is given. Their rates hold still between firings, and never go wrong.

The host fires a negative rate backwards, freezes on NaN, takes counts below zero and steps over changes in time.
So each law a(x, t) is bounded over a span of time, low ≤ a ≤ high, and is split in two:

    direct = low, if that is positive and the reactants are there, and otherwise 0
    excess = max(high, -low) - direct

The host fires the reaction itself at the direct rate. At the excess rate it stops and calls Python, which fires it
with probability (a - direct)/excess, or finds the fault. That is thinning (Lewis and Shedler, 1979), and is exact
for any span. For a sound law that does not vary smoothly, low = high = a and the host never calls.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sbml_pathint._network import ONE, ZERO, Expr, const, expr as ex
from sbml_pathint._roadrunner.bounds import bounds, varies_smoothly
from sbml_pathint._roadrunner.recipe import CALL, PAUSE, UNBOUNDED, Channel, Controls
from sbml_pathint._sbml.rewrite import Editor

_HUGE = const(UNBOUNDED)


class Direction(NamedTuple):
    """One direction of a reaction, in the edited model's ids."""

    name: str
    law: Expr
    """As the file has it, for the host to evaluate."""
    propensity: Expr
    """The same, as the importer read it."""
    changes: Mapping[str, Expr]
    least_changes: Mapping[str, Expr]
    """Those that are not drawn and may be negative."""
    has_timed_size: bool
    """Whether a change depends on time."""
    is_sound: bool
    """Whether it is known to need no guard."""


def add_reactions(
    editor: Editor, directions: Sequence[Direction], watched: Sequence[str], may_rest: bool
) -> tuple[Controls, tuple[Channel, ...]]:
    fired, steered = editor.add_species(), ex.symbol(editor.parameter())
    watches = tuple((key, editor.parameter()) for key in watched)
    unchanged = (ex.apply("eq", ex.symbol(key), ex.symbol(memory)) for key, memory in watches)
    running = editor.rule(ex.mul(ex.apply("lt", ex.symbol(fired), const(PAUSE)), *unchanged))
    span = (editor.parameter(), editor.parameter()) if any(varies_smoothly(d.propensity) for d in directions) else None
    is_steerable = span is not None or may_rest or any(d.has_timed_size for d in directions)
    channels, excesses = [], []
    for direction in directions:
        law = editor.rule(direction.law)
        left = (ex.add(ex.symbol(key), change) for key, change in direction.least_changes.items())
        has_reactants = ONE if direction.is_sound else ex.mul(*(ex.apply("le", ZERO, count) for count in left))
        direct, excess = law, ZERO
        if not direction.is_sound:
            direct, excess = _split(editor, direction, span, editor.rule(has_reactants))
        weight, rate = editor.parameter() if is_steerable else "", direct
        if is_steerable:
            can_fire = ex.mul(has_reactants, ex.apply("lt", ZERO, direction.propensity))
            rate = ex.choose(steered, ex.mul(ex.symbol(weight), can_fire), direct)
        editor.add_reaction(ex.mul(running, rate), {**direction.changes, fired: ONE})
        keys = [editor.rule(x).value for x in (law, has_reactants, direct, excess)]
        channels.append(Channel._make([direction.name, *keys, weight]))
        excesses.append(excess)
    total = editor.rule(ex.add(*(ex.symbol(channel.direct) for channel in channels)))
    excess = editor.rule(ex.add(*excesses))
    editor.add_reaction(ex.mul(running, ex.sub(ONE, steered), excess), {fired: const(CALL)})
    sizes_change = any(change.op != "const" for d in directions for change in d.changes.values())
    refresh = f"{fired}'" if sizes_change else None
    return Controls(
        editor.clock, fired, running.value, watches, span, total.value, excess.value, steered.value, refresh
    ), tuple(channels)


def _split(
    editor: Editor, direction: Direction, span: tuple[str, str] | None, has_reactants: Expr
) -> tuple[Expr, Expr]:
    """The direct rate and the excess."""
    low = high = editor.rule(direction.law)
    if not (varies_smoothly(direction.propensity) or direction.has_timed_size):
        return _split_steady(editor, low, has_reactants)
    if span and varies_smoothly(direction.propensity):
        low, high = bounds(direction.propensity, (ex.symbol(span[0]), ex.symbol(span[1])), editor.rule)
    largest = ex.apply("abs", low) if low is high else ex.apply("max", high, ex.neg(low))
    is_bounded = editor.rule(_is_finite(ex.add(*(ex.apply("abs", x) for x in dict.fromkeys([low, high])))))
    direct = editor.rule(ex.choose(ex.mul(is_bounded, ex.apply("lt", ZERO, low), has_reactants), low, ZERO))
    if direction.has_timed_size:  # so Python must set the clock for each firing
        direct = ZERO
    return direct, editor.rule(ex.choose(is_bounded, ex.apply("abs", ex.sub(largest, direct)), _HUGE))


def _split_steady(editor: Editor, law: Expr, has_reactants: Expr) -> tuple[Expr, Expr]:
    """The same for low = high. The host evaluates a rule anew at each mention, so there are few."""
    is_positive = ex.apply("lt", ZERO, law)
    direct = ex.choose(is_positive, ex.choose(has_reactants, law, ZERO), ZERO)
    backward = ex.choose(ex.apply("lt", ex.neg(_HUGE), law), ex.neg(law), _HUGE)
    excess = ex.choose(is_positive, ex.choose(has_reactants, ZERO, law), backward)
    return editor.rule(if_unbounded(law, ZERO, direct)), editor.rule(if_unbounded(law, _HUGE, excess))


def if_unbounded(law: Expr, then: Expr, otherwise: Expr) -> Expr:
    """That includes NaN, since the host's comparisons with it are true."""
    return ex.choose(ex.apply("le", _HUGE, law), then, otherwise)


def _is_finite(size: Expr) -> Expr:
    return if_unbounded(size, ZERO, ex.apply("lt", size, _HUGE))
