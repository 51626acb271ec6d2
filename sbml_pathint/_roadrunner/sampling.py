"""This module makes Gillespie runs of a scenario, for `method="sample"` and for cross-checks."""

import concurrent.futures
import contextlib
import math
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import LimitError, ModelError, PathIntError, limits, listed, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._base.progress import can_show_progress
from sbml_pathint._batch.pools import LocalPool, Pool, cores
from sbml_pathint._classify.amounts import warn_of_rounding
from sbml_pathint._classify.initial import POISSON_WARNING
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import Expr, linear_part, lookup
from sbml_pathint._roadrunner.burn_in import with_burn_in
from sbml_pathint._roadrunner.cell import Cell, Chunk, run_chunk
from sbml_pathint._roadrunner.cost import in_words, seconds_for_runs
from sbml_pathint._roadrunner.host import ReactionBudgetError
from sbml_pathint._roadrunner.job import SamplingJob
from sbml_pathint._roadrunner.preparation import prepare
from sbml_pathint._roadrunner.starts import Starts
from sbml_pathint._roadrunner.submodel import submodel_for

_SECONDS_WORTH_WORKERS = 3.0
"""A shorter job stays in this process. It is a judgement of what starting workers costs."""
_SECONDS_WORTH_A_WARNING = 60.0
"""A job that is expected to take longer says so first. It is low, since an estimate can be off by several times."""
_TRIAL_RUNS = 10
"""At most this many runs are timed to estimate the cost of all. It is a judgement."""
_REACTIONS_IN_ALL_RUNS = 5e6 * limits.SECONDS
"""The reactions that all runs together may fire: the package's time limit, at five million reactions a second."""
_REACTIONS_PER_RUN = 1e8
"""The reactions that a run may fire on average. It is a judgement, which stops explosive growth early."""


