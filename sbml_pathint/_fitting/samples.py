"""Estimate a gene's quantities in each sample, for a comparison that has replicates.

An observation is one sample in one group, so a donor whose cells were split between two conditions gives two. Every
estimate is a natural logarithm, and comes with the variance of its error. `_statistics/replicates.py` tests them.
"""

from __future__ import annotations

import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_pathint._base import ArgumentError, by_caller, listed, remembered, warn
from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._counts.counts import Counts, GeneCounts
from sbml_pathint._fitting import optimiser
from sbml_pathint._fitting.cell_options import per_cell_values, warn_of_left_out
from sbml_pathint._fitting.cells import LEFT_OUT, Cells, ObservedCells, with_weights
from sbml_pathint._fitting.objective import Objective
from sbml_pathint._fitting.optimiser import Point
from sbml_pathint._fitting.profiles import Quantity
from sbml_pathint._network import Expr
from sbml_pathint._statistics.replicates import Design

if TYPE_CHECKING:
    from sbml_pathint._counts.read import PerCell

Estimate = tuple[float, float]
"""A logarithm, and the variance of its error."""
NO_ESTIMATE = (math.nan, math.nan)

_PENALTY_VARIANCE = 4.0
"""The variance of the penalty on a sample's log parameters. It is a judgement: samples may well differ sevenfold."""
_LEAST_SHARE = 0.5
"""The share of an estimate's precision that must come from the sample's cells, and not from the penalty.

It is a judgement. A sample with less gives no estimate."""
PRIOR_COUNT = 0.5
"""The molecules that are added to a total, so that a total of zero has a logarithm. It is Jeffreys's prior."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of a comparison hold each cell's observation, and each observation's sample and group."""

    cells: Cells
    """The cells of the comparison, without those that have no sample."""
    observations: Ints
    """The observation of each cell, or `LEFT_OUT`."""
    design: Design
    """The sample and the group of each observation."""

    @classmethod
    def of(cls, counts: Counts, given: PerCell, cells: Cells) -> Samples:
        """Return the samples that a user's labels stand for, or raise an error if no group has two."""
        import pandas as pd

        assert cells.codes is not None
        labels = per_cell_values(counts, given, "samples")
        samples, _ = pd.factorize(labels.mask(labels == ""))
        warn_of_left_out(samples < 0, counts, "no sample")
        is_used = (samples >= 0) & cells.has_all_values(np.arange(len(samples)))
        pairs, positions = np.unique(np.column_stack([samples, cells.codes])[is_used], axis=0, return_inverse=True)
        design = Design(np.unique(pairs[:, 0], return_inverse=True)[1], pairs[:, 1])
        _check_replication(design, cells.groups, int(is_used.sum()))
        observations = np.full(len(samples), LEFT_OUT)
        observations[is_used] = positions.ravel()
        return cls(dataclasses.replace(cells, codes=np.where(is_used, cells.codes, LEFT_OUT)), observations, design)

    def description(self) -> dict[str, Any]:
        """Return what a journal needs to notice that the samples, or only their pairing, have changed."""
        numbers = np.concatenate([self.observations, self.design.samples]).astype("<i8")
        return {"samples": hashlib.sha256(numbers.tobytes()).hexdigest()}

    def split(self, record: GeneCounts) -> dict[int, GeneCounts]:
        """Return the cells of each observation in which the gene was measured."""
        observations = self.observations[record.cells]
        present = np.setdiff1d(observations, [LEFT_OUT]).tolist()
        return {each: with_weights(record, record.weights * (observations == each)) for each in present}


def _check_replication(design: Design, groups: Sequence[str | None], n_cells: int) -> None:
    """Raise an error if the samples cannot show how much replicates vary, and warn of a group that has only one."""
    option = by_caller("samples", "--samples", "samples")
    n_samples = np.bincount(design.groups, minlength=len(groups))
    if not n_samples.all():
        raise ArgumentError(
            f"no cell of group {groups[int(n_samples.argmin())]!r} has a sample. Label its cells in {option}."
        )
    if n_samples.max() == 1:
        raise ArgumentError(
            "each group has only one sample, so a difference between the groups cannot be told from one between "
            f"samples. Give at least two samples of a group, or leave out {option} to test only whether these "
            "particular samples differ."
        )
    if len(design.groups) == n_cells:
        raise ArgumentError(f"every cell is a sample of its own. In {option}, give each cell's donor or replicate.")
    if single := [str(group) for group, n in zip(groups, n_samples, strict=True) if n == 1]:
        warn(f"there is only one sample of {listed(single)}. Its samples are taken to vary as much as the others'.")


def _known_value_codes(cells: Cells) -> Ints:
    """Return for each condition a number that is the same wherever the known values are, whatever the alleles."""
    assert cells.conditions is not None
    values = cells.conditions.values.copy()
    values[:, 0] = 1
    return np.unique(values, axis=0, return_inverse=True)[1].ravel()


@remembered
def shares_known_values(cells: Cells) -> bool:
    """Return whether every combination of known values occurs in every group."""
    if cells.conditions is None or cells.codes is None:
        return True
    used = np.flatnonzero(cells.has_all_values(np.arange(len(cells.codes))))
    known = _known_value_codes(cells)[cells.conditions.codes[used]].tolist()
    return len(set(zip(known, cells.codes[used].tolist(), strict=True))) == len(set(known)) * len(cells.groups)


