"""The step of observation: a capture efficiency for each species and gene, and a detection function."""

import math
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import special, stats

import sbml_pathint as spi
from tests.fitting.simulate import beta_poisson, sizes, table
from tests.oracles import ROOT, master_equation, telegraph_pmf

HERE = {"workers": 0, "progress": False}
POISSON = "=> M; k; M => ; M; k = 6"
SPLICING = spi.load("""
    G0 => G1; G0;  G1 => G0; 2*G1;  => U; k_tx*G1;  U => S; k_splice*U;  S => ; S
    G0 = 1; G1 = 0; k_tx = 9; k_splice = 2
""")


def poisson_capture(seen, n):
    return stats.poisson.pmf(seen, 0.5 * n + 2)


DETECTIONS = {
    "Poisson capture": poisson_capture,
    "background spots": lambda seen, n: stats.poisson.pmf(seen - n, 1.5),
    "bins that saturate": lambda seen, n: seen == np.minimum(n // 4, 6),
    "an amplifier": lambda seen, n: stats.poisson.pmf(seen, 4 * n + 0.1),
    "spots that merge": lambda seen, n: stats.poisson.pmf(seen, 0.5 + n * np.exp(-n / 15)),
    "lost cells": lambda seen, n: 0.4 * stats.binom.pmf(seen, n, 0.7),
}


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(DETECTIONS.values())),
    st.tuples(st.floats(0.2, 5), st.floats(0.2, 5), st.floats(1, 60)),
    st.lists(st.tuples(st.integers(0, 6), st.floats(0.1, 1)), min_size=1, max_size=4),
    st.sampled_from([{}, {"alleles": 2}, {"outliers": 0.01}, {"method": "contour"}]),
)
def test_detection_comes_after_alleles_and_capture_and_before_outliers(detection, rates, cells, options):
    (counts, capture), n = map(np.array, zip(*cells, strict=True)), np.arange(260)
    pmf = telegraph_pmf(*rates, range(130))
    pmf = np.convolve(pmf, pmf) if "alleles" in options else pmf
    captured = stats.binom.pmf(n[:, None], np.arange(len(pmf)), capture[:, None, None]) @ pmf
    share = options.get("outliers", 0)
    chances = (1 - share) * (detection(counts[:, None], n) * captured).sum(axis=1) + share / (counts.max() + 1)
    model = spi.architecture("telegraph").with_parameters(dict(zip(("k_on", "k_off", "k_tx"), rates, strict=True)))
    found = spi.log_likelihood(model, counts, "mRNA", capture=capture, detection=detection, **options)
    assert found == pytest.approx(np.log(chances).sum(), abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "contour"])
@pytest.mark.parametrize(("mean", "counts"), [(6, [3, 70]), (300, [0, 150])])
def test_very_unlikely_readings_keep_their_relative_accuracy(mean, counts, method):
    n = np.arange(1000)
    terms = stats.poisson.logpmf(np.array(counts)[:, None], 0.5 * n + 2) + stats.poisson.logpmf(n, mean)
    model = spi.load(POISSON).with_parameters(k=mean)
    found = spi.log_likelihood(model, counts, "M", detection=poisson_capture, method=method)
    assert found == pytest.approx(special.logsumexp(terms, axis=1).sum(), abs=1e-5)


def test_an_unlikely_reading_of_a_gene_that_represses_itself():
    n = np.arange(300)
    logs = np.append(0, np.cumsum(np.log(20 / (1 + n[:-1] / 5) / n[1:])))  # by detailed balance
    terms = stats.poisson.logpmf(np.array([[3], [60]]), 0.5 * n + 2) + logs - special.logsumexp(logs)
    found = spi.log_likelihood("=> M; 20/(1 + M/5); M => ; M; M = 0", [3, 60], "M", detection=poisson_capture)
    assert found == pytest.approx(special.logsumexp(terms, axis=1).sum(), abs=1e-5)


