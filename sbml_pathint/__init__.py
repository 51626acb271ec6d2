"""Compute exact distributions of molecule counts for SBML models, and fit those models to single-cell counts.

Start with `load`, which reads a model, and `Model.distribution`, which solves it. `read_counts` reads single-cell
counts, and `fit`, `rank` and `compare` analyse them. `attach` adds the solver to a tellurium model.

The names in ``__all__`` are the public interface. Every submodule is private.

Examples:
    >>> import sbml_pathint as spi
    >>> model = spi.load("=> mRNA; k; mRNA => ; d*mRNA; k = 10; d = 1")
    >>> model.distribution("mRNA").pmf[8:12].round(4).tolist()
    [0.1126, 0.1251, 0.1251, 0.1137]
"""

import lazy_loader as _lazy

__version__ = "0.1.0"

# The names of `__init__.pyi` are imported on first use, as NumPy, numba, libsbml and tellurium take seconds to load.
__getattr__, _, __all__ = _lazy.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    """Return the public names, so that editors do not offer the private submodules."""
    return [*__all__, "__version__"]