def total_counts(cells: Cells, parts: Sequence[ObservedCells]) -> tuple[Floats, Floats, Floats]:
    """Return for each set of cells its molecules, the number expected if all sets were alike, and a squared variation.

    A cell is expected to show its scale times its alleles times the mean of all cells like it, with two species added
    up. Cells are alike if they have the same time and, where the groups share them, the same known values.

    The squared variation is the part of the total's variance, over its squared mean, that is beyond Poisson noise. It
    takes cells to have the variance m + α m² about their set's mean m, with one α for the gene.
    """
    sets = np.repeat(np.arange(len(parts)), [len(part.weights) for part in parts])
    counts, weights, times, scales, positions = map(np.concatenate, zip(*parts, strict=True))
    _, kinds = np.unique(times, return_inverse=True)
    if cells.conditions is not None:
        codes = cells.conditions.codes[positions]
        scales = scales * cells.conditions.values[codes, :1]
        if shares_known_values(cells):
            _, kinds = np.unique(_known_value_codes(cells)[codes] * len(kinds) + kinds, return_inverse=True)
    seen, shares = counts.sum(axis=1).astype(float), np.zeros(len(sets))
    for count, scale in zip(counts.T, scales.T, strict=True):
        shares += scale * (np.bincount(kinds, weights * count) / np.bincount(kinds, weights * scale))[kinds]

    molecules, expected = np.bincount(sets, weights * seen), np.bincount(sets, weights * shares)
    with np.errstate(invalid="ignore"):  # Nothing is expected of a set whose cells all come from times without RNA.
        means = np.nan_to_num(shares * (molecules / expected)[sets])
        dispersion = max(weights @ ((seen - means) ** 2 - seen) / (weights @ means**2), 0.0)
        variation = dispersion * np.bincount(sets, weights * shares**2) / expected**2
    return molecules.astype(float), expected.astype(float), variation


def mean_estimates(samples: Samples, parts: Mapping[int, GeneCounts]) -> dict[int, Estimate]:
    """Return each observation's log mean count, relative to that of all of them.

    The logarithm is expanded to first order about a mean that `PRIOR_COUNT` draws towards the common one. So it exists
    for a total of zero, and a shallow sample is not biased against a deep one. Molecules that come in bursts say as
    much as fewer single ones, so the prior count is multiplied by the Fano factor of a total in the sample's group.
    """
    molecules, expected, variation = total_counts(samples.cells, list(map(samples.cells.observed, parts.values())))
    groups = samples.design.groups[list(parts)]
    with np.errstate(invalid="ignore", divide="ignore"):
        group_level = (np.bincount(groups, molecules) / np.bincount(groups, expected))[groups]
        prior = PRIOR_COUNT * (1 + variation * expected * group_level)
        fitted = expected * (molecules + prior) / (expected + prior)
        logs = np.log(fitted / expected) + (molecules - fitted) / fitted
        variances = 1 / fitted + variation
    return dict(zip(parts, zip(logs.tolist(), variances.tolist(), strict=True), strict=True))


def parameter_estimates(
    objective: Objective, formulas: Sequence[Expr], varied: Ints, centre: Floats, start: Floats
) -> list[Estimate]:
    """Fit one observation's cells, and return the estimate of each formula of the parameters.

    The few cells of a sample often leave a parameter open, and a maximum at a bound has no useful standard error. So
    the fit has a weak quadratic penalty, whose pull is then taken out again. If the cells give a share s of the
    precision, a penalised estimate u with variance v becomes u₀ + (u - u₀)/s with variance v/s, where u₀ is the
    formula's value at the centre of the penalty. That is exact for one unknown and a quadratic log-likelihood.

    Args:
        objective: the log-likelihood of the observation's cells.
        formulas: positive formulas of the objective's unknowns.
        varied: the positions of the unknowns that are fitted. The others are held at their value in `start`.
        centre: the unknowns that the penalty draws towards. Those of the null hypothesis favour no difference.
        start: the unknowns that were fitted to the observation's whole group.
    """

    def completed(x: Floats) -> Floats:
        whole = start.copy()
        whole[varied] = x
        return whole

    def penalised(x: Floats, floor: float) -> Point | None:
        if (point := objective.at(completed(x), floor)) is None:
            return None
        gap = x - centre[varied]
        curvature = point.curvature[np.ix_(varied, varied)] + np.eye(len(varied)) / _PENALTY_VARIANCE
        value = point.value - float(gap @ gap) / (2 * _PENALTY_VARIANCE)
        return Point(x, value, point.gradient[varied] - gap / _PENALTY_VARIANCE, curvature)

    if (first := penalised(start[varied], -math.inf)) is None:
        raise objective.impossible()
    second = penalised(centre[varied], first.value)
    first = second if second is not None and second.value > first.value else first
    low, high = objective.low[varied], objective.high[varied]
    best = optimiser.maximise(
        penalised, first, low, high, optimiser.ROUGH, lambda x: objective.is_valid(completed(x))
    ).point

    estimates = []
    for formula in formulas:
        quantity = Quantity(formula, objective.unknowns.labels, completed(best.x))
        value, slope = quantity.at(completed(best.x))
        slope = slope[varied]
        origin, _ = quantity.at(completed(centre[varied]))
        variance = float(slope @ np.linalg.solve(best.curvature, slope))
        share = 1 - variance / (_PENALTY_VARIANCE * float(slope @ slope))  # of the precision, that the cells give
        estimates.append((origin + (value - origin) / share, variance / share) if share > _LEAST_SHARE else NO_ESTIMATE)
    return estimates
