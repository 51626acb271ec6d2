"""The paper's method in plain NumPy. Start reading here; the fast kernels are tested against it.

A promoter moves from state s to s' at the rate M[s', s], and makes a molecule of the first stage at the rate R[s].
A molecule moves from stage l to stage j at the rate S[j, l]. Both matrices have every loss on the diagonal.

Along one path of the promoter, the new molecules of a stage are Poisson. Summing over all paths gives V_n(τ)[s],
the probability that a promoter which starts in state s leaves n of them after a time τ:

    dV_n/dτ = Mᵀ V_n + K(τ) R (V_{n-1} - V_n),    V_0(0) = 1,    V_n(0) = 0 otherwise
    dw/dτ = Sᵀ w,    K = w[0]

w[l] is the probability that a molecule of stage l is in the counted stage a time τ later. This is the adjoint of the
paper's equation, so one sweep serves every time and every start. No count needs a higher one, so any `size` is exact.

That is the *count ladder*. The *moment ladder* follows the law of the Poisson mean Λ = ∫ K R dτ instead, the *mixing
law*. Write R = c + h r with r in [-1, 1], A = ∫ K and g = K/A. Then Λ = A (c + h x), where x is a weighted average of r
along the path, and dx/dτ = g (r - x). With Chebyshev's polynomials, let m_k[s] = E T_k(x) and u_k[s] = E U_k(x):

    dm_k/dτ = Mᵀ m_k + k g (r u_{k-1} - u_{k-2} - m_k),    m_k(0) = T_k(r)
    u_k = 2 m_k + u_{k-2},    u_0 = 1,    u_{-1} = 0

Again no degree needs a higher one. The size of R is not in these equations, and about 7√Λ degrees are enough.
`poisson_mixture.py` says why, and how they give the table.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import binom, poisson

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


def new_molecules(
    M: Floats, R: Floats, S: Floats, promoter: Floats, stage: int, t: float, size: int, degrees: int
) -> Floats:
    """Return the probabilities of the counts below `size` in a cell that began empty, by the moment ladder."""
    middle, half = (R.max() + R.min()) / 2, (R.max() - R.min()) / 2
    r, k = (R - middle) / (half or 1), np.arange(degrees)[:, None]
    below = np.subtract.outer(np.arange(degrees), np.arange(degrees))  # u = `second_kind` @ m
    second_kind = ((below >= 0) & (below % 2 == 0)) * np.where(np.arange(degrees), 2.0, 1.0)
    with_integral = np.zeros((len(S) + 1, len(S) + 1))  # its exponential has K and A in the first column
    with_integral[:-1, :-1], with_integral[-1, stage] = S, 1.0

    def slope(tau: float, y: Floats) -> Floats:
        K, A = expm(with_integral * tau)[[stage, -1], 0]
        m = y.reshape(degrees, len(R))
        u = np.vstack([np.zeros((2, len(R))), second_kind @ m])  # u_k is in row k + 2
        return (m @ M + k * K / A * (r * u[1:-1] - u[:-2] - m)).ravel()

    # g is infinite at τ = 0. Starting just after it causes an error of the order of that time squared.
    start = chebyshev.chebvander(r, degrees - 1).T.ravel()
    end = solve_ivp(slope, (1e-6 * t, t), start, "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    moments = end.reshape(degrees, len(R)) @ promoter

    points = chebyshev.chebpts1(degrees)
    weights = (2 * chebyshev.chebval(points, moments) - moments[0]) / degrees
    means = expm(with_integral * t)[-1, 0] * (middle + half * points)
    return poisson.pmf(np.arange(size)[:, None], means) @ weights
