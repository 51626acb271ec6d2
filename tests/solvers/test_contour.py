"""The contour's sparse implicit steps, and its long grids."""

import math

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._model.model import scenario_of
from sbml_pathint._problem.problem import BURST_KINDS, Molecules, Problem, Segment, Start, Structure
from sbml_pathint._problem.question import Question
from sbml_pathint._solve.ask import ask
from sbml_pathint._solvers.contour import generating, inversion, newton, panels, solver as contour
from sbml_pathint._solvers.ladder import reference
from tests.oracles import gap


def lattice(random, shape):
    """A promoter whose states lie on a grid, with random rates between neighbours."""
    places = np.indices(shape).reshape(len(shape), -1).T
    M = (np.abs(places[:, None] - places).sum(axis=2) == 1) * random.uniform(0.2, 2, (len(places),) * 2)
    return M - np.diag(M.sum(axis=0)), random.uniform(0, 8, len(M))


def pattern(model, species):
    return newton.pattern_of(ask(scenario_of(model), [species], [1.0]).problem.structure)


@pytest.mark.parametrize(("shape", "is_shared"), [((40,), False), ((7, 7), False), ((2,) * 7, True)])
def test_sparse_implicit_steps_match_the_reference(monkeypatch, shape, is_shared):
    monkeypatch.setattr(generating, "_stiffness", lambda crossing: 1e9)
    (M, R), S = lattice(np.random.default_rng(0), shape), np.array([[-1.0, 0.3], [1.0, -0.8]])
    model = spi.from_matrices(M, R, S, counts=[3, 2])
    assert (pattern(model, "m2").own_rows == 2) == is_shared
    expected = reference.distribution(M, R, S, np.eye(len(M))[0], [3, 2], 1, [0.4, 2.0], 40)
    assert np.abs(model.distribution("m2", [0.4, 2.0], n_max=39, method="contour").pmf - expected).max() < 1e-10


