"""Many Gillespie runs on the host, in chunks whose seeds do not depend on the number of workers."""

import concurrent.futures
import sys
import time
from typing import Any

import numpy as np

from sbml_pathint._base import LimitError, ModelError, limits
from sbml_pathint._base.arrays import Floats
from sbml_pathint._batch.pools import LocalPool, Pool, cores
from sbml_pathint._roadrunner.cell import run_chunk
from sbml_pathint._roadrunner.host import OutOfWork
from sbml_pathint._roadrunner.recipe import Recipe
from sbml_pathint._roadrunner.starts import Starts

_SECONDS_WORTH_WORKERS = 3.0
_REACTIONS = 5e6 * limits.SECONDS
_REACTIONS_PER_RUN = 1e8


def sample(
    recipe: Recipe, starts: Starts, runs: int, seed: int | None, workers: int | None, progress: bool
) -> tuple[Floats, set[str]]:
    """counts[run, time, quantity], and the reactions held back. Without `workers`, a short job stays here."""
    from tqdm import tqdm

    size = min(max(runs // 100, 50), 2000)
    firsts = range(0, runs, size)
    seeds = np.random.SeedSequence(seed).spawn(len(firsts))
    results = np.empty((runs, len(recipe.times), len(recipe.readings)))
    held_back: set[str] = set()
    work = min(_REACTIONS / runs, _REACTIONS_PER_RUN)
    pool = LocalPool(min(workers, len(firsts))) if workers and workers > 1 else Pool()
    running: dict[concurrent.futures.Future[Any], int] = {}

    def collect() -> None:
        for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
            first = running.pop(future)
            try:
                chunk, names = future.result()
            except OutOfWork:
                raise LimitError(
                    f"each of the {runs:,} Gillespie runs would take more than {work:.3g} reactions. Ask for an "
                    "earlier time or fewer runs, and check that the amounts are counts and do not grow without end."
                ) from None
            except RuntimeError as error:
                raise ModelError(
                    f"libRoadRunner's Gillespie integrator failed: {str(error)[:300]}. "
                    "Check that tellurium can run the model."
                ) from None
            results[first : first + len(chunk)] = chunk
            held_back.update(names)
            bar.update(len(chunk))

    try:
        with tqdm(total=runs, unit="run", desc="Gillespie", disable=not progress, file=sys.stderr, delay=1) as bar:
            for number, (first, sequence) in enumerate(zip(firsts, seeds, strict=True)):
                random, began = np.random.default_rng(sequence), time.monotonic()
                counts = starts.sample(random, min(size, runs - first))
                running[pool.submit(run_chunk, recipe, random, counts, work)] = first
                if len(running) >= pool.capacity():
                    collect()
                left = (time.monotonic() - began) * (len(firsts) - number - 1)
                if workers is None and number == 1 and left > _SECONDS_WORTH_WORKERS and cores() > 1:
                    pool = LocalPool(cores())
            while running:
                collect()
    finally:
        pool.close()
    return results, held_back
