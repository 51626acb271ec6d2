"""How often the linear noise approximation is wrong, with and without a warning, against Gillespie runs."""

import collections
import warnings

import numba
import numpy as np
from scipy.linalg import expm
from scipy.special import softmax

import sbml_pathint as spi
from benchmarks.timing import table

NETWORKS, SWITCHES, RUNS, TIMES = 300, 150, 1000, (0.5, 2.0, 8.0)
MEAN_ERROR, SD_ERROR = 0.1, 0.2
"""A result is wrong if its mean or its standard deviation is off by this share, beyond three standard errors."""


def random_network(seed):
    """Genes that regulate, bind and degrade each other: initial counts, and reactions (change, k, factors).

    A factor (species, K, h) is x for h = 0, x - 1 for h = 0 and K = 1, and otherwise 1/(1 + (K/x)^h).
    """
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 5))
    levels, decays = (
        10 ** random.uniform(0.3, 2.9) * 10 ** random.uniform(-0.5, 0.3, n),
        10 ** random.uniform(-0.4, 0.3, n),
    )
    start, reactions = [round(level * random.choice([0, 0, 0.3, 1])) for level in levels], []
    for i, (level, decay) in enumerate(zip(levels, decays, strict=True)):
        j, size = int(random.integers(n)), int(random.choice([1, 1, 1, 3, 10]))
        k, kind = level * decay / size, random.choice(["plain", "hill", "hill", "hill", "linear", "promoter"])
        reactions.append(({i: -1}, decay, [(i, 0, 0)]))
        if kind == "hill":
            hill = (j, levels[j] * 10 ** random.uniform(-0.9, 0), int(random.choice([-4, -2, -2, -1, 1, 2, 4])))
            reactions += [({i: size}, k, [hill]), ({i: 1}, 0.03 * level * decay, [])]
        elif kind == "linear" and j < i:
            reactions.append(({i: size}, k / levels[j], [(j, 0, 0)]))
        elif kind == "promoter":
            free, bound, speed = len(start), len(start) + 1, 10 ** random.uniform(0, 1.5)
            start += [1, 0]
            reactions.append(({free: -1, bound: 1}, 2 * speed / levels[j], [(free, 0, 0), (j, 0, 0)]))
            reactions += [({free: 1, bound: -1}, speed, [(bound, 0, 0)]), ({i: size}, k, [(free, 0, 0)])]
        else:
            reactions.append(({i: size}, k, []))
    for _ in range(random.integers(0, 3)):
        (i, j), strength = random.choice(n, 2, replace=False).tolist(), 10 ** random.uniform(-0.5, 1.3)
        choices = [
            ({i: -1, j: -1}, strength / levels[j], [(i, 0, 0), (j, 0, 0)]),
            ({i: -2, j: 1}, strength / levels[i], [(i, 0, 0), (i, 1, 0)]),
            ({i: -1}, strength / 3, [(i, 0, 0), (j, levels[j], 2)]),
            ({i: -1}, levels[i] * decays[i] * random.uniform(0.2, 1), [(i, levels[i] / 10 / strength, 1)]),
        ]
        reactions.append(choices[random.integers(len(choices))])
    return start, reactions, n


def as_antimony(start, reactions):
    def factor(i, k, h):
        return f"(X{i} - {k})" if h == 0 else f"X{i}^{h}/({k}^{h} + X{i}^{h})" if h > 0 else f"1/(1 + (X{i}/{k})^{-h})"

    lines = []
    for change, k, factors in reactions:
        sides = (" + ".join(f"{sign * c} X{i}" for i, c in change.items() if sign * c > 0) for sign in (-1, 1))
        lines.append(" => ".join(sides) + "; " + "*".join([str(k), *(factor(*each) for each in factors)]))
    return "\n".join([*lines, *(f"X{i} = {count}" for i, count in enumerate(start))])


