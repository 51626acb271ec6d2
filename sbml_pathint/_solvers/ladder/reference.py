"""The paper's method in plain NumPy. Start reading here; the fast steppers are tested against it.

A promoter moves from state s to s' at the rate M[s', s], and makes a molecule of the first stage at the rate R[s].
A molecule moves from stage l to stage j at the rate S[j, l]. Both matrices have every loss on the diagonal.

Along one path of the promoter, the new molecules of a stage are Poisson. Summing over all paths gives V_n(τ)[s],
the probability that a promoter which starts in state s leaves n of them after a time τ:

    dV_n/dτ = Mᵀ V_n + K(τ) R (V_{n-1} - V_n),    V_0(0) = 1,    V_n(0) = 0 otherwise
    dw/dτ = Sᵀ w,    K = w[0]

w[l] is the probability that a molecule of stage l is in the counted stage a time τ later. This is the adjoint of the
paper's equation, so one sweep serves every time and every start. No count needs a higher one, so any `size` is exact.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import binom

from sbml_pathint._base.arrays import Floats, Ints


def distribution(
    M: Floats, R: Floats, S: Floats, promoter: Floats, counts: Ints, stage: int, times: Floats, size: int
) -> Floats:
    """Return P[time, n] of one stage, for n below `size` and at increasing `times`.

    `promoter` is the promoter's distribution over its states at time 0, and `counts` has each stage's molecules then.
    """

    def unpack(y: Floats) -> tuple[Floats, Floats]:
        return y[: len(S)], y[len(S) :].reshape(size, len(R))

    def slope(_: float, y: Floats) -> Floats:
        w, V = unpack(y)
        below = np.vstack([np.zeros(len(R)), V[:-1]])
        return np.append(w @ S, V @ M + w[0] * R * (below - V))

    start = np.zeros(len(S) + size * len(R))
    w, V = unpack(start)
    w[stage] = V[0] = 1.0
    sweep = solve_ivp(slope, (0, times[-1]), start, "DOP853", t_eval=times, rtol=1e-13, atol=1e-16)

    tables = []
    for w, V in map(unpack, sweep.y.T):
        table = V @ promoter
        for count, probability in zip(counts, w.clip(0, 1), strict=True):  # each initial molecule counts or not
            table = np.convolve(table, binom.pmf(np.arange(count + 1), count, probability))[:size]
        tables.append(table)
    return np.array(tables)
