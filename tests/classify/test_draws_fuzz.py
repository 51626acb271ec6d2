"""Random formulas with draws, in every place: each is refused by name, or agrees with cells simulated in NumPy."""

import math
import random
import warnings

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi

CELLS = 100_000
NUMBERS = ("0", "1", "2", "0.5", "3", "-1", "1e9", "1e-9", "b", "X", "time")
FAMILIES = {
    "poisson": (1, stats.poisson),
    "exponential": (1, lambda rate: stats.expon(scale=1 / rate)),
    "bernoulli": (1, stats.bernoulli),
    "chisquare": (1, stats.chi2),
    "rayleigh": (1, lambda scale: stats.rayleigh(scale=scale)),
    "binomial": (2, lambda n, p: stats.binom(np.asarray(n).astype(int), p)),
    "normal": (2, stats.norm),
    "uniform": (2, lambda low, high: stats.uniform(low, high - low)),
    "gamma": (2, lambda shape, scale: stats.gamma(shape, scale=scale)),
    "lognormal": (2, lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean))),
    "cauchy": (2, stats.cauchy),
    "laplace": (2, stats.laplace),
}
SHAPES = ("{} + {}", "{} - {}", "{}*{}", "floor({})", "ceil({})", "piecewise({}, {} > 1, 2)")


def formula(rng, depth):
    if depth == 0:
        return rng.choices(NUMBERS, (1, 4, 4, 6, 4, 1, 1, 1, 3, 2, 1))[0]
    parts = [f"({formula(rng, rng.randrange(depth))})" for _ in range(4)]
    if depth > 1 and rng.random() < 0.6:
        return rng.choice(SHAPES).format(f"({formula(rng, depth - 1)})", *parts)
    family = rng.choice(list(FAMILIES))
    bounds = rng.choice((0, 0, 0, 2)) * (family != "bernoulli")  # Antimony drops a formula that truncates this one
    return f"{family}({', '.join(parts[: FAMILIES[family][0] + bounds])})"


def sample(text, generator, size=CELLS, **values):
    """Values of one of the formulas above, each of which is also a Python expression."""

    def sampler(count, family):
        def draw(*args):
            whole = family(*args[:count])
            if len(args) == count:
                return whole.rvs(size, random_state=generator)
            low, high = args[count:]
            below = whole.cdf(np.ceil(low) - 1 if isinstance(whole.dist, stats.rv_discrete) else low)
            return whole.ppf(below + (whole.cdf(high) - below) * generator.random(size))

        return draw

    names = {name: sampler(*each) for name, each in FAMILIES.items()}
    names |= {"floor": np.floor, "ceil": np.ceil, "piecewise": lambda a, test, b: np.where(test, a, b)}
    return eval(text, names | {"b": 1.5, "X": 0, "time": 0} | values) + np.zeros(size)


def made(generator, rate, duration):
    """The molecules that are made in this last stretch of time and survive it, at unit decay."""
    return generator.poisson(np.minimum(rate * -np.expm1(-duration), 1e6), CELLS)


def survivors(generator, counts, duration):
    return generator.binomial(np.minimum(counts, 1e9).astype(int), np.exp(-duration))


def as_bursts(text, generator):
    cells = np.repeat(np.arange(CELLS), generator.poisson(2, CELLS))
    ages = generator.random(len(cells))
    return np.bincount(cells, survivors(generator, sample(text, generator, len(cells), time=1 - ages), ages), CELLS)


def as_rate(text, generator):
    return made(generator, sample(text, generator), 1)


def as_start(text, generator):
    amounts = sample(text, generator)
    counts = generator.poisson(np.minimum(amounts, 1e9)) if (amounts % 1).any() else amounts
    return survivors(generator, counts, 1) + made(generator, 2, 1)


def as_division(text, generator):
    counts = sample(text, generator, X=made(generator, 5, 0.5), time=0.5)
    return survivors(generator, counts, 0.5) + made(generator, 5, 0.5)


def as_switch_time(text, generator):
    switch = sample(text, generator)
    fast = np.where(switch < 0, 0, np.maximum(1 - switch, 0))  # a trigger that is true from the start never fires
    return made(generator, 2, 1) + made(generator, 2, fast)


def as_later_rate(text, generator):
    counts = made(generator, 2, 0.5)
    return survivors(generator, counts, 0.5) + made(generator, sample(text, generator, X=counts, time=0.5), 0.5)


PLACES = {
    "=> n X; 2; n := {}": as_bursts,
    "=> X; k; k = {}": as_rate,
    "=> X; 2; X = {}": as_start,
    "=> X; 5; at time > 0.5: X = {}": as_division,
    "=> X; k; k = 2; s = {}; at time > s: k = 4": as_switch_time,
    "=> X; k; k = 2; at time > 0.5: k = {}": as_later_rate,
    "=> X; {}": None,  # a draw has no meaning here
}


def is_solved(place, text):
    """Assert that the model is solved as it is simulated or refused with a reason, and say which."""
    model = place.format(text) + "; X => ; X; b = 1.5"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spi.PathIntWarning)
        try:
            pmf = spi.load(model).distribution("X", 1, n_max=30, tolerance=1e-6).pmf
        except spi.PathIntError as error:
            assert not isinstance(error, spi.AccuracyError), model
            assert len(str(error)) > 40, model
            return False
    assert PLACES[place], model
    counts = PLACES[place](text, np.random.default_rng(0))
    below = (counts[:, None] <= np.arange(31)).mean(axis=0)
    # By the Dvoretzky-Kiefer-Wolfowitz inequality, the true distribution fails this once in a million times.
    assert np.abs(pmf.cumsum() - below).max() < math.sqrt(math.log(2e6) / (2 * CELLS)), model
    return True


@pytest.mark.slow
def test_a_draw_is_solved_correctly_or_refused_by_name():
    solved = 0
    for seed in range(80):
        rng = random.Random(seed)
        solved += is_solved(rng.choice(list(PLACES)), formula(rng, rng.choice((1, 1, 2, 3))))
    assert solved > 5


SOLVABLE = (
    "1 + poisson(b)",
    "laplace(3, 1, 0, 9)",
    "2*rayleigh(b)",
    "X - binomial(X, 0.3)",
    "normal(0.5, 1)",
    "binomial(9, 0.5)",
)


@pytest.mark.parametrize(("place", "text"), list(zip(PLACES, SOLVABLE, strict=False)))
def test_each_place_that_takes_a_draw(place, text):
    assert is_solved(place, text)
