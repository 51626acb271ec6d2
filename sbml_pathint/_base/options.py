"""The values that options take. The command line reads them before anything heavy is imported."""

from typing import Literal, get_args

Method = Literal["auto", "ladder", "contour", "direct", "sample", "linear-noise"]
METHODS: tuple[Method, ...] = get_args(Method)
APPROXIMATE_METHODS: tuple[Method, ...] = ("sample", "linear-noise")
"""The methods that are not exact, and are used only when asked for by name."""
TOLERANCE = 1e-8
"""The default for the largest absolute error in any probability."""
RUNS = 10_000
"""The default number of Gillespie runs, which gives probabilities a standard error of at most 0.005."""
