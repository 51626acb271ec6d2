"""This file works out which approximation suits a model that is too large to solve, and what drivers leave out.

It makes a quick trial of the linear noise approximation, and estimates the cost of Gillespie runs. The work of both is
counted, and comes to a few seconds at most.
"""

import math
from collections.abc import Sequence

from sbml_pathint._base import UnsupportedModelError, limits, setting
from sbml_pathint._base.options import RUNS
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import upstream_of
from sbml_pathint._network import Expr, lookup
from sbml_pathint._network.expr import substitute
from sbml_pathint._roadrunner.cost import in_words, seconds_for_runs
from sbml_pathint._roadrunner.drivers import without_drivers
from sbml_pathint._solve.driver_advice import NoiseTrial, noise_trial, quietly, share_in_words, suggested_drivers
from sbml_pathint._solve.next_step import CoreTooLargeError

# These are judgements.
_QUICK_SECONDS = 60.0  # sampling comes first if it takes less, since it also gives the distribution's shape
_FEW_RUNS = 200  # which give a mean to 7% of the standard deviation, and a variance to about 10%


def with_next_step(
    error: CoreTooLargeError, scenario: Scenario, quantities: Sequence[str | Expr], times: Sequence[float]
) -> UnsupportedModelError:
    """Return the refusal with the approximations that suit this question, the best first, each with its cost."""
    trial, sampling_seconds = noise_trial(scenario, quantities, times), math.nan
    with quietly():
        sampling_seconds = seconds_for_runs(scenario, quantities, times, RUNS)
    can_sample = sampling_seconds * _FEW_RUNS / RUNS <= limits.SECONDS
    is_trusted = trial is not None and not trial.found.doubts
    steps = [_about_linear_noise(trial)] if trial else []
    if can_sample:
        is_first = sampling_seconds <= _QUICK_SECONDS or not is_trusted
        steps.insert(0 if is_first else 1, _about_sampling(sampling_seconds))
    if not steps and math.inf in times:
        return error.with_remedy(
            "No stable steady state was found either. Ask for a finite time, with "
            f"{setting('method', 'linear-noise')} or {setting('method', 'sample')}."
        )
    if not steps:
        return error
    sentences = [f"{verb} {step}." for verb, step in zip(("Use", "Or use"), steps, strict=False)]
    if not can_sample and math.isfinite(sampling_seconds):
        sentences.append(f"Even {_FEW_RUNS} Gillespie runs would take {in_words(sampling_seconds * _FEW_RUNS / RUNS)}.")
    names = [name for name in quantities if isinstance(name, str) and name in scenario.network.reacting]
    if trial and len(names) == len(quantities) == 1 and math.inf not in times:
        for _, drivers, share in suggested_drivers(scenario, names, trial):
            sentences.append(
                f"Drivers also make it solvable, and {share_in_words(share)}: {setting('drivers', drivers)}."
            )
    return error.with_remedy(" ".join(sentences))


def _about_linear_noise(trial: NoiseTrial) -> str:
    """Return the words that offer the linear noise approximation, with its cost and what its trial showed."""
    doubts = "; and ".join(trial.found.doubts.values())
    verdict = f"but may be far off here, since {doubts}" if doubts else "and should be reliable here"
    cost = in_words(trial.found.seconds)
    return f"{setting('method', 'linear-noise')} for the mean and variance, which takes {cost} {verdict}"


def _about_sampling(seconds: float) -> str:
    """Return the words that offer Gillespie runs, given the seconds that the default number would take."""
    all_runs = f"{in_words(seconds)} for {RUNS:,} runs"
    few_runs = f"{in_words(seconds * _FEW_RUNS / RUNS)} with {setting('runs', _FEW_RUNS)}"
    cost = all_runs if seconds <= _QUICK_SECONDS else few_runs
    if _QUICK_SECONDS < seconds <= limits.SECONDS:
        cost = f"{all_runs}, or {few_runs}"
    return f"{setting('method', 'sample')} for the histogram of Gillespie runs, which on one core takes {cost}"


def steady_state_advice(scenario: Scenario, names: Sequence[str]) -> list[str]:
    """Return the report's sentences on how to approximate some species, as judged at the steady state."""
    trial = noise_trial(scenario, names, [math.inf]) if names else None
    if trial is None:
        return []
    sentences = [f"At the steady state, use {_about_linear_noise(trial)}."]
    for name, drivers, share in suggested_drivers(scenario, names, trial):
        sentences.append(
            f"{name} is solvable at finite times with {setting('drivers', drivers)}. "
            f"At the steady state they {share_in_words(share)}."
        )
    return sentences


def about_drivers(scenario: Scenario, quantities: Sequence[str | Expr], times: Sequence[float]) -> str:
    """Return the words that name the drivers of some quantities and what they leave out, or "" if there are none."""
    network = scenario.network
    drivers = upstream_of(network, [lookup.quantity(network, each) for each in quantities]).drivers
    if not drivers:
        return ""
    shares = trial = None
    with quietly():
        if whole := without_drivers(scenario):
            trial = noise_trial(whole, [_in_network(whole, scenario, each) for each in quantities], times)
            shares = trial.shares_left_out(network.drivers) if trial else None
    if trial is None or shares is None:
        effect = "leave out an unknown share of the variance"
    else:
        effect = share_in_words(max(shares, key=abs)) + (" (a rough estimate here)" if trial.found.doubts else "")
    return f"{', '.join(drivers)} taken from the ODE solution, as deterministic drivers, which {effect}"


def _in_network(whole: Scenario, driven: Scenario, quantity: str | Expr) -> str | Expr:
    """Return a quantity in the symbols of the `whole` scenario, where a driver's symbol is its number of molecules."""
    if isinstance(quantity, str):
        return quantity
    return substitute(quantity, {name: whole.network.species[name].as_written for name in driven.network.drivers})
