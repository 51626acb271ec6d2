"""The errors for a model that no exact method takes. Each names the next step."""

from sbml_pathint._base import UnsupportedModelError, listed, setting
from sbml_pathint._classify.refusals import NonlinearCoreError, refuse


def not_a_promoter(core_error: NonlinearCoreError, remedy: str) -> UnsupportedModelError:
    """Return the error for a nonlinear core where a finite promoter is needed, ending with the remedy."""
    refusal = core_error.refusal
    names = listed(list(core_error.numerous or core_error.core), 4)
    return refuse(refusal.code, refusal.place, f"{refusal.message}, which puts {names} in a nonlinear core. {remedy}")


class CoreTooLargeError(UnsupportedModelError):
    """This error says that a core has too many states. Its message ends in the words of `any_approximation`."""

    def with_remedy(self, remedy: str) -> UnsupportedModelError:
        """Return the same refusal, with a remedy that was worked out for this model in the place of the general one."""
        return refuse(self.refusal.code, self.refusal.place, str(self).replace(any_approximation(), remedy))


def any_approximation() -> str:
    """Return the remedy for a core that is too large, where nothing is known of what the approximations would do."""
    return (
        f"Approximate it with {setting('method', 'linear-noise')}, which is quick and warns where it is unreliable, or "
        f"with {setting('method', 'sample')}, which makes Gillespie runs. Fits can use neither."
    )


def core_too_large(core_error: NonlinearCoreError) -> UnsupportedModelError:
    """Return the error for a core that has too many states to solve."""
    remedy = f"It has too many states to solve exactly, or grows without end. {any_approximation()}"
    return CoreTooLargeError(not_a_promoter(core_error, remedy).refusal)


def first_sentence(error: Exception) -> str:
    """Return the first sentence of an error, without the advice after it, which is meant for distributions."""
    return str(error).split(". ")[0].removesuffix(".")
