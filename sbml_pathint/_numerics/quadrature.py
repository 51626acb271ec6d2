"""The mean of an array-valued function of a few independent random variables, with a bound on what is missed.

A continuous variable is written as x = F⁻¹(Φ(z)), where z is standard normal: its normal score. So one rule, the
trapezoid rule in z, serves every distribution:

    E f(x) = ∫ φ(z) f(x(z)) dz ≈ h Σ_j φ(jh) f(x(jh))

In the quantile Φ(z) the nodes crowd towards both ends of the range, and on a smooth function the error falls faster
than any power of h (Trefethen and Weideman, SIAM Review 56, 385, 2014). Three things can go wrong:

1. Something happens beyond the outermost nodes. That part of the mean is at most the probability of lying there
   times a bound on |f|, so nodes are added outwards until this product is negligible.
2. The spacing h is too wide. The error is the Fourier transform of φf at 2π/h. It is estimated by the transform at
   half that frequency and just below, which overstates the error of a lone step or kink wherever it lies between
   two nodes. The spacing is halved until the estimate is small enough.
3. The function has a step or a kink, where halving gains little. The range is cut there, and each piece is treated
   as a truncated distribution with a normal score of its own. The caller names the breakpoints that it knows, and
   others are found by bisection.

No rule sees a bump that rises and falls between two nodes and leaves no trace at either. The caller rules that out
by naming a breakpoint at each place where it could happen, since the nodes crowd towards breakpoints.

A discrete variable is summed, likeliest values first, with the bound of point 1. Several variables are averaged one
inside the other, and the inner averages may be rougher where the outer value is unlikely. That multiplies some tens of
nodes for each variable, so a Gauss rule with fewer nodes stands in where it is shown to reproduce this rule.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sbml_pathint._base import AccuracyError, Progress
from sbml_pathint._base.arrays import Floats

_FIRST_SPACING = 0.66
"""Of several values tried on gene models with one to three draws, this one took the fewest nodes."""
_CENTRE = 0.0137
"""The score of the central node. It is arbitrary, but not zero: a median is often a special, round value."""
_PERIOD = 16
"""Terms are summed by their index modulo this number, which gives the transform at 8/16 and 7/16 of 2π/h."""
_SAFETY = 2.1
"""A kink's error is at most 2.02 times the transform at those frequencies, and a step's error is at most equal."""
_SEARCH_SPACING = 0.1
"""From this spacing down, a piece is searched for steps and kinks. Most smooth functions have converged by then."""

# These shares of the allowed error, limits on work and cut-offs are judgements.
_TAIL_SHARE = 0.01
_INNER_SHARE = 0.01
_MOST_NODES = 30_000  # for one variable
_MOST_EVALUATIONS = 400_000  # for all variables together
_MOST_BISECTIONS = 45  # by then neighbouring scores differ only by rounding
_LEAST_MASS = 1e-250  # a piece with less probability is left out, as its weights would come close to underflow
_LEAST_WIDTH = 1e-12  # relative to their size; values that spread less get a Gauss rule of one node
_EXHAUSTED = 1e-9  # a Gauss rule gets no more nodes once the next orthogonal polynomial has a smaller norm

_GAUSS_ORDERS = (4, 8, 12, 18, 26, 40)
_GAUSS_SHARE = 0.2
_PROBE_SCORES = _CENTRE + 2.2 * np.arange(-5, 6)
"""The scores at which the other variables are held while one variable's Gauss rule is checked."""

Integrand = Callable[[Sequence[float], Floats | float], Floats]
"""From a value for each variable, and an error in the result that would be negligible there, to an array.

The arrays may differ in shape, with missing entries taken as zero, if the `ErrorGoal` is given in plain numbers.
"""


class Variable(NamedTuple):
    """A variable describes one random number to average over."""

    name: str
    at_scores: Callable[[Floats], Floats]
    """From normal scores to the values that have them."""
    breakpoints: Callable[[Sequence[float]], Sequence[float]] = lambda earlier: ()
    """From the values of the earlier variables to the scores where the function may jump, kink or peak sharply."""
    outcomes: tuple[Floats, Floats] | None = None
    """The values and probabilities of a discrete variable. None for a continuous one."""
    has_long_tails: bool = False
    """If so, its Gauss rules are exact for polynomials in the score, and otherwise for those in the value."""


