"""Random systems with rates over eight decades, against the full joint master equation.

The oracle lists every joint state of the promoter and all the stages, so it keeps the counts low. It shares no
code with the package. Higher counts are checked against the paper's equations, at rates that SciPy can take.
"""

import itertools
import math
from unittest import mock

import numpy as np

import sbml_pathint as spi
from sbml_pathint._model.model import scenario_of
from sbml_pathint._solve.ask import ask
from sbml_pathint._solvers.ladder import count_ladder, moment_ladder, solver as ladder
from tests.oracles import gap, paper_form

MOST_MOLECULES = {1: 24, 2: 11, 3: 7}
MEAN_MOLECULES = {1: 3.0, 2: 0.55, 3: 0.12}


def random_system(random, decades, most_states):
    def rates(*shape):
        return 10 ** random.uniform(-decades / 2, decades / 2, shape)

    n, stages = int(random.integers(1, most_states + 1)), int(random.integers(1, 4))
    M = rates(n, n) * (random.random((n, n)) < random.choice([0.4, 1]))  # often reducible
    steps = rates(stages)
    if random.random() < 0.4:  # equal or nearly equal
        steps = steps[0] * (1 + random.choice([0, 1e-12, 1e-6]) * random.random(stages))
    S = np.diag(steps[:-1], -1) + np.diag(rates(stages - 1) * (random.random(stages - 1) < 0.4), 1)
    np.fill_diagonal(M, 0)
    decay = np.r_[np.zeros(stages - 1), steps[-1]]
    return M - np.diag(M.sum(axis=0)), rates(n) * (random.random(n) < 0.8), S - np.diag(S.sum(axis=0) + decay)


def exponential(generator, t):
    """By squaring exp - 1. Its diagonal is reset from the other entries, so that no slow rate is rounded away."""
    squarings = max(0, math.ceil(math.log2(float(generator.sum(axis=0).max()) * t * 64 + 1)))
    step = generator * t / 2.0**squarings
    np.fill_diagonal(step, -step.sum(axis=0))
    identity, change = np.eye(len(step)), 0 * step
    for k in range(8, 0, -1):
        change = step @ (identity + change) / k
    for _ in range(squarings):
        before, change = change, (2 * identity + change) @ change
        np.fill_diagonal(change, 0)
        np.fill_diagonal(change, -change.sum(axis=0))
        if np.array_equal(before, change):
            break
    return identity + change


def joint_master_equation(M, R, S, t):
    """Each stage's law from an empty cell in state 0. Transcription stops at a total that is hardly ever reached."""
    n, stages, most = len(M), len(S), MOST_MOLECULES[len(S)]
    counts = [c for c in itertools.product(range(most + 1), repeat=stages) if sum(c) <= most]
    index = {state: i for i, state in enumerate(itertools.product(range(n), counts))}
    generator, unit = np.zeros((len(index),) * 2), np.eye(stages + 1, stages, dtype=int)
    routes = np.vstack([S, np.r_[np.zeros(stages - 1), -S[:, -1].sum()]])
    for (s, c), i in index.items():
        moves = [((to, c), M[to, s]) for to in range(n) if to != s] + [((s, tuple(c + unit[0])), R[s])]
        for source, to in itertools.product(range(stages), range(stages + 1)):
            if to != source:
                moves.append(((s, tuple(c - unit[source] + unit[to])), routes[to, source] * c[source]))
        for state, rate in moves:
            if state in index:
                generator[index[state], i] += rate
    p = exponential(generator, t)[:, 0].reshape(n, -1).sum(axis=0)
    return [np.bincount([c[j] for c in counts], p) for j in range(stages)]


def errors(seed, methods=("auto",)):
    """The largest absolute error of each method on one stiff system."""
    random = np.random.default_rng(seed)
    M, R, S = random_system(random, 8, 4)
    lifetime = np.linalg.solve(-S, np.eye(len(S))[0]).sum()
    R = R / (R.max() or 1) * MEAN_MOLECULES[len(S)] / lifetime
    t = math.inf if random.random() < 0.3 else lifetime * 10 ** random.uniform(-2, 2)
    expected, stage = joint_master_equation(M, R, S, min(t, 1e32)), int(random.integers(len(S)))
    model, size = spi.from_matrices(M, R, S), len(expected[stage])
    return {
        m: np.abs(model.distribution(f"m{stage + 1}", t, n_max=size - 1, method=m).pmf - expected[stage]).max()
        for m in methods
    }


