"""Limits on size and work. docs/limits.md lists them for users."""

FILE_BYTES = 64 * 2**20
"""Size of a model, after decompression."""

XML_DEPTH = 1000
"""Nesting of XML elements, and of brackets in Antimony. The C++ readers recurse on it."""

OPERANDS = 10_000
"""Terms in one sum or product, which the C++ readers turn into nesting."""

MATH_DEPTH = 150
"""Nesting of one formula, after functions and rules are expanded."""

MATH_SIZE = 200_000
"""Operations in one formula, after functions and rules are expanded."""

MODEL_MATH_SIZE = 3_000_000
"""Operations in all the formulas of a model, after expansion."""

SUBMODELS = 10_000
"""Submodel instances that flattening may create."""

PROMOTER_STATES = 50_000
STAGES = 200

CELLS = 50_000_000
"""Promoter states × counts in a solver, and times × counts in a result."""

COUNT = 2_000_000
"""The largest copy number in a distribution."""

GRID_POINTS = 2**24
"""Points on the contour, over all axes."""

DIRECT_STATES = 1_000_000
DIRECT_COUNT = 50_000
"""The largest copy number in the direct master equation."""

SWITCHES = 5_000
"""Segments that the time axis is cut into, by events, conditions and smooth variation."""

STARTS = 20_000
"""Alternatives in a mixture of initial conditions."""

SECONDS = 3600.0
"""Estimated time of one solve on one core."""
