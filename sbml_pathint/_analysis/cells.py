"""Differences between cells: values that each cell draws once, in an initial assignment.

Such a value is NaN until it is given one. Every draw becomes a symbol, so that giving it one is an override.
"""

import contextlib
import dataclasses
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from sbml_pathint._analysis import initial
from sbml_pathint._analysis.draw_laws import DrawLaw
from sbml_pathint._analysis.planner import planned
from sbml_pathint._analysis.refusals import BadValue, refuse
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.time.phase import Phase
from sbml_pathint._analysis.time.switches import switch_times
from sbml_pathint._analysis.upstream import Upstream, upstream_of, whole_changes
from sbml_pathint._base import PathIntError, listed, remembered, warn
from sbml_pathint._network import TIME, Expr, Network, Program, expr as ex
from sbml_pathint._solvers.numerics.quadrature import Variable

_MOST_DRAWS = 3


@remembered
def _with_symbols(network: Network) -> Network | None:
    """The network in which each draw is the initial assignment of a symbol of its own. None if there is no draw."""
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


def _given(scenario: Scenario, network: Network, drawn: Mapping[str, float]) -> Scenario:
    """The scenario for the cells that drew these values."""
    if not scenario.history:
        return dataclasses.replace(scenario, network=network, overrides={**scenario.overrides, **drawn})

    def known(phase: Phase) -> dict[str, float]:
        return {name: value for name, value in phase.values.items() if not math.isnan(value)}

    fresh = network.initial_values({**known(scenario.history[0]), **drawn})
    lasting = {name: value for name, value in fresh.items() if name not in network.varying}
    first, *later = scenario.history
    history = (
        first._replace(values=fresh | known(first)),
        *(phase._replace(values={**phase.values, **lasting, **known(phase)}) for phase in later),
    )
    return dataclasses.replace(scenario, network=network, history=history)


def cells_of(scenario: Scenario, targets: tuple[Expr, ...]) -> "Cells | None":
    """None if nothing that the targets depend on is left to draw."""
    if (network := _with_symbols(scenario.network)) is None:
        return None
    cells = Cells(scenario if network is scenario.network else _given(scenario, network, {}), targets)
    return cells if cells.laws else None


@remembered
def _upstreams(network: Network) -> dict[tuple[Expr, ...], Upstream]:
    return {}


