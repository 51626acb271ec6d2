"""Differences between cells: values that each cell draws once, in an initial assignment.

Every draw becomes a symbol of its own, whose value is NaN until it is given one. So the cells that drew certain
values are an ordinary scenario with those symbols set, and `_reductions/draws.py` averages over such scenarios.
"""

import contextlib
import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sbml_pathint._base import PathIntError, listed, remembered, warn
from sbml_pathint._classify import initial
from sbml_pathint._classify.breakpoints import Breakpoints
from sbml_pathint._classify.draw_distributions import DrawDistribution
from sbml_pathint._classify.planner import planned
from sbml_pathint._classify.refusals import BadValue, refuse
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.time.phase import Phase
from sbml_pathint._classify.upstream import Upstream, upstream_of, whole_changes
from sbml_pathint._network import Expr, Network, Program, expr as ex
from sbml_pathint._numerics.quadrature import Variable
from sbml_pathint._problem.question import Mixture, Question

_MOST_DRAWS = 3
"""Each continuous draw multiplies the number of solves by some tens, so a fourth would take minutes."""
_RAREST_OUTCOME = 1e-300
"""Outcomes of a discrete draw are offered to the average down to here. It sums only those that can matter."""
_RAREST_START = 1e-28
"""An initial count that is drawn becomes a table, which ends at this probability."""
_COUNT_ROUNDING = 1e-9
"""A drawn amount this close to a whole number is a count. It is a judgement, far above the rounding of a formula."""
_TRIAL_SCORES = np.array([-0.7, 0.3, 1.1])
"""Arbitrary normal scores, whose values show whether a drawn amount is always whole."""
_STATES_FOR_SIGN_CHECK = 400
"""The check for negative rates gives up at this many promoter states, as more are slow to list. It is a judgement."""


@remembered
def _with_draws_named(network: Network) -> Network | None:
    """Return the network in which each draw is the initial assignment of its own symbol. None if it has no draw."""
    if any(" draw in " in name for name in network.initial):  # done already, as no id has a space
        return network
    formulas: dict[str, Expr] = {}
    symbols: dict[Expr, Expr] = {}
    for name, formula in network.initial.items():
        for draw in ex.draws_in([formula]):
            if draw not in symbols:
                label = f"the {draw.value[0]} draw in {name!r}"
                label += f" (number {len(symbols) + 1})" if label in formulas else ""
                formulas[label] = ex.rebuild(draw, ex.replace_nodes(draw.args, symbols))
                symbols[draw] = ex.symbol(label)
        formulas[name] = ex.replace_nodes([formula], symbols)[0] if symbols else formula
    return dataclasses.replace(network, initial=formulas) if symbols else None


def _with_drawn_values(scenario: Scenario, network: Network, drawn: Mapping[str, float]) -> Scenario:
    """Return the scenario for the cells that drew these values, which are given by the draws' symbols.

    `network` replaces the scenario's own. It must have a symbol for each draw, as `_with_draws_named` gives it.
    """
    if not scenario.history:
        return dataclasses.replace(scenario, network=network, overrides={**scenario.overrides, **drawn})

    def known(phase: Phase) -> dict[str, float]:
        return {name: value for name, value in phase.values.items() if not math.isnan(value)}

    first, *later = scenario.history
    fresh = network.initial_values({**known(first), **drawn})
    lasting = {name: value for name, value in fresh.items() if name not in network.varying}
    history = (
        first._replace(values=fresh | known(first)),
        *(phase._replace(values={**phase.values, **lasting, **known(phase)}) for phase in later),
    )
    return dataclasses.replace(scenario, network=network, history=history)


def _with_initial_tables(scenario: Scenario, tables: Mapping[str, np.ndarray]) -> Scenario:
    """Return the scenario in which some species start from tables of probabilities, unless the user set them."""
    starts = tuple((weight, {**tables, **amounts}) for weight, amounts in scenario.starts)
    return dataclasses.replace(scenario, starts=starts)


def cell_draws(scenario: Scenario, targets: tuple[Expr, ...]) -> "CellDraws | None":
    """Return the draws that the targets depend on and that have no value yet, or None if there are none."""
    network = _with_draws_named(scenario.network)
    if network is None:
        return None
    if network is not scenario.network:
        scenario = _with_drawn_values(scenario, network, {})
    elif all(name in scenario.overrides for name in _draw_names(network)):  # as at each node of an average
        return None
    found = CellDraws(scenario, targets)
    return found if found.draws else None


@remembered
def _draw_names(network: Network) -> list[str]:
    """Return the symbols that `_with_draws_named` has given to the draws."""
    return [name for name, formula in network.initial.items() if formula.op == "draw"]


