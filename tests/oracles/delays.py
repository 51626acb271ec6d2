"""First-order networks with fixed delays, solved in two ways that share nothing with the package.

A gene is a molecule like any other here. `sample` follows every molecule of many cells. `generating_function` solves
a process with ticks of time exactly, and extrapolates to ticks of no length.
"""

import math
from typing import NamedTuple

import numpy as np


class Reaction(NamedTuple):
    source: str
    rate: float
    makes: dict
    """For each species a count, ("geometric", mean) or ("poisson", mean). A catalyst is one, and keeps its age."""
    is_delayed: bool = False
    later: float = 1.0
    """What the rate is multiplied by from the switch on."""
    wave: float = 0.0
    """The rate is also multiplied by 1 + wave × sin(2 t)."""


class Network(NamedTuple):
    reactions: list
    initial: dict
    switch: float = 1.0
    divisions: tuple = ()
    """The times at which each molecule but the gene's is kept with the chance `KEPT`."""

    @property
    def species(self):
        return sorted({*self.initial, *(name for r in self.reactions for name in (r.source, *r.makes))})

    @property
    def divided(self):
        return [name for name in self.species if name not in ("Off", "On")]

    def rate(self, reaction, t):
        return reaction.rate * np.where(t >= self.switch, reaction.later, 1.0) * (1 + reaction.wave * np.sin(2 * t))

    def antimony(self):
        """Reaction i is called r{i}."""
        lines = [f"{name} = {self.initial.get(name, 0)}" for name in self.species]
        for i, r in enumerate(self.reactions):
            products = []
            for name, size in r.makes.items():
                if isinstance(size, tuple):
                    draw = f"poisson({size[1]})" if size[0] == "poisson" else f"floor(exponential(ln(1 + 1/{size[1]})))"
                    size = f"n{i}{name}"
                    lines.append(f"{size} := {draw}")
                products.append(f"{size} {name}")
            law = f"{r.rate!r}*{r.source}"
            law += f"*piecewise({r.later}, time >= {self.switch}, 1)" if r.later != 1 else ""
            law += f"*(1 + {r.wave}*sin(2*time))" if r.wave else ""
            lines.insert(0, f"r{i}: {r.source} => {' + '.join(products)}; {law}")
        halves = ", ".join(f"{name} = binomial({name}, {KEPT})" for name in self.divided)
        return "\n".join([*lines, *(f"at (time >= {t}): {halves}" for t in self.divisions)])


KEPT = 0.6


def sample(network, time, cells, seed):
    """Each species' counts. A generation at a time, with the ordinary reactions drawn by thinning."""
    random = np.random.default_rng(seed)
    counts = {name: np.zeros(cells, np.int64) for name in network.species}
    pending = [(name, np.repeat(np.arange(cells), n), np.zeros(cells * n)) for name, n in network.initial.items()]
    while pending:
        name, cell, born = pending.pop()
        own = [r for r in network.reactions if r.source == name]
        end, cause, tries = np.full(len(cell), math.inf), np.full(len(cell), -1), {}
        for i, r in enumerate(own):
            if r.is_delayed:
                who, when = np.arange(len(cell)), born + 1 / r.rate
            else:
                top = r.rate * max(r.later, 1) * (1 + r.wave)
                who = np.repeat(np.arange(len(cell)), random.poisson(top * (time - born)))
                when = random.uniform(born[who], time)
                fires = random.uniform(0, top, len(who)) < network.rate(r, when)
                who, when = who[fires], when[fires]
            tries[i] = who, when
            if name not in r.makes:
                np.minimum.at(end, who, when)
                cause[who[when == end[who]]] = i
        for t in network.divisions if name in network.divided else ():
            lost = (born <= t) & (t < end) & (random.random(len(cell)) > KEPT)
            end[lost], cause[lost] = t, -1
        np.add.at(counts[name], cell[end > time], 1)
        for i, r in enumerate(own):
            who, when = tries[i]
            happens = (when < end[who]) if name in r.makes else (when == end[who]) & (cause[who] == i)
            who, when = who[happens & (when <= time)], when[happens & (when <= time)]
            for product, size in r.makes.items():
                if product != name and len(who):
                    n = _draw(size, len(who), random)
                    pending.append((product, np.repeat(cell[who], n), np.repeat(when, n)))
    return counts


