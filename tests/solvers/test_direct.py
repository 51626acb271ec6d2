"""The truncated master equation."""

import itertools
import math
import signal

import numpy as np
import pytest
from scipy import integrate, stats

import sbml_pathint as spi
from sbml_pathint._base.progress import Progress
from sbml_pathint._classify.chain import kernel_program
from sbml_pathint._model.model import scenario_of
from sbml_pathint._network import expr as ex
from sbml_pathint._solve.ask import ask
from sbml_pathint._solvers.master_equation import steppers
from sbml_pathint._solvers.master_equation.estimate import likely_states
from sbml_pathint._solvers.master_equation.solver import truncation
from tests.cases import check, row_named, rows
from tests.oracles import TELEGRAPH, gap, master_equation

TWO_OPERANDS = ("div", "pow", "min", "max", *ex.RELATIONS)


@pytest.fixture(scope="module")
def telegraph():
    return spi.load(TELEGRAPH)


def test_the_direct_method_reports_its_loss(telegraph):
    transient, stationary = (telegraph.distribution("mRNA", t, method="direct") for t in (2, math.inf))
    assert 0 < transient.lost_mass < 1e-10
    assert (transient.lost_mass_is_estimate, stationary.lost_mass_is_estimate) == (False, True)
    assert "estimate" in repr(stationary)


def test_the_direct_method_on_a_toggle_switch():
    model = spi.load("=> A; 12/(1 + B^2); => B; 10/(1 + A^2); A => ; A; B => ; B")
    reactions = [
        ((1, 0), lambda a, b: 12 / (1 + b**2)),
        ((0, 1), lambda a, b: 10 / (1 + a**2)),
        ((-1, 0), lambda a, b: a),
        ((0, -1), lambda a, b: b),
    ]
    assert gap(model.joint(["A", "B"], 3, method="direct").pmf, master_equation(reactions, (0, 0), (50, 50), 3)) < 1e-9
    stationary = model.joint(["A", "B"], method="direct", n_max=49).pmf
    assert gap(master_equation(reactions, stationary, (50, 50), 1), stationary) < 1e-10


def test_a_truncation_and_its_estimate_respect_conservation():
    model = spi.load("=> T; 20; T => ; T; Off => On; 0.03*T*Off; On => Off; 1.5*On; Off = 1")
    chain = ask(scenario_of(model), ["On"], [5.0], "direct").problem
    caps, lost, is_estimate, *_ = truncation(chain, 1e-8)
    assert stats.poisson.sf(caps[0], 20 * (1 - math.exp(-5))) < lost[0] < 1e-10
    assert (caps[1:].tolist(), is_estimate) == ([1, 1], False)
    assert 1 / 5 < likely_states(chain) / (2 * caps[0]) < 5


TOO_LARGE = ("factor_to_protein-10", "factor_drives_gene-inf")
SMALL_ENOUGH = [row for row in rows("regulated") if row.id not in TOO_LARGE]
LARGE = ("factor_drives_gene", "micro_rna", "stiff_toggle")


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(*row.values, id=row.id, marks=[pytest.mark.slow] if row.id.startswith(LARGE) else [])
        for row in SMALL_ENOUGH
    ],
)
def test_the_tabulated_regulated_genes(row):
    check(row, method="direct")


@pytest.mark.slow
def test_a_stationary_law_of_four_dimensions_is_refused_before_it_is_factorised():
    model = spi.load(row_named("regulated", "factor_drives_gene")["model"])
    with pytest.raises(spi.LimitError, match="too large to factorise"):
        model.distribution("M", math.inf, method="direct")


@pytest.mark.parametrize("operation", ex.OPERATIONS)
def test_the_kernels_read_each_operation_as_the_formulas_do(operation):
    names = "xyz"[: {"add": 3, "mul": 3, "if": 3}.get(operation, 2 if operation in TWO_OPERANDS else 1)]
    formula = ex.apply(operation, *map(ex.symbol, names))
    points = np.array(list(itertools.product([-2.5, -0.3, 0.0, 0.1, 0.2, 1.0, 2.0, 7.0, math.nan], repeat=len(names))))
    expected = ex.Program([formula])(dict(zip(names, points.T, strict=True)))[0]
    np.testing.assert_allclose(kernel_program([formula], names).at(points, np.zeros(0))[:, 0], expected, rtol=1e-14)


