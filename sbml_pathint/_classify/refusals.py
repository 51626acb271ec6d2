"""The errors that classifying a network can raise, and the wording that several of this folder's files share."""

import math
from collections.abc import Mapping, Sequence

from sbml_pathint._base import ModelError, Refusal, UnsupportedModelError, setting
from sbml_pathint._network import TIME, Expr, Network, Reaction, expr as ex, readings


class BadValue(ModelError):
    """This error reports a wrong number in a model, with a `kind` so that callers need not read the message."""

    def __init__(self, message: str, kind: str = "", reaction: Reaction | None = None) -> None:
        """Keep the message, the kind of error, and the reaction that has it, if any.

        `kind` is "start", "negative start", "rate", "negative rate", "below zero", or empty for any other.
        """
        super().__init__(message)
        self.kind, self.reaction = kind, reaction


class NonlinearCoreError(UnsupportedModelError):
    """This error says that the enumerated variables have too many states. Its message gives no remedy yet."""

    def __init__(self, refusal: Refusal, numerous: Sequence[str] = (), core: Sequence[str] = ()) -> None:
        """Keep the variables with too many values as `numerous`, and those with all that acts on them as `core`."""
        super().__init__(refusal)
        self.numerous, self.core = numerous, core


def driver_hint() -> str:
    """Return the sentence that suggests a driver."""
    return f"If a deterministic signal may stand in for a species X, use {setting('drivers', ['X'])}."


def refuse(code: str, place: str, message: str) -> UnsupportedModelError:
    """Return the error for a feature that no solver supports. `code` is its kind, and `place` the id that has it."""
    return UnsupportedModelError(Refusal(code, place, message))


def not_a_division(name: str, probability: float) -> str:
    """Return the sentence that shows how to write a division that keeps each molecule with a probability."""
    return f"For a cell that divides, write {name} = binomial({name}, {probability:g})."


def refuse_draw(draw: Expr, place: str, kind: str) -> UnsupportedModelError:
    """Return the error for a draw in a place where none is supported. `kind` says what the place is."""
    return refuse(
        "draw",
        place,
        f"{kind} {place!r} draws a random number from the {draw.value[0]} distribution, which no solver here "
        "supports in that place. A draw can be a burst's size, a division as in X = binomial(X, 0.5), or a value "
        "that each cell is given at the start, as in k = gamma(4, 5).",
    )


def explain_value(network: Network, what: str, formula: Expr, values: Mapping[str, float], value: float) -> str:
    """Return the message for a negative or non-finite `what`, traced back to a missing value if there is one."""
    names = sorted(formula.symbols - network.random - {TIME})
    missing = None
    while broken := [name for name in names if math.isnan(values[name])]:
        missing = broken[0]
        names = sorted(network.initial[missing].symbols - {TIME})
    source = formula if missing is None else network.initial[missing]
    for node in ex.walk([source]):
        if node.op in ex.WITHOUT_VALUE:
            use = f"a random draw from the {node.value[0]} distribution" if node.op == "draw" else node.value
            subject = what if missing is None else f"{what} needs {missing!r}, whose initial assignment"
            return f"{subject} uses {use}, which no solver here supports in that place. Give it a fixed value."
    if missing is not None and source is ex.NAN:
        return (
            f"{what} needs {missing!r}, which has no value. "
            "Give it one in the model, or with with_parameters (--set on the command line)."
        )
    shown = ", ".join(f"{n} = {values[n]:g}" for n in sorted(formula.symbols - network.random - {TIME})[:8])
    kind = "not a finite number" if not math.isfinite(value) else "negative" if value < 0 else "too large"
    return f"{what} is {kind} ({value:g}){f', with {shown}' if shown else ''}. Correct its formula or values."


def bad_rate(
    network: Network,
    reaction: Reaction | str,
    counts: Mapping[str, float],
    rate: Expr,
    values: Mapping[str, float],
    value: float,
) -> BadValue:
    """Return the error for a rate that is negative or not finite at these counts.

    `reaction` may be words that describe a rate that belongs to no reaction.
    """
    kind = "negative rate" if value < 0 else "rate"
    if isinstance(reaction, str):
        return BadValue(explain_value(network, reaction, rate, values, value), kind)
    what = f"the {'backward ' if reaction.backward else ''}rate of reaction {reaction.id!r}"
    if counts:
        what += " at " + ", ".join(f"{name} = {n:g}" for name, n in list(counts.items())[:8])
    message = explain_value(network, what, rate, values, value)
    reading = network.readings.get(reaction.id)
    if value < 0 and not reaction.backward and reading is not None and reading.can_be_split:
        message += f" If the reaction should run backward there, {readings.how_to_choose(reaction.id, 'split')}."
    return BadValue(message, kind, reaction)


def below_zero(reaction: Reaction, name: str, count: float) -> BadValue:
    """Return the error for a reaction that can take a species from this count to below zero."""
    message = (
        f"reaction {reaction.id!r} can fire when {name!r} is {count:g}, which would take it below zero. "
        f"Make its rate vanish there, with a factor {name}, or {name}*({name} - 1) for a pair. "
        f"Or use {setting('method', 'sample')}, whose runs wait until there are enough molecules."
    )
    return BadValue(message, "below zero", reaction)
