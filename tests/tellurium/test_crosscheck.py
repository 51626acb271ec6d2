"""Cross-checks against the host's Gillespie integrator. Numbers are issue reports in the sys-bio projects."""

import math
import warnings

import libsbml
import matplotlib.pyplot as plt
import numpy as np
import pytest
import tellurium as te
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._network import ONE
from sbml_pathint._sbml.elements import Elements
from tests.oracles import REFERENCE, TELEGRAPH, cases, reference


def check(source, species, t, runs=4000, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spi.PathIntWarning)
        return spi.crosscheck(source, species, t, runs=runs, **{"seed": 1, "workers": 1, "progress": False} | options)


@pytest.mark.parametrize("name", cases())
def test_reference_models_pass(name):
    case = reference(name)
    method = "direct" if case["group"] == "feedback" else "auto"
    runs = 300 if name.startswith("oscillating") else 4000
    result = check(REFERENCE / f"{name}.xml", list(case["pmf"]), case["times"], runs, method=method)
    assert result.passed, result
    table = result.to_dataframe()
    assert (table.tv_distance < 2.5 * table.tv_noise).all()


def converted():
    document = libsbml.readSBMLFromString(te.antimonyToSBML("=> M; 5; M => ; M; c = 2"))
    document.getModel().getReaction(1).getReactant(0).setStoichiometry(0.5)
    document.getModel().getSpecies("M").setConversionFactor("c")
    return document


MOLAR = """compartment c = 1e-15; species A in c, B in c, M in c, $S in c
A -> B; c*(A - 2*B); => M; c*B*S*1e9; M => ; c*M; A = 2/6.022e8; S = 9e-9; at time > 1: M = M + 3/6.022e8"""


@pytest.mark.parametrize(
    ("source", "t", "rewrite"),
    [
        ("-> M; 10 - M", 3, "Split"),
        ("A -> M; A - 2*M; A = 2", 3, "Split"),
        ("J: -> n M; k - d*M; n = 1; k = 5; d = 1; x := J", 3, "Split"),
        ("=> M; k; k = 0; at time > 5: k = 10", 6, "timed events"),
        ("=> M; k; k = 1; at time > 5: k = 0", 9, "timed events"),
        ("=> M; k; k = 1; at time == 2: k = 4, M = 7", [1, 2, 3], "timed events"),  # roadrunner 216, 281
        ("=> M; piecewise(10, time > 5 && time < 6, 0)", 10, "switch"),
        ("=> M; k; k := piecewise(10, t > 50, 0); t := time", 51, "switch"),
        (
            te.antimonyToSBML("M => ; M; M = 25").replace('"25"', '"24.999999999999996"'),
            1,
            "Rounded",
        ),  # roadrunner 1317
        ("M => ; M; M = 2.5", 1, "drawing"),
        ("A -> B; A - 2*B; => M; 9*B; A = 0.3; B = 0.7", 0.5, "drawing"),  # roadrunner 451
        (MOLAR, [0.5, 2], "Converted amounts"),
        (converted(), 2, "conversion factors"),
        ("=> M; 3; x' = 1; x = 0", 1, "not upstream"),
        ("=> M; k; k = 2; at M >= 3: k = 0", 2, "Took the events"),
        ("=> M; k; k := 2*time", 2, "thinning"),  # roadrunner 1318
        ("=> M; 3; M => ; M", math.inf, "stationary"),
    ],
    ids=range(17),
)
def test_what_the_host_gets_wrong_is_rewritten_and_reported(source, t, rewrite):
    result = check(source, "M", t)
    assert result.passed, result
    assert rewrite in " ".join(result.rewrites)


@pytest.mark.parametrize(
    ("source", "t"),
    [
        (TELEGRAPH.replace("mRNA", "M"), 1),
        ("A => M + M; A; A = 5", 1),  # roadrunner 1135: repeated references add up
        ("2 M => ; 0.1*M*M; M = 8", 1),  # roadrunner 342: the law is used as written
        (
            "M -> ; 0.1*M; M = 1",
            [1, 10, 20],
        ),  # roadrunner 318, 336, 684: one molecule's survival, on a grid, over the whole span
        ("compartment c = 2; species M in c; => M; 10; M => ; M", 2),
    ],
    ids=range(5),
)
def test_what_the_host_gets_right_is_left_alone(source, t):
    result = check(source, "M", t, 1000)
    assert result.passed, result
    assert result.rewrites == ()


@pytest.mark.parametrize(
    "source",
    [
        "=> M; 9; => P; 2*M; P => ; P; n = 0.7; at time > n: M = binomial(M, 0.5), P = binomial(P, 0.5), n = n + 0.7",
        "compartment c = 1; species M in c, $S in c; => M; 4*S; M => ; M; S = 2; at time > 1: c = 2, M = 3, S = 1",
        "compartment c = 1; species M in c; => M; 4; M => ; M; at time > 1: c = 2; at 1 after time > 0.5: M = 3",
        "J: => M; k*(1 + time); M => ; M; k = gamma(4, 1); M = poisson(3)",
    ],
    ids=["division", "volume with concentrations", "volume during a delay", "draws"],
)
def test_random_events_and_changing_volumes_pass(source):
    assert check(source, "M", 2, 1000).passed


