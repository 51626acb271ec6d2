"""The ladder's steppers."""

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._model.model import scenario_of
from sbml_pathint._solve.ask import ask
from sbml_pathint._solvers.ladder import reference, solver as ladder, taylor
from tests.oracles import TELEGRAPH, gap, master_equation, paper_form, random_systems, telegraph_reactions

COUNTS = np.arange(400)


@pytest.fixture(scope="module")
def telegraph():
    return spi.load(TELEGRAPH)


def by_stepper(model, species, times, stepper, tolerance=1e-8):
    problem = ask(scenario_of(model), [species], times, tolerance=tolerance).problem
    return ladder.solve(problem, None, ladder.prepare(problem, None, tolerance, stepper))


def random_gene(seed):
    """M, R, S, the promoter's start and the initial counts."""
    random = np.random.default_rng(seed)
    M, R, S = random_systems.random_system(random, 2, 6)
    return M, 10 * R, S, random.dirichlet(np.ones(len(M))), random.integers(0, 20, len(S))


@pytest.mark.parametrize("seed", range(4))
def test_the_reference_is_the_adjoint_of_the_papers_equations(seed):
    gene = random_gene(seed)
    stage, times = len(gene[2]) - 1, [0.3, 2.0]
    for t, pmf in zip(times, reference.distribution(*gene, stage, times, 80), strict=True):
        assert gap(pmf, paper_form.distribution(*gene, stage, t, 79, rtol=1e-12, atol=1e-15)) < 1e-11


@pytest.mark.parametrize("stepper", ["explicit", "implicit"])
@pytest.mark.parametrize("seed", range(8))
def test_each_stepper_matches_the_reference(stepper, seed):
    M, R, S, start, counts = gene = random_gene(seed)
    model, stage, times = spi.from_matrices(M, R, S, promoter_start=start, counts=counts), seed % len(S), [0.3, 2.0]
    expected = reference.distribution(*gene, stage, times, 400)
    for pmf, row in zip(by_stepper(model, f"m{stage + 1}", times, stepper), expected, strict=True):
        assert gap(pmf, row) < 1e-10


@pytest.mark.parametrize("seed", [1111, 3145, 100974, 102483])
def test_steps_that_are_1e12_times_the_fastest_rate_lose_no_mass(seed):
    assert max(random_systems.errors_between_methods(seed).values()) < 1e-10


@pytest.mark.parametrize("stepper", ["explicit", "implicit"])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-11])
def test_each_stepper_keeps_each_tolerance(telegraph, stepper, tolerance):
    expected = master_equation(telegraph_reactions(), (0, 0), (2, 120), 2).sum(axis=0)
    assert gap(by_stepper(telegraph, "mRNA", [2.0], stepper, tolerance)[0], expected) < tolerance


@pytest.mark.parametrize("stepper", ["explicit", "implicit"])
def test_a_late_stage_of_a_long_chain_with_equal_rates(stepper):
    text = "=> m0; 50\n" + "".join(f"m{i} => m{i + 1}; 2*m{i}\n" for i in range(15)) + "m15 => ; 2*m15"
    for t, pmf in zip([0.5, 8], by_stepper(spi.load(text), "m15", [0.5, 8.0], stepper), strict=True):
        assert gap(pmf, stats.poisson.pmf(COUNTS, 25 * stats.gamma.cdf(2 * t, 16))) < 1e-10


def test_a_large_promoter_on_the_implicit_stepper():
    model = spi.paper_model(3, 2, 1)
    explicit, implicit = (by_stepper(model, "m1", [0.3], stepper)[0] for stepper in ("explicit", "implicit"))
    assert gap(explicit, implicit) < 1e-10


@pytest.mark.slow
def test_the_explicit_kernel_uses_vector_instructions(telegraph, monkeypatch):
    import numba

    uncached = numba.njit(taylor._run_tiles.py_func, error_model="numpy")
    monkeypatch.setattr(taylor, "_run_tiles", uncached)
    monkeypatch.setattr(taylor, "_advance_alone", taylor._advance_alone.py_func)
    by_stepper(telegraph, "mRNA", [1.0], "explicit")
    (signature,) = uncached.signatures
    assembly = uncached.inspect_asm(signature)
    assert any(packed in assembly for packed in ("fmadd231pd", "fmadd213pd", "mulpd", "fmla"))


@pytest.mark.parametrize("stepper", ["explicit", "implicit"])
def test_decayed_probabilities_do_not_become_denormal(stepper):
    (pmf,) = by_stepper(spi.load("=> M; 900; M => ; M"), "M", [30.0], stepper)  # P(0) is e^-900
    assert np.abs(pmf[pmf != 0]).min() > 1e-200
    assert gap(pmf, stats.poisson.pmf(np.arange(1300), 900)) < 1e-10


@pytest.mark.parametrize("threads", ["2", "3"])
def test_threads_change_no_digit(monkeypatch, threads):
    model, results = spi.paper_model(2, 3, 3), []
    monkeypatch.setattr(taylor, "_WORTH_THREADS", 0.0)
    for count in ("1", threads):
        monkeypatch.setenv("SBML_PATHINT_THREADS", count)
        results.append(np.concatenate(by_stepper(model, "m1", [0.5, 5.0, 10.0], "explicit")))
    assert np.array_equal(*results)


def test_the_ladder_grows_past_its_first_rows():
    (pmf,) = by_stepper(spi.load("=> M; 6000; M => ; 0.1*M"), "M", [1.0], "explicit")
    assert gap(pmf, stats.poisson.pmf(np.arange(7000), 60000 * -np.expm1(-0.1))) < 1e-10


@pytest.mark.parametrize("method", ["ladder", "contour"])
def test_molecules_that_an_event_adds_to_an_empty_start(method):
    model = spi.load("=> M; 1; M => ; M; M = 0; at time >= 0, t0 = false: M = M + 6")
    expected = np.convolve(stats.binom.pmf(range(7), 6, np.exp(-1)), stats.poisson.pmf(COUNTS, -np.expm1(-1)))
    assert gap(model.distribution("M", 1, method=method).pmf, expected) < 1e-10