class ErrorGoal(NamedTuple):
    """An error goal says how accurate a mean must be. Each function is given the current estimate of that mean."""

    allowed_error: Callable[[Floats], Floats | float]
    """The error that each entry may have. It must be positive."""
    bound: Callable[[Floats], Floats | float] = lambda mean: 1.0
    """A bound on the function's entries. Where an outermost node exceeds it, that node's value is used instead."""
    farthest_score: float = 37.0
    """How far out nodes may go. The default is where the normal distribution's tail is about to underflow."""


class Integral(NamedTuple):
    """An integral holds a mean, with the estimated absolute error of each entry."""

    mean: Floats
    error: Floats


class TailError(AccuracyError):
    """The mean depends on values beyond the farthest score, as an infinite mean does."""


def average(variables: Sequence[Variable], function: Integrand, accuracy: ErrorGoal) -> Integral:
    """Return the mean of the function over the variables, or raise an `AccuracyError` if the accuracy is not met."""
    with Progress("cells that differ") as report:
        nested = _NestedAverage(variables, function, accuracy, report)
        return nested.by_gauss_rules() or nested.mean([None] * len(variables))


_FixedRule = Callable[[Variable, "_ScoreRange"], tuple[Floats, Floats]]
"""From a continuous variable and a piece of its range to values and their weights."""


class _NestedAverage:
    """A nested average takes the mean over each variable in turn, with the last variable innermost."""

    def __init__(
        self, variables: Sequence[Variable], function: Integrand, accuracy: ErrorGoal, report: Callable[[float], None]
    ) -> None:
        """Keep what is to be averaged, and the function that is told the progress."""
        self._variables, self._function, self._accuracy, self._report = variables, function, accuracy, report
        self._quantiles = [_cached_quantiles(variable) for variable in variables]
        self._nodes = functools.cache(self._fixed_nodes)
        self._evaluations = 0

    def mean(
        self, rules: Sequence[_FixedRule | None], earlier: tuple[float, ...] = (), negligible: Floats | float = 0.0
    ) -> Integral:
        """Return the mean over the variables that have no `earlier` value. They share the allowed error equally.

        Each continuous variable is averaged by its entry in `rules`, or for None by the adaptive trapezoid rule.
        """
        axis, count = len(earlier), len(self._variables)
        variable, rule = self._variables[axis], rules[axis]

        def at(value: float, negligible: Floats | float) -> Floats:
            point = (*earlier, value)
            return self.mean(rules, point, negligible).mean if axis + 1 < count else self._evaluate(point, negligible)

        own = self._accuracy._replace(
            allowed_error=lambda mean: self._accuracy.allowed_error(mean) / count + negligible
        )
        if variable.outcomes is not None:
            return _weighted_sum(*variable.outcomes, at, own)
        breakpoints = tuple(variable.breakpoints(earlier))
        if rule is not None:
            return _weighted_sum(*self._nodes(axis, rule, breakpoints), at, own)
        return _Trapezoid(variable.name, self._quantiles[axis], at, own).integrate(breakpoints)

    def by_gauss_rules(self) -> Integral | None:
        """Return the mean over several continuous variables by a product of Gauss rules, or None if that may be wrong.

        Gauss rules alone can agree with each other because all miss the same far tail. So each variable's order is
        the least that reproduces the trapezoid rule, with the other variables on a coarse grid that reaches into
        their tails. The product of these rules must then also agree with that of the next higher orders.
        """
        continuous = [axis for axis, variable in enumerate(self._variables) if variable.outcomes is None]
        if len(continuous) < 2:
            return None
        rules = [functools.partial(_gauss_nodes, order=order) for order in _GAUSS_ORDERS]
        lower: list[_FixedRule | None] = [None] * len(self._variables)
        higher = lower.copy()
        for axis in continuous:
            probes: list[_FixedRule | None] = [_probe_nodes] * len(self._variables)
            probes[axis] = None
            reference = self.mean(probes).mean
            for lower[axis], higher[axis] in itertools.pairwise(rules):
                probes[axis] = lower[axis]
                if self._agree(reference, self.mean(probes).mean, _GAUSS_SHARE):
                    break
            else:
                return None
        rough, fine = self.mean(lower).mean, self.mean(higher).mean
        return Integral(fine, np.abs(_padded_sum([fine, -rough]))) if self._agree(fine, rough, 1.0) else None

    def _agree(self, mean: Floats, other: Floats, share: float) -> bool:
        """Return whether another estimate is within a share of the allowed error of a mean."""
        return bool(np.all(np.abs(_padded_sum([mean, -other])) <= share * self._accuracy.allowed_error(mean)))

    def _fixed_nodes(self, axis: int, rule: _FixedRule, breakpoints: Sequence[float]) -> tuple[Floats, Floats]:
        """Return the values and weights of a rule that is applied to each piece of a variable's range."""
        values, weights = zip(*(rule(self._variables[axis], piece) for piece in _pieces(breakpoints)), strict=True)
        return np.concatenate(values), np.concatenate(weights)

    def _evaluate(self, point: Sequence[float], negligible: Floats | float) -> Floats:
        """Return the function's value, and count the work."""
        self._evaluations += 1
        if self._evaluations > _MOST_EVALUATIONS:
            raise _not_converged(", ".join(variable.name for variable in self._variables))
        typical = 100 * 8 ** (len(point) - 1)  # the total is not known in advance
        self._report(self._evaluations / (self._evaluations + typical))
        return self._function(point, negligible)


