"""Limits on size and work. docs/limits.md lists them for users.

Each is a judgement of what a laptop can do within minutes and a few gigabytes.
"""

FILE_BYTES = 64 * 2**20  # size of a model, after decompression
XML_DEPTH = 1000  # nesting of XML elements, and of brackets in Antimony. The C++ readers recurse on it
OPERANDS = 10_000  # terms in one sum or product, which the C++ readers turn into nesting
MATH_DEPTH = 150  # nesting of one formula, after functions and rules are expanded
MATH_SIZE = 200_000  # operations in one formula, after functions and rules are expanded
MODEL_MATH_SIZE = 3_000_000  # operations in all the formulas of a model, after expansion
SUBMODELS = 10_000  # submodel instances that flattening may create
PROMOTER_STATES = 50_000  # joint states of a promoter that are listed one by one
TRUNCATED_STATES = 200_000  # states of a core that is cut off to serve as the promoter

STAGES = 200  # first-order species upstream of one quantity
CELLS = 50_000_000  # entries of one array: promoter states × counts in a solver, and times × counts in a result
COUNT = 20_000_000  # the largest copy number in a distribution
GRID_POINTS = 2**24  # points on the contour, over all axes
DIRECT_STATES = 1_000_000  # states of the master equation at one time
DIRECT_COUNT = 50_000  # the largest copy number in the direct master equation
SWITCHES = 5_000  # segments that the time axis is cut into, by events, conditions and smooth variation
STARTS = 20_000  # alternatives in a mixture of initial conditions
SECONDS = 3600.0  # estimated time of one solve on one core


def seconds_in_words(one_hour: str) -> str:
    """Return `SECONDS` as a message words it, which is `one_hour` if it is that long."""
    return one_hour if SECONDS == 3600 else f"{SECONDS:g} seconds"