@pytest.mark.parametrize("size", [0.01, 3, 1e5])
def test_a_highest_bin_holds_the_whole_tail_without_a_table_of_it(size):
    function = spi.LogLikelihood(
        "bursty", [0, 2, 9], detection=lambda seen, n: seen == np.minimum(n, 9), capture=[1, 1, 0.5]
    )
    expected = stats.nbinom.logpmf([0, 2], 0.3, 1 / (1 + size)).sum() + stats.nbinom.logsf(8, 0.3, 1 / (1 + size / 2))
    assert function([0.3, size]) == pytest.approx(expected, abs=1e-5)
    assert function._objective.parts[0].likelihood.snapshots[0].sizes[0] < 200


def test_a_detection_that_saturates_slowly_is_refused_for_a_long_tail_and_the_remedy_works():
    def saturating(seen, n):
        return stats.poisson.pmf(seen, 5 * n / (5 + n))

    model = spi.architecture("bursty").with_parameters(burst_frequency=0.3, burst_size=1e4)
    with pytest.raises(spi.LimitError, match=r"np.minimum\(n, 1000\)"):
        spi.log_likelihood(model, [0, 4], "mRNA", detection=saturating)
    molecules = stats.nbinom(0.3, 1 / (1 + 1e4))
    pmf = np.append(molecules.pmf(np.arange(1000)), molecules.sf(999))
    expected = np.log(saturating(np.array([[0], [4]]), np.arange(1001)) @ pmf).sum()
    found = spi.log_likelihood(model, [0, 4], "mRNA", detection=lambda seen, n: saturating(seen, np.minimum(n, 1000)))
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_burst_size_whose_profile_leaves_the_solvers_reach_is_not_ok():
    readings = np.repeat(np.arange(9), [250, 14, 8, 7, 7, 6, 4, 3, 1])
    fit = spi.fit("bursty", readings, detection="poisson(0.05 + 5*n/(5 + n))")
    assert "unidentifiable" in fit.status
    assert isinstance(fit._objective.error, spi.LimitError)


def test_a_reading_beyond_the_range_of_numbers_is_refused_and_an_impossible_one_has_no_probability():
    with pytest.raises(spi.AccuracyError, match="too unlikely"):
        spi.log_likelihood(spi.load(POISSON).with_parameters(k=2000), [0], "M", detection=poisson_capture)
    assert spi.log_likelihood(POISSON, [2, 3], "M", detection=lambda seen, n: seen == 2 * n) == -math.inf


@pytest.mark.parametrize("method", ["auto", "contour"])
@pytest.mark.parametrize("detection", [None, {"S": poisson_capture}])
def test_each_species_has_its_own_capture_and_detection(detection, method):
    reactions = [
        ((1, 0, 0), lambda g, u, s: 1 - g),
        ((-1, 0, 0), lambda g, u, s: 2 * g),
        ((0, 1, 0), lambda g, u, s: 9 * g),
        ((0, -1, 1), lambda g, u, s: 2 * u),
        ((0, 0, -1), lambda g, u, s: s),
    ]
    joint, n = master_equation(reactions, (0, 0, 0), (2, 32, 40), 1.5).sum(axis=0), np.arange(40)
    counts, of_u = np.array([[0, 0], [2, 1], [1, 5], [3, 3]]), np.array([0.1, 0.9, 0.3, 0.6])
    on_s = stats.binom.pmf(n[:, None], n, 0.4)
    on_s = poisson_capture(counts[:, 1:], n) @ on_s if detection else on_s[counts[:, 1]]
    on_u = stats.binom.pmf(counts[:, :1], n[:32], of_u[:, None])
    options = {"t": 1.5, "capture": {"U": of_u, "S": 0.4}, "detection": detection, "method": method}
    found = spi.log_likelihood(SPLICING, counts, ["U", "S"], **options)
    assert found == pytest.approx(np.log(((on_u @ joint) * on_s).sum(axis=1)).sum(), abs=1e-5)
    apart = np.log(on_u @ joint.sum(axis=1)).sum() + np.log(on_s @ joint.sum(axis=0)).sum()
    assert spi.log_likelihood(SPLICING, counts, ["U", "S"], marginal=True, **options) == pytest.approx(apart, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "contour"])
