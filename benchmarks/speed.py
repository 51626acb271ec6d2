"""The five workloads against the paper's equations on SciPy, and the telegraph against its closed form."""

import functools

import numpy as np
from scipy.special import gammaln, hyp1f1
from threadpoolctl import threadpool_limits

import sbml_pathint as spi
from benchmarks.timing import TELEGRAPH, WORKLOADS, duration, nudge, side_by_side, table
from tests.oracles import paper_form

# times, n_max, the baseline's method, and the initial counts
CASES = {
    "paper": ([0.5, 5, 10], 399, "DOP853", [36, 26, 44]),
    "two_stage": ([1, 3, 25], 129, "DOP853", [0, 0]),
    "high_copy": ([25], 3399, "DOP853", [0, 0]),
    "fast_promoter": ([5], 79, "LSODA", [0, 0]),
    "many_states": ([10], 399, "DOP853", [12, 49, 20]),
}


def solver(name, scale=1.0):
    """Every stage of a workload through the public interface, after a change of parameters."""
    model, (times, n_max, _, counts) = spi.load(WORKLOADS / f"{name}.xml"), CASES[name]

    def solve(factor=None):
        changed = model.with_parameters(scale=scale * (factor or nudge()))
        return [changed.distribution(f"m{j + 1}", times, n_max=n_max).pmf for j in range(len(counts))]

    return model.with_parameters(scale=scale), solve


def workload(name, scale):
    times, n_max, method, counts = CASES[name]
    model, solve = solver(name, scale)
    system = model.system(f"m{len(counts)}")
    arguments = system.M, system.R, system.S, np.eye(len(system.R))[0], counts
    expected = []

    def baseline():
        expected[:] = [
            [paper_form.distribution(*arguments, j, t, n_max, method) for t in times] for j in range(len(counts))
        ]

    with threadpool_limits(1):
        slow, fast = side_by_side(baseline, solve, 3 if name == "many_states" else 5)
    gap = np.abs(np.array(solve(1.0)) - expected).max()
    return name, scale, duration(slow), duration(fast), f"{slow / fast:.0f}×", f"{gap:.0e}"


def closed_form(k_on, k_off, k_tx, n):
    logs = n * np.log(k_tx) - gammaln(n + 1) + gammaln(k_on + n) - gammaln(k_on)
    logs += gammaln(k_on + k_off) - gammaln(k_on + k_off + n)
    return np.exp(logs) * hyp1f1(k_on + n, k_on + k_off + n, -k_tx)


def telegraph(k_on, k_off, k_tx):
    model, n = spi.load(TELEGRAPH).with_parameters(k_on=k_on, k_off=k_off), np.arange(200)

    def solve(factor=None):
        return model.with_parameters(k_tx=k_tx * (factor or nudge())).distribution("mRNA", n_max=199).pmf

    slow, fast = side_by_side(functools.partial(closed_form, k_on, k_off, k_tx, n), solve)
    gap = np.abs(solve(1.0) - closed_form(k_on, k_off, k_tx, n)).max()
    return (f"{k_on:g}, {k_off:g}, {k_tx:g}", duration(slow), duration(fast), f"{slow / fast:.1f}×", f"{gap:.0e}")


def main():
    results = "ours", "ratio", "largest difference"
    rows = (workload(name, scale) for name in CASES for scale in (1, 0.7))
    table("Against the paper's equations", ("workload", "scale", "baseline", *results), rows)
    rows = (telegraph(*rates) for rates in [(0.5, 1.5, 40), (2, 10, 150), (0.1, 0.1, 100)])
    table("Stationary telegraph, 200 counts", ("k_on, k_off, k_tx", "hyp1f1", *results), rows)
