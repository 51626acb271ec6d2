"""The paper's own equations in plain SciPy: the tests' oracle and the benchmarks' baseline.

One forward solve for each stage and time, as in the paper, with its misprints mended (docs/method.md).
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import binom


def kernel(S, stage, t):
    """τ -> exp(Sτ)[stage, 0], and the row exp(St)[stage].

    The paper's eigenvectors are quickest, and are used where they are well conditioned. Elsewhere the row is
    integrated, since SciPy's expm also loses digits on a triangular S with nearly equal rates.
    """
    values, vectors = np.linalg.eig(S)
    if np.linalg.cond(vectors) > 1e3:
        start = np.eye(len(S))[stage]
        row = solve_ivp(lambda _, x: x @ S, (0, t), start, "DOP853", dense_output=True, rtol=3e-14, atol=1e-17).sol
        return lambda tau: row(tau)[0], row(t)
    inverse = np.linalg.inv(vectors)
    weights = vectors[stage] * inverse[:, 0]
    return lambda tau: (weights @ np.exp(values * tau)).real, (vectors[stage] * np.exp(values * t) @ inverse).real


def distribution(M, R, S, promoter, counts, stage, t, n_max, method="DOP853", rtol=1e-8, atol=1e-11):
    """P(m_stage = 0 ... n_max) at time t, from the promoter's distribution and the stages' counts."""
    n, (K, chances) = len(R), kernel(S, stage, t)
    survivors = np.eye(1, n_max + 1)[0]
    for count, chance in zip(counts, chances, strict=True):
        survivors = np.convolve(survivors, binom.pmf(np.arange(count + 1), count, np.clip(chance, 0, 1)))[: n_max + 1]
    transposed = np.ascontiguousarray(M.T)

    def slope(dummy_time, flat):
        P = flat.reshape(-1, n)
        emitted = P * (K(t - dummy_time) * R)
        change = P @ transposed - emitted
        change[1:] += emitted[:-1]
        return change.ravel()

    band = {"lband": n, "uband": n - 1} if method == "LSODA" else {}
    start = np.outer(survivors, promoter).ravel()
    solution = solve_ivp(slope, (0, t), start, method, t_eval=[t], rtol=rtol, atol=atol, **band)
    return solution.y[:, -1].reshape(-1, n).sum(axis=1)
