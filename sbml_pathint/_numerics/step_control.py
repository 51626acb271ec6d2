"""The control of step lengths, for the Radau and DOP853 steppers of the ladder, the contour and the master equation.

A stepper estimates the error of a step of length h, in units of what is allowed. It keeps the step if that is at
most 1. If the estimate falls as h^order, the next step is

    h × SAFETY × error^(-1/order),    held between MIN_FACTOR × h and MAX_FACTOR × h

See Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I", section II.4. The constants lie in the
ranges that are usual there. They change the cost of a solve, and not its tolerance.

Other steps are sized elsewhere: in `resolvent.py` by their number of terms, in `ladder/taylor.py` by a bound, in
`joint_ladder.py` beforehand, in `master_equation/transient.py` by what they leak, and in `linear_ode.py` by SciPy.

A stepper's `status` is a record with the fields `left`, the time still to go, and `step`, the length to try next.
"""

import numpy as np

from sbml_pathint._numerics.jit import leaf

SAFETY = 0.85
MIN_FACTOR = 0.1
MAX_FACTOR = 6.0
STRETCH = 1.1
"""A step is lengthened by up to this factor to reach the end, and not leave a sliver."""
SHORTEST_STEP = 1e-200
"""A stepper that still fails at this length has met a pole."""


@leaf
def step_length(status: np.record) -> float:
    """Return the length of the step to try now."""
    return status.left if STRETCH * status.step >= status.left else status.step


@leaf
def step_factor(error: float, order: float) -> float:
    """Return how many times longer the next step may be than one with this error, which falls as h^order."""
    return min(MAX_FACTOR, max(MIN_FACTOR, SAFETY / (error + 1e-30) ** (1 / order)))


@leaf
def plan_next_step(status: np.record, h: float, error: float, factor: float) -> None:
    """Set the next step to `factor` times the step `h` that was just tried. Call it before `status.left` moves.

    A good step that was only cut short to reach the end does not shorten the one after it.
    """
    if error > 1 or h < status.left or h * factor > status.step:
        status.step = h * factor
