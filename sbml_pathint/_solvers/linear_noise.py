"""The linear noise approximation: counts fluctuate, with small linearised noise, around the rate equations' solution.

    dx/dt = Nᵀ a(x),    dC/dt = J C + C Jᵀ + D,    J = Nᵀ ∂a/∂x,    D = Nᵀ diag(a) N

N [reaction, variable] is the stoichiometry, a the propensities, x the means and C the covariances. A random burst has
its mean size in N, and adds its variance to D. Where every rate law is first-order, these equations are exact.
Otherwise they leave out the curvature of the rate laws, and the solver estimates how far that could move each mean:

    dS/dt = J S + Nᵀ E

E [reaction, variable] is what the linearisation misses of a rate, because of one variable's spread. The solver warns
where S is large, where the rate equations are unstable, where they have a second steady state, and where a species
could die out on the way to the steady state.

It is an approximation, so it is only ever used when asked for by name. The reference is N. G. van Kampen, Stochastic
Processes in Physics and Chemistry, chapter X.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sbml_pathint._base import ArgumentError, LimitError, ModelError, NoStationaryError, limits, listed, setting, warn
from sbml_pathint._base.arrays import Floats
from sbml_pathint._numerics.jit import blas_threads_for
from sbml_pathint._problem.counts import check_counts, too_many_counts
from sbml_pathint._problem.kinetics import Differentiated, Kinetics
from sbml_pathint._problem.problem import Segment
from sbml_pathint._problem.question import Answer, Question, Solver
from sbml_pathint._solvers.master_equation.rate_equations import RateEquations, follow, workspace_for

# The accuracy of the integration. These are judgements: it is to be far better than the approximation itself.
_TOLERANCE = 1e-6  # the error of a covariance in each step, relative to the product of two standard deviations
_FIRST_ORDER_TOLERANCE = 1e-10  # the same, where the equations are exact
_MEANS_CLOSER = 100  # the factor by which the relative error of the means is smaller
_FEW = 1e-3  # molecules; the errors of a smaller mean or variance are measured against this
_SETTLED = 1e-7  # the relative size of a Newton step at a steady state
_NEARLY_SETTLED = 1e-3  # the same, in the rougher search for a second steady state
_FEW_FIRINGS = 1e-7  # a negative rate is taken for rounding until it comes to so many firings
_POISSON_GAP = 1e-7  # a variance within this share of the mean is that of a Poisson distribution
_FOREVER = 1e18  # neither a time nor a count is followed beyond this
_SLOWEST_DECAY = 1e-13  # as a share of the quickest; a slower one is rounding error
_NEWTON_TOLERANCE = 0.03  # as a share of the error that a step may have
_ADI_RATIO = 8.0  # between the parameters of the ADI method, which leaves a few percent of the residual
_ROUGH_TOLERANCE = 1e-3  # for a trial, which only informs advice

# Work is counted and not timed, so that every machine gives the same outcome. These were measured on one core.
_SECONDS_PER_STEP = 2e-4  # of the rate equations, and twice that for the covariances
_SECONDS_PER_CUBE = 2e-9  # more for a step of the covariances, times the cube of the number of variables
_TRIAL_SECONDS = 1.5  # the limit for a trial, which is a judgement
_TRIAL_SAVING = 3  # the factor by which a trial is quicker
_STEPS_TO_SETTLE = 10_000  # after which the rate equations are taken to have no steady state
_MOST_STEPS = 200_000  # of the rate equations in one segment, which are all kept in memory

# When to warn. `python -m benchmarks linear_noise` measures these thresholds against Gillespie runs.
_PROBES = ((2.0, 1.0), (4.0, 0.05))  # standard deviations at which rate laws are tested, each with its weight
_SHIFT_OF_MEAN = 0.05  # the estimated error of a mean that calls for a warning, as a share of that mean,
_SHIFT_OF_SD = 0.25  # or of the standard deviation
_LEAST_SHIFT = 0.005  # molecules; a smaller error never does
_MOST_GROWTH = 1.0  # the integral over time of the largest growth rate of a perturbation
_FEW_FOUNDERS = 10  # molecules; species that only make themselves may die out from fewer. It is a judgement.
_SWINGS = 4  # which make two periods of an oscillation
_STEPS_PER_CHECK = 8  # steps of the covariances between two updates of S and of that integral

# The search for a second steady state. These are judgements.
_TRIES, _STATIONARY_TRIES = 8, 24  # at a finite time, and at the steady state
_DECADES = 2.0  # the most that a try scales a rate, either way
_SEARCHED_VARIABLES = 40  # a larger network gets fewer tries, for the same work
_REACH = 12.0  # standard deviations that cells may stray within a finite time; low counts have long tails
_LONG_SHARE = 0.2  # of the whole time; a shorter segment is not searched


class Fluctuations(NamedTuple):
    """This holds the approximation's state at one time."""

    mean: Floats
    covariance: Floats
    shifts: Floats
    """S [variable, cause]: the estimated error of each mean that each variable's spread causes."""