@pytest.mark.parametrize("shape", [(150,), pytest.param((2,) * 7, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", ["contour", "ladder"])
def test_a_large_stiff_promoter_by_sparse_steps_and_by_its_schur_form(shape, method):
    """It is a telegraph, beside a very quick promoter that has no effect."""
    quick, slow = 1e7 * lattice(np.random.default_rng(1), shape)[0], np.array([[-0.5, 1.5], [0.5, -1.5]])
    M, S = np.kron(quick, np.eye(2)) + np.kron(np.eye(len(quick)), slow), -np.eye(1)
    result = spi.from_matrices(M, np.tile([0.0, 10.0], len(quick)), S).distribution("m1", 2.0, method=method)
    assert result.method == method
    assert (
        gap(result.pmf, reference.distribution(slow, np.array([0, 10]), S, np.eye(2)[0], [0], 0, [2.0], 60)[0]) < 1e-9
    )


def test_factors_too_large_for_memory_leave_the_explicit_steps(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_ENTRIES", 100)
    M, R = lattice(np.random.default_rng(2), (7, 7))
    model = spi.from_matrices(100 * M, R, -np.eye(1))
    assert pattern(model, "m1") is None
    assert gap(*(model.distribution("m1", 2.0, method=method).pmf for method in ("contour", "ladder"))) < 1e-10


def gene(on=0.2, off=0.8, translation=3.0, more=""):
    return (
        f"Off => On; {on}*Off; On => Off; {off}*On; => M; 4*On; M => ; 0.2*M; => P; {translation}*M; P => ; 0.05*P\n"
        f"Off = 1; On = 0; M = 0; P = 0\n{more}"
    )


def sampled_and_full(monkeypatch, text, t):
    """The table from some of the grid's points, the table from them all, and the share that was evaluated."""
    model, points, on_circle = spi.load(text), [], generating.GeneratingFunction.on_circle
    monkeypatch.setattr(panels, "_QUICK", 0.0)
    monkeypatch.setattr(
        generating.GeneratingFunction, "on_circle", lambda f, z: points.append(len(z)) or on_circle(f, z)
    )
    sampled, evaluated = model.distribution("P", t, method="contour").pmf, sum(points)
    monkeypatch.setattr(panels, "_SHORT", math.inf)
    full = model.distribution("P", t, n_max=sampled.shape[-1] - 1, method="contour").pmf
    return sampled, full, evaluated / (sum(points) - evaluated)


LONG = {
    "one mode": (gene(translation=30), math.inf),
    "mass at zero": (gene(0.02, 0.05, 20), [10.0, 30.0]),
    "two modes": (gene(0.001, 0.001, 20, "=> P; 20"), math.inf),
    "a few old proteins": (gene(0.01, 0.05, 40, "P = 60"), 8.0),
    "geometric bursts": ("=> n P; 0.3; n := floor(exponential(0.002)); P => ; 0.1*P", 5.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LONG)
def test_a_long_grid_needs_few_of_its_points(monkeypatch, name):
    sampled, full, share = sampled_and_full(monkeypatch, *LONG[name])
    assert np.abs(np.cumsum(sampled - full, axis=-1)).max() < 1e-9
    assert share < 0.3


@pytest.mark.parametrize(
    ("parents", "each"), [(8, 5000), (60, 20_000), pytest.param(2000, 4000, marks=pytest.mark.slow)]
)
def test_a_comb_of_modes_is_not_smoothed_over(parents, each):
    """Each of a Poisson number of lasting parents has made a Poisson number of proteins."""
    start = stats.poisson.pmf(np.arange(2 * parents + 40), parents)
    model = spi.load(f"=> M; piecewise({parents}, time < 1, 0); => P; piecewise(0, time < 1, {each})*M; M = 0; P = 0")
    pmf = model.distribution("P", 2.0).pmf
    counts = np.random.default_rng(0).integers((parents - 2) * each, (parents + 2) * each, 200)
    expected = stats.poisson.pmf(counts[:, None], each * np.arange(len(start))) @ start
    assert np.abs(pmf[counts] - expected).max() < 1e-7 * expected.max()


@pytest.mark.parametrize(("parents", "each"), [(408, 8772), (425, 6046)])
def test_a_comb_in_rare_cells_is_not_smoothed_over(parents, each):
    """One cell in ten gets a negative binomial number of parents, so their mean says little about the teeth."""
    branches, products = np.array([[0, 0, 0], [0, 1, 1], [1, 2, 3]]), np.array([[0, 0, 0], [0, 0, 0], [0, 1, 1]])
    bursts = np.array([[1, 1, BURST_KINDS.index("geometric"), 30, 2]])
    structure = Structure(np.zeros((0, 4), np.int64), branches, products, np.array([0, 1]), bursts)
    rates = np.array([[[0.9, 0.1, parents / 30, 0]], [[0, 0, parents / 30, each]]])
    segments = [Segment(40.0, rates[0]), Segment(1.0, rates[1])]
    start = Start(1.0, np.ones((1, 1)), (1,), Molecules(np.array([1.0, 0, 0]), np.zeros(3)))
    problem = Problem(structure, segments, [(1, 1.0)], [start], np.array([[0.0, 0, 1]]), np.zeros((1, 1)))
    (pmf,) = contour.SOLVER.tables(Question(problem, ["P"], [41.0])).tables
    counts, teeth = np.arange((parents - 2) * each, (parents + 2) * each, 499), np.arange(4 * parents)
    expected = 0.1 * stats.poisson.pmf(counts[:, None], each * teeth) @ stats.nbinom.pmf(teeth, 30, 30 / (30 + parents))
    assert np.abs(pmf[counts] - expected).max() < 1e-6 * expected.max()


def test_bursts_of_a_fixed_size_keep_their_gaps():
    pmf = spi.load("=> 3 P; 5000; P = 0").distribution("P", 1.0).pmf
    assert gap(pmf[::3], stats.poisson.pmf(np.arange(6000), 5000)) < 1e-10


def test_a_million_molecules_against_the_negative_binomial():
    result = spi.load("=> n P; 2.5; n := floor(exponential(0.0000025)); P => ; P").distribution("P")
    counts, law = np.arange(0, result.n_max, 997), stats.nbinom(2.5, -math.expm1(-2.5e-6))
    assert np.abs(result.pmf.cumsum()[counts] - law.cdf(counts)).max() < 1e-9


@pytest.mark.parametrize("terms", [0, 1, 300, 2500])
def test_interleaved_transforms_give_the_long_one(terms):
    random, values = np.random.default_rng(terms), np.zeros((2, 45_001), complex)
    values[:, :terms] = random.normal(size=(2, terms)) + 1j * random.normal(size=(2, terms))
    assert np.abs(inversion._transform(values, [90_000]) - np.fft.irfft(values)).max() < 1e-15
