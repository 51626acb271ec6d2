"""The master equation of regulated genes, finding its own truncation, against SciPy on a box that is given."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import sbml_pathint as spi
from benchmarks.timing import duration, seconds, side_by_side, table
from tests.cases import row_named
from tests.oracles import gap

# Each box is about the smallest that loses under 1e-10. The species asked for is on the first axis.
WORKLOADS = {
    "toggle": (
        (111, 94),
        (0, 0),
        [
            ((1, 0), lambda a, b: 2 + 50 / (1 + (b / 10) ** 2.5)),
            ((-1, 0), lambda a, b: a),
            ((0, 1), lambda a, b: 2 + 40 / (1 + (a / 10) ** 2)),
            ((0, -1), lambda a, b: b),
        ],
    ),
    "self_repressor": (
        (370, 38, 2),
        (0, 0, 1),
        [
            ((0, 1, 0), lambda p, m, g: 10 * g),
            ((0, -1, 0), lambda p, m, g: m),
            ((1, 0, 0), lambda p, m, g: 5 * m),
            ((-1, 0, 0), lambda p, m, g: 0.2 * p),
            ((-1, 0, -1), lambda p, m, g: 0.02 * g * p),
            ((1, 0, 1), lambda p, m, g: 1 - g),
        ],
    ),
    "repressilator": (
        (59, 60, 61),
        (20, 0, 0),
        [
            ((1, 0, 0), lambda a, b, c: 25 / (1 + (c / 3) ** 2.5)),
            ((0, 1, 0), lambda a, b, c: 25 / (1 + (a / 3) ** 2.5)),
            ((0, 0, 1), lambda a, b, c: 25 / (1 + (b / 3) ** 2.5)),
            ((-1, 0, 0), lambda a, b, c: a),
            ((0, -1, 0), lambda a, b, c: b),
            ((0, 0, -1), lambda a, b, c: c),
        ],
    ),
}


def on_scipy(shape, start, reactions, t):
    counts, size = np.indices(shape).reshape(len(shape), -1), math.prod(shape)
    generator = sparse.csr_matrix((size, size))
    for change, law in reactions:
        rates, after = law(*counts) * 1.0, counts + np.array(change)[:, None]
        inside = ((after >= 0) & (after < np.array(shape)[:, None])).all(axis=0) & (rates > 0)
        places = np.ravel_multi_index(after[:, inside], shape), np.flatnonzero(inside)
        generator += sparse.csr_matrix((rates[inside], places), (size, size)) - sparse.diags(rates)
    first = np.zeros(shape)
    first[start] = 1
    return expm_multiply(generator * t, first.ravel()).reshape(shape[0], -1).sum(axis=1)


def against_scipy(name):
    row, found = row_named("regulated", name), {}
    model = spi.load(row["model"])

    def slow():
        found["scipy"] = on_scipy(*WORKLOADS[name], row["time"])

    def fast():
        found["here"] = model.distribution(row["species"], row["time"])

    theirs, ours = side_by_side(slow, fast, rounds=2)
    losses = f"{1 - found['scipy'].sum():.0e}", f"{found['here'].lost_mass:.0e}"
    difference = f"{gap(found['scipy'], found['here'].pmf):.0e}"
    return name, duration(theirs), duration(ours), f"{theirs / ours:.0f}×", *losses, difference


def on_its_own(name):
    row = row_named("regulated", name)
    model, t, tolerance = spi.load(row["model"]), float(row["time"]), row.get("tolerance", 1e-8)

    def solve():
        return model.distribution(row["species"], t, tolerance=tolerance)

    return name, f"{t:g}", f"{tolerance:g}", duration(seconds(solve)), f"{solve().lost_mass:.0e}"


def main():
    columns = "model", "SciPy", "here", "ratio", "SciPy's loss", "loss here", "largest difference"
    table("Regulated genes against expm_multiply", columns, map(against_scipy, WORKLOADS))
    names = "stiff_toggle", "toggle_late", "symmetric_toggle", "distant_mode", "driven_autoregulation"
    table("Stiff, late and stationary", ("model", "time", "tolerance", "solve", "lost mass"), map(on_its_own, names))


if __name__ == "__main__":
    main()
