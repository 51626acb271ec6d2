"""The errors for a model that no exact method takes. Each names the next step."""

from sbml_pathint._base import UnsupportedModelError, by_caller, listed, setting
from sbml_pathint._classify.refusals import NonlinearCoreError, refuse


def not_a_promoter(core_error: NonlinearCoreError, remedy: str) -> UnsupportedModelError:
    """Return the error for a nonlinear core where a finite promoter is needed, ending with the remedy."""
    refusal = core_error.refusal
    names = listed(list(core_error.numerous or core_error.core), 4)
    return refuse(refusal.code, refusal.place, f"{refusal.message}, which puts {names} in a nonlinear core. {remedy}")


def core_too_large(core_error: NonlinearCoreError) -> UnsupportedModelError:
    """Return the error for a core that has too many states to solve."""
    inspect = by_caller("print(model)", "`sbml-pathint inspect`", "print(spi.load(r))")
    return not_a_promoter(
        core_error,
        f"It has too many states to solve exactly, or grows without end. Use {setting('method', 'sample')} for the "
        f"histogram of Gillespie runs. Drivers are quicker and rougher, and {inspect} suggests which.",
    )
