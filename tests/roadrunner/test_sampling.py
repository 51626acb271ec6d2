"""Gillespie runs against closed forms, on what the host gets wrong by itself."""

import math
import warnings

import libsbml
import numpy as np
import pandas as pd
import pytest
import tellurium as te
from scipy import integrate

import sbml_pathint as spi
from sbml_pathint._model.model import scenario_of
from sbml_pathint._roadrunner.sampling import simulate
from tests.cases import rows

RUNS = 4000
OUT_OF_REACH = ("toggle_late", "distant_mode", "stiff_toggle")  # too many reactions, or too rare a mode
DISTANT_MODE = "=> M; 1 + 200*M^4/(60^4 + M^4); M => ; M; M = 0"


def sampled(source, t, name="M", runs=RUNS, seed=1, workers=1):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spi.PathIntWarning)
        counts, rewrites = simulate(scenario_of(spi.load(source)), [name], [t], runs, seed, workers)
    return counts[:, 0, 0], " ".join(rewrites)


def assert_moments(counts, mean, variance):
    """Within four standard errors."""
    assert abs(counts.mean() - mean) <= 4 * math.sqrt(variance / len(counts))
    squares = (counts - mean) ** 2
    assert abs(squares.mean() - variance) <= 4 * squares.std() / math.sqrt(len(counts))


@pytest.mark.parametrize(
    ("law", "rate", "t"),
    [
        ("0.1*(1 + sin(20*time))^4", lambda t: 0.1 * (1 + math.sin(20 * t)) ** 4, 3),
        ("10*exp(-(time - 50)^2)", lambda t: 10 * math.exp(-((t - 50) ** 2)), 100),
        ("9*time^4/(2^4 + time^4)", lambda t: 9 * t**4 / (16 + t**4), 4),
        ("3*sin(time)/time", lambda t: 3 * math.sin(t) / t, 3),
        (
            "piecewise(abs(cos(time)), time < 4, sqrt(time - 4))",
            lambda t: abs(math.cos(t)) if t < 4 else (t - 4) ** 0.5,
            6,
        ),
        ("tan(time) + 2^-time", lambda t: math.tan(t) + 2**-t, 1.4),
        ("4*(time - floor(time))", lambda t: 4 * (t % 1), 3.5),
    ],
)
def test_smooth_rates_give_the_poisson_law_of_their_integral(law, rate, t):
    mean = integrate.quad(rate, 0, t, points=np.linspace(0, t, 29)[1:-1], limit=500)[0]
    counts, rewrites = sampled(f"=> M; {law}", t, runs=1500)
    assert_moments(counts, mean, mean)
    assert "thinning" in rewrites


def test_a_smooth_rate_that_depends_on_counts():
    alive = math.exp(-(1 - math.exp(-2)))
    counts, _ = sampled("compartment V; V := exp(time); species M in V; M => ; M; M = 20", 2, runs=1500)
    assert_moments(counts, 20 * alive, 20 * alive * (1 - alive))


@pytest.mark.parametrize(
    ("events", "t", "law"),
    [
        # Stops at time 2, or at the third molecule if that comes later.
        ("at time > 2 && M >= 3: k = 0", 40, lambda r, n: np.maximum(r.poisson(2, n), 3)),
        ("at M >= 3 || time >= 2: k = 0", 40, lambda r, n: np.minimum(r.poisson(2, n), 3)),
        ("at 1.5 after M >= 2: k = 0", 40, lambda r, n: 2 + r.poisson(1.5, n)),
        ("at 1.5 after time > 2: k = 0", 40, lambda r, n: r.poisson(3.5, n)),
        ("t0 = 1e9; at M >= 2: t0 = time; at time - t0 > 1.5: k = 0", 40, lambda r, n: 2 + r.poisson(1.5, n)),
        ("at time^2 > T: k = 0; T = uniform(1, 9)", 4, lambda r, n: r.poisson(r.uniform(1, 9, n) ** 0.5)),
        ("at time > M + 1: k = 0; M = 0; => M; 0", 0.9, lambda r, n: r.poisson(0.9, n)),
        # The host misses an event that clears its own trigger after every reaction.
        ("=> C; 3; at C >= 1: C = 0, M = M + 2", 2, lambda r, n: r.poisson(2, n) + 2 * r.poisson(6, n)),
        ("n = 1; at time > n: M = binomial(M, 0.5), n = n + 1", 3.5, lambda r, n: r.poisson(0.5 + 0.875, n)),
    ],
)
def test_events_on_counts_and_time(events, t, law):
    counts, _ = sampled(f"=> M; k; k = 1\n{events}", t, runs=1500)
    expected = law(np.random.default_rng(0), 10**6)
    assert_moments(counts, expected.mean(), expected.var())


