"""The values that options take. The command line reads them before anything heavy is imported."""

from typing import Literal, get_args

Method = Literal["auto", "ladder", "contour", "direct"]
METHODS: tuple[Method, ...] = get_args(Method)
TOLERANCE = 1e-8
