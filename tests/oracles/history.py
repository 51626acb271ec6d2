"""First-passage times and autocovariances from a master equation that is written out in full, and random models."""

import random
from typing import NamedTuple

import mpmath
import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply


class Case(NamedTuple):
    text: str
    """The model in Antimony."""
    condition: str
    names: str
    reactions: list
    """Pairs of a change and a rate law, as text in the names."""
    start: tuple
    caps: tuple


def case_of(names, reactions, start, caps, condition=""):
    def side(change, sign):
        return " + ".join(f"{sign * n} {name}" for name, n in zip(names, change, strict=True) if sign * n > 0)

    lines = [f"{side(change, -1)} => {side(change, 1)}; {law.replace('**', '^')}" for change, law in reactions]
    lines += [f"{name} = {n}" for name, n in zip(names, start, strict=True)]
    return Case("\n".join([f"species {', '.join(names)}", *lines]), condition, names, reactions, start, caps)


def random_passage_case(seed):
    """A gene G that may be lost (L), a regulator T that the condition need not bound, and a product M."""
    r = random.Random(seed)

    def k(low=-1, high=1):
        return f"{10 ** r.uniform(low, high):.3g}"

    d = float(k(-0.5, 0.5))
    reactions = [
        ((1, 0, 0, 0), f"{k()}*(1 - G - L)*{r.choice(['1', 'T', '1/(1 + T)', '(0.1 + M)/(2 + M)'])}"),
        ((-1, 0, 0, 0), f"{k()}*G"),
        ((0, 0, 1, 0), f"{d * r.uniform(0.1, 1):.3g}*{r.choice(['1', 'G', '1/(1 + M)'])}"),
        ((0, 0, -1, 0), f"{d}*T"),
        ((0, 0, 0, r.choice([1, 1, 2])), f"{k(-1.5, 1)}*{r.choice(['G', 'G', 'G*T', 'G*(0.2 + M**2/(4 + M**2))'])}"),
        ((0, 0, 0, -1), f"{k(-0.5, 0.7)}*M"),
    ]
    reactions += r.choice([[], [], [((-1, 1, 0, 0), f"{k(-3, 0)}*G")], [((0, 0, -1, -1), f"{k(-2, -0.5)}*T*M")]])
    n = r.randint(2, 9)
    condition = r.choice([f"M >= {n}", f"M >= {n}", f"M + T > {n}", f"M >= {n} or T == {n + 2}", f"M + 3*G >= {n + 1}"])
    return case_of(
        "GLTM", reactions, (r.choice([0, 1]), 0, r.randint(0, 2), r.randint(0, 1)), (1, 1, 26, 12), condition
    )


def random_stationary_case(seed):
    """A gene G with a product A, which becomes or makes B. In half of the cases there is feedback."""
    r = random.Random(seed)

    def k(low=-0.7, high=0.7):
        return f"{10 ** r.uniform(low, high):.3g}"

    feedback = r.choice(["1", "1", "1", "1/(1 + A)", "(0.3 + B)/(1 + B)", "1/(1 + A*B)"])
    copies = r.choice([1, 1, 2])
    reactions = [
        ((1, 0, 0), f"{k()}*({copies} - G)*{feedback}"),
        ((-1, r.choice([0, 1]), 0), f"{k(-0.7, 0)}*G"),
        ((0, r.choice([1, 2]), 0), f"{k(-0.7, 0)}*G"),
        ((0, -1, 0), f"{k(0, 0.5)}*A"),
        ((0, r.choice([0, -1]), 1), f"{k(-1, -0.3)}*A"),
        ((0, 0, -1), f"{k(0, 0.5)}*B"),
    ]
    return case_of("GAB", reactions, (0, 0, 0), (copies, 30, 20))


