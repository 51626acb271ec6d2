"""Exact copy-number distributions for SBML gene-expression models.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

# Names are imported on first use, because NumPy, numba, libsbml and tellurium take seconds to load.
# Editors read the imports below, and a test keeps them the same as this table.
_HOMES = {
    "_model.load": "load",
    "_model.builders": "from_matrices paper_model",
    "_model.model": "Model",
    "_model.system": "System",
    "_model.results": "Distribution JointDistribution Moments",
    "_tellurium.backend": "attach install uninstall",
    "_tellurium.crosscheck": "crosscheck",
    "_tellurium.verdict": "Crosscheck",
    "_counts.read": "read_counts",
    "_counts.counts": "Counts GeneCounts",
    "_inference.api": "log_likelihood fit fit_genes",
    "_inference.fit": "Fit",
    "_inference.rank": "rank Ranking",
    "_model.architectures": "architecture",
    "_base.errors": "AccuracyError ArgumentError DataError LimitError ModelError NoStationaryError PathIntError "
    "PathIntWarning Refusal UnsupportedModelError",
}

__all__ = sorted(name for names in _HOMES.values() for name in names.split())

if _typing.TYPE_CHECKING:
    from sbml_pathint._base.errors import AccuracyError as AccuracyError
    from sbml_pathint._base.errors import ArgumentError as ArgumentError
    from sbml_pathint._base.errors import DataError as DataError
    from sbml_pathint._base.errors import LimitError as LimitError
    from sbml_pathint._base.errors import ModelError as ModelError
    from sbml_pathint._base.errors import NoStationaryError as NoStationaryError
    from sbml_pathint._base.errors import PathIntError as PathIntError
    from sbml_pathint._base.errors import PathIntWarning as PathIntWarning
    from sbml_pathint._base.errors import Refusal as Refusal
    from sbml_pathint._base.errors import UnsupportedModelError as UnsupportedModelError
    from sbml_pathint._counts.counts import Counts as Counts
    from sbml_pathint._counts.counts import GeneCounts as GeneCounts
    from sbml_pathint._counts.read import read_counts as read_counts
    from sbml_pathint._inference.api import fit as fit
    from sbml_pathint._inference.api import fit_genes as fit_genes
    from sbml_pathint._inference.api import log_likelihood as log_likelihood
    from sbml_pathint._inference.fit import Fit as Fit
    from sbml_pathint._inference.rank import Ranking as Ranking
    from sbml_pathint._inference.rank import rank as rank
    from sbml_pathint._model.architectures import architecture as architecture
    from sbml_pathint._model.builders import from_matrices as from_matrices
    from sbml_pathint._model.builders import paper_model as paper_model
    from sbml_pathint._model.load import load as load
    from sbml_pathint._model.model import Model as Model
    from sbml_pathint._model.results import Distribution as Distribution
    from sbml_pathint._model.results import JointDistribution as JointDistribution
    from sbml_pathint._model.results import Moments as Moments
    from sbml_pathint._model.system import System as System
    from sbml_pathint._tellurium.backend import attach as attach
    from sbml_pathint._tellurium.backend import install as install
    from sbml_pathint._tellurium.backend import uninstall as uninstall
    from sbml_pathint._tellurium.crosscheck import crosscheck as crosscheck
    from sbml_pathint._tellurium.verdict import Crosscheck as Crosscheck
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(_importlib.import_module(f"{__name__}.{home}"), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