class Cells:
    """The draws whose laws are known. A draw whose law depends on another follows once that has a value."""

    def __init__(self, scenario: Scenario, targets: tuple[Expr, ...]) -> None:
        self._scenario, self._targets, self._network = scenario, targets, scenario.network
        if targets not in _upstreams(self._network):
            _upstreams(self._network)[targets] = upstream_of(self._network, targets)
        self._upstream, self._values = _upstreams(self._network)[targets], scenario.phases[0].values
        self._unknown = self._still_unknown()
        self.laws = self._known_laws()
        self._poisson: list[str] = []

    def _still_unknown(self) -> dict[str, Expr]:
        """The symbols without a value that the targets depend on, each as a formula in the draws."""
        formulas, last = self._network.initial, self._scenario.phases[-1 if self._scenario.before is not None else 0]
        given = set.intersection(*(set(amounts) for _, amounts in self._scenario.starts))
        needed = set(self._upstream.symbols - given) | (set(formulas) if self._upstream.drivers else set())
        missing = []
        for name in reversed(list(formulas)):
            if name in needed and math.isnan(self._values[name] + last.values[name]):
                missing.append(name)
                needed |= formulas[name].symbols
        unknown: dict[str, Expr] = {}
        for name in reversed(missing):
            unknown[name] = ex.symbol(name) if formulas[name].op == "draw" else ex.substitute(formulas[name], unknown)
        return unknown

    def _known_laws(self) -> list[DrawLaw]:
        laws, formulas = [], self._network.initial
        for name in self._unknown:
            if formulas[name].op == "draw":
                program = Program(formulas[name].args)
                arguments = program.on_floats(self._values)
                if not any(map(math.isnan, arguments)):
                    laws.append(DrawLaw(name, formulas[name].value[0], arguments))
                    if self._scenario.before is not None and arguments != program.on_floats(
                        self._scenario.phases[-1].values
                    ):
                        raise refuse(
                            "draw", name, f"the law of {name} differs before time zero. Give it one law throughout."
                        )
        if laws and self._upstream.drivers:
            raise refuse(
                "draw",
                laws[0].name,
                f"drivers follow one ODE solution, which {laws[0].name} would change. Fix that value.",
            )
        return laws

    def as_start(self) -> Scenario | None:
        """With a discrete draw that is only one species' initial count as a table, which costs no extra solves."""
        formulas = self._network.initial
        for law in self.laws:
            users = [name for name in self._unknown if law.name in self._unknown[name].symbols and name != law.name]
            is_used = not ex.symbols_of(formulas[name] for name in self._unknown).isdisjoint(users)
            is_input = any(law.name in formulas[name].symbols for name in self._unknown if name not in users)
            if (
                law.is_discrete
                and len(users) == 1
                and users[0] in self._network.reacting
                and not is_used
                and not is_input
            ):
                values, chances = law.outcomes()
                counts = Program([formulas[users[0]]])({**self._values, law.name: values})[0]
                if np.isfinite(counts).all() and counts.min() >= 0 and np.abs(counts - counts.round()).max() < 1e-9:
                    table = np.bincount(counts.round().astype(np.int64), chances)
                    return self._started(
                        _given(self._scenario, self._network, {law.name: values[0]}), {users[0]: table}
                    )
        return None

    @staticmethod
    def _started(scenario: Scenario, tables: Mapping[str, np.ndarray]) -> Scenario:
        return dataclasses.replace(scenario, starts=tuple((p, {**tables, **amounts}) for p, amounts in scenario.starts))

    def variables(self, times: Sequence[float]) -> list[Variable]:
        """For the quadrature, once the draws are known to make sense."""
        draws = [name for name in self._unknown if self._network.initial[name].op == "draw"]
        if len(draws) > _MOST_DRAWS:
            message = f"{len(draws)} values differ between cells, past the limit of {_MOST_DRAWS}: {listed(draws)}."
            raise refuse("draw", draws[0], f"{message} Fix some of them, or sample the model.")
        variables = [law.variable([] if law.is_discrete else self._steps(law, times)) for law in self.laws]
        self._refuse_negative_values(times)
        self._find_fractional_starts()
        return variables

    def given(self, point: Sequence[float]) -> Scenario:
        scenario = _given(self._scenario, self._network, {law.name: x for law, x in zip(self.laws, point, strict=True)})
        if not self._poisson:
            return scenario
        return self._started(
            scenario, {name: initial.poisson_table(scenario.phases[0].values[name]) for name in self._poisson}
        )

    def _refuse_negative_values(self, times: Sequence[float]) -> None:
        for corner in itertools.product(*(law.extremes() for law in self.laws)):
            with contextlib.suppress(PathIntError), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    planned(self.given(corner), self._targets, times, most_states=400)
                except BadValue as fault:
                    if fault.kind in ("negative rate", "negative start"):
                        break
        else:
            return
        names = listed([law.name for law in self.laws])
        raise refuse(
            "draw",
            self.laws[0].name,
            f"{names} can make a rate or an amount negative, however rarely. Use a law such as gamma or lognormal, "
            "or truncate it with two more arguments, as in normal(10, 2, 0, 100).",
        )

    def _find_fractional_starts(self) -> None:
        """A drawn amount that is not whole is a Poisson mean, even where a node of the quadrature is whole."""
        scores = np.array([-0.7, 0.3, 1.1])
        samples = [
            self.given(point).phases[0].values
            for point in np.transpose([law.at_scores(scores) for law in self.laws]).tolist()
        ]
        drawn = self._unknown.keys() & self._network.reacting & self._upstream.variables.keys()
        fractional = sorted(
            name for name in drawn if any(initial.rounded(np.nan_to_num(s[name]), 1e-9) % 1 for s in samples)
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
        self._poisson = fractional

    def _steps(self, law: DrawLaw, times: Sequence[float]) -> list[float]:
        """The values of a continuous draw at which a condition or a floor changes, by any of the times."""
        upstream = self._upstream
        events = (*upstream.timed_events, *upstream.state_events)
        formulas = [reaction.propensity for reaction in upstream.reactions] + [
            f for event in events for f in event.formulas
        ]
        formulas += [*self._targets, *upstream.rate_rules.values(), *(b.mean for bs in upstream.bursts for _, b in bs)]
        changing = upstream.variables.keys() | (self._network.varying - {TIME})
        fixed = {name: formula for name, formula in self._unknown.items() if name not in changing}
        formulas = [ex.substitute(formula, fixed) for formula in formulas] + list(self._unknown.values())
        carriers = {law.name} | {name for name, formula in self._unknown.items() if law.name in formula.symbols}
        for _ in events:  # and whatever events set from those
            carriers |= {
                n for event in events for n, x in event.assignments.items() if not carriers.isdisjoint(x.symbols)
            }
        carriers -= upstream.variables.keys()
        known = {
            name: value
            for name, value in self._values.items()
            if name not in changing and name != TIME and not math.isnan(value)
        }

        steps = []
        for node in ex.walk(formulas):
            if node.op in (*ex.RELATIONS, "floor", "min", "max", "abs") and not carriers.isdisjoint(node.symbols):
                if (bound := ex.bind(node, known)).symbols <= {law.name, TIME}:
                    instants = {phase.start for phase in self._scenario.phases}.union(times) - {math.inf}
                    steps += [ex.substitute(bound, {TIME: ex.const(t), law.name: ex.symbol(TIME)}) for t in instants]
                elif node.op not in ("min", "max", "abs"):
                    raise refuse(
                        "draw",
                        law.name,
                        f"{law.name} enters a condition together with counts, events or another draw, which no solver "
                        "here supports. Compare it only with constants and time, or sample the model.",
                    )
        low, high = law.at_scores(np.array([-11.0, 11.0])).tolist()
        return list(switch_times(steps, Phase({}), low, high))


def with_drawn_starts(scenario: Scenario, targets: tuple[Expr, ...]) -> Scenario:
    """With every draw that `Cells.as_start` takes."""
    while (cells := cells_of(scenario, targets)) and (started := cells.as_start()):
        scenario = started
    return scenario


def typical(scenario: Scenario) -> Scenario:
    """For a cell that drew the median of every law."""
    network = _with_symbols(scenario.network)
    if network is None:
        return scenario
    scenario = _given(scenario, network, {})
    for name, formula in network.initial.items():
        values = scenario.phases[0].values
        if formula.op == "draw" and not any(map(math.isnan, arguments := Program(formula.args).on_floats(values))):
            with contextlib.suppress(PathIntError):
                median = DrawLaw(name, formula.value[0], arguments).at_scores(np.zeros(1))[0]
                scenario = _given(scenario, network, {name: float(median)})
    return scenario