def _draw(size, n, random):
    if not isinstance(size, tuple):
        return size
    return random.poisson(size[1], n) if size[0] == "poisson" else random.geometric(1 / (1 + size[1]), n) - 1


def _of_size(size, u):
    if not isinstance(size, tuple):
        return u**size
    return np.exp(size[1] * (u - 1)) if size[0] == "poisson" else 1 / (1 - size[1] * (u - 1))


def _with_ticks(network, time, points, tick):
    """u[species][age in ticks, point], from the output time backwards."""
    delayed = {r.source: r for r in sorted(network.reactions, key=lambda r: r.rate) if r.is_delayed}
    one = np.ones_like(next(iter(points.values())))
    u = {
        name: np.tile(points.get(name, one), (round(1 / delayed[name].rate / tick) if name in delayed else 1, 1))
        for name in network.species
    }

    def made(reaction):
        return math.prod((_of_size(n, u[x][0]) for x, n in reaction.makes.items() if x != reaction.source), start=one)

    for step in range(round(time / tick), -1, -1):
        if any(round(t / tick) == step for t in network.divisions):
            u |= {name: 1 - KEPT + KEPT * u[name] for name in network.divided}
        if step == 0:
            break
        aged = {name: np.vstack([x[1:], made(delayed[name])]) if name in delayed else x for name, x in u.items()}
        before = dict(aged)
        for r in network.reactions:
            if not r.is_delayed:
                after = made(r) * aged[r.source] if r.source in r.makes else made(r)
                before[r.source] = before[r.source] + tick * network.rate(r, (step - 0.5) * tick) * (
                    after - aged[r.source]
                )
        u = before
    return math.prod(u[name][0] ** n for name, n in network.initial.items())


def generating_function(network, time, points, grid=0.25):
    """E[Π z^count] at arrays of z by species. All times and delays must be multiples of `grid`."""
    ticks = [grid / n for n in (4, 6, 8, 12, 16, 24, 32, 48)]
    weights = [math.prod(other / (other - tick) for other in ticks if other != tick) for tick in ticks]
    return sum(w * _with_ticks(network, time, points, tick) for w, tick in zip(weights, ticks, strict=True))


def random_network(seed):
    """A telegraph that feeds up to four stages in a row, any of which may wait, decay, branch and translate."""
    random = np.random.default_rng(seed)
    stages = ["A", "B", "C", "D"][: random.integers(2, 5)]
    switches, waves = random.random() < 0.5, random.random() < 0.15

    def ordinary(source, makes, top=1.5):
        later = float(random.choice([0, 0.3, 2])) if switches and random.random() < 0.4 else 1.0
        wave = 0.5 if waves and random.random() < 0.4 else 0.0
        return Reaction(source, round(random.uniform(0.1, top), 2), makes, False, later, wave)

    def some_of(names):
        sizes = [1, 1, 1, 1, 1, 2, ("geometric", 0.8), ("poisson", 1.2)]
        chosen = {names[0], *random.choice(names, random.integers(2)).tolist()} if names else ()
        return {name: sizes[random.integers(len(sizes))] for name in sorted(chosen)}

    reactions = [
        ordinary("Off", {"On": 1}),
        ordinary("On", {"Off": 1}),
        ordinary("On", {"On": 1, **some_of(stages)}, 3),
    ]
    waiting = {random.integers(len(stages) - 1), *np.flatnonzero(random.random(len(stages)) < 0.35).tolist()}
    for i, name in enumerate(stages):
        following = stages[i + 1 :]
        if i in waiting:
            reactions.append(Reaction(name, 1 / (0.25 * int(random.integers(1, 5))), some_of(following), True))
        else:
            reactions.append(ordinary(name, some_of(following)))
        for makes in ({}, some_of(following[::-1]), {name: 1, **some_of(following[::-1])}):
            if random.random() < 0.35 and makes != {name: 1}:
                reactions.append(ordinary(name, makes, 1.0))
    initial = {"Off": 1, "On": int(random.integers(3))} | {name: 2 for name in stages if random.random() < 0.25}
    divisions = tuple(sorted({0.25 * int(n) for n in random.integers(1, 9, random.choice([0, 0, 1, 2]))}))
    return Network(reactions, initial, 0.25 * int(random.integers(1, 8)), divisions)
