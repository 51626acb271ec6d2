"""Solutions that share no code with the package."""

import functools
import json
import math
from pathlib import Path

import mpmath
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = ROOT / "tests" / "reference"
MODELS = ROOT / "models" / "sbml"
TELEGRAPH = (REFERENCE / "telegraph.ant").read_text()


def reference(name):
    case = json.loads((REFERENCE / f"{name}.json").read_text())
    return case | {"times": [float(t) for t in case["times"]]}


def cases(*groups):
    names = sorted(path.stem for path in REFERENCE.glob("*.json"))
    return [name for name in names if not groups or reference(name)["group"] in groups]


def gap(a, b):
    """The largest difference between two tables, with what either lacks taken as zero."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    assert a.ndim == b.ndim
    shape = np.maximum(a.shape, b.shape)
    a, b = (np.pad(x, [(0, n) for n in shape - x.shape]) for x in (a, b))
    return np.abs(a - b).max()


def mean_and_variance(pmf):
    n = np.arange(len(pmf))
    return pmf @ n, pmf @ (n - pmf @ n) ** 2


@functools.cache
def telegraph_log_probability(k_on, k_off, k_tx, n):
    """The stationary Poisson-beta law at unit decay, in 40 digits."""
    with mpmath.workdps(40):
        a, b, r, n = mpmath.mpf(k_on), mpmath.mpf(k_off), mpmath.mpf(k_tx), int(n)
        series = mpmath.hyp1f1(b, a + b + n, r, maxterms=10**6)
        return float(mpmath.log(r**n / mpmath.factorial(n) * mpmath.rf(a, n) / mpmath.rf(a + b, n) * series) - r)


def telegraph_pmf(k_on, k_off, k_tx, counts):
    return np.array([math.exp(telegraph_log_probability(k_on, k_off, k_tx, n)) for n in counts])


def master_equation(reactions, start, shape, t):
    """The joint law in a box. `reactions` are (change, rate(*counts)), and `start` is a state or a table."""
    counts = np.indices(shape).reshape(len(shape), -1)
    size = counts.shape[1]
    generator = sparse.csr_matrix((size, size))
    for change, rate in reactions:
        rates, after = rate(*counts) * np.ones(size), counts + np.array(change)[:, None]
        inside = ((after >= 0) & (after < np.array(shape)[:, None])).all(axis=0)
        places = np.ravel_multi_index(after[:, inside], shape), np.flatnonzero(inside)
        generator += sparse.csr_matrix((rates[inside], places), (size, size)) - sparse.diags(rates)
    if isinstance(start, tuple):
        state, start = start, np.zeros(shape)
        start[state] = 1
    table = expm_multiply(generator * t, start.ravel()).reshape(shape)
    assert table.sum() > 1 - 1e-10, "the oracle's box is too small"
    return table


def telegraph_reactions(k_on=0.5, k_off=1.5, k_tx=40, d=1):
    """On the counts (G_on, mRNA)."""
    return [
        ((1, 0), lambda g, m: k_on * (1 - g)),
        ((-1, 0), lambda g, m: k_off * g),
        ((0, 1), lambda g, m: k_tx * g),
        ((0, -1), lambda g, m: d * m),
    ]