def test_unlikely_pairs_with_sizes_and_a_capture_for_one_species(method):
    counts, factors = np.array([[14, 2], [0, 45], [1, 6]]), np.array([1, 0.5, 2.5])
    expected = stats.poisson.logpmf(counts, np.outer(factors, [3 * 0.2, 6])).sum()
    options = {"capture": {"a": 0.2}, "size_factors": factors, "method": method}
    found = spi.log_likelihood("=> a; 6; a => b; 2*a; b => ; b", counts, ["a", "b"], **options)
    assert found == pytest.approx(expected, abs=1e-5)


def test_the_splicing_rate_is_right_only_with_each_species_capture():
    factors = sizes(1500)
    pairs = np.random.default_rng(0).poisson(np.outer(factors, [0.1 * 30 / 2, 0.4 * 30]))
    fit = spi.fit("constitutive", pairs, capture={"pre_mRNA": 0.1, "mRNA": 0.4}, size_factors=factors)
    assert fit.parameters == pytest.approx({"k_tx": 30, "k_splice": 2}, rel=0.05)
    assert spi.fit("constitutive", pairs, capture=0.4, size_factors=factors).parameters["k_splice"] > 7
    (found,) = fit._histograms()
    means = 0.1 * fit.parameters["k_tx"] / fit.parameters["k_splice"], 0.4 * fit.parameters["k_tx"]
    first, second = (stats.poisson.pmf(np.arange(12)[:, None], mean * factors) for mean in means)
    assert found.pmf[:12, :12] == pytest.approx(first @ second.T / 1500, abs=1e-8)


def test_capture_for_each_gene():
    frame = pd.DataFrame({"a": [2, 4], "b": [3, 3], "c": [1, 5]}, index=["x", "y"])
    counts, by_gene = table(frame), pd.Series({"b": 0.5, "a": 0.1})
    for capture in (by_gene, by_gene.to_dict(), {"mRNA": by_gene}, by_gene.to_frame("mRNA")):
        with pytest.warns(spi.PathIntWarning, match="1 of 3 genes have no value of 'capture'"):
            found = spi.fit_genes("constitutive", counts, capture=capture, **HERE)
        assert found.k_tx[:2].tolist() == pytest.approx([30, 6], rel=1e-3)
        assert "no value of 'capture' is given for 'c'" in found.message[2]
        assert spi.fit("constitutive", counts["b"], capture=capture).parameters["k_tx"] == pytest.approx(6, rel=1e-3)
    of_cells = spi.fit("constitutive", table(frame, capture=[0.2, 0.4])["b"], capture=by_gene)
    assert of_cells.parameters["k_tx"] == pytest.approx(20, rel=1e-3)


def test_a_series_of_cells_is_still_read_with_the_counts(tmp_path):
    frame, out = pd.DataFrame({"a": [2, 4, 9]}, index=["x", "y", "z"]), tmp_path / "fit.csv"
    capture = pd.Series({"z": 0.9, "x": 0.2, "y": 0.4})
    first = spi.fit_genes("constitutive", spi.read_counts(frame, capture=capture), out=out, **HERE)
    assert spi.fit_genes("constitutive", frame, capture=capture, out=out, **HERE).equals(first)


