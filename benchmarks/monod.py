"""The stationary joint law of bursts with splicing, against Monod's method: quadrature of ln F, and an FFT."""

import numpy as np
from scipy import fft, special
from threadpoolctl import threadpool_limits

import sbml_pathint as spi
from benchmarks.timing import duration, nudge, side_by_side, table

ERROR = 1e-8
# Frequency, size and splicing rate at unit decay. Each table holds all but 1e-8 of its distribution.
CASES = {(30, 40): (1.5, 1.0, 1.5), (100, 170): (2.0, 5.0, 2.0)}


def quadrature(nodes, span):
    ages, weights = special.roots_legendre(nodes)
    return span * (ages + 1) / 2, span * weights / 2


def monod(k, b, beta, shape, ages, weights):
    """ln F = k ∫ φ(c e^(-s) + (u - c) e^(-βs)) ds on half of the grid, with c = vβ/(β - 1) and φ(u) = bu/(1 - bu)."""
    u = b * (np.exp(-2j * np.pi * np.arange(shape[0]) / shape[0]) - 1)[:, None]
    v = b * (np.exp(-2j * np.pi * np.arange(shape[1] // 2 + 1) / shape[1]) - 1)
    u, c = (x.reshape(-1, 1) for x in np.broadcast_arrays(u, v * beta / (beta - 1)))
    at_age = c * np.exp(-ages) + (u - c) * np.exp(-beta * ages)
    return fft.irfft2(np.exp(k * (at_age / (1 - at_age)) @ weights).reshape(shape[0], -1), shape)


def row(shape, k, b, beta):
    model = spi.architecture("bursty", splicing=True).with_parameters(burst_size=b, k_splice=beta)
    exact = monod(k, b, beta, (2 * shape[0], 2 * shape[1]), *quadrature(300, 36))[: shape[0], : shape[1]]
    rule = quadrature(60, 22)  # Monod's number of nodes, over a span long enough for the error

    def ours(factor=1.0):
        return model.with_parameters(burst_frequency=k * factor).joint(
            ["pre_mRNA", "mRNA"], n_max=[n - 1 for n in shape]
        )

    errors = [np.abs(found - exact).max() for found in (monod(k, b, beta, shape, *rule), ours().pmf)]
    assert max(errors) < ERROR, errors
    slow, fast = side_by_side(lambda: monod(k * nudge(), b, beta, shape, *rule), lambda: ours(nudge()))
    return (
        "{} × {}".format(*shape),
        *(f"{e:.0e}" for e in errors),
        duration(slow),
        duration(fast),
        f"{slow / fast:.1f}×",
    )


def main():
    columns = "table", "Monod's error", "ours", "Monod's time", "ours", "ratio"
    with threadpool_limits(1):
        table("Bursts with splicing", columns, (row(shape, *case) for shape, case in CASES.items()))
