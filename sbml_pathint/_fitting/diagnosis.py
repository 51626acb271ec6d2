"""A fit must pass these checks to have the status `ok`, which says that its estimates can be used.

A "result" is a free parameter or a derived quantity. It is "open" if the data do not determine it, which the status
calls `unidentifiable`. Start reading at `Diagnosis.status_and_message`. No check tests the goodness of fit.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import LimitError, PathIntError, listed
from sbml_pathint._base.arrays import Floats
from sbml_pathint._fitting import optimiser
from sbml_pathint._fitting.detection import DetectionError
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.optimiser import Optimum, Point
from sbml_pathint._fitting.poisson import p_value_against_poisson
from sbml_pathint._fitting.profiles import QuadraticPenalty, Quantity, quantity_of, standard_error
from sbml_pathint._fitting.search import best_of
from sbml_pathint._fitting.starts import simple_starts, slow_switching_start
from sbml_pathint._network import Expr

BURST_RESULTS = ("burst_frequency", "burst_size")
"""A fit that reports both of these is about bursts, so its counts are tested against Poisson counts."""

# These thresholds are judgements. docs/validation.md gives the error rates that they lead to.
_POISSON_LEVEL = 0.01
"""Counts show bursts only if the test against Poisson has a smaller p-value."""
_LEAST_TESTED = 5
"""If known values leave fewer cells than this to share a mean, on average, the test against Poisson is too weak."""
_OPEN = math.log(100)
"""An estimate is not determined if its 95% interval reaches this far to one side, in the logarithm."""
_NARROW_ERROR = 0.3
"""A logarithm with a smaller standard error counts as determined. Intervals begin to be open at about 1/1.96."""
_DECISIVE_SHIFT = math.log(2)
"""One cell decides a fit if an estimate moves this far without it."""
_INFLUENTIAL_SHIFT = 0.3
"""A fit is repeated without a cell if the linear prediction of that move is larger."""
_HIGH_LEVERAGE = 0.5
"""It is also repeated if the cell gives a larger share of the curvature, as the prediction is then far too small."""
_LEAST_CURVATURE = 0.05
"""Flatter directions are given this curvature in predictions, so that they predict moves of a sensible length."""
_FIRST_STRIDE = 4.0
"""A profile is first tried this many standard errors out, where most have left the 95% region."""
_REJECTION_DROP = 10.0
"""A point that is this much less likely than an estimate is too far outside that region to be optimised into it."""
_BINDING_GRADIENT = 0.5
"""A default bound holds a fit back if the gradient there is larger. Near the limit of instant bursts, the gradient in
the logarithm of a rate is about all the log-likelihood that is left to gain, and 0.5 is one standard error."""
_PENALTY_WEIGHT = 1000.0
"""The weight of the quadratic penalty that holds a result on its profile. It gives way by about 1%."""
_PROFILE_PRECISION = 0.05
"""The finest accuracy in log-likelihood of the points that are tried on a profile."""
_PRECISION_SHARE = 0.25
"""Such a point is optimised to this share of the log-likelihood by which it misses the 95% region."""

_Z_95 = 1.96
"""The half-width of a normal distribution's central 95%, in standard deviations."""
_DROP_95 = _Z_95**2 / 2
"""The fall in log-likelihood at the end of a 95% interval."""
_WIDE_ERROR = _OPEN / _Z_95
"""A logarithm with a larger standard error is not determined."""
_LOOSE_ERROR = 1 / _Z_95
"""With a larger standard error of its logarithm, the Wald interval of a result or of its inverse includes zero."""


class DecidingCell(NamedTuple):
    """A deciding cell is one without which an estimate would be very different."""

    name: str | int
    """Its name in the source, or its position from 0."""
    message: str


class _Linearised(NamedTuple):
    """A linearised result holds its logarithm at the estimate, with its gradient and its standard error."""

    origin: float
    slope: Floats
    error: float