@pytest.mark.parametrize(
    ("capture", "message"),
    [
        ({"U": 0.1, "X": 0.4}, "'X', which is neither a gene nor a species.*U.*S"),
        ({"U": 1.7}, "capture of 'U' is 1.7.*Divide relative efficiencies by the largest"),
        ({"U": 0}, "capture of 'U' is 0"),
        ({"U": [0.1, 0.2]}, "capture of 'U' has 2 entries for 3 cells"),
        ({"U": [0.1, 0.2, 3]}, "cell 3 is 3"),
        ({"U": {"other": 0.1}}, "no value of 'capture' is given for"),
    ],
)
def test_bad_capture(capture, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.log_likelihood(SPLICING, np.ones((3, 2), int), ["U", "S"], capture=capture)


def test_capture_is_never_given_to_only_one_of_two_species_by_mistake():
    with pytest.raises(spi.ArgumentError, match="of 2 species, but 1 are named"):
        spi.rank(spi.read_counts(np.ones((3, 2), int)), ["constitutive"], species="M", capture=0.5)


def test_the_rates_come_back_through_a_detection():
    readings = np.random.default_rng(1).poisson(0.5 * beta_poisson(0.5, 1.5, 40, 3000) + 2)
    fit = spi.fit("telegraph", readings, detection=poisson_capture)
    for (low, high), truth in zip(fit.intervals(list(fit.parameters), 0.999).values(), (0.5, 1.5, 40), strict=True):
        assert truth / 2 < low < truth < high < 2 * truth
    assert fit.status == "ok"
    assert fit.goodness_of_fit().p_value > 0.01 > spi.fit("telegraph", readings).goodness_of_fit().p_value
    (found,) = fit._histograms()
    expected = poisson_capture(np.arange(30)[:, None], np.arange(120)) @ telegraph_pmf(
        *fit.parameters.values(), range(120)
    )
    assert found.pmf[:30] == pytest.approx(expected, abs=1e-8)
    function = pickle.loads(pickle.dumps(spi.LogLikelihood("telegraph", readings, detection=DETECTIONS["lost cells"])))
    assert function([0.5, 1.5, 40]) < fit.log_likelihood


def test_the_noise_of_a_detection_is_not_taken_for_bursts():
    random = np.random.default_rng(0)
    readings = random.poisson(4 * random.poisson(5, 500) + 0.1)
    fit = spi.fit("bursty", readings, detection=DETECTIONS["an amplifier"])
    assert fit.p_poisson > 0.01 > spi.fit("bursty", readings).p_poisson
    assert "poisson" in fit.status
    assert spi.rank(readings, ["constitutive", "bursty"], detection=DETECTIONS["an amplifier"]).best() == "constitutive"


@pytest.mark.parametrize("samples", [None, np.arange(1200) // 150])
def test_a_comparison_sees_through_background_and_depth(samples):
    random, is_second = np.random.default_rng(0), np.arange(1200) >= 600
    depth = np.where(is_second, 2.0, 1.0)
    readings = {name: random.poisson(depth * 3 * change**is_second) for name, change in (("same", 1), ("doubled", 2))}
    counts = table({name: n + random.poisson(3, 1200) for name, n in readings.items()})
    options = {"groups": is_second, "samples": samples, "size_factors": depth, "detection": "n + poisson(3)"}
    found = spi.compare("constitutive", counts, **options, **HERE)
    assert found.log2_fc_k_tx.tolist() == pytest.approx([0, 1], abs=0.12)
    assert found.p_value_any[0] > 0.05 > 0.001 > found.p_value_any[1]


def rounded_normal(seen, n):
    below = stats.norm(2 * n, 1 + np.sqrt(n)).cdf
    return below(seen + 0.5) - np.where(seen > 0, below(seen - 0.5), 0)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("poisson(0.5*n + 2)", poisson_capture),
        ("n + poisson(1.5)", DETECTIONS["background spots"]),
        ("normal(2*n, 1 + sqrt(n))", rounded_normal),
        ("normal(n, 0)", lambda seen, n: seen == n),
    ],
)
def test_a_detection_as_text(text, function):
    found, expected = (spi.log_likelihood(POISSON, [0, 3, 14], "M", detection=each) for each in (text, function))
    assert found == pytest.approx(expected)


def test_a_detection_may_look_its_values_up():
    readings = np.random.default_rng(1).poisson(0.5 * beta_poisson(1, 2, 20, 300) + 2)
    matrix = poisson_capture(np.arange(readings.max() + 1)[:, None], np.arange(300))
    fit = spi.fit("telegraph", readings, detection=lambda seen, n: matrix[seen, n])
    expected = spi.fit("telegraph", readings, detection=poisson_capture)
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood)
    assert fit.goodness_of_fit().p_value > 0.01


