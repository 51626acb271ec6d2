"""Checks of where a step may take a fixed time: only among the stages, whose molecules do not affect each other."""

from collections.abc import Sequence

from sbml_pathint._base import setting
from sbml_pathint._classify.partition import Changes, Partition
from sbml_pathint._classify.upstream import Upstream, upstream_of
from sbml_pathint._network import ZERO, Expr, Network
from sbml_pathint._problem.waits import CHAIN_INSTEAD, refusal


def delays_upstream(network: Network, targets: Sequence[Expr]) -> list[str]:
    """Return the ids of the reactions with a fixed delay that the targets depend on."""
    if not any(reaction.is_delayed for reaction in network.reactions):
        return []
    return [reaction.id for reaction in upstream_of(network, targets).reactions if reaction.is_delayed]


def check_delays(upstream: Upstream, changes: Changes, parts: Partition) -> None:
    """Raise an error unless each reaction with a fixed delay uses up one molecule of a stage, at first order."""
    for reaction, change, rate_law in zip(upstream.reactions, changes, parts.rate_laws, strict=True):
        if not reaction.is_delayed or reaction.propensity is ZERO:
            continue
        source = next(iter(rate_law.coefficients), "")
        if len(rate_law.coefficients) != 1 or rate_law.rest is not ZERO or change.get(source) != -1:
            raise refusal(
                reaction.id,
                "but does not use up one molecule at a first-order rate. "
                "Give it a rate law such as N/T, or drop the delay.",
            )
        if source not in parts.stages:
            cause = f", since {parts.causes[source].reason}" if source in parts.causes else ""
            raise refusal(
                reaction.id,
                f"but {source} is part of the promoter or of a regulated core{cause}. No solver here supports a "
                f"delay there, or inside a loop. {CHAIN_INSTEAD}",
            )


def refuse_master_equation(network: Network, targets: Sequence[Expr]) -> None:
    """Raise an error if the targets depend on a fixed delay, for which there is no master equation."""
    for reaction in delays_upstream(network, targets):
        raise refusal(
            reaction,
            f"which the direct master equation cannot hold. Use {setting('method', 'auto')}. If that was used, "
            f"the promoter or core upstream is too large for the path integral. Then: {CHAIN_INSTEAD}",
        )