def test_a_trigger_that_compares_a_count_with_time():
    # The first molecule stops production if it comes before time 1, and otherwise nothing does.
    counts, _ = sampled("=> M; k; k = 1; at M > time && time < 1: k = 0", 3)
    early = 1 - math.exp(-1)
    assert_moments(counts, early + 2 * (1 - early), early + 6 * (1 - early) - (early + 2 * (1 - early)) ** 2)


def is_quick_to_sample(row):
    return "variance" in row and "fixed_delay" not in row and row["name"] not in OUT_OF_REACH


@pytest.mark.slow
@pytest.mark.parametrize("row", [p for p in rows("random") + rows("regulated") if is_quick_to_sample(p.values[0])])
def test_the_tabulated_cases(row):
    t = float(row["time"])
    counts, _ = sampled(row["model"], t, row["species"], runs=200 if 100 < t < math.inf else 1000)
    assert_moments(counts, row["mean"], row["variance"])


def annotated(text, function, law, level):
    document = libsbml.readSBMLFromString(te.antimonyToSBML(text))
    assert level == 3 or document.setLevelAndVersion(2, 4, False)
    document.getModel().getFunctionDefinition(function).setAnnotation(
        '<distribution xmlns="http://sbml.org/annotations/distribution" '
        f'definition="http://en.wikipedia.org/wiki/{law}_distribution"/>'
    )
    return document


@pytest.mark.parametrize("level", [2, 3])
def test_annotated_functions_are_drawn_and_not_taken_at_their_mean(level):
    text = "function thin(p, n)\n p*n\nend\n=> M; 10; at time > 1: M = thin(0.3, M)"
    assert_moments(sampled(annotated(text, "thin", "Binomial", level), 1.1)[0], 4, 4)
    text = "function size(m)\n m\nend\n=> n M; 2; n := size(3)"
    assert_moments(sampled(annotated(text, "size", "Poisson", level), 1)[0], 6, 24)
    text = "function rate(a, b)\n (a + b)/2\nend\n=> M; k; k = 2*rate(0, 6)"
    assert_moments(sampled(annotated(text, "rate", "Uniform", level), 1)[0], 6, 18)


def test_one_seed_gives_the_same_draws_for_any_workers():
    text = "=> n M; k; n := poisson(3); k = gamma(2, 1); M = poisson(3); at time > 1: M = binomial(M, 0.5)"
    one, two, other = (sampled(text, 2, runs=200, **x)[0] for x in ({}, {"workers": 2}, {"seed": 2}))
    assert np.array_equal(one, two)
    assert not np.array_equal(one, other)
    assert not np.array_equal(one[:50], one[50:100])


@pytest.mark.parametrize(
    ("sizes", "mean", "variance"),
    [
        ("n := poisson(b); b = 20*bernoulli(0.5)", 10, 0.5 * (420 + 400) - 100),
        ("n := poisson(10*time)", 5, 5 + 100 / 3),
        ("n := b; b = 1; at time > 0.5: b = 9", 5, 41),
    ],
)
def test_each_burst_has_the_size_of_its_own_cell_and_time(sizes, mean, variance):
    assert_moments(sampled(f"=> n M; 1; {sizes}", 1)[0], mean, variance)


def test_a_law_that_is_undefined_only_as_it_is_written():
    assert_moments(sampled("A -> M; A*(1 - M/A/3); A = 8; M = 0", 30, runs=1000)[0], 6, 1.5)


def test_fixed_delays_are_refused_by_name():
    model = spi.load("=> M; 3; release: M => ; M").with_fixed_delay("release")
    with pytest.raises(spi.UnsupportedModelError, match="fixed delay of reaction 'release'"):
        sampled(model, 1)


def test_rules_in_later_pieces_compile():
    text = "=> M; piecewise(a, P > 9, b, c > 9, c)*c*b*a; a := P/2; b := P; c := P/2; P => ; 1e-9*P; P = 2"
    assert_moments(sampled(text, 1)[0], 2, 2)


def test_a_drawn_volume_keeps_the_concentrations_that_were_written():
    text = "compartment V = uniform(1, 3); species $S in V; substanceOnly species M in V; => M; 2*S*V; S = 3"
    assert_moments(sampled(text, 1)[0], 12, 12 + 36 / 3)


