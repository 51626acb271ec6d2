"""Many Gillespie runs on the host, in chunks whose seeds do not depend on the number of workers."""

import concurrent.futures
import sys
import time
from typing import Any

import numpy as np

from sbml_pathint._base import ModelError
from sbml_pathint._base.arrays import Floats
from sbml_pathint._batch.pools import LocalPool, Pool, cores
from sbml_pathint._roadrunner.gillespie import Recipe, run_chunk
from sbml_pathint._roadrunner.recipe import RandomStarts

_SECONDS_WORTH_WORKERS = 3.0


def sample(
    recipe: Recipe, starts: RandomStarts, runs: int, seed: int | None, workers: int | None, progress: bool
) -> Floats:
    """counts[run, time, quantity]. Without `workers`, a short job stays in this process."""
    from tqdm import tqdm

    size = min(max(runs // 100, 50), 2000)
    firsts = range(0, runs, size)
    seeds = np.random.SeedSequence(seed).spawn(len(firsts))
    results = np.empty((runs, len(recipe.sampled), len(recipe.readings)))
    pool = LocalPool(min(workers, len(firsts))) if workers and workers > 1 else Pool()
    running: dict[concurrent.futures.Future[Any], int] = {}

    def collect() -> None:
        for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
            first = running.pop(future)
            try:
                chunk = future.result()
            except RuntimeError as error:
                raise ModelError(
                    f"the host's Gillespie integrator failed: {str(error)[:300]}. "
                    "Check that tellurium can run the model."
                ) from None
            results[first : first + len(chunk)] = chunk
            bar.update(len(chunk))

    try:
        with tqdm(total=runs, unit="run", desc="Gillespie", disable=not progress, file=sys.stderr, delay=1) as bar:
            for number, (first, sequence) in enumerate(zip(firsts, seeds, strict=True)):
                random, began = np.random.default_rng(sequence), time.monotonic()
                count = min(size, runs - first)
                amounts = starts.sample(random, count) if starts.names else np.empty((count, 0))
                running[pool.submit(run_chunk, recipe, int(random.integers(1, 2**31)), starts.names, amounts)] = first
                if len(running) >= pool.capacity():
                    collect()
                left = (time.monotonic() - began) * (len(firsts) - number - 1)
                if workers is None and number == 1 and left > _SECONDS_WORTH_WORKERS and cores() > 1:
                    pool = LocalPool(cores())
            while running:
                collect()
    finally:
        pool.close()
    return results
