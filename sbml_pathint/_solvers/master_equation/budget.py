"""How much work a solve of the master equation may do, and how it tells early that it would need too much.

Work is counted in the seconds that it is estimated to take on one core. No clock is read, so a model is answered or
refused alike on every machine.
"""

import math
from dataclasses import dataclass

from sbml_pathint._base import TOLERANCE, LimitError, limits

# These are judgements of how long a user waits for a call that says nothing of the method or the tolerance.
_DECIDED_AFTER = 2.0
"""From so many seconds on, the rest of the work is forecast. Earlier progress says too little about it."""
_MOST_AHEAD = 60.0
"""The solve goes on while the forecast of the rest is within so many seconds."""
_MOST_IN_ALL = 180.0
"""It ends after so many seconds, however near the end seems."""

_QUICK = 0.05
"""A solve that takes fewer seconds has nothing to gain by losing more probability. It is a judgement."""
_LOOKING_BACK = 4.0
"""The growth of the work is measured since it was this many times less. It is a judgement."""
_NO_PROGRESS, _NO_DIGITS = 1e-30, 0.1
"""Less progress than the first counts as none, and so does an error above the second. No growth is measured from it."""
_STATES_MARGIN = 1.5
"""A forecast of the states is believed if it passes their limit by this factor. It is a judgement."""
_STEEPEST = 4.0
"""The work is taken to grow at most as this power of the progress, as it does for a front that spreads in three
dimensions."""


class OverBudgetError(LimitError):
    """This error says that the master equation would take more work than the solve was given."""


def is_patient(method: str, tolerance: float) -> bool:
    """Return whether a call may work for long, as it may if the user names the method or loosens the tolerance."""
    return method == "direct" or tolerance > TOLERANCE


@dataclass
class Budget:
    """A budget adds up the work of a solve, and raises `OverBudgetError` as soon as too much is in sight."""

    seconds: float = limits.SECONDS
    """The most work in all."""
    decided_after: float = math.inf
    """Forecasts are heeded after this much work."""
    ahead: float = limits.SECONDS
    """The most work that a forecast may still expect."""
    most_slack: float = 1.0
    """A solve that is not quick may lose this many times the probability that is allowed."""
    needs_proof: bool = False
    """Whether a stationary distribution is given up unless every distant mode is ruled out."""
    spent: float = 0.0

    @classmethod
    def for_call(cls, method: str, tolerance: float, most_slack: float = 1.0) -> "Budget":
        """Return the budget of a user's call with these options."""
        if is_patient(method, tolerance):
            return cls(most_slack=most_slack)
        return cls(_MOST_IN_ALL, _DECIDED_AFTER, _MOST_AHEAD, most_slack)

    @classmethod
    def for_trial(cls, seconds: float, most_slack: float) -> "Budget":
        """Return the budget of a trial, which is of use only if it ends sooner than a method that takes `seconds`."""
        if not seconds <= limits.SECONDS:  # that method will refuse, which is then not to be put off
            return cls(_MOST_IN_ALL, _DECIDED_AFTER, _MOST_AHEAD, most_slack, needs_proof=True)
        ahead = seconds + min(seconds, 6 * _QUICK)  # the forecast of a short trial is rough
        return cls(seconds, max(seconds / 8, _QUICK), ahead, most_slack, needs_proof=True)

    @property
    def slack(self) -> float:
        """The factor on the probability that the truncation may lose. It never falls."""
        return self.most_slack if self.spent > _QUICK else 1.0

    def spend(self, seconds: float) -> None:
        """Count a piece of work, before it is done where its cost is known."""
        self.spent += seconds
        if self.spent > self.seconds or seconds > self.ahead:
            raise self._error()

    def expect(self, seconds: float, next_piece: float = 0.0) -> None:
        """Raise an error if a forecast of the remaining work is too long, and will be heeded after the `next_piece`."""
        if self.spent + next_piece > self.decided_after and seconds > self.ahead:
            raise self._error()

    def _error(self) -> OverBudgetError:
        """Return the error for too much work."""
        if self.needs_proof:
            return OverBudgetError("it had taken that long, or was forecast to")
        limit = limits.seconds_in_words("an hour") if self.seconds == limits.SECONDS else "a minute"
        return OverBudgetError(
            f"the master equation would take more than {limit}, or too many states. An earlier time takes less."
        )


class Forecast:
    """A forecast follows one part of a solve, whose work and states it expects to grow as powers of its progress."""

    def __init__(self, budget: Budget) -> None:
        """Begin with no progress, at what the budget has spent so far."""
        self._budget, self._spent_before = budget, budget.spent
        self._earlier: list[tuple[float, float, int]] = []
        """The work, the share of the whole that was done, and the number of states, at earlier calls."""

    def remaining(self, progress: float, states: int) -> float:
        """Return the seconds that are still to come once this share is done, on a list of so many states.

        They are 0 if it is too early to say, and infinite if the list is set to pass its limit.
        """
        spent, progress = self._budget.spent - self._spent_before, min(max(progress, _NO_PROGRESS), 1.0)
        if not self._earlier or self._earlier[0][1] == _NO_PROGRESS:
            self._earlier.clear()
        self._earlier.append((spent, progress, states))
        while len(self._earlier) > 2 and self._earlier[1][0] < spent / _LOOKING_BACK:
            del self._earlier[0]
        if spent < self._budget.decided_after:
            return 0.0
        spent_then, progress_then, states_then = self._earlier[0]

        def at_end(then: float, now: float) -> float:
            power = _STEEPEST
            if then > 0 and progress > progress_then:
                power = min(max(math.log(now / then) / math.log(progress / progress_then), 0.0), power)
            return now * progress**-power

        if at_end(states_then, max(states, 1)) > _STATES_MARGIN * limits.DIRECT_STATES:
            return math.inf
        return at_end(spent_then, spent) - spent


def share_of_digits(error: float, allowed: float) -> float:
    """Return how far an error has come on its way from 1 down to what is allowed, on a logarithmic scale."""
    return math.log(max(error, allowed)) / math.log(allowed) if error < _NO_DIGITS else 0.0