def errors_at_high_counts(seed, methods=("auto",)):
    random = np.random.default_rng(seed)
    M, R, S = random_system(random, 4, 6)
    lifetime = np.linalg.solve(-S, np.eye(len(S))[0]).sum()
    t, stage = min(lifetime * 10 ** random.uniform(-1, 1), 30), int(random.integers(len(S)))
    R = R / (R.max() or 1) * 10 ** random.uniform(1, 2.7) / min(lifetime, t)
    counts, start = random.integers(0, 50, len(S)), random.dirichlet(np.ones(len(M)))
    model = spi.from_matrices(M, R, S, promoter_start=start, counts=counts)
    results = {m: model.distribution(f"m{stage + 1}", t, method=m).pmf for m in methods}
    n_max = max(map(len, results.values())) + 20
    expected = paper_form.distribution(M, R, S, start, counts, stage, t, n_max, rtol=1e-12, atol=1e-15)
    return {m: max(np.abs(pmf - expected[: len(pmf)]).max(), expected[len(pmf) :].sum()) for m, pmf in results.items()}


def errors_between_methods(seed, methods=()):
    """Stiff and at high counts, where only the other path-integral method is quick enough to compare with."""
    random = np.random.default_rng(seed)
    M, R, S = random_system(random, 8, 5)
    stage, occupancy = int(random.integers(len(S))), np.linalg.solve(-S, np.eye(len(S))[0])
    t = math.inf if random.random() < 0.3 else occupancy.sum() * 10 ** random.uniform(-3, 2)
    R = R / (R.max() or 1) * 10 ** random.uniform(0, 3) / min(occupancy[stage], t)
    model = spi.from_matrices(M, R, S, counts=random.integers(0, 200, len(S)))
    result = model.distribution(f"m{stage + 1}", t, method="ladder")
    other = model.distribution(f"m{stage + 1}", t, n_max=result.n_max, method="contour")
    label = "ladder against contour" if result.method == "ladder" else "contour, by its missing mass alone"
    return {label: max(np.abs(result.pmf - other.pmf).max(), result.tail_mass)}


def random_experiment(random):
    """Antimony for a promoter that may cycle, one or two entry stages, a chain of stages, and timed interventions."""
    n, stages = int(random.choice([1, 2, 2, 3, 4, 7, 12])), int(random.choice([1, 1, 2, 3, 8]))
    speed, scale = 10 ** random.uniform(-2, 1.5), 10 ** random.uniform(-1, 3)
    is_cycle, lines = random.random() < 0.3, []
    for i, j in itertools.permutations(range(n), 2):
        if j == (i + 1) % n or (not is_cycle and random.random() < 0.4):
            lines.append(f"s{i} => s{j}; a*{speed * 10 ** random.uniform(-1, 1) if not is_cycle else 3 * speed}*s{i}")
    for i in range(n):
        entry = int(random.integers(stages)) if random.random() < 0.2 else 0
        if i == 0 or random.random() < 0.7:
            lines.append(f"=> m{entry}; k{i}*s{i}")
        lines.append(f"k{i} = {scale * random.random()}; s{i} = {int(i == n - 1) * int(random.choice([1, 1, 3]))}")
    for j in range(stages):
        product = f"m{j + 1}" if j < stages - 1 else ""
        lines.append(f"m{j} => {product}; {10 ** random.uniform(-0.7, 1.3)}*m{j}; m{j} = {random.choice([0, 0, 9])}")
        if j and random.random() < 0.3:
            lines.append(f"m{j} => m{j - 1}; {10 ** random.uniform(-1, 1)}*m{j}")
    end, counted = 10 ** random.uniform(-1, 1.2), f"m{random.integers(stages)}"
    for _ in range(random.choice([0, 0, 1, 3])):
        changes = [
            f"k{random.integers(n)} = {scale * random.choice([0, 1e-4, 0.5, 2])}",
            f"a = {10 ** random.uniform(-1, 0.5)}",
            f"{counted} = binomial({counted}, 0.5)",
        ]
        lines.append(f"at time > {end * random.random()}: {random.choice(changes)}")
    times = sorted(end * np.r_[1, 10 ** random.uniform(-3, 0, random.choice([0, 2, 6]))])
    return "\n".join([*lines, "a = 1"]), counted, [*map(float, times), *[math.inf] * (random.random() < 0.2)]


def by_ladder(model, species, times, way, tolerance=1e-8):
    """The tables from the count ladder, or from the moment ladder by the "schur" form or the "series"."""
    problem = ask(scenario_of(model), [species], times, "ladder", 1e-12).problem
    prepared = ladder.prepare(problem, None, tolerance)
    sweep = count_ladder.CountSweep if way == "counts" else moment_ladder.MomentSweep
    seconds = way != "schur", way != "series"
    with mock.patch.object(moment_ladder, "_seconds_by_schur_and_series", return_value=seconds):
        return ladder.solve(prepared._replace(ladder=sweep))


def errors_of_the_moment_ladder(seed, methods=(), tolerance=1e-8):
    """Its two ways against the count ladder, which shares no step with it, at a tolerance of 1e-13."""
    text, species, times = random_experiment(np.random.default_rng(seed))
    model = spi.load(text)
    expected = by_ladder(model, species, times, "counts", 1e-13)
    return {
        f"moment ladder, {way}": max(map(gap, by_ladder(model, species, times, way, tolerance), expected))
        for way in ("schur", "series")
    }
