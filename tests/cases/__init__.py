"""Small models with their right values, from closed forms, a master equation or a generating function.

None of the values comes from the package. Each row has a `model`, one or two `species` and a `time`, and any of:

- `probabilities`, by count, to be met within the `tolerance`, 1e-8 by default
- `mean` and `variance`, to be met within `rtol`, 1e-4 by default
- `n_max`, where the table is to be cut
- `fixed_delay`, a reaction that takes exactly its mean time
- `refused`, a word that the refusal must hold
- `may_refuse`, where a refusal that names the cause and a working remedy is right too
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import sbml_pathint as spi


def rows(name):
    """The rows of one file, as parameters of a test."""
    found = json.loads((Path(__file__).parent / f"{name}.json").read_text(encoding="utf-8"))
    return [pytest.param(row, id=f"{row['name']}-{row['time']}") for row in found]


def row_named(name, wanted):
    return next(each.values[0] for each in rows(name) if each.values[0]["name"] == wanted)


def solved(row, model=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spi.PathIntWarning)
        model = model or spi.load(row["model"])
        if "fixed_delay" in row:
            model = model.with_fixed_delay(row["fixed_delay"])
        if "n_max" in row:
            options["n_max"] = row["n_max"]
        solve = model.distribution if isinstance(row["species"], str) else model.joint
        return solve(row["species"], float(row["time"]), tolerance=row.get("tolerance", 1e-8), **options)


def check(row, model=None, **options):
    """Assert that the row holds. Where it may be refused, test the refusal and its remedy instead."""
    if "refused" in row:
        with pytest.raises(spi.PathIntError, match=row["refused"]):
            solved(row, model, **options)
        return None
    result = solved(row, model, **options)
    for key, expected in row.get("probabilities", {}).items():
        counts = tuple(map(int, key.split(",")))
        found = result.pmf[counts] if np.less(counts, result.pmf.shape).all() else 0.0
        assert found == pytest.approx(expected, abs=row.get("tolerance", 1e-8)), counts
    for name in row.keys() & {"mean", "variance"}:
        counts = np.arange(len(result.pmf))
        of_table = result.pmf @ (counts if name == "mean" else (counts - result.pmf @ counts) ** 2)
        assert [getattr(result, name), of_table] == pytest.approx([row[name]] * 2, rel=row.get("rtol", 1e-4)), name
    return result