class Approximation(NamedTuple):
    """An approximation holds the moments of the quantities at each output time, and the reasons to doubt them."""

    means: Floats
    covariances: Floats
    doubts: dict[str, str]
    """A clause for each kind of reason that was found: "spread", "unstable" or "bistable"."""
    last: Fluctuations
    """The state of all the variables at the latest output time."""
    seconds: float
    """Roughly what the solve takes at full accuracy."""


def approximate(kinetics: Kinetics, is_trial: bool = False) -> Approximation:
    """Return the linear noise approximation at the output times, without giving any warning.

    A trial is good to about a percent, and raises a `LimitError` if it would take more than a second or two.
    """
    run = _NoiseEquations(kinetics, is_trial)
    n_times, n_quantities = len(kinetics.output_times), len(kinetics.quantities.values.outputs)
    means, covariances = np.empty((n_times, n_quantities)), np.empty((n_times, n_quantities, n_quantities))
    mean, covariance = kinetics.start
    state = Fluctuations(mean, covariance * np.outer(kinetics.fluctuates, kinetics.fluctuates), 0 * covariance)
    outputs: list[list[tuple[float, int]]] = [[] for _ in kinetics.segments]
    for output, (index, offset) in enumerate(kinetics.output_times):
        outputs[index].append((offset, output))
    span = sum(segment.duration for segment in kinetics.segments if segment.duration < math.inf)
    with blas_threads_for(len(mean)), np.errstate(all="ignore"):
        for segment, wanted in zip(kinetics.segments, map(sorted, outputs), strict=True):
            for jump in segment.jumps:
                state = run.jumped(jump, state)
            states = run.across(segment, state, [*(offset for offset, _ in wanted), segment.duration])
            for (_, output), state in zip(wanted, states, strict=False):
                means[output], covariances[output] = run.observed(output, state)
            state = next(states)
            if segment.is_constant and span * _LONG_SHARE < segment.duration < math.inf:
                run.look_for_other_steady_states(state, segment.rates[0], is_stationary=False)
    return Approximation(means, covariances, run.doubts, state, run.seconds * (_TRIAL_SAVING if is_trial else 1))


