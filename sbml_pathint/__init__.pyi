# This file lists the public interface. Editors read it, and `__init__.py` imports each name from it on first use.
# A new name also needs a line in docs/reference.rst, and a docstring with its arguments, its result and an example.
from ._base.errors import (
    AccuracyError as AccuracyError,
    ArgumentError as ArgumentError,
    DataError as DataError,
    LimitError as LimitError,
    ModelError as ModelError,
    NoStationaryError as NoStationaryError,
    PathIntError as PathIntError,
    PathIntWarning as PathIntWarning,
    Refusal as Refusal,
    UnsupportedModelError as UnsupportedModelError,
)
from ._counts.counts import Counts as Counts, GeneCounts as GeneCounts
from ._counts.read import read_counts as read_counts
from ._fitting.api import (
    LogLikelihood as LogLikelihood,
    fit as fit,
    fit_genes as fit_genes,
    log_likelihood as log_likelihood,
)
from ._fitting.compare import compare as compare
from ._fitting.fit import Fit as Fit
from ._fitting.rank import Ranking as Ranking, rank as rank, rank_genes as rank_genes
from ._fitting.tables import annotate as annotate, plot_bursts as plot_bursts, plot_volcano as plot_volcano
from ._model.architectures import architecture as architecture
from ._model.builders import from_matrices as from_matrices, paper_model as paper_model
from ._model.distributions import Distribution as Distribution, JointDistribution as JointDistribution
from ._model.load import load as load
from ._model.model import Model as Model
from ._model.passage import FirstPassage as FirstPassage
from ._model.results import Moments as Moments
from ._model.system import System as System
from ._sedml.run import Outputs as Outputs, run as run
from ._tellurium.backend import attach as attach, install as install, uninstall as uninstall
from ._tellurium.crosscheck import crosscheck as crosscheck
from ._tellurium.verdict import Crosscheck as Crosscheck

__version__: str
