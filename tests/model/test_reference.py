"""Tabulated distributions, other people's models, and the SBML Test Suite."""

import json
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import sbml_pathint as spi
from tests.oracles import REFERENCE, cases, gap, mean_and_variance, reference


@pytest.mark.parametrize("method", ["auto", "contour", "direct"])
@pytest.mark.parametrize("name", cases())
def test_reference_distributions(name, method):
    case, model = reference(name), spi.load(REFERENCE / f"{name}.xml")
    for species, tables in case["pmf"].items():
        if case["group"] == "feedback" and method == "contour":
            with pytest.raises(spi.UnsupportedModelError, match='method="auto"'):
                model.distribution(species, case["times"], method=method)
            continue
        result = model.distribution(species, case["times"], method=method)
        assert gap(result.pmf, tables) < 1e-8
        assert result.tail_mass.max() < 1e-10
        expected = np.array([mean_and_variance(np.array(table)) for table in tables]).T
        np.testing.assert_allclose([result.mean, result.variance], expected, rtol=1e-6)
    if "joint" in case:
        joint = case["joint"]
        assert gap(model.joint(joint["species"], joint["time"], method=method).pmf, joint["pmf"]) < 1e-8


@pytest.mark.parametrize("name", cases("core", "timed", "branching"))
def test_antimony_files_one_time_at_a_time(name):
    case, model = reference(name), spi.load(REFERENCE / f"{name}.ant")
    for species, tables in case["pmf"].items():
        for t, table in zip(case["times"], tables, strict=True):
            assert gap(model.distribution(species, t).pmf, table) < 1e-8
            assert gap(model.distribution(species, t, n_max=2).pmf, table[:3]) < 1e-8


def quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spi.PathIntWarning)
        return spi.load(path, **options)


def test_published_models_have_their_exact_moments(shared):
    for row in json.loads((shared / "sbml" / "expected.json").read_text()):
        result = quietly(shared / "sbml" / row["file"]).distribution(row["species"], row["time"])
        expected = pytest.approx([row["mean"], row["variance"]], rel=1e-6)
        assert list(mean_and_variance(result.pmf)) == expected, row
        assert [result.mean, result.variance] == expected, row


def test_every_published_model_can_be_inspected(shared):
    for path in sorted((shared / "sbml").glob("*.xml")):
        model = quietly(path)
        text = str(model)
        assert all(name in text for name in model.species)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "species"), [("BIOMD0000000188", "Mdm2_mRNA"), ("BIOMD0000000586", "rI"), ("BIOMD0000000012", "X")]
)
def test_published_feedback_is_refused_with_a_remedy_that_works(shared, file, species):
    path = shared / "sbml" / f"{file}.xml"
    with pytest.raises(spi.PathIntError, match='method="sample"'):
        quietly(path).distribution(species, 50)
    sampled = quietly(path).distribution(species, 50, method="sample", runs=20, seed=1)
    assert sampled.pmf.sum() == pytest.approx(1)
    assert sampled.variance > 0


@pytest.mark.parametrize("file", ["BIOMD0000000188", "BIOMD0000000012"])
def test_no_drivers_are_suggested_where_the_network_makes_most_of_the_noise(shared, file):
    text = str(quietly(shared / "sbml" / f"{file}.xml"))
    assert "drivers=" not in text
    assert 'method="linear-noise"' in text


def test_repressilator_with_a_driver(shared):
    result = spi.load(shared / "sbml" / "BIOMD0000000012.xml", drivers=["PZ"]).distribution("X", 50)
    assert gap(result.pmf, poisson.pmf(np.arange(20), 0.412535)) < 2e-6
    assert "PZ" in result.approximation


def test_published_quirks_are_reported(shared):
    with pytest.raises(spi.UnsupportedModelError, match="gaussian delay"):
        quietly(shared / "sbml" / "bioscrape_delay.xml").distribution("T", 1)
    with pytest.warns(spi.PathIntWarning, match="real moles"):
        model = spi.load(shared / "sbml" / "copasi_dacheaux2017.xml")
    assert model.system("Run").copies == (20,)
    assert model.system("Run").M.shape == (2, 2)
    by_name = spi.load(shared / "sbml" / "ssit_bursting_gene.xml").with_parameters(kr=20)
    assert by_name.moments("mRNA", math.inf).mean == pytest.approx(2)


def test_hill_feedback_by_the_direct_method(shared):
    model = spi.load(shared / "sbml" / "bng_lin2016_feedback.xml").with_parameters(B=4, K=20)
    rna, protein = (model.distribution(name, math.inf, method="direct") for name in ("S1", "S2"))
    p, n = model.parameters, np.arange(protein.n_max + 1)
    transcription = protein.pmf @ (p["r0"] + p["r1"] * n**4 / (20**4 + n**4))
    assert rna.mean * p["gamma"] == pytest.approx(transcription, rel=1e-7)
    assert protein.mean * p["gamma0"] == pytest.approx(rna.mean * p["gammaB"], rel=1e-7)


@pytest.mark.parametrize("level", ["l2v4", "l3v2"])
def test_discrete_stochastic_test_suite(shared, level):
    paths = sorted((shared / "dsmts").glob(f"*-{level}.xml"))
    assert len(paths) >= 30
    for path in paths:
        model, table = spi.load(path), pd.read_csv(path.with_name(path.name[:5] + "-results.csv"))
        for column in table.columns[1:]:
            species, statistic = column.strip().split("-")
            found = getattr(model.moments(species, table["time"]), statistic)
            np.testing.assert_allclose(found, table[column], rtol=1e-4, atol=1e-5, err_msg=path.name)
            if statistic == "sd" and level == "l3v2":
                mean, variance = mean_and_variance(model.distribution(species, 30).pmf)
                expected = [table[f"{species}-mean"][30], table[column][30]]
                assert [mean, math.sqrt(variance)] == pytest.approx(expected, rel=1e-4, abs=1e-5), path.name