def random_regulation(seed):
    """Two species with a random choice of nonlinear reactions: the model, the oracle's reactions, and the start."""
    rng = np.random.default_rng(seed)
    kinds = [
        ("=> A", (1, 0), "8/(1 + (B/3)^2)"),
        ("=> B", (0, 1), "6*A^2/(9 + A^2)"),
        ("=> 3 A", (3, 0), "1/(1 + B)"),
        ("A + B =>", (-1, -1), "0.3*A*B"),
        ("2 A => B", (-2, 1), "0.2*A*(A - 1)"),
        ("B => 2 A", (2, -1), "0.5*B"),
        ("A => B", (-1, 1), "5*A/(2 + A)"),
    ]
    chosen = [kinds[i] for i in rng.choice(len(kinds), 4, replace=False)]
    chosen += [("=> A", (1, 0), "1"), ("A =>", (-1, 0), "1.5*A"), ("B =>", (0, -1), "1.5*B")]
    laws = [f"{scale:.3f}*{law}" for scale, (_, _, law) in zip(rng.uniform(0.5, 1.5, 7), chosen, strict=True)]
    start = tuple(rng.integers(0, 25, 2).tolist())
    text = "".join(f"{kind[0]}; {law}; " for kind, law in zip(chosen, laws, strict=True))
    functions = [eval(f"lambda A, B: {law.replace('^', '**')}") for law in laws]
    reactions = [(kind[1], function) for kind, function in zip(chosen, functions, strict=True)]
    return spi.load(f"{text}A = {start[0]}; B = {start[1]}"), reactions, start


@pytest.mark.parametrize("seed", range(5))
def test_random_regulation_is_exact_and_its_loss_bounds_its_error(seed):
    model, reactions, start = random_regulation(seed)
    expected = master_equation(reactions, start, (75, 55), 0.4)
    assert gap(model.joint(["A", "B"], [0.05, 0.4], method="direct").pmf[1], expected) < 1e-10
    rough = model.joint(["A", "B"], 0.4, method="direct", tolerance=1e-3, n_max=74)
    assert np.abs(rough.pmf[:, :55] - expected).sum() < rough.lost_mass + 1e-9 < 1e-5


@pytest.mark.parametrize(("rate", "t"), [(3e3, 0.5), (3e3, 40.0), (30.0, 1e7), (30.0, 1e30), (30.0, 1e300)])
def test_a_law_that_travels_far_or_rests_long(rate, t):
    found = spi.load(f"=> M; {rate}; M => ; M").distribution("M", t, method="direct")
    assert gap(found.pmf, stats.poisson.pmf(np.arange(5000), -rate * math.expm1(-t))) < 1e-10
    assert found.lost_mass < 1e-10


def test_a_late_time_is_not_taken_for_the_limit_while_a_slow_mode_lives():
    model = spi.load("Off => On; 1e-12*Off; => M; 2 + 30*On; M => ; M; Off = 1")
    times, counts = np.array([1e3, 1e12, 1e20]), np.arange(100)
    off = np.exp(-1e-12 * times)[:, None]
    expected = off * stats.poisson.pmf(counts, 2) + (1 - off) * stats.poisson.pmf(counts, 32)
    assert gap(model.distribution("M", times, method="direct").pmf, expected) < 1e-9


@pytest.mark.parametrize("fast", [1e10, 1e13])
@pytest.mark.parametrize("depth", [0, 1])
def test_a_very_fast_promoter_gives_a_poisson_law(fast, depth):
    wave = f"(1 + {depth}*sin(time))"
    mean = 10 * (-math.expm1(-3) + depth * (math.sin(3) - math.cos(3) + math.exp(-3)) / 2)
    model = spi.load(f"Off => On; {fast}*Off; On => Off; {fast}*On; => M; 20*{wave}*On; M => ; M; Off = 1")
    assert gap(model.distribution("M", 3, method="direct").pmf, stats.poisson.pmf(np.arange(80), mean)) < 1e-8