@pytest.mark.parametrize(
    "elsewhere",
    [
        "x' = M; x = 0",
        "=> P; delay(M, 1)",
        "y := delay(M, 2)",
        "at 1 after M > 2: z = 1; z = 0",
        "=> P; M*unset",
        "P => 2 P; 9*P; P = 1e9",
    ],
)
def test_trouble_that_is_not_upstream_does_not_matter(elsewhere):
    assert_moments(sampled(f"=> M; 3\n{elsewhere}", 2, runs=1000)[0], 6, 6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("J: => M; 1 + delay(M, 1)", "'J' uses a delay"),
        ("J: => M; uniform(0, 1)", "'J'.*uniform"),
        ("=> M; unset", "'unset', which has no value"),
        ("=> M; 1; at time > unset: M = 0", "'unset', which has no value"),
        ("J: => M; 3*cos(time)", "'J' is negative"),
        ("J: => M; 1/(2 - M)", "'J' is not a finite number.*M = 2"),
        ("J: => M; M/(M + P); P => ; P", "'J' is not a finite number"),
        ("J: => M; 1 + 0*(M/M)", "'J' is not a finite number"),
        ("=> M; 3; at time > 2: M = M/2", r"binomial\(M, p\)"),
        ("=> n M; 3; n := uniform(0, 1)", "not a possible number"),
        ("=> M; P; => P; 1; z := poisson(2); at time > 1: M = z, P = z", "one draw that is used twice"),
        ("2 M => 3 M; M^2; M = 9", "grow without end"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(text, words):
    with pytest.raises(spi.PathIntError, match=words):
        sampled(text, 9, runs=100_000)


def test_a_reaction_without_its_reactants_is_held_back_and_reported():
    with pytest.warns(spi.PathIntWarning, match="Kept J from firing"):
        counts, _ = simulate(scenario_of(spi.load("J: 2 M => ; M^2; M = 5")), ["M"], [50], 100, 1, 1)
    assert (counts == 1).all()


def test_the_stationary_law_of_a_nonlinear_gene_follows_the_product_formula():
    n = np.arange(200)
    pmf = np.cumprod([1, *(30 / (1 + (n[:-1] / 8) ** 2) / n[1:])])
    pmf /= pmf.sum()
    counts, rewrites = sampled("=> M; k/(1 + (M/8)^2); M => ; M; k = 3; at time > 7: k = 30", math.inf)
    assert_moments(counts, pmf @ n, pmf @ n**2 - (pmf @ n) ** 2)
    assert "as stationary" in rewrites


@pytest.mark.parametrize(
    "text",
    [
        DISTANT_MODE,
        "=> M; 2; M => ; piecewise(M, M < 1900, M/1e4)",  # which only a few twins reach
        "=> M; 3",
        "A => B; 1e-9*A; B => A; 1e-7*B; A = 0.5; B = 0.5; => M; 9*B; M => ; M",
        "=> M; 2 + sin(time); M => ; M",
        "=> M; 3; n = 1; at time > n: M = 0, n = n + 1",
    ],
)
@pytest.mark.slow
def test_runs_that_do_not_settle_ask_for_a_time(text, monkeypatch):
    monkeypatch.setattr("sbml_pathint._roadrunner.burn_in._REACTION_BUDGET", 6e6)
    with pytest.raises(spi.PathIntError, match="finite time"):
        sampled(text, math.inf)


def test_a_mode_that_no_pilot_reaches_is_said_not_to_be_ruled_out():
    model = spi.load("=> M; piecewise(1e5, M >= 1e4, 2); M => ; M")
    with pytest.warns(spi.PathIntWarning, match="not ruled out"):
        result = model.distribution("M", method="sample", runs=100, seed=1)
    assert "not ruled out" in result.approximation


@pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
def test_a_linear_model_gets_no_warning_of_distant_modes():
    assert_moments(simulate(scenario_of(spi.load("=> M; 3; M => ; M")), ["M"], [math.inf], 500, 1, 1)[0][:, 0, 0], 3, 3)


def test_a_stationary_start_rests_with_the_earlier_parameters_and_no_timed_event():
    model = spi.load("=> M; k; M => ; M; k = 2; M = 50; at time >= 0, t0 = false: M = M + 1").with_stationary_start(
        k=12
    )
    alive = math.exp(-0.5)
    poisson = 12 * alive + 2 * (1 - alive)
    assert_moments(sampled(model, 0.5)[0], poisson + alive, poisson + alive * (1 - alive))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "name", "t"),
    [("bng_lin2016_feedback", "S2", 5000), ("BIOMD0000000012", "X", 50), ("BIOMD0000000586", "rA", 50)],
)
def test_published_feedback_gives_counts(shared, file, name, t):
    counts, _ = sampled(shared / "sbml" / f"{file}.xml", t, name, runs=50)
    assert counts.std() > 0
    assert np.array_equal(counts, counts.round())


@pytest.mark.slow
def test_the_stochastic_test_suite(shared):
    files = sorted((shared / "dsmts").glob("*-sbml-l2v4.xml"))
    assert len(files) >= 25
    for file in files:
        row = pd.read_csv(file.with_name(f"{file.name[:5]}-results.csv")).rename(columns=str.strip).iloc[30]
        name = next(column.removesuffix("-mean") for column in row.index if column.endswith("-mean"))
        counts, _ = sampled(file, row.iloc[0], name, runs=100)
        assert abs(counts.mean() - row[f"{name}-mean"]) <= 4 * row[f"{name}-sd"] / 10 + 1e-9, file.name
