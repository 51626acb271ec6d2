"""Run the command first-passage."""

import json
import math
from argparse import Namespace

from sbml_pathint._base import AccuracyError, LimitError, warn
from sbml_pathint._base.csv_output import write_table
from sbml_pathint._cli.common import check_outputs, for_json, model_of, output, save_plot, wants_json
from sbml_pathint._model.passage import FirstPassage

_COLUMNS = ("condition", "statistic", "time", "probability")
_USUAL_QUANTILES = [0.1, 0.5, 0.9]

_Row = tuple[str, float, float | None]
"""A statistic's name, a time, and the probability that goes with it, if there is one."""


def first_passage(options: Namespace) -> None:
    """Write chances, quantiles and the mean of the time at which a condition first holds, with a plot if asked for."""
    check_outputs(options, [options.model])
    model = model_of(options)
    if options.stationary_start is not None:
        model = model.with_stationary_start(dict(options.stationary_start))
    passage = model.first_passage(options.condition)
    if passage.approximation:
        warn(f"This result is approximate: {passage.approximation}.")
    if options.mean or options.time or options.quantiles:
        rows = _rows(passage, options.mean, options.time, options.quantiles)
    else:
        rows = _usual_rows(passage)
    with output(options.out) as stream:
        if wants_json(options):
            results = [dict(zip(_COLUMNS[1:], map(for_json, row), strict=True)) for row in rows]
            about = {"condition": passage.condition, "approximation": passage.approximation}
            json.dump(about | {"results": results}, stream, allow_nan=False)
            stream.write("\n")
        else:
            write_table(stream, _COLUMNS, ((passage.condition, *row) for row in rows))
    if options.plot:
        latest = max((t for t in options.time or () if t < math.inf), default=0.0)
        save_plot([passage.plot(t=[latest * i / 200 for i in range(201)] if latest else None)], options.plot)


def _rows(passage: FirstPassage, with_mean: bool, times: list[float] | None, shares: list[float] | None) -> list[_Row]:
    """Return the rows for the mean, for the chances at some times, and for the quantiles of some shares."""
    rows: list[_Row] = [("mean", passage.mean, None)] if with_mean else []
    if with_mean and passage.mean == math.inf and passage.cdf(math.inf):
        rows.append(("conditional_mean", passage.conditional_mean, None))
    if times:
        rows += [("cdf", t, chance) for t, chance in zip(times, passage.cdf(times).tolist(), strict=True)]
    return rows + [("quantile", passage.quantile(q), q) for q in shares or ()]


def _usual_rows(passage: FirstPassage) -> list[_Row]:
    """Return the rows for when none was asked for. The mean may be left out with a warning, if quantiles are solved."""
    quantiles = _rows(passage, False, None, _USUAL_QUANTILES)
    try:
        return _rows(passage, True, [math.inf], None) + quantiles
    except (AccuracyError, LimitError) as error:
        warn(f"Left out the mean: {error}")
        return quantiles
