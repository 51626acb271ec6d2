"""The paper's own equations in plain SciPy: the tests' oracle and the benchmarks' baseline.

One forward solve for each stage and time, as in the paper, with its misprints mended (docs/method.md).
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import binom


def kernel(S, stage, t):
    """τ -> exp(Sτ)[stage, 0]. The paper's eigenvectors are quicker, and are used where they are well conditioned."""
    values, vectors = np.linalg.eig(S)
    if np.linalg.cond(vectors) > 1e3:
        fates = solve_ivp(
            lambda _, x: S @ x, (0, t), np.eye(len(S))[0], "DOP853", dense_output=True, rtol=3e-14, atol=1e-17
        )
        return lambda tau: fates.sol(tau)[stage]
    weights = vectors[stage] * np.linalg.inv(vectors)[:, 0]
    return lambda tau: (weights @ np.exp(values * tau)).real


def distribution(M, R, S, promoter, counts, stage, t, n_max, method="DOP853", rtol=1e-8, atol=1e-11):
    """P(m_stage = 0 ... n_max) at time t, from the promoter's distribution and the stages' counts."""
    n, K = len(R), kernel(S, stage, t)
    survivors = np.eye(1, n_max + 1)[0]
    for count, chance in zip(counts, expm(S * t)[stage], strict=True):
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
