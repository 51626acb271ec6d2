"""Random formulas with draws, in every place: each is solved to a distribution, or refused by name."""

import random
import warnings

import pytest

import sbml_pathint as spi

NUMBERS = ("0", "1", "2", "0.5", "3", "-1", "1e9", "1e-9", "b", "X", "time")
LAWS = {
    1: ("poisson", "exponential", "bernoulli", "chisquare", "rayleigh"),
    2: ("binomial", "normal", "uniform", "gamma", "lognormal", "cauchy", "laplace"),
    3: ("poisson", "exponential"),
    4: ("normal", "binomial"),
}
SHAPES = ("{} + {}", "{} - {}", "{}*{}", "floor({})", "ceil({})", "piecewise({}, {} > 1, 2)")
PLACES = (
    "=> n X; 2; n := {}",
    "=> X; k; k = {}",
    "=> X; 2; X = {}",
    "=> X; {}",
    "=> X; 5; at time > 0.5: X = {}",
    "=> X; k; k = 2; at time > 0.5: k = {}",
    "=> X; k; k = 2; s = {}; at time > s: k = 4",
)


def formula(rng, depth):
    if depth == 0:
        return rng.choices(NUMBERS, (1, 4, 4, 6, 4, 1, 1, 1, 3, 2, 1))[0]
    parts = [f"({formula(rng, rng.randrange(depth))})" for _ in range(4)]
    if depth > 1 and rng.random() < 0.6:
        return rng.choice(SHAPES).format(*parts)
    size = rng.choice((1, 1, 1, 2, 2, 2, 3, 4))
    return f"{rng.choice(LAWS[size])}({', '.join(parts[:size])})"


def model_text(seed):
    rng = random.Random(seed)
    return rng.choice(PLACES).format(formula(rng, rng.choice((1, 1, 2, 3)))) + "; X => ; X; b = 1.5"


@pytest.mark.slow
def test_a_draw_is_solved_or_refused_by_name():
    solved = 0
    for seed in range(60):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", spi.PathIntWarning)
            try:
                result = spi.load(model_text(seed)).distribution("X", 1, n_max=30, tolerance=1e-6)
            except spi.PathIntError as error:
                assert len(str(error)) > 40, model_text(seed)
                continue
        assert result.pmf.sum() + result.tail_mass == pytest.approx(1, abs=1e-5), model_text(seed)
        solved += 1
    assert solved > 5
