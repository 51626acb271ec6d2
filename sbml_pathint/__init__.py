"""Exact distributions of molecule counts for SBML gene-expression models.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

import lazy_loader as _lazy

__version__ = "0.1.0"

# The names of `__init__.pyi` are imported on first use, as NumPy, numba, libsbml and tellurium take seconds to load.
__getattr__, _, __all__ = _lazy.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