def test_a_stationary_start_passes():
    assert check(spi.load("=> M; k; M => ; M; k = 2").with_stationary_start(k=6), "M", 0.5, 1000).passed


def test_samples_are_not_checked_against_samples():
    with pytest.raises(spi.ArgumentError, match="exact method"):
        check(TELEGRAPH, "mRNA", 1, method="sample")


def test_the_reported_closed_forms():
    survival = spi.load("TetR -> ; 0.1*TetR; TetR = 1").distribution("TetR", 7)
    assert survival.pmf[1] == pytest.approx(math.exp(-0.7))
    as_written = spi.load("2 X => ; 0.1*X*X; X = 2").distribution("X", 1)
    assert as_written.pmf[2] == pytest.approx(math.exp(-0.4))
    with pytest.raises(spi.PathIntError, match="below zero"):
        check("M => ; 1; M = 2", "M", 10)  # roadrunner 1320


def test_published_models_pass(shared):
    for file, species, t in [
        ("copasi_dacheaux2017", "Run", 10),
        ("stochpy_intermediate", "mRNA", 50),
        ("bng_munsky2012", "S2", 300),
        ("bng_lacud5", "S2", 5),
        ("ssit_bursting_gene", "mRNA", 2),
        ("BIOMD0000000188", "p53_mRNA", 4000),
    ]:
        assert check(shared / "sbml" / f"{file}.xml", species, t, 1000).passed, file


def test_a_tenth_more_transcription_is_caught():
    wrong = spi.load(TELEGRAPH).with_parameters(k_tx=44).distribution("mRNA", 2)
    assert not check(TELEGRAPH, "mRNA", 2, 20000, expected=wrong).passed


def test_the_papers_doubled_initial_factor_is_caught():
    model = spi.paper_model()
    start = model.moments(["m1", "m2", "m3"], 0)
    doubled = model.with_initial(dict(zip(start.species, 2 * start.mean, strict=True)))
    assert not check(model, "m1", 5, expected=doubled.distribution("m1", 5)).passed
    assert check(model, "m1", 5).passed


def test_an_importers_mistake_is_caught(monkeypatch):
    monkeypatch.setattr(Elements, "volume", lambda self, name: ONE)
    assert not check("compartment c = 2; species M in c; => M; 10; M => ; M", "M", 2).passed


@pytest.mark.slow
def test_p_values_are_uniform_and_the_noise_is_as_stated():
    model = spi.load(TELEGRAPH).with_parameters(k_tx=10)
    tables = [check(model, "mRNA", 1, 1000, seed=seed).to_dataframe().iloc[0] for seed in range(150)]
    assert stats.kstest([row.p_value for row in tables], "uniform").pvalue > 0.01
    assert np.mean([row.tv_distance for row in tables]) == pytest.approx(tables[0].tv_noise, rel=0.1)


def test_a_distribution_without_spread_can_fail():
    assert check("M => ; M; M = 3", "M", 0).passed
    assert not check("M => ; M; M = 3", "M", 0.001, expected=[0, 0, 0, 1]).passed


def test_one_seed_gives_one_answer_for_any_workers_and_runs_are_not_repeated():
    one, two, other = (check(TELEGRAPH, "mRNA", 2, 1000, **x) for x in ({}, {"workers": 2}, {"seed": 2}))
    assert np.array_equal(one.histograms["mRNA"], two.histograms["mRNA"])
    assert not np.array_equal(one.histograms["mRNA"], other.histograms["mRNA"])
    assert np.gcd.reduce(one.histograms["mRNA"][0]) == 1  # tellurium 479
    assert len(one.plot()) == 1
    plt.close("all")


def test_the_users_runner_is_used_and_left_as_it_was():
    def state():
        return (
            runner.getCurrentSBML(),
            runner.getSBML(),
            runner.selections,
            runner.integrator.seed,
            runner.model.getTime(),
        )

    runner = te.loada(TELEGRAPH)
    runner.setIntegrator("gillespie")
    runner.integrator.seed, runner.k_tx, runner.mRNA = 5, 3, 50
    before, result = state(), check(runner, ["mRNA", "G_on + mRNA"], 0.5)
    assert result.passed
    assert result.to_dataframe().sample_mean[0] == pytest.approx(50 * math.exp(-0.5), rel=0.02)
    assert state() == before


def test_a_mixture_of_starts_is_sampled():
    model = spi.load(TELEGRAPH).with_initial([(0.4, {"mRNA": [0.5, 0.5]}), (0.6, {"G_off": 0, "G_on": 1, "mRNA": 20})])
    assert check(model, "mRNA", 0.3).passed


def test_a_check_of_too_few_runs_says_that_it_is_weak():
    few, many = (spi.crosscheck("=> M; 10; M => ; M", "M", 1.0, runs=n, seed=1, workers=0) for n in (3, 100))
    assert "only a gross error" in repr(few)
    assert "only a gross error" not in repr(many)