@remembered
def _upstreams(network: Network) -> dict[tuple[Expr, ...], Upstream]:
    """Return the network's cache of what each tuple of targets depends on."""
    return {}


class CellDraws:
    """This class holds the draws that some targets depend on and that have no value yet, with their distributions.

    A draw whose distribution depends on another draw is left for the scenarios in which that one has a value.
    """

    def __init__(self, scenario: Scenario, targets: tuple[Expr, ...]) -> None:
        """Find the draws that the targets depend on. The scenario's network must come from `_with_draws_named`."""
        self._scenario, self._targets, self._network = scenario, targets, scenario.network
        if targets not in _upstreams(self._network):
            _upstreams(self._network)[targets] = upstream_of(self._network, targets)
        self._upstream = _upstreams(self._network)[targets]
        self._values = scenario.phases[0].values
        self._unknown = self._still_unknown()
        self.draws = self._known_distributions()
        self._poisson_species: list[str] = []
        """The species whose drawn amount is the mean of a Poisson distribution."""

    def _still_unknown(self) -> dict[str, Expr]:
        """Return the symbols without a value that the targets depend on, each as a formula in the draws."""
        formulas = self._network.initial
        from_time_zero = self._scenario.phases[-1 if self._scenario.before is not None else 0].values
        set_by_user = set.intersection(*(set(amounts) for _, amounts in self._scenario.starts))
        needed = set(self._upstream.symbols - set_by_user) | (set(formulas) if self._upstream.drivers else set())
        missing = []
        for name in reversed(list(formulas)):
            if name in needed and math.isnan(self._values[name] + from_time_zero[name]):
                missing.append(name)
                needed |= formulas[name].symbols
        unknown: dict[str, Expr] = {}
        for name in reversed(missing):
            unknown[name] = ex.symbol(name) if formulas[name].op == "draw" else ex.substitute(formulas[name], unknown)
        return unknown

    def _known_distributions(self) -> list[DrawDistribution]:
        """Return the distribution of each unknown draw whose arguments all have values."""
        draws = []
        for name in self._unknown:
            formula = self._network.initial[name]
            if formula.op != "draw":
                continue
            program = Program(formula.args)
            arguments = program.on_floats(self._values)
            if any(map(math.isnan, arguments)):
                continue
            draws.append(DrawDistribution(name, formula.value[0], arguments))
            if self._scenario.before is not None and arguments != program.on_floats(self._scenario.phases[-1].values):
                message = f"the distribution of {name} differs before time zero. Give it one distribution throughout."
                raise refuse("draw", name, message)
        if draws and self._upstream.drivers:
            name = draws[0].name
            raise refuse("draw", name, f"drivers follow one ODE solution, which {name} would change. Fix that value.")
        return draws

    def with_a_draw_as_start(self) -> Scenario | None:
        """Return the scenario with one draw replaced by a table of initial counts, which costs no extra solves.

        That takes a discrete draw whose only use is one species' initial count. None if there is no such draw.
        """
        formulas = self._network.initial
        for draw in self.draws:
            users = [name for name, formula in self._unknown.items() if draw.name in formula.symbols]
            users.remove(draw.name)
            if not draw.is_discrete or len(users) != 1 or users[0] not in self._network.reacting:
                continue
            (species,) = users
            used_elsewhere = ex.symbols_of(formulas[name] for name in self._unknown if name != species)
            if species in used_elsewhere or draw.name in used_elsewhere:
                continue
            values, probabilities = draw.outcomes(_RAREST_START)
            counts = Program([formulas[species]])({**self._values, draw.name: values})[0]
            are_possible = np.isfinite(counts).all() and counts.min() >= 0
            if are_possible and np.abs(counts - counts.round()).max() < _COUNT_ROUNDING:
                table = np.bincount(counts.round().astype(np.int64), probabilities)
                scenario = _with_drawn_values(self._scenario, self._network, {draw.name: values[0]})
                return _with_initial_tables(scenario, {species: table})
        return None

    def mixture(self, times: Sequence[float], ask_about: Callable[[Question[Any], Scenario], Question[Any]]) -> Mixture:
        """Return the mixture for these output times, or refuse draws that make no sense.

        `ask_about` puts a question to the scenario of one kind of cell.
        """
        names = [name for name in _draw_names(self._network) if name in self._unknown]
        if len(names) > _MOST_DRAWS:
            message = f"{len(names)} values differ between cells, past the limit of {_MOST_DRAWS}: {listed(names)}."
            raise refuse("draw", names[0], f"{message} Fix some of them, or sample the model.")
        breakpoints = Breakpoints(self._scenario, self._upstream, self._unknown, self.draws, times, self.given)
        variables = [
            Variable(draw.name, draw.at_scores, outcomes=draw.outcomes(_RAREST_OUTCOME))
            if draw.is_discrete
            else Variable(draw.name, draw.at_scores, breakpoints.of(axis), has_long_tails=draw.has_long_tails)
            for axis, draw in enumerate(self.draws)
        ]
        self._refuse_negative_values(times)
        self._find_fractional_starts()
        at_times = functools.partial(self.mixture, ask_about=ask_about) if breakpoints.move_with_time() else None
        return Mixture(variables, lambda asked, point: ask_about(asked, self.given(point)), at_times)

    def given(self, point: Sequence[float]) -> Scenario:
        """Return the scenario for the cells that drew these values, one for each of `draws`."""
        drawn = {draw.name: value for draw, value in zip(self.draws, point, strict=True)}
        scenario = _with_drawn_values(self._scenario, self._network, drawn)
        tables = {name: initial.poisson_table(scenario.phases[0].values[name]) for name in self._poisson_species}
        return _with_initial_tables(scenario, tables) if tables else scenario

    def _refuse_negative_values(self, times: Sequence[float]) -> None:
        """Raise an error if a rate or an amount is negative at any corner of the draws' ranges."""
        corners = itertools.product(*(draw.extremes() for draw in self.draws))
        if any(self._is_negative_at(corner, times) for corner in corners):
            raise refuse(
                "draw",
                self.draws[0].name,
                f"{listed([draw.name for draw in self.draws])} can make a rate or an amount negative, however rarely. "
                "Use a distribution such as gamma or lognormal, or truncate it with two more arguments, as in "
                "normal(10, 2, 0, 100).",
            )

    def _is_negative_at(self, point: Sequence[float], times: Sequence[float]) -> bool:
        """Return whether these values make a rate or an amount negative. Other errors are left for the solve."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                planned(self.given(point), self._targets, times, most_states=_STATES_FOR_SIGN_CHECK)
            except PathIntError as error:
                return isinstance(error, BadValue) and error.kind in ("negative rate", "negative start")
        return False

    def _find_fractional_starts(self) -> None:
        """Find the species whose drawn amount need not be whole, and is therefore a Poisson mean.

        That must hold for every value drawn, also for one that happens to be whole. Three arbitrary values decide.
        """
        drawn = self._unknown.keys() & self._network.reacting & self._upstream.variables.keys()
        if not drawn:
            return
        points = np.transpose([draw.at_scores(_TRIAL_SCORES) for draw in self.draws]).tolist()
        samples = [self.given(point).phases[0].values for point in points]
        fractional = sorted(
            name
            for name in drawn
            if any(initial.rounded(np.nan_to_num(each[name]), _COUNT_ROUNDING) % 1 for each in samples)
        )
        if not fractional:
            return
        amounts = {
            name: 0.5 if name in fractional else np.nan_to_num(samples[1][name]) for name in self._upstream.variables
        }
        stages = initial.poisson_starts(self._upstream, whole_changes(self._upstream, samples[1]), [(1.0, amounts)])
        for name in set(fractional) - set(stages):
            message = f"the initial amount of {name!r} is drawn, and is not a whole number of a promoter's molecules."
            raise refuse("draw", name, f"{message} Draw it from bernoulli, binomial or poisson.")
        warn(initial.POISSON_WARNING.format(listed(fractional)))
        self._poisson_species = fractional


def with_drawn_starts(scenario: Scenario, targets: tuple[Expr, ...]) -> Scenario:
    """Return the scenario in which every draw that only sets an initial count has become a table of that count."""
    while True:
        draws = cell_draws(scenario, targets)
        started = None if draws is None else draws.with_a_draw_as_start()
        if started is None:
            return scenario
        scenario = started


def typical(scenario: Scenario) -> Scenario:
    """Return the scenario for a cell that drew the median of every distribution."""
    network = _with_draws_named(scenario.network)
    if network is None:
        return scenario
    scenario = _with_drawn_values(scenario, network, {})
    for name, formula in network.initial.items():
        if formula.op != "draw":
            continue
        arguments = Program(formula.args).on_floats(scenario.phases[0].values)
        if not any(map(math.isnan, arguments)):
            with contextlib.suppress(PathIntError):
                median = DrawDistribution(name, formula.value[0], arguments).median
                scenario = _with_drawn_values(scenario, network, {name: median})
    return scenario