class Diagnosis:
    """A diagnosis holds what is wrong with one fit. Each check runs when its result is first needed."""

    def __init__(self, objective: Objective, optimum: Optimum, results: Mapping[str, Expr]) -> None:
        """Choose the results to check, from the formulas by label of all parameters and derived quantities."""
        self._objective, self._optimum, self._best = objective, optimum, optimum.point
        labels, setup = objective.unknowns.labels, objective.setup
        self._results, self._linearisations = results, dict[str, _Linearised]()
        self._is_about_bursts = set(BURST_RESULTS) <= set(map(_without_group, results))
        sizes = [label for label in results if _without_group(label) == "burst_size"]
        self._rates_of_size = [label for label in labels if sizes and _without_group(label) in setup.burst_size_rates]
        """The rates of a built-in model that need to be determined only through the burst size."""
        bursts = [label for label in results if setup.burst_size_rates and _without_group(label) in BURST_RESULTS]
        checked = [label for label in labels if label not in self._rates_of_size] + bursts
        self._checked = list({results[label]: label for label in checked}.values())
        """The results that `ok` vouches for, with one label for each formula."""
        self._curvatures, self._directions = np.linalg.eigh(self._best.curvature)

    @property
    def n_determined(self) -> int:
        """The number of independent combinations of the parameters that the data determine."""
        return int((self._curvatures > _WIDE_ERROR**-2).sum())

    @cached_property
    def p_poisson(self) -> float:
        """The p-value of the test against Poisson, or NaN if nearly every cell has known values of its own."""
        objective = self._objective
        snapshots = [each for part in objective.parts for each in part.likelihood.snapshots]
        if objective.setup.known and objective.n_cells < _LEAST_TESTED * len(snapshots):
            return math.nan
        return p_value_against_poisson(snapshots)

    @property
    def _lacks_bursts(self) -> bool:
        """Whether bursts are fitted to counts that do not show any."""
        return self._is_about_bursts and self.p_poisson >= _POISSON_LEVEL

    @cached_property
    def at_bound(self) -> tuple[str, ...]:
        """The parameters that are at a bound, or at a constraint beyond which the model has no meaning."""
        flags = self._objective.is_at_bound(self._best.x)
        if self._objective.has_met_constraint:
            flags |= self._objective.is_at_constraint(self._best.x)
        return tuple(label for label, flag in zip(self._objective.unknowns.labels, flags, strict=True) if flag)

    def status_and_message(self) -> tuple[str, str]:
        """Return the status and its message. The status joins the names of the failed checks with "+", or is "ok"."""
        undetermined = [label for label in self._checked if self.is_open(label)]
        at_bound, notes = list(self.at_bound), []
        if any(_without_group(label) == "burst_size" for label in undetermined):
            undetermined += [label for label in self._rates_of_size if self.is_open(label)]
        else:
            # The two rates may run to a default bound together, which is the limit of instant bursts.
            unknowns = self._objective.unknowns
            is_binding = unknowns.has_given_bounds | (np.abs(self._best.gradient) > _BINDING_GRADIENT)
            binding = {label for label, flag in zip(unknowns.labels, is_binding, strict=True) if flag}
            if binding.isdisjoint(label for label in at_bound if label in self._rates_of_size):
                at_bound = [label for label in at_bound if label not in self._rates_of_size]
            if loose := [label for label in self._rates_of_size if self._error(label) > _LOOSE_ERROR]:
                notes.append(f"determined only through the burst size: {listed(loose)}")
        flags = {}  # the message of each failed check, by its name in the status
        if not self._optimum.converged:
            flags["not_converged"] = "the optimiser did not converge"
        if self._lacks_bursts:
            flags["poisson"] = f"the counts show no bursts, as Poisson noise explains them (p = {self.p_poisson:.2g})"
            notes = []
        if self.deciding_cell is not None:
            flags["one_cell"] = self.deciding_cell.message
        if at_bound:
            flags["at_bound"] = f"at a bound: {listed(at_bound)}"
        if undetermined:
            flags["unidentifiable"] = f"not determined: {listed(undetermined)}"
        return "+".join(flags) or "ok", "; ".join([*flags.values(), *notes])

    def is_open(self, label: str) -> bool:
        """Return whether the data leave a result open, by its standard error or by its profile.

        Profiles are followed only until one checked result is found open, since that settles the status. The other
        results then count as open if the standard error lets the result, or its inverse, be zero.
        """
        if not self._open_results:
            return self._error(label) > _WIDE_ERROR
        return self._results[label] in self._open_results or self._error(label) > _LOOSE_ERROR

    def _quantity(self, label: str) -> Quantity:
        """Return a result as a function of the unknowns."""
        return quantity_of(self._results[label], self._objective.unknowns.labels, self._best.x)

    def _linearised(self, label: str) -> _Linearised:
        """Return a result's logarithm at the estimate, with its gradient and its standard error."""
        if label not in self._linearisations:
            origin, slope = self._quantity(label).at(self._best.x)
            error = standard_error(slope, self._curvatures, self._directions)
            self._linearisations[label] = _Linearised(origin, slope, error)
        return self._linearisations[label]

    def _error(self, label: str) -> float:
        """Return the standard error of a result's logarithm."""
        return self._linearised(label).error

    def _shift(self, label: str, x: Floats) -> float:
        """Return by how much a result's logarithm at another point exceeds that at the estimate."""
        return self._quantity(label).at(x)[0] - self._linearised(label).origin

    @cached_property
    def _covariance(self) -> Floats:
        """The inverse of the curvature, which predicts how the unknowns move together."""
        return (self._directions / np.maximum(self._curvatures, _LEAST_CURVATURE)) @ self._directions.T

    @cached_property
    def _open_results(self) -> set[Expr]:
        """Some results that are open, or none if all that are checked are determined.

        A profile is often steep on one side and flat on the other, which a standard error does not show. Full
        intervals would take several times as long as the fit, so only uncertain results are followed, and roughly.
        """
        # A fit to the marginals has no profiles, so it passes only where they are not expected to be open.
        widest = _LOOSE_ERROR if self._objective.setup.marginal else _WIDE_ERROR
        found = {self._results[label] for label in self._checked if self._error(label) > widest}
        if found or self._lacks_bursts or self._objective.setup.marginal:
            return found
        for label, point in self._distant_points():
            if (
                label
                and point is None
                and self._objective.setup.detection
                and isinstance(self._objective.error, LimitError)
            ):
                return {self._results[label]}  # the profile leads to counts that a saturating detection cannot resolve
            if point is not None and self._is_in_region(point):
                # The other results that have moved tenfold along with this one are open too.
                far = [other for other in self._results if abs(self._shift(other, point.x)) > _OPEN / 2]
                return {self._results[each] for each in (label, *far)}
        return set()

    def _distant_points(self) -> Iterator[tuple[str, Point | None]]:
        """Yield results, each with the best point that was found far out on its profile."""
        yield self._slow_switching_limit()
        sides = [(label, side) for label in sorted(self._checked, key=self._error, reverse=True) for side in (1, -1)]
        setup = self._objective.setup
        are_bursts_alone = set(self._checked) == set(BURST_RESULTS) and not (setup.outliers or setup.bounded)
        if are_bursts_alone and not math.isnan(self.p_poisson):
            # The mean ties the two together, and small frequent bursts have been ruled out as Poisson counts.
            sides = [("burst_size", 1)]
        for label, side in sides:
            if self._error(label) > _NARROW_ERROR:
                yield label, self._follow_profile(label, side)

    def _is_in_region(self, point: Point) -> bool:
        """Return whether a point is likely enough to lie within 95% profile-likelihood intervals.

        The points are optimised only roughly, so one that misses by less than that accuracy counts as inside.
        """
        return point.value > self._best.value - _DROP_95 - _PROFILE_PRECISION

    def _held_at(self, label: str, target: float, x: Floats) -> Point | None:
        """Return a point near x at which a result's logarithm has about the target value, or None if it is implausible.

        The other unknowns are optimised only until it is clear whether the point can reach the 95% region.
        """
        objective, best = self._objective, self._best.value
        penalty = QuadraticPenalty(self._quantity(label), _PENALTY_WEIGHT, target)
        point, precision = next(iter(objective.evaluate_starts([x], -math.inf, best)), None), math.inf
        while point is not None and not self._is_in_region(point):
            needed = min(max((best - _DROP_95 - point.value) * _PRECISION_SHARE, _PROFILE_PRECISION), _DROP_95)
            if needed > precision / 2:  # another round would hardly be finer than the last
                break
            precision = needed
            point = penalty.maximise(objective, point, precision)
        return point

    def _follow_profile(self, label: str, side: int) -> Point | None:
        """Return the first point that is tried on a profile and is outside the 95% region, or else the farthest."""
        origin, slope, error = self._linearised(label)
        ridge = side * (self._covariance @ slope) / (slope @ self._covariance @ slope)
        x, reached, point = self._best.x, 0.0, None
        for distance in sorted({min(_FIRST_STRIDE * error, _OPEN), _OPEN}):
            point = self._held_at(label, origin + side * distance, x + (distance - reached) * ridge)
            if point is None or not self._is_in_region(point):
                break
            ridge = (point.x - x) / (distance - reached)
            x, reached = point.x, distance
        return point

    def _slow_switching_limit(self) -> tuple[str, Point | None]:
        """Return the result that falls most if a telegraph gene hardly ever switches, and the best point at that value.

        Sparse counts often fit a gene that is on in some cells and off in the others as well as they fit bursts.
        That explanation is a local maximum of its own, which neither the curvature nor a short profile reveals.
        There is no point for other models, or if that limit is far less likely than the estimate or much like it.
        """
        x, objective = slow_switching_start(self._objective), self._objective
        if x is None or objective.value(x, self._best.value - _REJECTION_DROP) < self._best.value - _REJECTION_DROP:
            return "", None
        label = min(self._checked, key=lambda each: self._shift(each, x))
        if self._shift(label, x) > -_DECISIVE_SHIFT:  # the limit is no different in any result that is checked
            return "", None
        return label, self._held_at(label, self._quantity(label).at(x)[0], x)

    @cached_property
    def deciding_cell(self) -> DecidingCell | None:
        """The most influential cell, if some determined result is halved or doubled without it.

        Only that one cell is left out, so several outliers can hide each other.
        """
        determined = [label for label in self._checked if not self.is_open(label)]
        influential = self._most_influential(determined) if determined and not self._lacks_bursts else None
        if influential is None:
            return None
        position, counts = influential
        names = self._objective.setup.cells.names
        name = position if names is None else names[position]
        without = f"without cell {name!r}, whose count is {' and '.join(map(str, counts))},"
        try:
            rest = self._objective.without_cell(position)
            if not rest.is_expressed:
                return DecidingCell(name, f"{without} every count is zero")
            refit = best_of(rest, [rest.best_point([*simple_starts(rest), self._best.x])], optimiser.ROUGH).point
        except DetectionError:
            raise
        except PathIntError:  # for example, it was the only cell of its group
            return DecidingCell(name, f"{without} there is no fit")
        if rest.value(self._best.x) < refit.value - _REJECTION_DROP:
            # The other cells reject the estimates, so also check what is open only because of this cell.
            determined += [each for each in rest.unknowns.labels if self._quantity(each).error(refit) < _NARROW_ERROR]
        x = refit.x
        label = max(determined, key=lambda each: abs(self._shift(each, x)))
        if abs(self._shift(label, x)) < _DECISIVE_SHIFT:
            return None
        after, before = (self._quantity(label).value(each) for each in (x, self._best.x))
        return DecidingCell(name, f"{without} {label} is {after:.3g} and not {before:.3g} (see the option `outliers`)")

    def _most_influential(self, labels: list[str]) -> tuple[int, list[int]] | None:
        """Return the position and the counts of the cell that pulls hardest on these results, if any pulls hard.

        With the covariance C and a cell's score s, leaving it out moves the unknowns by about C s/(1 - sᵀ C s).
        This is the one-step approximation of Cook and Weisberg (Residuals and Influence in Regression, 1982).
        """
        slopes = np.array([self._linearised(label).slope for label in labels])
        influential, largest = None, _INFLUENTIAL_SHIFT
        for (*_, likelihood, places), scores in zip(self._objective.parts, self._best.scores, strict=True):
            moves = scores @ self._covariance[places]
            leverages = (moves[:, places] * scores).sum(axis=1)
            shifts = np.abs(moves @ slopes.T).max(axis=1) / np.maximum(1 - leverages, 1e-6)
            shifts[leverages > _HIGH_LEVERAGE] += _INFLUENTIAL_SHIFT
            row = int(shifts.argmax())
            if shifts[row] > largest:
                cells = np.concatenate([snapshot.cells for snapshot in likelihood.snapshots])
                counts = np.concatenate([snapshot.counts for snapshot in likelihood.snapshots])
                influential, largest = (int(cells[row]), counts[row].tolist()), shifts[row]
        return influential


def _without_group(label: str) -> str:
    """Return "k_on" for "k_on[treated]"."""
    return label.partition("[")[0]
