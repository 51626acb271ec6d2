"""The worst errors over many random systems, of which the tests run a few."""

import contextlib
import warnings

import sbml_pathint as spi
from benchmarks.timing import table
from tests.oracles.random_systems import (
    errors,
    errors_at_high_counts,
    errors_between_methods,
    errors_of_the_moment_ladder,
)

METHODS = ("auto", "ladder", "contour")


def main():
    def rows():
        for label, function, systems in (
            ("eight decades, low counts", errors, 600),
            ("four decades, counts to 700", errors_at_high_counts, 100),
            ("eight decades, counts to 1,200", errors_between_methods, 2000),
            ("cycles, long chains and events, counts to 5,000", errors_of_the_moment_ladder, 500),
        ):
            found = {}
            for seed in range(systems):
                with contextlib.suppress(spi.PathIntError), warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # many of the systems have a stage that stays empty
                    found[seed] = function(seed, METHODS)
            for method in dict.fromkeys(method for each in found.values() for method in each):
                own = {seed: each[method] for seed, each in found.items() if method in each}
                worst = max(own, key=own.get)
                yield label, len(own), systems - len(found), method, f"{own[worst]:.1e}", worst

    columns = "systems", "solved", "refused", "method", "worst error", "its seed"
    table("Accuracy at the default tolerance of 1e-8", columns, rows())
