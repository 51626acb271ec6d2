"""Run the commands inspect, solve and check."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import LimitError, NoStationaryError, PathIntError, UnsupportedModelError, warn
from sbml_pathint._base.csv_output import write_table
from sbml_pathint._base.options import APPROXIMATE_METHODS
from sbml_pathint._cli.common import check_outputs, for_json, model_of, output, save_plot, wants_json
from sbml_pathint._model import plots
from sbml_pathint._model.distributions import Distribution, JointDistribution
from sbml_pathint._model.model import Model, scenario_of
from sbml_pathint._model.report import report_on
from sbml_pathint._model.results import Moments
from sbml_pathint._network import lookup
from sbml_pathint._numerics.jit import interpreted_if_small
from sbml_pathint._solve.roles import usual_species


def inspect(options: Namespace) -> None:
    """Print how the model is understood, or the system upstream of each species that was named."""
    check_outputs(options, [options.model])
    model = model_of(options)
    if options.plot:
        save_plot([model.plot()], options.plot)
    if not options.species:
        print(model)
    for name in options.species or ():
        try:
            print(f"System upstream of {name}\n{model.system(name)!r}")
        except PathIntError as error:
            scenario = scenario_of(model)
            print(report_on(scenario, lookup.species(scenario.network, name)) or f"{name} cannot be solved: {error}")


def _species(model: Model, options: Namespace) -> list[str]:
    """Return the species that were named, or by default those that the method can solve."""
    if options.species:
        return list(dict.fromkeys(options.species))
    if options.method in ("direct", *APPROXIMATE_METHODS) and model.species:
        return [name for name in model.species if name in scenario_of(model).network.reacting] or list(model.species)
    return usual_species(scenario_of(model))


def solve(options: Namespace) -> None:
    """Compute distributions or moments, and write them as a table, with a plot if one is asked for."""
    check_outputs(options, [options.model])
    model = model_of(options)
    times = options.time or [math.inf]
    if options.stationary_start is not None:
        model = model.with_stationary_start(dict(options.stationary_start))
    results = interpreted_if_small(lambda: _results(model, times, options))
    for approximation in {result.approximation for result in results} - {None}:
        warn(f"This result is approximate: {approximation}.")
    if options.plot:
        axes = plots.panels(len(times) if options.joint else len(results))
        for i, ax in enumerate(axes):
            if options.joint:
                results[0].plot(ax, time_index=i)
            else:
                results[i].plot(ax)
        save_plot(axes, options.plot)
    with output(options.out) as stream:
        if wants_json(options):
            json.dump({"results": [_json_object(result) for result in results]}, stream, allow_nan=False)
            stream.write("\n")
        else:
            write_table(stream, _columns(results[0]), (row for result in results for row in _rows(result)))
    if not options.moments:
        for result in results:
            _print_summary(result)


def _results(model: Model, times: list[float], options: Namespace) -> list[Any]:
    """Return the result of each species, or their one joint distribution.

    If no species was named, one that cannot be solved is left out with a warning, unless none can.
    """
    names = _species(model, options)
    sampling = {"method": options.method, "runs": options.runs, "seed": options.seed, "workers": options.workers}
    settings = {"n_max": options.n_max, "tolerance": options.tolerance, **sampling}
    if options.joint:
        return [model.joint(names, times, **settings)]
    results: list[Any] = []
    failures: dict[str, PathIntError] = {}
    for name in names:
        try:
            if options.moments:
                results.append(model.moments(name, times, **sampling))
            else:
                results.append(model.distribution(name, times, **settings))
        except (NoStationaryError, LimitError, UnsupportedModelError) as error:
            failures[name] = error
    if failures and (options.species or not results):
        name, failure = next(iter(failures.items()))
        raise PathIntError(f"{name}: {failure}")
    for name, failure in failures.items():
        warn(f"Left out {name}: {failure}")
    return results


def _print_summary(result: Distribution | JointDistribution) -> None:
    """Print the method of a distribution, and the probability that its table leaves out."""
    name = result.species if isinstance(result, Distribution) else ", ".join(result.species)
    line = f"{name}: method {result.method}, at most {result.tail_mass.max():.1e} beyond the table"
    if result.lost_mass is not None:
        line += f", lost mass {result.lost_mass.max():.1e}" + (" (an estimate)" if result.lost_mass_is_estimate else "")
    print(line, file=sys.stderr)


def _json_object(result: Any) -> dict[str, Any]:
    """Return a result as an object of the JSON output."""
    fields = ["species", "method", "approximation", "times", "mean", "variance"]
    if not isinstance(result, Moments):
        fields += ["tail_mass", "pmf"]
    if result.lost_mass is not None:
        fields += ["lost_mass", "lost_mass_is_estimate"]
    if result.standard_error is not None:
        fields.append("standard_error")
    if isinstance(result, JointDistribution):
        fields.append("covariance")
    return {name: for_json(getattr(result, name)) for name in fields}


def _columns(result: Any) -> Sequence[str]:
    """Return the columns of the CSV table of a result."""
    error = [] if result.standard_error is None else ["standard_error"]
    if isinstance(result, Moments):
        return "species", "time", "mean", "variance", "method", *error
    if isinstance(result, JointDistribution):
        return "time", *result.species, "probability", "method", *error
    return "species", "time", "count", "probability", "method", *error


def _rows(result: Any) -> Iterator[tuple[Any, ...]]:
    """Yield the rows of the CSV table of a result."""
    errors = [] if result.standard_error is None else [result.standard_error]
    method = result.method
    if result.approximation and not errors:
        if "deterministic drivers" in result.approximation:
            method += " with drivers"
        elif method != "linear-noise":
            method += f" ({result.approximation})"
        if "far off" in result.approximation:
            method += " (may be far off)"
    for i, t in enumerate(result.times.tolist()):
        if isinstance(result, Moments):
            yield result.species, t, result.mean[i], result.variance[i], method, *(error[i] for error in errors)
            continue
        label = (result.species,) if isinstance(result, Distribution) else ()
        for counts, p in zip(np.ndindex(result.pmf.shape[1:]), result.pmf[i].ravel().tolist(), strict=True):
            yield *label, t, *counts, p, method, *(error[i][counts] for error in errors)


def check(options: Namespace) -> int:
    """Compare exact distributions with Gillespie runs, and return 0 if they agree and 1 if not."""
    from sbml_pathint._tellurium.crosscheck import crosscheck

    check_outputs(options, [options.model])
    model = model_of(options)
    settings = {name: getattr(options, name) for name in ("runs", "seed", "workers", "method")}
    result = crosscheck(
        model, _species(model, options), options.time or math.inf, progress=options.progress, **settings
    )
    with output(options.out) as stream:
        if wants_json(options):
            tests = [{name: for_json(value) for name, value in row.items()} for row in result._rows]
            summary = {name: getattr(result, name) for name in ("passed", "p_value", "runs", "rewrites")}
            json.dump(summary | {"tests": tests}, stream)
            stream.write("\n")
        else:
            write_table(stream, list(result._rows[0]), (row.values() for row in result._rows))
    print("\n".join(result._verdict()), file=sys.stderr)
    if options.plot:
        save_plot(result.plot(), options.plot)
    return 0 if result.passed else 1
