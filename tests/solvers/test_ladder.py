"""The count ladder and the moment ladder."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._solvers.ladder import moment_steps, poisson_mixture, reference, taylor
from tests.oracles import TELEGRAPH, gap, master_equation, paper_form, random_systems, telegraph_reactions
from tests.oracles.random_systems import by_ladder

COUNTS = np.arange(400)
WAYS = ["counts", "schur", "series"]


@pytest.fixture(scope="module")
def telegraph():
    return spi.load(TELEGRAPH)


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


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(8))
def test_each_way_matches_the_reference(way, seed):
    M, R, S, start, counts = gene = random_gene(seed)
    model, stage, times = spi.from_matrices(M, R, S, promoter_start=start, counts=counts), seed % len(S), [0.3, 2.0]
    expected = reference.distribution(*gene, stage, times, 400)
    for pmf, row in zip(by_ladder(model, f"m{stage + 1}", times, way), expected, strict=True):
        assert gap(pmf, row) < 1e-10


def test_a_long_step_keeps_the_tolerance_where_the_promoter_hardly_moves():
    assert random_systems.errors_between_methods(1770)["ladder against contour"] < 1e-9


def test_stiff_stages_that_go_back_and_forth_are_not_rounded_away():
    assert random_systems.errors(280)["auto"] < 1e-9
    assert max(random_systems.errors_between_methods(1916).values()) < 1e-9


@pytest.mark.parametrize("seed", [1111, 3145, 100974, 102483])
def test_steps_that_are_1e12_times_the_fastest_rate_lose_no_mass(seed):
    assert max(random_systems.errors_between_methods(seed).values()) < 1e-10


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-11])
def test_each_way_keeps_each_tolerance(telegraph, way, tolerance):
    expected = master_equation(telegraph_reactions(), (0, 0), (2, 120), 2).sum(axis=0)
    assert gap(by_ladder(telegraph, "mRNA", [2.0], way, tolerance)[0], expected) < tolerance


@pytest.mark.parametrize("way", WAYS)
def test_a_late_stage_of_a_long_chain_with_equal_rates(way):
    text = "=> m0; 50\n" + "".join(f"m{i} => m{i + 1}; 2*m{i}\n" for i in range(15)) + "m15 => ; 2*m15"
    for t, pmf in zip([0.5, 8], by_ladder(spi.load(text), "m15", [0.5, 8.0], way), strict=True):
        assert gap(pmf, stats.poisson.pmf(COUNTS, 25 * stats.gamma.cdf(2 * t, 16))) < 1e-10


@pytest.mark.parametrize("way", ["schur", "series"])
def test_a_large_promoter_on_the_moment_ladder(way):
    model = spi.paper_model(3, 2, 1)
    assert gap(*(by_ladder(model, "m1", [3.0], each)[0] for each in (way, "counts"))) < 1e-10


@pytest.mark.parametrize("seed", range(3))
def test_the_plain_moment_ladder_is_the_oracle_of_the_kernel_and_matches_the_papers_equations(seed):
    M, R, S, start, counts = random_gene(seed)
    stage, R = len(S) - 1, 20 * R / (R.max() or 1)
    plain = reference.new_molecules(M, R, S, start, stage, 0.7, 150, 30)
    assert gap(plain, reference.distribution(M, R, S, start, 0 * counts, stage, [0.7], 150)[0]) < 1e-10
    model = spi.from_matrices(M, R, S, promoter_start=start)
    assert gap(plain, by_ladder(model, f"m{stage + 1}", [0.7], "schur")[0]) < 1e-10


@pytest.mark.parametrize(("seed", "tolerance"), [*enumerate([1e-8, 1e-3, 1e-8, 1e-11] * 5), (315, 1e-8)])
def test_the_moment_ladder_on_cycles_chains_and_events(seed, tolerance):
    assert max(random_systems.errors_of_the_moment_ladder(seed, tolerance=tolerance).values()) < 0.1 * tolerance


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-3, 3.5), st.sampled_from([0, 0.01, 1, 30]), st.floats(-1, 1), st.floats(-11, -3))
def test_the_bound_on_the_degrees_holds_for_the_hardest_law_which_is_a_single_point(decades, ratio, x, log_allowed):
    half, allowed = 10**decades, 10**log_allowed
    degrees = poisson_mixture.degrees_needed(ratio * half, half, allowed)
    moments = np.repeat(np.cos(np.arange(degrees) * np.arccos(x)), 16).reshape(-1, 1, 16)
    (pmf,) = moment_steps.tables_at(moments, 0, 1, 1.0, np.array([half, ratio * half]), allowed, 10**6)
    assert gap(pmf, stats.poisson.pmf(np.arange(len(pmf) + 99), half * (ratio + 1 + x))) < allowed + 1e-12


@pytest.mark.parametrize("k_tx", [3e3, 1e5])
def test_high_counts_match_the_beta_mixture(telegraph, k_tx):
    """With k_on = k_off = 1 the Poisson mean is uniform, so P(n) is an incomplete gamma function."""
    pmf = telegraph.with_parameters(k_on=1, k_off=1, k_tx=k_tx).distribution("mRNA", 60.0, tolerance=1e-10).pmf
    assert gap(pmf, stats.gamma.cdf(k_tx, np.arange(len(pmf) + 99) + 1) / k_tx) < 1e-11


def test_a_slow_step_survives_beside_steps_that_are_1e10_times_as_fast():
    text = "A => B; 1e10*A; B => A; 3e10*B; B => C; 2*B; C => A; C; => M; 30*C; M => ; M; A = 1; B = 0; C = 0; M = 0"
    slow = "A => C; 0.5*A; C => A; C; => M; 30*C; M => ; M; A = 1; C = 0; M = 0"
    assert (
        gap(by_ladder(spi.load(text), "M", [4.0], "schur")[0], by_ladder(spi.load(slow), "M", [4.0], "counts")[0])
        < 1e-9
    )


def test_a_brief_early_chance_to_be_counted_is_not_stepped_over():
    model = spi.load(f"{TELEGRAPH}; => U; 1e5*G_on; U => ; 3000*U; U = 0")
    expected = model.distribution("U", 0.02, method="contour")
    assert gap(by_ladder(model, "U", [0.02], "schur")[0], expected.pmf) < 1e-10


@pytest.mark.parametrize(
    ("rate", "method", "used"), [(1e5, "auto", "joint ladder"), (1e7, "auto", "contour"), (1e7, "ladder", "contour")]
)
def test_a_stiff_release_step_goes_to_an_implicit_solver(rate, method, used):
    text = f"A => B; k*A; B => A; k*B; B => C; 40*B; C => A + M; 30*C; M => ; M; A = 1; B = 0; C = 0; M = 0; k = {rate}"
    result = spi.load(text).distribution("M", 3, method=method)
    assert result.method == used
    assert gap(result.pmf, spi.load(text).distribution("M", 3, method="direct").pmf) < 1e-8


@pytest.mark.slow
def test_the_taylor_kernel_uses_vector_instructions(telegraph, monkeypatch):
    import numba

    uncached = numba.njit(taylor._run_tiles.py_func, error_model="numpy")
    monkeypatch.setattr(taylor, "_run_tiles", uncached)
    monkeypatch.setattr(taylor, "_advance_alone", taylor._advance_alone.py_func)
    by_ladder(telegraph, "mRNA", [1.0], "counts")
    (signature,) = uncached.signatures
    assembly = uncached.inspect_asm(signature)
    assert any(packed in assembly for packed in ("fmadd231pd", "fmadd213pd", "mulpd", "fmla"))


def test_decayed_probabilities_do_not_become_denormal():
    (pmf,) = by_ladder(spi.load("=> M; 900; M => ; M"), "M", [30.0], "counts")  # P(0) is e^-900
    assert np.abs(pmf[pmf != 0]).min() > 1e-200
    assert gap(pmf, stats.poisson.pmf(np.arange(1300), 900)) < 1e-10


@pytest.mark.parametrize("threads", ["2", "3"])
def test_threads_change_no_digit(monkeypatch, threads):
    model, results = spi.paper_model(2, 3, 3), []
    monkeypatch.setattr(taylor, "_WORTH_THREADS", 0.0)
    for count in ("1", threads):
        monkeypatch.setenv("SBML_PATHINT_THREADS", count)
        results.append(np.concatenate(by_ladder(model, "m1", [0.5, 5.0, 10.0], "counts")))
    assert np.array_equal(*results)


def test_the_ladder_grows_past_its_first_rows():
    (pmf,) = by_ladder(spi.load("=> M; 6000; M => ; 0.1*M"), "M", [1.0], "counts")
    assert gap(pmf, stats.poisson.pmf(np.arange(7000), 60000 * -np.expm1(-0.1))) < 1e-10


@pytest.mark.parametrize("method", ["ladder", "contour"])
def test_molecules_that_an_event_adds_to_an_empty_start(method):
    model = spi.load("=> M; 1; M => ; M; M = 0; at time >= 0, t0 = false: M = M + 6")
    expected = np.convolve(stats.binom.pmf(range(7), 6, np.exp(-1)), stats.poisson.pmf(COUNTS, -np.expm1(-1)))
    assert gap(model.distribution("M", 1, method=method).pmf, expected) < 1e-10
