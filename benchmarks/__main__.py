"""`python -m benchmarks [NAME ...]` prints the tables of the manual."""

import importlib
import platform
import sys
import warnings

NAMES = (
    "speed",
    "samplers",
    "methods",
    "regulated",
    "choice",
    "ssit",
    "cores",
    "monod",
    "growth",
    "history",
    "waiting",
    "accuracy",
    "linear_noise",
    "biomodels",
    "reading",
    "fitting",
    "analyses",
    "experiments",
    "statuses",
    "calibration",
    "comparison",
    "dusp1",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from {', '.join(NAMES)}.")
    warnings.filterwarnings("ignore", "The amounts only make sense")
    print(f"Python {platform.python_version()} on {platform.machine()}")
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(f"benchmarks.{name}").main()
