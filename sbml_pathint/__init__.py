"""Exact copy-number distributions for SBML gene-expression models.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from __future__ import annotations

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

# Names are imported on first use, because NumPy, numba, libsbml and tellurium take seconds to load.
_HOMES = {
    "AccuracyError": "_errors",
    "ArgumentError": "_errors",
    "DataError": "_errors",
    "LimitError": "_errors",
    "ModelError": "_errors",
    "NoStationaryError": "_errors",
    "PathIntError": "_errors",
    "PathIntWarning": "_errors",
    "Refusal": "_errors",
    "UnsupportedModelError": "_errors",
    "load": "_load",
    "from_matrices": "_builders",
    "paper_model": "_builders",
    "Model": "_model",
    "System": "_system",
    "Distribution": "_results",
    "JointDistribution": "_results",
    "Moments": "_results",
    "attach": "host._backend",
    "install": "host._backend",
    "uninstall": "host._backend",
    "crosscheck": "host._crosscheck",
    "Crosscheck": "host._verdict",
    "read_counts": "inference._read",
    "Counts": "inference._counts",
    "GeneCounts": "inference._counts",
    "log_likelihood": "inference._api",
    "fit": "inference._api",
    "fit_genes": "inference._api",
    "Fit": "inference._fit",
    "rank": "inference._rank",
    "Ranking": "inference._rank",
    "architecture": "inference._family",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(_importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