class _NoiseEquations:
    """This class integrates the equations of one network, counts its steps, and collects the reasons for doubt."""

    def __init__(self, kinetics: Kinetics, is_trial: bool = False) -> None:
        """Start with no work done, and no doubts."""
        self.kinetics, self.seconds, self.most_seconds = kinetics, 0.0, _TRIAL_SECONDS if is_trial else limits.SECONDS
        self.doubts: dict[str, str] = {}
        """The first reason of each kind."""
        self.lowest = np.where(kinetics.is_count, 0.0, -math.inf)
        """The least value that each variable can have."""
        self.tolerance = _FIRST_ORDER_TOLERANCE if kinetics.is_first_order else _TOLERANCE
        if is_trial:
            self.tolerance = _ROUGH_TOLERANCE
        self.growth = 0.0
        """The integral so far of the largest growth rate of a perturbation."""
        self.has_fired = np.zeros(len(kinetics.propensities.values.outputs), bool)
        """For each reaction, whether its rate has been positive in the present segment."""

    def drift(self, x: Floats, rates: Floats) -> Floats:
        """Return dx/dt. A rate counts as zero where it is negative, as X (X - 1) is between two whole counts.

        A solver's error can take a count just below zero. The rates then go on along their tangents, since a kink there
        would force tiny steps.
        """
        inside, changes = np.maximum(x, self.lowest), self.kinetics.changes(rates)[0]
        if (x == inside).all():
            return np.maximum(self.kinetics.propensities.values.at(x[None], rates)[0], 0.0) @ changes
        propensities, gradients = self.kinetics.propensities.at(inside, rates)
        return np.where(propensities < 0, 0.0, propensities + gradients @ (x - inside)) @ changes

    def linearised(self, x: Floats, rates: Floats, kept: Any = 1.0) -> tuple[Floats, Floats]:
        """Return J and D at a state. The variables for which `kept` is false are given no noise."""
        propensities, gradients = self.kinetics.propensities.at(np.maximum(x, self.lowest), rates)
        gradients[propensities < 0] = 0.0
        propensities = np.maximum(propensities, 0.0)
        changes, variances = self.kinetics.changes(rates)
        changes = changes * kept
        return changes.T @ gradients, changes.T * propensities @ changes + np.diag(propensities @ variances * kept)

    def jumped(self, jump: Any, state: Fluctuations) -> Fluctuations:
        """Return the state after a sudden change of counts."""
        mean, slopes, added = self.kinetics.jumped(jump, state.mean)
        self._check_counts(mean)
        kept = np.outer(self.kinetics.fluctuates, self.kinetics.fluctuates)
        return Fluctuations(mean, (slopes @ state.covariance @ slopes.T + added) * kept, slopes @ state.shifts)

    def across(self, segment: Segment, start: Fluctuations, offsets: list[float]) -> Iterator[Fluctuations]:
        """Yield the state at each of some ascending times since a segment began. Infinity is its steady state."""
        finite = [offset for offset in offsets if offset < math.inf]
        if any(finite) and len(start.mean):
            yield from self._in_time(segment, start, finite)
        else:
            yield from [start] * len(finite)
        if len(finite) < len(offsets):
            yield from [self._steady(segment, start) if len(start.mean) else start] * (len(offsets) - len(finite))

    def _step(self, solver: Any, seconds: float) -> None:
        """Take one step of this cost with one of SciPy's solvers. Raise an error if it fails or the budget is spent."""
        self.seconds += seconds
        if self.seconds > self.most_seconds:
            raise _too_many_steps()
        solver.step()
        if solver.status == "failed" or solver.t == solver.t_old or not np.isfinite(solver.y).all():
            raise ModelError(
                "the rate equations or their noise grow without bound, or cannot be integrated. Check that tellurium "
                "can simulate the model, and ask for an earlier time."
            )

    def _rate_equation_steps(self, segment: Segment, x: Floats, end: float) -> Iterator[Any]:
        """Yield the solver of the rate equations after each of its steps from x, until the time `end`."""
        from scipy.integrate import LSODA

        solver = LSODA(
            lambda t, y: self.drift(y, segment.rates_at(t)),
            t0=0.0,
            y0=x,
            t_bound=end,
            rtol=self.tolerance / _MEANS_CLOSER,
            atol=self.tolerance / _MEANS_CLOSER * _FEW,
            jac=lambda t, y: self.linearised(y, segment.rates_at(t))[0],
            max_step=math.inf if segment.is_constant else segment.duration / len(segment.rates),
        )
        self.has_fired[:] = False
        for _ in range(_MOST_STEPS):
            self._check_state(solver.y, segment.rates_at(solver.t), solver.t)
            if solver.status == "finished":
                return
            self._step(solver, _SECONDS_PER_STEP)
            yield solver
        raise _too_many_steps()

    def _check_counts(self, x: Floats) -> None:
        """Raise an error if a mean count is negative."""
        for i in np.flatnonzero(x < self.lowest - _FEW).tolist():
            raise ModelError(
                f"the mean of {self.kinetics.names[i]!r} falls below zero. Make the rates that use it up vanish when "
                f"there is none, or use {setting('method', 'sample')}, whose runs wait until there is enough."
            )

    def _check_state(self, x: Floats, rates: Floats, elapsed: float) -> None:
        """Raise an error for a negative count, or an invalid rate.

        A negative rate passes if it is not negative at the next whole counts, or comes to next to no firings.
        """
        self._check_counts(x)
        states = np.array([np.maximum(x, self.lowest), np.where(self.kinetics.is_count, np.ceil(x - _FEW), x)])
        at_mean, at_whole = self.kinetics.propensities.values.at(states, rates)
        for reaction in np.flatnonzero(~np.isfinite(at_mean) | ((at_mean * elapsed < -_FEW_FIRINGS) & (at_whole < 0))):
            raise self.kinetics.bad_rate(int(reaction), states[0], at_mean[reaction])
        self.has_fired |= at_mean > 0

    def _in_time(self, segment: Segment, start: Fluctuations, offsets: list[float]) -> Iterator[Fluctuations]:
        """Yield the state at each of some finite times. The means are solved first, and the covariances along them."""
        from scipy.integrate import OdeSolution

        kinetics, n = self.kinetics, len(start.mean)
        pieces = [solver.dense_output() for solver in self._rate_equation_steps(segment, start.mean, offsets[-1])]
        path = OdeSolution([0.0, *(piece.t for piece in pieces)], pieces)
        if segment.is_constant and not kinetics.is_first_order and _oscillates(path(path.ts[len(pieces) // 3 :: 3])):
            self.doubts["unstable"] = "the network oscillates, so cells drift out of step"

        def coefficients(t: float) -> tuple[Floats, Floats]:
            return self.linearised(path(t), segment.rates_at(t), kinetics.fluctuates)

        solver = _lyapunov_solver(coefficients, start.covariance, offsets[-1], self.tolerance)
        shifts, checked, steps = start.shifts, 0.0, 0
        for offset in offsets:
            while solver.t < offset:
                sd = np.sqrt(np.abs(solver.y[:: n + 1]) + _FEW)
                solver.atol = self.tolerance * np.outer(sd, sd).ravel()
                self._step(solver, 2 * _SECONDS_PER_STEP + _SECONDS_PER_CUBE * n**3)
                steps += 1
                if solver.t >= offset or steps % _STEPS_PER_CHECK == 0:
                    state = Fluctuations(np.maximum(path(solver.t), self.lowest), solver.y.reshape(n, n), shifts)
                    shifts = self._checked(state, segment.rates_at(solver.t), solver.t - checked)
                    checked = solver.t
            if offset == 0:
                yield start
            else:
                covariance = solver.dense_output()(offset).reshape(n, n)
                yield Fluctuations(np.maximum(path(offset), self.lowest), (covariance + covariance.T) / 2, shifts)

    def _checked(self, state: Fluctuations, rates: Floats, step: float) -> Floats:
        """Return S after one implicit Euler step that ends at a state, and note whether perturbations grow."""
        jacobian = self.linearised(state.mean, rates)[0]
        is_present = state.covariance.diagonal() > 0
        if not self.kinetics.is_first_order and "unstable" not in self.doubts and is_present.any():
            self.growth += step * np.linalg.eigvals(jacobian[np.ix_(is_present, is_present)]).real.max(initial=0.0)
            if self.growth > _MOST_GROWTH:
                self.doubts["unstable"] = "the network is unstable or oscillates, so cells can drift apart"
        shifts = state.shifts + step * self.kinetics.changes(rates)[0].T @ self._missed_rates(state, rates)
        if shifts.any():
            shifts[:] = np.linalg.solve(np.eye(len(shifts)) - step * jacobian, shifts)
        return shifts

    def _missed_rates(self, state: Fluctuations, rates: Floats) -> Floats:
        """Return E, which also has the rate at which a reaction would use up a species that has run out."""
        propensities, changes = self.kinetics.propensities, self.kinetics.changes(rates)[0]
        missed = _missed_by_tangents(propensities, state, rates, self.lowest)
        reach = _PROBES[0][0] * np.sqrt(np.abs(state.covariance.diagonal()))
        scarce = np.flatnonzero(state.mean - reach < self.lowest)
        without = propensities.values.at(_with_each_set(state.mean, scarce, np.zeros(len(scarce))), rates)
        missed[:, scarce] += np.where((changes[:, scarce] < 0) & (without.T > 0), without.T, 0.0)
        return missed

    def _directions(self, rates: Floats, scales: Floats, kept: Any = 1.0) -> tuple[Floats, Floats]:
        """Return a basis B [variable, direction] of the changes that reactions make, and a left inverse of it.

        It is orthonormal in units of the `scales`, so that large counts do not spoil the accuracy of small ones.
        """
        from scipy.linalg import orth

        changes, variances = (each[self.has_fired] * kept for each in self.kinetics.changes(rates))
        moves = np.vstack([changes, np.diag(variances.any(axis=0))])
        basis = np.linalg.qr(orth(moves.T) / scales[:, None])[0]
        return basis * scales[:, None], basis.T / scales

    def _nearby_steady_state(self, x: Floats, rates: Floats, precision: float) -> Floats | None:
        """Return x after a Newton step, or None unless that step is so small that x is at a steady state."""
        basis, inverse = self._directions(rates, np.sqrt(np.abs(x) + 1))
        reduced = inverse @ self.linearised(x, rates)[0] @ basis
        try:
            step = basis @ np.linalg.solve(reduced, inverse @ self.drift(x, rates))
        except np.linalg.LinAlgError:
            return None
        return np.maximum(x - step, self.lowest) if (np.abs(step) <= precision * (np.abs(x) + _FEW)).all() else None

    def _steady(self, segment: Segment, start: Fluctuations) -> Fluctuations:
        """Return the state at the steady state that the rate equations reach, or raise an error unless it is stable.

        Within the directions B that reactions move in, J C + C Jᵀ + D = 0. Conserved totals keep the variance that they
        had at the start, and the steady state moves with them.
        """
        from scipy.linalg import solve_continuous_lyapunov

        rates, mean = segment.rates[0], None
        for steps, solver in enumerate(self._rate_equation_steps(segment, start.mean, _FOREVER), 1):
            if steps % (4 * _STEPS_PER_CHECK) == 0 or solver.status == "finished":
                mean = self._nearby_steady_state(solver.y, rates, max(_SETTLED, self.tolerance / 10))
            if mean is not None or steps > _STEPS_TO_SETTLE or solver.y.max() > _FOREVER:
                break
        if mean is None:
            raise _no_steady_state("oscillate, grow without end, or do not settle at one point")
        jacobian, diffusion = self.linearised(mean, rates, self.kinetics.fluctuates)
        basis, inverse = self._directions(rates, np.sqrt(np.abs(mean) + 1), self.kinetics.fluctuates)
        reduced = inverse @ jacobian @ basis
        if not _is_stable(reduced):
            raise _no_steady_state("come to a steady state that is not stable")
        response = -basis @ np.linalg.solve(reduced, inverse)  # how far a steady inflow moves the steady state
        lasting = np.eye(len(mean)) + response @ jacobian
        covariance = lasting @ start.covariance @ lasting.T
        if len(reduced):
            covariance += basis @ solve_continuous_lyapunov(reduced, -inverse @ diffusion @ inverse.T) @ basis.T
        state = Fluctuations(mean, (covariance + covariance.T) / 2, lasting @ start.shifts)
        self._check_for_extinction(start.mean, mean, rates)
        self.look_for_other_steady_states(state, rates, is_stationary=True)
        reached = state._replace(mean=np.maximum(solver.y, self.lowest))  # a trace of a species may decide a condition
        missed = self._missed_rates(reached, rates)
        if missed[~self.has_fired].any():  # a reaction that only fluctuations set off, and that B leaves out
            self._doubt_spread(missed[~self.has_fired].sum(axis=0))
        return state._replace(shifts=state.shifts + response @ self.kinetics.changes(rates)[0].T @ missed)

    def _check_for_extinction(self, start: Floats, steady: Floats, rates: Floats) -> None:
        """Add a doubt if some species grow from a few molecules, and nothing would make them again if all were gone."""
        kinetics = self.kinetics
        has_grown = kinetics.is_count & (start < _FEW_FOUNDERS) & (steady > _FEW_FOUNDERS)
        if kinetics.is_first_order or not start[has_grown].any():
            return
        without = np.where(has_grown, 0.0, np.maximum(start, steady))
        is_firing = kinetics.propensities.values.at(without[None], rates)[0] > 0
        if not (kinetics.changes(rates)[0][np.ix_(is_firing, has_grown)] > 0).any():
            names = listed([kinetics.names[i] for i in np.flatnonzero(has_grown).tolist()])
            self.doubts.setdefault("unstable", f"{names} may die out while there are few molecules")

    def look_for_other_steady_states(self, state: Fluctuations, rates: Floats, is_stationary: bool) -> None:
        """Add a doubt if the rate equations have a second stable steady state, and cells could reach it.

        Each try follows them for a spell with randomly scaled rates, and then with the true ones. Stationary cells
        reach any steady state. At a finite time, its basin must begin within some standard deviations.
        """
        from scipy.linalg import orth

        kinetics, n = self.kinetics, len(state.mean)
        if kinetics.is_first_order or not kinetics.fluctuates.all() or not self.has_fired.any():
            return
        tries = int((_STATIONARY_TRIES if is_stationary else _TRIES) * min(_SEARCHED_VARIABLES / n, 1) ** 3)
        program, changes = kinetics.propensities.values, kinetics.changes(rates)[0]
        registers, basis = program.loaded(n, rates[None])[0], orth(changes[self.has_fired].T).T.copy()
        no_triggers = program._replace(outputs=program.outputs[:0])
        equations = RateEquations(program, registers, no_triggers, changes, basis, np.zeros(n), np.zeros(n))
        workspace, sd = workspace_for(equations), np.sqrt(np.abs(state.covariance.diagonal()) + 1)

        def followed(x: Floats, factors: Any = 1.0) -> Floats:
            x = x.copy()
            follow(equations._replace(changes=changes * factors), workspace, x, math.inf, x.copy(), False)
            return x

        def is_stable(x: Floats) -> bool:
            is_steady = self._nearby_steady_state(x, rates, _NEARLY_SETTLED) is not None
            return is_steady and _is_stable(basis @ self.linearised(x, rates)[0] @ basis.T)

        if not tries or not is_stable(own := followed(state.mean)):
            return
        for exponents in np.random.default_rng(0).uniform(-_DECADES, _DECADES, (tries, len(changes), 1)):
            other = followed(followed(own, 10**exponents))
            distances = np.abs(other - own) / sd
            if distances.max() > 1 and not is_stationary:
                share = min(_REACH / distances[distances > 1].min(), 1.0)
                other = followed(state.mean + share * (other - state.mean))
                distances = np.abs(other - own) / sd
            if distances.max() > 1 and is_stable(other):
                i = int(distances.argmax())
                where = f"{kinetics.names[i]} is {other[i]:.3g} and not {own[i]:.3g}"
                self.doubts.setdefault("bistable", f"cells could switch to another stable steady state, where {where}")
                return

    def observed(self, output: int, state: Fluctuations) -> tuple[Floats, Floats]:
        """Return the quantities' means and covariances at an output time, and add a doubt if a mean may be far off."""
        quantities, rates = self.kinetics.quantities, self.kinetics.output_rates[output]
        means, gradients = quantities.at(state.mean, rates)
        if not np.isfinite(means).all():
            raise ModelError("a quantity that was asked for has no finite value. Check its formula and its parameters.")
        covariances = gradients @ state.covariance @ gradients.T
        shifts = np.abs(gradients @ state.shifts) + _missed_by_tangents(quantities, state, rates, self.lowest)
        allowed = np.minimum(_SHIFT_OF_MEAN * np.abs(means), _SHIFT_OF_SD * np.sqrt(np.abs(covariances.diagonal())))
        allowed += _LEAST_SHIFT * np.abs(gradients).max(axis=1, initial=0.0)
        for effects in shifts[~(shifts.sum(axis=1) <= allowed)]:
            self._doubt_spread(effects)
        return means, covariances

    def _doubt_spread(self, effects: Floats) -> None:
        """Add a doubt that names the variables with the largest effects, unless there is one of that kind already."""
        causes = [self.kinetics.names[i] for i in np.argsort(-effects)[:3] if not effects[i] < effects.max() / 2]
        acts, has = ("acts", "has") if len(causes) == 1 else ("act", "have")
        reason = f"{listed(causes)} {acts} nonlinearly, and {has} few molecules or a large relative spread"
        self.doubts.setdefault("spread", reason)


def _too_many_steps() -> LimitError:
    """Return the error for a solve that is past its limit on work."""
    return LimitError(
        "the linear noise approximation needs too many steps, as it does for very many periods of an oscillator. "
        "Ask for an earlier time."
    )


def _no_steady_state(why: str) -> NoStationaryError:
    """Return the error for rate equations without a stable steady state. `why` says what they do instead."""
    return NoStationaryError(
        f"the linear noise approximation needs a stable steady state, but the rate equations {why}. "
        f"Ask for a finite time, or use {setting('method', 'sample')}."
    )


def _is_stable(jacobian: Floats) -> bool:
    """Return whether every small perturbation decays."""
    rates = np.linalg.eigvals(jacobian)
    return bool((rates.real < -_SLOWEST_DECAY * np.abs(rates).max(initial=0.0)).all())


def _oscillates(path: Floats) -> bool:
    """Return whether any variable of a path [variable, time] swings across the middle half of its range repeatedly."""
    for x in path[np.ptp(path, axis=1) > np.sqrt(np.abs(path).max(axis=1) + 1)]:  # by more than Poisson noise
        height = (x - x.min()) / np.ptp(x) - 0.5
        if np.count_nonzero(np.diff(height[np.abs(height) > 0.25] > 0)) >= _SWINGS:
            return True
    return False


def _lyapunov_solver(coefficients: Any, start: Floats, end: float, tolerance: float) -> Any:
    """Return SciPy's BDF solver for dC/dt = J C + C Jᵀ + D, where `coefficients` gives J and D at a time.

    The equation's own Jacobian has n⁴ entries, so the solver's linear algebra is replaced. Its Newton steps need the X
    with X - c (J X + X Jᵀ) = R. With A = 1/2 - c J that is the Lyapunov equation A X + X Aᵀ = R, which one sweep of the
    alternating direction implicit (ADI) method solves well enough, in a few products of n × n matrices.
    """
    from scipy.integrate import BDF
    from scipy.sparse import csc_array

    n, at = len(start), functools.lru_cache(1)(coefficients)

    def slope(t: float, y: Floats) -> Floats:
        jacobian, diffusion = at(t)
        product = jacobian @ (y.reshape(n, n) + y.reshape(n, n).T) / 2
        return (product + product.T + diffusion).ravel()

    def factor(matrix: Floats) -> list[tuple[float, Floats]]:
        """Return parameters p that span the eigenvalues of A, each with the inverse of A + p."""
        largest = max(2 * np.abs(matrix.diagonal()).max(), 1.0)
        parameters = 0.5 * _ADI_RATIO ** np.arange(round(math.log(largest, _ADI_RATIO)) + 1)
        return [(p, np.linalg.inv(matrix + p * np.eye(n))) for p in parameters]

    def solve(factors: list[tuple[float, Floats]], right: Floats) -> Floats:
        residual, solution = right.reshape(n, n), np.zeros((n, n))
        for p, inverse in factors:
            half = 2 * p * (inverse @ residual)
            correction = half @ inverse.T
            solution += correction
            residual = residual - half - half.T + 2 * p * correction
        return (solution + solution.T).ravel() / 2

    solver = BDF(slope, 0.0, start.ravel(), end, rtol=tolerance, atol=tolerance * _FEW, jac=csc_array((n * n, n * n)))
    solver.I, solver.J, solver.jac = np.eye(n) / 2, at(0.0)[0], lambda t, y: at(t)[0]
    solver.lu, solver.solve_lu, solver.newton_tol = factor, solve, _NEWTON_TOLERANCE
    return solver


def _with_each_set(x: Floats, variables: Any, values: Floats) -> Floats:
    """Return copies of a state, in each of which one of the variables has its entry of `values`."""
    states = np.tile(x, (len(variables), 1))
    states[np.arange(len(variables)), variables] = values
    return states


def _missed_by_tangents(formulas: Differentiated, state: Fluctuations, rates: Floats, lowest: Floats) -> Floats:
    """Return E [formula, variable]: the size of each formula's second-order terms, by the variable that causes them.

        E[r, i] = |∂²f_r/∂x_i²| C_ii / 2 + Σ_{j≠i} |∂²f_r/∂x_i∂x_j| sqrt(C_ii C_jj) / 2

    The derivatives are differences across the likely counts of variable i, so they also notice a threshold nearby.
    """
    x, is_count = state.mean, lowest == 0
    variances = np.maximum(state.covariance.diagonal(), (is_count * x * (1 - x)).clip(0))  # a count's least variance
    missed, sd = np.zeros((len(formulas.values.outputs), len(x))), np.sqrt(variances)
    is_probed = formulas.is_nonlinear & (variances[formulas.columns] > 0)
    if not is_probed.any():
        return missed
    rows, columns = formulas.rows[is_probed], formulas.columns[is_probed]
    probed, place = np.unique(columns, return_inverse=True)
    values, gradients = formulas.at(x, rates)
    is_partner = (rows[:, None] == rows) & (columns[:, None] != columns)  # another variable of the same formula
    for distance, weight in _PROBES:
        reach = np.maximum(distance * sd, is_count)
        up, down = x + reach, np.maximum(x - reach, lowest)
        widths, own_terms, slopes = (up - down)[columns], np.zeros(len(rows)), []
        for end in (up, down):
            states, step = _with_each_set(x, probed, end[probed]), (end - x)[columns]
            gaps = formulas.values.at(states, rates)[place, rows] - values[rows] - gradients[rows, columns] * step
            chances = np.minimum(variances[columns] / np.abs(step * widths), 1.0)  # the weights of a second difference
            own_terms += np.where(step != 0, chances * np.abs(gaps), 0.0)
            slopes.append(formulas.slopes.at(states, rates)[:, is_probed][place])
        slope_changes = np.where(is_partner, np.nan_to_num(np.abs(slopes[0] - slopes[1]), posinf=0.0), 0.0)
        mixed_terms = slope_changes @ sd[columns] * sd[columns] / (2 * widths)
        terms = np.nan_to_num(own_terms + mixed_terms, posinf=_FOREVER)
        missed[rows, columns] = np.maximum(missed[rows, columns], weight * terms)
    return missed


def count_distribution(mean: float, variance: float, size: int | None, tail: float) -> Floats:
    """Return the probabilities of the counts below `size`, or of all but a `tail`, with this mean and variance.

    The distribution is negative binomial if the variance is above the mean, Poisson if they are equal, and binomial if
    it is below. A binomial has a whole number of trials, so the two nearest are mixed. No counts vary less than the two
    on either side of the mean, so those stand in for a binomial with fewer trials than its mean.
    """
    from scipy import stats

    excess = variance - mean
    if abs(excess) <= _POISSON_GAP * mean or mean <= 0:
        parts = [stats.poisson(max(mean, 0.0))]
    elif excess > 0:
        parts = [stats.nbinom(mean**2 / excess, mean / variance)]
    else:
        trials = math.floor(mean**2 / max(-excess, 0.0) if variance > 0 else mean)
        narrowest = stats.binom(1, mean % 1, loc=math.floor(mean))
        parts = [stats.binom(n, mean / n) if n >= mean else narrowest for n in (trials, trials + 1)]
    least, most = parts[0].var(), parts[-1].var()
    share = min(max((variance - least) / (most - least), 0.0), 1.0) if most > least else 0.0
    if size is None:
        reach = max(part.isf(tail) for part in parts)
        if not reach <= limits.COUNT:
            raise too_many_counts(reach)
        size = int(reach) + 2
    return (1 - share) * parts[0].pmf(np.arange(size)) + share * parts[-1].pmf(np.arange(size))


def _reported(kinetics: Kinetics, doubts: dict[str, str]) -> list[str]:
    """Warn of any doubts, and return the clauses that label the result."""
    clauses, reasons = ["the linear noise approximation"], "; and ".join(doubts.values())
    if doubts:
        warn(
            f"The linear noise approximation may be far off here: {reasons}. "
            f"Check it against Gillespie runs, with {setting('method', 'sample')}."
        )
        return [*clauses, f"it may be far off, since {reasons}"]
    if not kinetics.is_first_order and any(segment.duration == math.inf for segment in kinetics.segments):
        clauses.append("a second steady state is not ruled out")
    return clauses


def _moments(question: Question[Kinetics]) -> Answer:
    """Return the approximate means and covariances, with a warning where they cannot be trusted."""
    found = approximate(question.problem)
    return Answer(moments=(found.means, found.covariances), assumed=_reported(question.problem, found.doubts))


def _tables(question: Question[Kinetics]) -> Answer:
    """Return, at each time, the distribution of counts that has the approximate mean and variance."""
    kinetics = question.problem
    if len(question.names) > 1:
        raise ArgumentError(
            "the linear noise approximation gives no joint distribution. Ask for the moments, which include "
            f"covariances, or use {setting('method', 'sample')}."
        )
    for rates in kinetics.output_rates:  # a count is a whole number at no molecules, and so is each molecule's part
        at_zero, weights = kinetics.quantities.at(np.zeros(len(kinetics.names)), rates)
        parts = np.append(weights, math.nan if kinetics.quantities.is_nonlinear.any() else at_zero)
        check_counts(np.where(np.isclose(parts, parts.round(), 1e-9, 0), parts.round(), parts)[None], question.names)
    answer = _moments(question)
    assert answer.moments is not None
    means, variances = answer.moments[0][:, 0], answer.moments[1][:, 0, 0]
    size, tail = question.sizes[0] if question.sizes else None, question.tolerance / 1000
    if len(means) * (size or means.max()) > limits.CELLS:
        raise too_many_counts(means.max())
    tables = [count_distribution(*moments, size, tail) for moments in zip(means, variances, strict=True)]
    shape = "the distribution is chosen to match the mean and variance, so it has one peak whatever the true shape"
    return answer._replace(tables=tables, assumed=[*answer.assumed, shape])


def steady_state(kinetics: Kinetics) -> tuple[Fluctuations, Floats]:
    """Return the state of kinetics whose last output time is infinity, and J there. Warn if they cannot be trusted.

    J is singular if the reactions conserve a total.
    """
    found = approximate(kinetics)
    _reported(kinetics, found.doubts)
    return found.last, _NoiseEquations(kinetics).linearised(found.last.mean, kinetics.segments[-1].rates[0])[0]


SOLVER = Solver("linear-noise", ("linear-noise",), tables=_tables, moments=_moments)
