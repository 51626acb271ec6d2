"""What deterministic drivers leave out of a quantity's noise, and which drivers leave out little.

Both come from the linear noise approximation of the whole network. It is solved once as it is, and once with the
drivers held to their means:

    share left out = 1 - (variance with the drivers held) / (variance)

The share is negative where feedback through a driver lowers the noise.
"""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import PathIntError, PathIntWarning
from sbml_pathint._base.arrays import Floats
from sbml_pathint._base.graphs import nearest_first
from sbml_pathint._classify.kinetics import kinetics_of
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import influences
from sbml_pathint._network import Expr, Network, lookup
from sbml_pathint._problem.kinetics import Kinetics
from sbml_pathint._solve.roles import plan_of
from sbml_pathint._solvers.linear_noise import Approximation, approximate

# These are judgements. The limits keep the report on a model quick.
SMALL_SHARE = 0.1  # of the variance, which is 5% of the standard deviation
_STEADY_CV = 0.1  # a species is tried as a driver if its coefficient of variation is below this
_MOST_STATES = 400
_MOST_SUGGESTIONS_TRIED = 4


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hide the package's warnings within a `with` block, and leave the block at any of its errors."""
    with contextlib.suppress(PathIntError), warnings.catch_warnings():
        warnings.simplefilter("ignore", PathIntWarning)
        yield


class NoiseTrial(NamedTuple):
    """A noise trial holds a quick linear noise approximation of some quantities."""

    kinetics: Kinetics
    found: Approximation

    def shares_left_out(self, drivers: Sequence[str]) -> Floats | None:
        """Return for each quantity the largest share of its variance that the drivers leave out, or None if unknown."""
        with quietly():
            held = approximate(self.kinetics._replace(fluctuates=~np.isin(self.kinetics.names, drivers)), is_trial=True)
            whole, kept = (np.diagonal(each.covariances, axis1=1, axis2=2) for each in (self.found, held))
            shares = np.divide(whole - kept, whole, out=np.zeros_like(whole), where=whole > 0)
            return shares[np.abs(shares).argmax(axis=0), np.arange(shares.shape[1])]
        return None


def noise_trial(scenario: Scenario, quantities: Sequence[str | Expr], times: Sequence[float]) -> NoiseTrial | None:
    """Return a quick linear noise approximation, or None if it is refused or would take long."""
    with quietly():
        kinetics = kinetics_of(scenario, tuple(lookup.quantity(scenario.network, each) for each in quantities), times)
        return NoiseTrial(kinetics, approximate(kinetics, is_trial=True))
    return None


def share_in_words(share: float) -> str:
    """Return what drivers do to the variance, as the end of a sentence about them."""
    size = "under 1%" if abs(share) < 0.01 else f"about {abs(share):.0%}"
    return (
        f"add {size} to the linear-noise variance"
        if share <= -0.01
        else f"leave out {size} of the linear-noise variance"
    )


def suggested_drivers(
    scenario: Scenario, names: Sequence[str], trial: NoiseTrial
) -> Iterator[tuple[str, list[str], float]]:
    """Yield species of a trial that drivers make solvable at little loss, each with its drivers and their share.

    The drivers are the species upstream that hardly fluctuate, as far as they act on those that do. Of many species,
    only the rarest are tried.
    """
    if trial.found.doubts.keys() - {"spread"}:  # the cells do not follow one ODE solution
        return
    network, state = scenario.network, trial.found.last
    is_steady = state.covariance.diagonal() < (_STEADY_CV * state.mean) ** 2
    steady = {name for name, each in zip(trial.kinetics.names, is_steady, strict=True) if each} & network.reacting
    tried = 0
    for i in np.argsort(trial.found.means[-1]):
        sources = {name: others for name, others in influences(network).items() if name not in steady - {names[i]}}
        drivers = [name for name in nearest_first([names[i]], sources)[1:] if name in steady]
        if not drivers or tried == _MOST_SUGGESTIONS_TRIED:
            continue
        tried, shares = tried + 1, None
        with quietly():
            plan_of(dataclasses.replace(scenario, network=_driven(network, drivers)), names[i], _MOST_STATES)
            shares = trial.shares_left_out(drivers)
        if shares is not None and abs(shares[i]) < SMALL_SHARE:
            yield names[i], [*network.drivers, *drivers], shares[i]


def _driven(network: Network, drivers: list[str]) -> Network:
    """Return the network in which the `drivers` are unknown functions of time."""
    reactions = (
        dataclasses.replace(r, changes={name: c for name, c in r.changes.items() if name not in drivers})
        for r in network.reactions
    )
    events = (
        dataclasses.replace(e, assignments={name: x for name, x in e.assignments.items() if name not in drivers})
        for e in network.events
    )
    return dataclasses.replace(
        network,
        reacting=network.reacting - set(drivers),
        reactions=tuple(reactions),
        events=tuple(events),
        rate_rules={name: rule for name, rule in network.rate_rules.items() if name not in drivers},
        drivers=(*network.drivers, *drivers),
    )