def simulate(
    scenario: Scenario,
    names: Sequence[str | Expr],
    times: Sequence[float],
    runs: int,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> tuple[Floats, list[str]]:
    """Return the counts [run, time, quantity] of Gillespie runs, and a sentence on each thing changed or assumed.

    One seed gives one result, whatever the number of workers. If `workers` is None, a short job stays in this process
    and a long one uses every core. If `progress` is None, a bar is shown only in a terminal or a notebook.
    """
    job, starts, rewrites = prepare(scenario, names, times)
    seconds = _seconds_by_trial(job, starts, runs) or seconds_for_runs(scenario, names, times, runs)
    if workers is None:
        workers = cores() if seconds > _SECONDS_WORTH_WORKERS else 1
    workers = min(max(workers, 1), math.ceil(runs / _chunk_size(runs)))
    if seconds / workers > _SECONDS_WORTH_A_WARNING:
        warn(
            f"The {runs:,} Gillespie runs may take {in_words(seconds / workers)} on {workers} core(s). Ctrl-C stops "
            f"them. For a quicker answer, ask for an earlier time or give fewer runs."
        )
    job, burn_in_notes = with_burn_in(job, starts)
    if burn_in_notes and _may_have_distant_modes(scenario, names):
        warn(
            "The Gillespie runs were taken as stationary once pilot runs had settled, so a distant mode that none of "
            "those reached is not ruled out. To look for one, compare with runs that start from high counts."
        )
    shows_bar = can_show_progress() if progress is None else progress
    counts, held_back, doses = _run_in_chunks(job, starts, runs, seed, workers, shows_bar)
    if drawn := sorted(doses.keys() & job.stages):
        rewrites.append(POISSON_WARNING.format(listed(drawn)))
        warn(rewrites[-1])
    if rounded := {name: dose for name, dose in doses.items() if name not in job.stages}:
        rewrites.append(f"Rounded the amounts of {listed(sorted(rounded))} that are set during the run.")
        warn_of_rounding("amounts that are set during the run", rounded)
    if held_back:
        rewrites.append(
            f"Kept {listed(sorted(held_back))} from firing without enough reactants, where the rate laws do not vanish."
        )
        warn(rewrites[-1])
    if tuple(times) != job.times:
        counts = counts[:, np.searchsorted(job.times, times)]
    return counts, rewrites + burn_in_notes


def _seconds_by_trial(job: SamplingJob, starts: Starts, runs: int) -> float | None:
    """Return the seconds for all runs on one core from a few quick ones, or None if not even one is quick.

    A burn-in has no length yet, so a job with one cannot be tried.
    """
    if any(phase.end == math.inf for phase in job.phases):
        return None
    random, rows = np.random.default_rng(0), np.empty((len(job.times), len(job.readings)))
    cell, counts = Cell(job, random), starts.sample(random, min(runs, _TRIAL_RUNS)).tolist()
    cell.host.budget = job.firings_per_pause
    ends = [time.thread_time()]
    with contextlib.suppress(PathIntError, RuntimeError):  # The real runs report any fault that they meet.
        for start in counts:
            cell.run(start, rows)
            ends.append(time.thread_time())
    if len(ends) > 2:  # The first run also fills caches.
        del ends[0]
    return runs * (ends[-1] - ends[0]) / (len(ends) - 1) if len(ends) > 1 else None


def _chunk_size(runs: int) -> int:
    """Return the runs in one chunk, so that there are about 100 chunks. Changing this changes what a seed gives."""
    return min(max(runs // 100, 50), 2000)


def _may_have_distant_modes(scenario: Scenario, names: Sequence[str | Expr]) -> bool:
    """Return whether a nonlinear rate law, or an event that counts trigger, could hold cells at distant counts."""
    random = scenario.network.random
    submodel = submodel_for(scenario, [lookup.quantity(scenario.network, name) for name in names])
    nonlinear_terms = [linear_part(reaction.propensity, random).rest for reaction in submodel.reactions]
    triggers = [event.trigger for event in submodel.events]
    return any(formula.symbols & random for formula in (*nonlinear_terms, *triggers))


def _run_in_chunks(
    job: SamplingJob, starts: Starts, runs: int, seed: int | None, workers: int, progress: bool
) -> Chunk:
    """Return the results of all the runs.

    Each chunk of runs has its own seed, so the result does not depend on the number of workers.
    """
    from tqdm import tqdm

    size = _chunk_size(runs)
    firsts = range(0, runs, size)
    seeds = np.random.SeedSequence(seed).spawn(len(firsts))
    results = np.empty((runs, len(job.times), len(job.readings)))
    found = Chunk(results, set(), {})
    work = min(_REACTIONS_IN_ALL_RUNS / runs, _REACTIONS_PER_RUN)
    pool = LocalPool(workers) if workers > 1 else Pool()
    running: dict[concurrent.futures.Future[Any], int] = {}

    def collect() -> None:
        for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
            first = running.pop(future)
            try:
                chunk = future.result()
            except ReactionBudgetError:
                raise LimitError(
                    f"each of the {runs:,} Gillespie runs would take more than {work:.3g} reactions. Ask for an "
                    "earlier time or fewer runs, and check that the amounts are counts and do not grow without end."
                ) from None
            except RuntimeError as error:
                raise ModelError(
                    f"libRoadRunner's Gillespie integrator failed: {str(error)[:300]}. "
                    "Check that tellurium can run the model."
                ) from None
            results[first : first + len(chunk.readings)] = chunk.readings
            found.held_back.update(chunk.held_back)
            found.doses.update(chunk.doses)
            bar.update(len(chunk.readings))

    try:
        with tqdm(total=runs, unit="run", desc="Gillespie", disable=not progress, file=sys.stderr, delay=1) as bar:
            for first, sequence in zip(firsts, seeds, strict=True):
                random = np.random.default_rng(sequence)
                counts = starts.sample(random, min(size, runs - first))
                running[pool.submit(run_chunk, job, random, counts, work)] = first
                if len(running) >= pool.capacity():
                    collect()
            while running:
                collect()
    finally:
        pool.close()
    return found