@numba.njit
def _direct_method(start, changes, constants, factors, times, runs):
    """Counts [run, time, species]. Only the rates that read a changed species are computed again."""
    np.random.seed(1)
    found, rates = np.empty((runs, len(times), len(start))), np.zeros(len(changes))
    for run in range(runs):
        x, t, output, fired = start.copy(), 0.0, 0, -1
        while output < len(times):
            for r in range(len(changes)):
                first, second = int(factors[r, 0, 0]), int(factors[r, 1, 0])
                if fired < 0 or (first >= 0 and changes[fired, first]) or (second >= 0 and changes[fired, second]):
                    rates[r] = constants[r]
                    for f in range(2):
                        i, k, h = int(factors[r, f, 0]), factors[r, f, 1], int(factors[r, f, 2])
                        if i >= 0 and h == 0:
                            rates[r] *= x[i] - k
                        elif i >= 0:
                            power = (x[i] / k) ** abs(h)
                            rates[r] *= (power if h > 0 else 1.0) / (1 + power)
            total = rates.sum()
            t += np.random.exponential(1 / total) if total > 0 else np.inf
            while output < len(times) and times[output] < t:
                found[run, output], output = x, output + 1
            left, fired = np.random.random() * total - rates[0], 0
            while left > 0 and fired < len(rates) - 1:
                fired += 1
                left -= rates[fired]
            for i in range(len(x)):
                x[i] += changes[fired, i]
    return found


def gillespie(start, reactions):
    """Counts [run, time, species], from a simulator that shares nothing with the package."""
    changes = np.array([[change.get(i, 0) for i in range(len(start))] for change, _, _ in reactions], float)
    factors = np.array([[*factors, *[(-1, 0, 0)] * (2 - len(factors))] for _, _, factors in reactions], float)
    constants = np.array([k for _, k, _ in reactions])
    return _direct_method(np.array(start, float), changes, constants, factors, np.array(TIMES), RUNS)


def is_wrong(mean, sd, counts):
    """Whether a mean or a standard deviation is clearly off that of some runs. Errors under 0.05 molecules pass."""
    counts = np.asarray(counts)
    variance, root = counts.var(ddof=1), np.sqrt(len(counts))
    error_of_sd = ((counts - counts.mean()) ** 2).std() / root / (2 * np.sqrt(variance)) if variance else 0.0
    return bool(
        abs(mean - counts.mean()) > max(MEAN_ERROR * counts.mean(), 3 * np.sqrt(variance) / root, 0.05)
        or abs(sd - np.sqrt(variance)) > max(SD_ERROR * np.sqrt(variance), 3 * error_of_sd, 0.05)
    )


def report(title, outcomes):
    """Print how many of the outcomes (warned, wrong) are of each kind."""
    found = collections.Counter(outcomes)
    rows = [(label, found[warned, False], found[warned, True]) for label, warned in (("none", False), ("given", True))]
    table(title, ("warning", "right", "wrong"), rows)


def linear_noise(text, species, t):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return spi.load(text).moments(species, t, method="linear-noise")


def outcome(seed):
    """Whether a warning was given, and whether the result is wrong, for one species of a network at one time."""
    start, reactions, n = random_network(seed)
    species, time = seed % n, seed // 4 % len(TIMES)
    found = linear_noise(as_antimony(start, reactions), f"X{species}", TIMES[time])
    return "far off" in found.approximation, is_wrong(
        found.mean, found.sd, gillespie(start, reactions)[:, time, species]
    )


def switch_outcome(seed):
    """The same for a gene that activates itself, and often has two states. Its master equation is solved in full."""
    random, t = np.random.default_rng(seed), (30.0, 3000.0, np.inf)[seed % 3]
    most, h = 10 ** random.uniform(1.3, 2.6), int(random.choice([2, 4, 8]))
    basal, half = most * 10 ** random.uniform(-1.7, -0.6), most * random.uniform(0.3, 0.85)
    start = int(random.choice([0, 1, random.random()]) * (basal + most))
    n = np.arange(int(basal + most + 8 * np.sqrt(basal + most) + 10), dtype=float)
    births = (basal + most * n**h / (half**h + n**h))[:-1]
    if t == np.inf:
        pmf = softmax(np.append(0, np.log(births / n[1:]).cumsum()))
    else:
        moves = np.diag(births, -1) + np.diag(n[1:], 1)
        pmf = expm((moves - np.diag(moves.sum(axis=0))) * t)[:, start]
    mean, sd = pmf @ n, np.sqrt(pmf @ (n - pmf @ n) ** 2)
    found = linear_noise(f"=> X; {basal} + {most}*X^{h}/({half}^{h} + X^{h}); X => ; X; X = {start}", "X", t)
    wrong = abs(found.mean - mean) > MEAN_ERROR * mean or abs(found.sd - sd) > SD_ERROR * sd
    return "far off" in found.approximation, bool(wrong)


def main():
    report(f"Linear noise on {NETWORKS} random networks", map(outcome, range(1000, 1000 + NETWORKS)))
    report(f"Linear noise on {SWITCHES} random switches", map(switch_outcome, range(SWITCHES)))