@pytest.mark.parametrize(
    ("detection", "message"),
    [
        (lambda seen, n: (seen == n) - 0.1 * (seen == n + 1), "-0.1 for a reading of 1 from 0 molecules"),
        (lambda seen, n: 1.01 * poisson_capture(seen, n), "add up to 1.0.*at most 1"),
        (lambda seen, n: 0.01, "add up to 2.56"),
        (lambda n, seen: poisson_capture(seen, n), "order of its arguments"),
        (lambda seen, n: stats.binom.pmf(seen, n, 0.5) * n / n, "nan for a reading of 0 from 0"),
        (lambda seen, n: np.where(n < 25, poisson_capture(seen, n), -1), "-1 for a reading of 1 from 25"),
        (lambda seen, n: np.eye(12)[seen, n], "IndexError.*far above the readings"),
        (lambda seen, n: 1.0 if seen == n else 0.0, "ValueError.*arrays that broadcast"),
        (lambda seen: 1, "TypeError.*detection.seen, n."),
        (np.eye(12), "must be a function"),
        ({"N": poisson_capture}, "given for 'N', but the counts are of"),
        ("poisson(n - 3)", "nan for a reading of 0 from 0"),
        ("poisson(k*n)", "is not a detection"),
        ("poisson(__import__('os'))", "not a formula"),
        ("binomial(n, 0.5)", "is not a detection"),
    ],
)
def test_bad_detections(detection, message):
    with pytest.raises(spi.ArgumentError, match=message):
        spi.fit(POISSON, [1, 2, 9], "M", "k", detection=detection)


OPTIONS = {
    "known": {"d": [1, 2, 1, 2]},
    "alleles": [1, 1, 2, 2],
    "capture": {"a": 0.5, "b": 0.2},
    "detection": poisson_capture,
}
CHANGES = [
    ("known", {"d": [1, 2, 2, 1]}),
    ("known", {"d": [1, 3, 1, 3]}),
    ("alleles", [2, 2, 1, 1]),
    ("capture", {"a": 0.5, "b": 0.3}),
    ("detection", lambda seen, n: stats.poisson.pmf(seen, 0.5 * n + 2.001)),
    ("detection", lambda seen, n: poisson_capture(seen, n) * ((seen != 8) | (n != 31))),
    *((name, 1 if name == "alleles" else None) for name in OPTIONS),
]


@pytest.mark.parametrize(
    "analyse",
    [
        lambda counts, **options: spi.fit_genes("constitutive", counts, **options),
        lambda counts, **options: spi.rank_genes(counts, ["constitutive"], **options),
        lambda counts, **options: spi.compare("constitutive", counts, groups=[0, 1, 1, 0], **options),
    ],
)
def test_a_journal_notices_a_changed_option(analyse, tmp_path):
    counts, run = table({"a": [3, 1, 8, 6], "b": [2, 2, 5, 4]}), {"out": tmp_path / "out.csv", **HERE}
    first = analyse(counts, **OPTIONS, **run)
    assert first.log_likelihood.notna().all()
    for name, value in CHANGES:
        with pytest.raises(spi.DataError, match=f"belongs to a run with other .*({name}|rank)"):
            analyse(counts, **OPTIONS | {name: value}, **run)
    rewritten = {"detection": lambda reading, molecules: stats.poisson.pmf(reading, (molecules + 4) / 2)}
    assert analyse(counts, **OPTIONS | rewritten, **run).equals(first)


GAL10 = runpy.run_path(str(ROOT / "examples" / "gal10.py"))


def test_the_brightness_of_a_site_is_that_of_its_transcripts_added_up():
    random = np.random.default_rng(0)
    signals = np.where(random.random((100_000, 7)) < 862 / 3062, random.random((100_000, 7)), 1).sum(axis=1)
    found = GAL10["brightness"](np.arange(10)[:, None], np.array([[0, 7]]))
    assert found[:, 0].tolist() == [1] + [0] * 9
    assert found[:, 1] == pytest.approx(np.bincount(signals.astype(int), minlength=10) / 100_000, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "phase", "published", "error"),
    [
        (1, "G1", (1.11, 3.76, 37.83), 0.01),
        (2, "G1", (1.53, 3.94, 41.33), 0.01),
        (1, "G2", (0.74, 1.69, 35.00), 0.07),
        (2, "G2", (0.82, 2.18, 36.30), 0.07),
    ],
)
def test_the_published_rates_from_gal10s_transcription_site(shared, experiment, phase, published, error):
    fit = GAL10["fit_site"](shared / "counts" / "gal10", phase, experiment)
    assert list(fit.parameters.values()) == pytest.approx(published, rel=error)