def chain(case):
    """The states that the start leads to within the caps, the rates [from, to], and where the condition holds."""
    laws = [(change, compile(law, "", "eval")) for change, law in case.reactions]
    condition = compile(case.condition or "False", "", "eval")
    states, index, holds, entries = [case.start], {case.start: 0}, [], [(0.0, 0, 0)]
    for i, state in enumerate(states):  # which grows
        values = dict(zip(case.names, state, strict=True))
        holds.append(eval(condition, values))
        for change, law in () if holds[-1] else laws:
            after, rate = tuple(x + n for x, n in zip(state, change, strict=True)), eval(law, values)
            if rate > 0 and all(x <= cap for x, cap in zip(after, case.caps, strict=True)):
                if index.setdefault(after, len(states)) == len(states):
                    states.append(after)
                entries.append((rate, i, index[after]))
    rates, sources, targets = zip(*entries, strict=True)
    return np.array(states), sparse.csr_matrix((rates, (sources, targets)), (len(states),) * 2), np.array(holds)


def passage_chances(case, t):
    """P(T <= t) and P(T > t), by a series without subtraction."""
    _, rates, holds = chain(case)
    exits = np.asarray(rates.sum(axis=1)).ravel()
    fastest = 1.01 * exits.max() + 1e-9
    step = (rates.T / fastest + sparse.diags(1 - exits / fastest)).tocsr()
    y, total = np.eye(1, len(holds))[0], 0.0
    for weight in stats.poisson.pmf(np.arange(fastest * t + 15 * (fastest * t) ** 0.5 + 60), fastest * t):
        total, y = total + weight * y, step @ y
    return total[holds].sum(), total[~holds].sum()


def passage_fate(case):
    """P(T < inf), P(T = inf) and E[T; T < inf], from the backward equations, by elimination without subtraction."""
    _, rates, holds = chain(case)
    if holds[0]:
        return 1.0, 0.0, 0.0
    leads = holds
    while (wider := leads | (rates @ leads > 0)).sum() > leads.sum():
        leads = wider
    if not leads[0]:
        return 0.0, 1.0, 0.0
    inside = leads & ~holds
    table, to_goal, to_trap = rates[inside][:, inside].toarray(), (rates @ holds)[inside], (rates @ ~leads)[inside]
    out, n = to_goal + to_trap, inside.sum()
    pivots = np.zeros(n)
    for i in range(n - 1, -1, -1):
        pivots[i] = out[i] + table[i, :i].sum()
        rows = np.flatnonzero(table[:i, i])
        table[rows, :i] += np.outer(table[rows, i], table[i, :i] / pivots[i])
        out[rows] += table[rows, i] * out[i] / pivots[i]

    def solve(right):
        x = right.copy()
        for i in range(n - 1, -1, -1):
            x[:i] += table[:i, i] * x[i] / pivots[i]
        for i in range(n):
            x[i] = (x[i] + table[i, :i] @ x[:i]) / pivots[i]
        return x

    ever = solve(to_goal)
    return ever[0], solve(to_trap)[0], solve(ever)[0]


def autocovariances(case, lags):
    """[lag, earlier, later] for all the species."""
    states, rates, _ = chain(case)
    generator = (rates - sparse.diags(np.asarray(rates.sum(axis=1)).ravel())).tocsc()
    p = np.append(1.0, sparse.linalg.spsolve(generator.T[1:, 1:].tocsc(), -generator.T[1:, 0].toarray().ravel()))
    p /= p.sum()
    centred = states - p @ states
    return np.array([(centred.T * p) @ expm_multiply(generator * lag, centred) for lag in lags])


def birth_death_mean(birth, death, goal):
    """The mean time from no molecule to `goal`, for rates that are functions of the count, in 50 digits."""
    with mpmath.workdps(50):
        total = step = mpmath.mpf(0)
        for n in range(goal):
            step = (1 + death(n) * step) / birth(n)
            total += step
        return float(total)


def precise_cdf(case, times):
    """P(T <= t) for a small chain, by mpmath's matrix exponential in 80 digits."""
    _, rates, holds = chain(case)
    with mpmath.workdps(80):
        generator = mpmath.matrix(rates.toarray().tolist())
        for i in range(len(holds)):
            generator[i, i] = -sum(generator[i, :])
        rows = [mpmath.expm(generator * t)[0, :] for t in times]
        return [float(sum(row[int(j)] for j in np.flatnonzero(holds))) for row in rows]
