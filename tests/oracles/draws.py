"""Random models with values that each cell draws once, and their distributions by closed forms or QUADPACK.

Each generator takes a `random.Random` and returns a `Case`. The cases are chosen to be easy to miss: what happens
in them happens in a far tail of the draw, in a narrow range of it, or on one side of a step.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

BIRTH_DEATH = "=> M; k; M => ; M; M = 0; "


class Case(NamedTuple):
    model: str
    time: float
    expected: np.ndarray
    """The probabilities of M from zero. The table is cut there with `n_max`."""
    fixed_delays: tuple = ()


def poisson(size, mean):
    n = np.arange(size)
    return np.exp(special.xlogy(n, mean) - mean - special.gammaln(n + 1))


def mean_over(density, function, edges):
    """The integral of density × function between the first and last edge, by adaptive Gauss-Kronrod rules."""
    edges = sorted(set(edges))
    found, error = integrate.quad_vec(
        lambda x: density(x) * function(x), edges[0], edges[-1], 1e-11, 0, "max", points=edges[1:-1]
    )
    assert error < 1e-9, "the oracle did not converge"
    return found


def log_uniform(rng, low, high):
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.4g}")


def small_table(rng):
    shape, scale, size = log_uniform(rng, 0.05, 30), log_uniform(rng, 0.1, 1e4), rng.choice((1, 3, 11, 60))
    expected = stats.nbinom.pmf(np.arange(size), shape, 1 / (1 + scale))
    return Case(BIRTH_DEATH + f"k = gamma({shape}, {scale})", math.inf, expected)


def late_time(rng):
    """One molecule passes through M at a drawn rate k, so it is there with probability kt exp(-kt)."""
    shape, t = log_uniform(rng, 0.05, 5), log_uniform(rng, 1, 1e7)
    present = shape * t * (1 + t) ** (-shape - 1)
    return Case(f"A => M; k*A; M => ; k*M; A = 1; M = 0; k = gamma({shape}, 1)", t, np.array([1 - present, present]))


def narrow_peak(rng):
    """The rate is 1, but for a narrow bell somewhere in the range of a normal draw."""
    centre, width, height = round(rng.uniform(-4, 4), 3), log_uniform(rng, 1e-5, 0.1), log_uniform(rng, 1, 30)
    bump = mean_over(
        lambda x: math.exp(-((centre + width * x) ** 2) / 2) * width / math.sqrt(2 * math.pi),
        lambda x: poisson(20, 1 + height * math.exp(-x * x)) - poisson(20, 1),
        [-7, 0, 7],
    )
    text = f"u = normal(0, 1); k = 1 + {height}*exp(-((u - ({centre}))/{width})^2)"
    return Case(BIRTH_DEATH + text, math.inf, poisson(20, 1) + bump)


def _delay_near(rng, low, high):
    """A time just inside either end of a range, or anywhere in it."""
    offset = log_uniform(rng, 1e-5, 1) * (high - low)
    return rng.choice((low + offset, high - offset))


def event_delay(rng):
    """Transcription starts after a drawn delay, and lasts for a set time. The RNA may be very short-lived."""
    rate, decay, t = log_uniform(rng, 1, 3000), log_uniform(rng, 0.1, 1000), _delay_near(rng, 1.5, 2.5)
    length = log_uniform(rng, 1e-3, 3)

    def table(delay):
        on = t - 0.5 - delay
        made = -math.expm1(-decay * min(max(on, 0), length)) * rate / decay
        return poisson(8, made * math.exp(-decay * max(on - length, 0)))

    near = [t - 0.5 - end - gap for end in (0, length) for gap in (0, 1e-3, 1e-2, 0.1)]
    text = (
        f"=> M; k; M => ; {decay}*M; k = 0; M = 0; T = uniform(1, 2); "
        f"at T after time > 0.5: k = {rate}; at {length} after k > 0: k = 0"
    )
    return Case(text, t, mean_over(lambda x: 1.0, table, np.clip([1, 2, *near], 1, 2)))


def fixed_delay(rng):
    """Ten molecules arrive together after a drawn delay, and then decay, perhaps very quickly."""
    sd, decay, t = log_uniform(rng, 0.1, 1), log_uniform(rng, 0.1, 1e4), _delay_near(rng, 1, 3)
    mass, n = special.erf(1 / sd / math.sqrt(2)), np.arange(11)

    def table(delay):
        survival = math.exp(-decay * (t - delay)) if delay < t else 0.0
        return special.comb(10, n) * survival**n * (1 - survival) ** (10 - n)

    expected = mean_over(
        lambda x: math.exp(-(((x - 2) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi) * mass),
        table,
        np.clip([1, 2, 3, t, *(t - gap / decay for gap in (1, 5, 30))], 1, 3),
    )
    text = f"release: N => M; N/T; M => ; {decay}*M; N = 10; M = 0; T = normal(2, {sd}, 1, 3)"
    return Case(text, t, expected, ("release",))


def switch_time(rng):
    rate, mean, t = log_uniform(rng, 1, 1e4), log_uniform(rng, 0.01, 100), log_uniform(rng, 0.01, 10)
    later = math.exp(-t / mean) * poisson(6, 0)
    earlier = mean_over(
        lambda s: math.exp(-s / mean) / mean,
        lambda s: poisson(6, -rate * math.expm1(s - t)),
        np.clip([0, mean, 10 * mean, t, t - 1 / rate, t - 30 / rate], 0, t),
    )
    return Case(BIRTH_DEATH + f"k = 0; s = exponential({1 / mean!r}); at time > s: k = {rate}", t, later + earlier)


def truncated(rng):
    low = log_uniform(rng, 0.1, 50)
    high, scale = low + log_uniform(rng, 0.01, 1e4), log_uniform(rng, 1, 1000)
    n, rate = np.arange(40), 1 + 1 / scale
    between = special.gammaincc(n + 1, rate * low) - special.gammaincc(n + 1, rate * high)
    expected = between / (scale * rate ** (n + 1)) / (math.exp(-low / scale) - math.exp(-high / scale))
    if low > 5 * scale:  # the difference above would lose its digits
        return truncated(rng)
    return Case(BIRTH_DEATH + f"k = exponential({1 / scale!r}, {low}, {high!r})", math.inf, expected)


def discrete(rng):
    mean, factor = log_uniform(rng, 0.01, 40), log_uniform(rng, 0.1, 100)
    expected = sum(p * poisson(12, factor * n) for n, p in enumerate(poisson(200, mean)))
    return Case(BIRTH_DEATH + f"k = {factor}*poisson({mean})", math.inf, expected)


def sum_of_rates(rng, draws=2):
    """Only cells in a corner, with every rate low, have few molecules."""
    shapes, scale = [log_uniform(rng, 0.5, 3) for _ in range(draws)], log_uniform(rng, 0.1, 300)
    text = "k = " + " + ".join(f"gamma({shape}, {scale})" for shape in shapes)
    return Case(BIRTH_DEATH + text, math.inf, stats.nbinom.pmf(np.arange(4), sum(shapes), 1 / (1 + scale)))


def two_delays(rng):
    """A molecule has arrived if the sum of two delays is below t, and that sum has a triangular distribution."""
    t = _delay_near(rng, 2, 4)
    arrived = stats.triang.cdf(t, 0.5, 2, 2)
    text = "first: A => B; A/S; second: B => M; B/T; A = 1; B = 0; M = 0; S = uniform(1, 2); T = uniform(1, 2)"
    return Case(text, t, np.array([1 - arrived, arrived]), ("first", "second"))


ONE_DRAW = (small_table, late_time, narrow_peak, event_delay, fixed_delay, switch_time, truncated, discrete)
TWO_DRAWS = (sum_of_rates, two_delays)