def test_a_reaction_that_starts_at_a_time_that_depends_on_the_count():
    model = spi.load("X => Y; max(0, X - 0.9 - 5*sin(time)^2)*(1 + 0*Y); X = 1; Y = 0")
    exposure = integrate.quad(lambda t: max(0, 0.1 - 5 * math.sin(t) ** 2), 0, 0.2, epsabs=1e-13, points=[0.1419])[0]
    assert model.distribution("X", 2, method="direct").pmf[1] == pytest.approx(math.exp(-exposure), abs=1e-8)


@pytest.mark.parametrize("method", ["moments", "distribution"])
def test_moments_count_a_rare_branch_that_goes_far(method):
    model = spi.load("A => B; 1e-13*A; A => ; A; => M; 1e-6 + 3000*B; M => ; M; A = 1")
    chance, far = 1e-13, 3000
    found = getattr(model, method)("M", 40, method="direct")
    assert (found.mean, found.variance) == pytest.approx(
        (1e-6 + chance * far, 1e-6 + chance * (far + far**2)), rel=1e-5
    )


def test_a_result_does_not_depend_on_earlier_calls():
    model = spi.load("=> P; k/(1 + (P/10)^2); P => ; P; k = 30")
    first = model.distribution("P", [2, math.inf]).pmf
    model.with_parameters(k=3000).distribution("P", [2, math.inf])
    assert np.array_equal(model.distribution("P", [2, math.inf]).pmf, first)


def test_thirty_genes_are_refused_from_the_estimate():
    genes = "".join(f"a{i} => b{i}; a{i}; b{i} => a{i}; b{i}; a{i} = 1; " for i in range(30))
    model = spi.load(f"{genes}=> M; {'*'.join(f'b{i}' for i in range(30))}; M => ; M")
    assert likely_states(ask(scenario_of(model), ["M"], [5.0], "direct").problem) == pytest.approx(2**30)
    with pytest.raises(spi.PathIntError, match="states"):
        model.distribution("M", 5, method="direct")


def test_the_estimate_counts_one_state_for_each_form_of_a_promoter():
    cycle = "".join(f"g{i} => g{(i + 1) % 40}; g{i}; " for i in range(40))
    chain = ask(scenario_of(spi.load(f"{cycle}=> G; g0*(1 - G); G => ; G; g0 = 1")), ["G"], [50.0], "direct").problem
    assert 40 <= likely_states(chain) <= 160


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_long_solve_sees_ctrl_c(monkeypatch):
    """The kernels return to Python, which runs signal handlers, while most of the series is still to come."""
    model, left = spi.load("=> A; 60/(1 + B/50); A => ; A; => B; 2*A; B => ; B"), []
    model.distribution("A", 0.01)
    monkeypatch.setattr(Progress, "__call__", lambda self, fraction: left.append(1 - fraction))
    monkeypatch.setattr(steppers, "_STIFF", math.inf)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.5)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.distribution("A", 3e3)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert 0.5 < left[-1] < 1


@pytest.mark.parametrize("t", [2.0, math.inf])
def test_caps_are_as_low_as_the_tolerance_allows(t):
    chain = ask(scenario_of(spi.load("=> T; 20; T => ; T")), ["T"], [t], "direct").problem
    mean = -20 * math.expm1(-t)
    for tolerance in (1e-4, 1e-8):
        (cap,), (lost,), is_estimate, *_ = truncation(chain, tolerance)
        beyond = stats.poisson.sf(cap, mean)
        assert is_estimate == (t == math.inf)
        assert beyond < lost or (is_estimate and lost == pytest.approx(beyond, rel=0.01))
        assert lost < 3e-3 * tolerance < stats.poisson.sf(cap - 6, mean)


def test_caps_keep_a_far_mode_and_the_way_to_it():
    chain = ask(scenario_of(spi.load("=> P; 1 + 200*P^4/(60^4 + P^4); P => ; P")), ["P"], [math.inf], "direct").problem
    assert 280 < truncation(chain, 1e-8).caps[0] < 320