def _probe_nodes(variable: Variable, piece: "_ScoreRange") -> tuple[Floats, Floats]:
    """Return the values and weights of a very coarse trapezoid rule, which still reaches far into both tails."""
    scores = _PROBE_SCORES.tolist()
    weights = np.array([piece.density(score) for score in scores])
    return variable.at_scores(np.array(piece.whole_scores(scores))), piece.mass * weights / weights.sum()


def _gauss_nodes(variable: Variable, piece: "_ScoreRange", order: int) -> tuple[Floats, Floats]:
    """Return the values and weights of the Gauss rule for a variable's distribution within a piece.

    This is the method of Golub and Welsch, with the recurrence found by Lanczos steps on a fine trapezoid rule.
    """
    from scipy.linalg import eigh_tridiagonal

    own_scores = np.linspace(-10, 10, 401)
    scores = np.array(piece.whole_scores(own_scores.tolist()))
    points = scores if variable.has_long_tails else variable.at_scores(scores)
    centre, width = points[len(points) // 2], np.ptp(points)
    x = (points - centre) / width if width > _LEAST_WIDTH * abs(centre) else np.zeros(len(points))
    roots = np.exp(-(own_scores**2) / 4)  # of the weights
    basis, diagonal, beside = [roots / np.linalg.norm(roots)], [], []
    while True:
        following = x * basis[-1]
        diagonal.append(following @ basis[-1])
        for _ in range(2):  # a second pass removes the rounding errors of the first
            following -= (np.array(basis) @ following) @ np.array(basis)
        size = np.linalg.norm(following)
        if len(basis) == order or size < _EXHAUSTED:
            break
        beside.append(size)
        basis.append(following / size)
    nodes, vectors = eigh_tridiagonal(diagonal, beside)
    nodes = np.clip(centre + width * nodes, points.min(), points.max())
    return variable.at_scores(nodes) if variable.has_long_tails else nodes, piece.mass * vectors[0] ** 2


def _padded_sum(arrays: Iterable[Floats]) -> Floats:
    """Return the sum of arrays with the same number of axes, taking the entries that any of them lacks as zero."""
    first, *others = arrays
    total = first.copy()
    for array in others:
        total = _add_into(total, array)
    return total


def _add_into(total: Floats, array: Floats) -> Floats:
    """Add an array to a total, in place unless the total has to grow, and return the total."""
    if total.shape == array.shape:
        total += array
        return total
    if any(map(int.__lt__, total.shape, array.shape)):
        smaller, total = total, np.zeros(tuple(map(max, total.shape, array.shape)))
        total[tuple(map(slice, smaller.shape))] = smaller
    total[tuple(map(slice, array.shape))] += array
    return total


def _not_converged(names: str) -> AccuracyError:
    """Return the error for an average that has used up its nodes."""
    return AccuracyError(
        f"the average over {names} does not reach the tolerance. Loosen the tolerance, give narrower distributions, "
        "or sample the model."
    )


def _cached_quantiles(variable: Variable) -> Callable[[Sequence[float]], list[float]]:
    """Return `variable.at_scores` for lists, with a cache, as an inner variable is asked for the same scores often."""
    known: dict[float, float] = {}

    def at_scores(scores: Sequence[float]) -> list[float]:
        if missing := [score for score in scores if score not in known]:
            known.update(zip(missing, variable.at_scores(np.array(missing)).tolist(), strict=True))
        return [known[score] for score in scores]

    return at_scores


def _weighted_sum(
    values: Floats, probabilities: Floats, function: Callable[[float, Floats | float], Floats], accuracy: ErrorGoal
) -> Integral:
    """Return the mean over fixed values with these probabilities. The rarest are left out once they cannot matter."""
    order = np.argsort(-probabilities)[: np.count_nonzero(probabilities)]
    remaining = np.cumsum(probabilities[order][::-1])[::-1]
    total = probabilities[order[0]] * function(values[order[0]].item(), 0.0)
    largest = 0.0
    for done in range(1, len(order)):
        if done.bit_count() == 1:  # the total changes less and less, so the goal is renewed at powers of two
            allowed, bound = accuracy.allowed_error(total), accuracy.bound(total)
        if np.all(remaining[done] * np.maximum(bound, largest) <= _TAIL_SHARE * allowed):
            break
        probability = probabilities[order[done]]
        share = _INNER_SHARE / (len(order) * max(probability, 1e-100))
        value = function(values[order[done]].item(), share * allowed)
        largest = max(largest, np.abs(value).max())
        total = _add_into(total, probability * value)
    return Integral(total, np.zeros_like(total))


def _normal_cdf(score: float) -> float:
    """Return Φ(score), with relative accuracy in the lower tail."""
    return math.erfc(-score / math.sqrt(2)) / 2


class _ScoreRange:
    """A score range, or *piece*, lies between two breakpoints, and holds the trapezoid sum over its nodes so far.

    Nodes are numbered from the centre of the piece, and `ends` holds the first and the last index.
    """

    def __init__(self, low: float, high: float) -> None:
        """Make an empty piece between two scores of the whole variable."""
        self.low, self.high = low, high
        self.mass = _normal_cdf(high) - _normal_cdf(low) if low < 0 else _normal_cdf(-low) - _normal_cdf(-high)
        self.spacing = _FIRST_SPACING
        self.ends = [0, 0]
        self.end_values: list[Floats | float] = [0.0, 0.0]
        self.sums: dict[int, Floats] = {}
        """The sum of density × value over the nodes, by index modulo `_PERIOD`."""

    def score(self, index: int) -> float:
        """Return a node's score within the piece."""
        return _CENTRE + index * self.spacing

    def density(self, score: float) -> float:
        """Return the probability of the whole variable for each unit of the piece's own score."""
        return self.mass * math.exp(-score * score / 2) / math.sqrt(2 * math.pi)

    def whole_scores(self, scores: Sequence[float]) -> Sequence[float]:
        """Convert the piece's own scores to those of the whole variable, each by way of its nearer tail."""
        from scipy.special import ndtr, ndtri

        if self.high == -self.low == math.inf:
            return scores
        below = _normal_cdf(self.low) + self.mass * ndtr(scores)
        above = _normal_cdf(-self.high) + self.mass * ndtr(np.negative(scores))
        return list(np.where(below < above, ndtri(below), -ndtri(above)).tolist())

    def mass_beyond(self, side: int) -> float:
        """Return the probability within the piece that lies below its first node (side 0) or above its last (1)."""
        return self.mass * _normal_cdf(-self.score(self.ends[1]) if side else self.score(self.ends[0]))

    def add(self, index: int, term: Floats) -> None:
        """Add a node's term, density × value, to the sums."""
        residue = index % _PERIOD
        self.sums[residue] = _add_into(self.sums[residue], term) if residue in self.sums else term.copy()
        self.__dict__.pop("estimate", None)

    def halve_spacing(self) -> range:
        """Renumber the nodes for half the spacing, and return the indices of the nodes that are then missing."""
        sums, self.sums = self.sums, {}
        for residue, total in sums.items():
            self.add(2 * residue, total)
        self.spacing /= 2
        self.ends = [2 * end for end in self.ends]
        return range(self.ends[0] + 1, self.ends[1], 2)

    @functools.cached_property
    def estimate(self) -> Integral:
        """The piece's part of the mean, and its error from the spacing. The piece must have a node."""
        shape = tuple(map(max, zip(*(total.shape for total in self.sums.values()), strict=True)))
        sums = np.zeros((_PERIOD, *shape))
        for residue, total in self.sums.items():
            sums[residue][tuple(map(slice, total.shape))] = total
        angles = 2 * math.pi * np.arange(_PERIOD) / _PERIOD
        waves = np.array([np.ones(_PERIOD), np.cos(8 * angles), np.cos(7 * angles), np.sin(7 * angles)])
        mean, highest, cosine, sine = (self.spacing * waves @ sums.reshape(_PERIOD, -1)).reshape(4, *shape)
        # In a tail, a step may lie almost a whole spacing inside the node that shows it, where φ is much larger.
        rise = max(*map(abs, self.ends), 1) * self.spacing**2
        safety = max(_SAFETY, math.expm1(rise) / rise)
        return Integral(mean, safety * np.maximum(np.abs(highest), np.hypot(cosine, sine)))


def _pieces(breakpoints: Sequence[float]) -> list[_ScoreRange]:
    """Return the pieces that breakpoints cut a variable's range into, without any that rounding leaves empty."""
    edges = sorted({-math.inf, *breakpoints, math.inf})
    pieces = [_ScoreRange(low, high) for low, high in itertools.pairwise(edges)]
    return [piece for piece in pieces if piece.mass > _LEAST_MASS]


class _Trapezoid:
    """The adaptive trapezoid rule averages a function over one continuous variable."""

    def __init__(
        self,
        name: str,
        at_scores: Callable[[Sequence[float]], list[float]],
        function: Callable[[float, Floats | float], Floats],
        accuracy: ErrorGoal,
    ) -> None:
        """Keep the variable's name and quantiles, the function of its value, and the accuracy."""
        self._name, self._at_scores, self._function, self._accuracy = name, at_scores, function, accuracy
        self._pieces: list[_ScoreRange] = []
        self._nodes = 0
        self._allowed: Floats | float = 0.0
        """The allowed error, for the latest estimate of the mean."""

    def integrate(self, breakpoints: Sequence[float]) -> Integral:
        """Add nodes until the tails are negligible and the pieces' errors add up to less than is allowed."""
        self._pieces = _pieces(breakpoints)
        while True:
            started = [piece for piece in self._pieces if piece.sums]
            if not started:
                self._extend(max(self._pieces, key=lambda piece: piece.mass), 0, 0.0)
                continue
            mean = _padded_sum(piece.estimate.mean for piece in started)
            self._allowed = self._accuracy.allowed_error(mean)
            if self._cover_tails(self._accuracy.bound(mean)):
                continue
            error = _padded_sum(piece.estimate.error for piece in started)
            if self._excess(error) <= 1 - _TAIL_SHARE:
                return Integral(mean, error)
            errors = [self._excess(piece.estimate.error) for piece in started]
            for piece, own in zip(started, errors, strict=True):
                if not own < max(errors) / 2:
                    self._refine(piece)

    def _excess(self, error: Floats | float) -> float:
        """Return the largest ratio of an error to the allowed one."""
        with np.errstate(over="ignore"):
            return float(np.max(np.abs(error) / self._allowed))

    def _values(self, piece: _ScoreRange, scores: Sequence[float]) -> Iterable[Floats]:
        """Evaluate the function at some of a piece's own scores."""
        self._nodes += len(scores)
        if self._nodes > _MOST_NODES:
            raise _not_converged(self._name)
        share = _INNER_SHARE * self._allowed / len(self._pieces)
        for score, value in zip(scores, self._at_scores(piece.whole_scores(scores)), strict=True):
            yield self._function(value, share / max(piece.density(score), 1e-100))

    def _cover_tails(self, bound: Floats | float) -> bool:
        """Add nodes on each side where the missed part of the mean could matter, and return whether there was any."""
        from scipy.special import ndtri

        nodes_before = self._nodes
        share = _TAIL_SHARE / (2 * len(self._pieces))
        for piece, side in itertools.product(self._pieces, (0, 1)):
            largest = np.maximum(bound, np.abs(piece.end_values[side]))
            if not piece.mass_beyond(side) * self._excess(largest) <= share:
                self._extend(piece, side, -ndtri(share / (piece.mass * self._excess(largest))))
        return self._nodes > nodes_before

    def _extend(self, piece: _ScoreRange, side: int, wanted: float) -> None:
        """Add nodes on one side of a piece, towards the wanted distance from its centre.

        A piece without nodes gets only its centre. Others move by at most three units of score, since the new nodes
        may raise the mean, and with it the allowed error.
        """
        sides, indices = [0, 1], [0]
        if piece.sums:
            reached = abs(piece.ends[side])
            last = max(reached + 1, math.ceil(min(reached * piece.spacing + 3, wanted) / piece.spacing))
            sides, indices = [side], [index if side else -index for index in range(reached + 1, last + 1)]
        scores = [piece.score(index) for index in indices]
        if piece.mass * _normal_cdf(-abs(scores[-1])) < _normal_cdf(-self._accuracy.farthest_score):
            raise TailError(f"the result depends on extremely rare values of {self._name}. Truncate its distribution.")
        for index, score, value in zip(indices, scores, self._values(piece, scores), strict=True):
            piece.add(index, piece.density(score) * value)
            for each in sides:
                piece.ends[each], piece.end_values[each] = index, value

    def _refine(self, piece: _ScoreRange) -> None:
        """Halve the spacing of a piece, and cut it in two if a step or a kink then accounts for its error."""
        error_before = self._excess(piece.estimate.error)
        indices = piece.halve_spacing()
        if not indices:  # its only node is its centre
            self._extend(piece, 1, 0.0)
            return
        scores = [piece.score(index) for index in indices]
        latest: list[Floats] = []
        roughness = []
        for index, score, value in zip(indices, scores, self._values(piece, scores), strict=True):
            latest = [*latest[-4:], piece.density(score) * value]
            piece.add(index, latest[-1])
            if len(latest) == 5 and piece.spacing <= _SEARCH_SPACING:
                roughness.append(self._fourth_difference(latest))

        # Halving divides the error of a step by 2, of a kink by 4, and of a smooth function soon by far more.
        is_slow = self._excess(piece.estimate.error) > max(error_before / 20, 1 / len(self._pieces))
        if is_slow and (peak := _isolated_peak(roughness)) is not None:
            (cut,) = piece.whole_scores([self._locate(piece, scores[peak + 2], 2 * piece.spacing)])
            if piece.low < cut < piece.high:
                self._pieces.remove(piece)
                self._pieces += [_ScoreRange(piece.low, cut), _ScoreRange(cut, piece.high)]

    def _fourth_difference(self, terms: Sequence[Floats]) -> float:
        """Return the fourth difference of five evenly spaced terms, over the allowed error."""
        return self._excess(_padded_sum(weight * term for weight, term in zip((1, -4, 6, -4, 1), terms, strict=True)))

    def _locate(self, piece: _ScoreRange, centre: float, step: float) -> float:
        """Return the score of a step or kink that lies within two steps of the centre.

        Five nodes close in on the largest fourth difference, until what lies between them no longer matters.
        """

        @functools.cache
        def term(score: float) -> Floats:
            (value,) = self._values(piece, [score])
            return piece.density(score) * value

        origin, offset = centre, 0.0  # in units of the first step, so that a node that recurs has the same score
        for level in range(1, _MOST_BISECTIONS):
            offsets = [offset + k / 2**level for k in range(-4, 5)]
            terms = [term(origin + step * each) for each in offsets]
            differences = [self._fourth_difference(terms[k : k + 5]) for k in range(5)]
            offset = offsets[2 + int(np.argmax(differences))]
            if max(differences) * step / 2**level < _TAIL_SHARE:
                break
        return origin + step * offset


def _isolated_peak(roughness: Sequence[float]) -> int | None:
    """Return the place of the largest fourth difference, if those four places to either side are under 2% of it.

    A step or kink shows in at most four differences in a row. A function that is merely too fine for the spacing is
    rough over a wider range. The 2% is a judgement, which affects only the cost.
    """
    if not roughness:
        return None
    peak = int(np.argmax(roughness))
    neighbours = [roughness[place] for place in (peak - 4, peak + 4) if 0 <= place < len(roughness)]
    return peak if max(neighbours, default=0.0) < 0.02 * roughness[peak] else None
