"""What known values and a detection cost, and whether the search finds a dose response."""

import time
import warnings

import numpy as np
from scipy import optimize, special, stats
from threadpoolctl import threadpool_limits

import sbml_pathint as spi
from benchmarks.timing import duration, table

GENE = "G0 => G1; ({})*G0; G1 => G0; ({})*G1; => M; ({})*G1; M => ; M; G0 = 1; G1 = 0; dose = 1; K = 1; {}"
# The rates as formulas, and as a function of dose/K and of the other free parameters, with their values in the model.
RESPONSES = {
    "switching on": (
        ("a + b*dose/(K + dose)", "off", "tx"),
        lambda u, a, b, off, tx: (a + b * u / (1 + u), off, tx),
        {"a": 0.1, "b": 1, "off": 1, "tx": 20},
    ),
    "switching off": (
        ("on", "off/(1 + dose/K)", "tx"),
        lambda u, on, off, tx: (on, off / (1 + u), tx),
        {"on": 1, "off": 1, "tx": 20},
    ),
    "transcription": (
        ("on", "off", "tx*(a + dose/(K + dose))"),
        lambda u, a, on, off, tx: (on, off, tx * (a + u / (1 + u))),
        {"a": 0.1, "on": 1, "off": 1, "tx": 20},
    ),
}


def model_of(kind):
    formulas, _, values = RESPONSES[kind]
    return spi.load(GENE.format(*formulas, "; ".join(f"{name} = {value}" for name, value in values.items())))


def drawn(random, on, off, tx, cells):
    return random.poisson(tx * random.beta(on, off, cells))


def ratio(label, ours, against, other):
    """The shortest processor times of two calls, which take turns."""

    def taken(function):
        start = time.process_time()
        function()
        return time.process_time() - start

    first, second = np.min([(taken(ours), taken(other)) for _ in range(20)], axis=0)
    return label, duration(first), against, f"{first / second:.1f}"


def costs():
    random, model, doses = np.random.default_rng(0), model_of("switching on"), np.array([0, 1, 3, 20])
    by_dose = [drawn(random, 0.2 + 2 * dose / (3 + dose), 1.5, 40, 500) for dose in doses]
    counts, known = np.concatenate(by_dose), {"dose": doses.repeat(500)}
    yield ratio(
        "a dose response, from four doses",
        lambda: spi.fit(model, counts, "M", ["a", "b", "K", "off", "tx"], known=known),
        "four telegraph fits",
        lambda: [spi.fit("telegraph", each) for each in by_dose],
    )
    molecules, each_cell = drawn(random, 0.5, 1.5, 40, 2000), random.uniform(0.2, 0.8, 2000)
    halved, captured = random.binomial(molecules, 0.5), random.binomial(molecules, each_cell)
    readings, both = random.poisson(0.5 * molecules + 2), random.poisson(0.5 * captured + 2)

    def detection(seen, n):
        return stats.poisson.pmf(seen, 0.5 * n + 2)

    def with_detection():
        return spi.fit("telegraph", readings, detection=detection)

    def with_capture():
        return spi.fit("telegraph", captured, capture=each_cell)

    yield ratio("a detection", with_detection, "capture for each cell", with_capture)
    yield ratio("a detection", with_detection, "one capture", lambda: spi.fit("telegraph", halved, capture=0.5))
    yield ratio(
        "a detection and capture for each cell",
        lambda: spi.fit("telegraph", both, capture=each_cell, detection=detection),
        "that capture alone",
        with_capture,
    )


def beta_poisson(counts, on, off, tx):
    nodes, weights = special.roots_jacobi(60, off - 1, on - 1)
    values, cells = np.unique(counts, return_counts=True)
    means = tx * (1 + nodes) / 2
    chances = np.exp(special.xlogy(values[:, None], means) - means - special.gammaln(values + 1)[:, None])
    return np.log(chances @ weights / weights.sum() + 1e-300) @ cells


def shortfall(random, kind):
    """By how much the fit is less likely than SciPy's maximum of a Gauss–Jacobi likelihood, started from the truth."""
    _, rates, values = RESPONSES[kind]
    truth = np.array(list(values.values())) * 10 ** random.uniform(-0.5, 0.5, len(values))
    half, cells = 10 ** random.uniform(-2, 2.5), random.choice([15, 60, 300])
    doses = half * 10 ** random.uniform(-0.3, 0.3) * np.array([0, 0.3, 1.5, 8])
    by_dose = [drawn(random, *rates(dose / half, *truth), cells) for dose in doses]

    def cost(logs):
        k, *others = np.exp(logs)
        return -sum(beta_poisson(x, *rates(dose / k, *others)) for x, dose in zip(by_dose, doses, strict=True))

    start = np.log([half, *truth])
    best = optimize.minimize(cost, start, method="L-BFGS-B", bounds=np.add.outer(start, [-1.5, 1.5]), tol=1e-5)
    fit = spi.fit(model_of(kind), np.concatenate(by_dose), "M", ["K", *values], known={"dose": doses.repeat(cells)})
    return -best.fun - fit.log_likelihood


def searches(cases=70):
    random = np.random.default_rng(0)
    for kind in RESPONSES:
        found = np.array([shortfall(random, kind) for _ in range(cases)])
        yield kind, cases, (found > 0.1).sum(), f"{max(found.max(), 0):.2f}"


def main():
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table("Fits across experiments, of 2,000 cells", ("fit", "time", "against", "ratio"), costs())
        table("Dose responses", ("the dose changes", "genes", "over 0.1 below SciPy's", "worst"), searches())
