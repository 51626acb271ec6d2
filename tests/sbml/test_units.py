"""Counts, moles and concentrations, rounded amounts, and distributions that are all zeros."""

import math
import re
import warnings

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._classify.amounts import require_counts
from sbml_pathint._classify.upstream import upstream_of
from sbml_pathint._model.model import scenario_of
from sbml_pathint._network import expr as ex
from tests.cases import check, row_named
from tests.oracles import TELEGRAPH, gap

CELL = "compartment c = 1e-15; species M in c, G in c; M = 0; M => ; c*M;"
ONE_COPY = 1 / 6.02214076e8
TOKEN = row_named("reading", "concentrations_as_counts")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (f"G = {ONE_COPY}; => M; c*k*G; k = 0; at time > 10: k = 7", {}),
        (f"G = {ONE_COPY}; => M; c*G*piecewise(0, time < 10, 7)", {}),
        (f"G = {ONE_COPY}; => M; c*k*G; k = 0", {"k": 7}),
        ("=> M; c*k; k = 0", {"k": 7 * ONE_COPY}),
        (f"G = 0; => M; c*7*G; G => ; c*e*G; e = 0; at time > 1: G = {ONE_COPY}", {}),
    ],
)
def test_moles_are_seen_before_induction(text, values):
    with pytest.warns(spi.PathIntWarning, match="real moles"):
        model = spi.load(CELL + text).with_parameters(values)
    assert gap(model.distribution("M").pmf, stats.poisson.pmf(np.arange(60), 7)) < 1e-9


def test_counts_before_induction_stay_counts():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert spi.load("=> M; k; M => ; M; k = 0; at time > 1: k = 7").moments("M").mean == pytest.approx(7)


@pytest.mark.parametrize(
    ("synthesis", "mean"),
    [
        ("=> M; 10*exp(-(time - 8)^2)", 10 * math.sqrt(math.pi)),
        ("=> M; 3/(1 + exp(8*(10 - time)))", 30),
        ("=> M; k; k = 1e-13; at time > 18: k = 7", 14),
    ],
)
def test_a_rate_that_is_tiny_only_at_first_is_no_sign_of_moles(synthesis, mean):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert spi.load(synthesis).moments("M", 20).mean == pytest.approx(mean)


def test_free_places_in_moles_rounded_to_six_digits():
    with pytest.warns(spi.PathIntWarning, match="real moles"):
        model = spi.load(CELL + "G = 0; -> G; c*(3*(total - G) - G); total = 3.32108e-9")
    assert gap(model.distribution("G").pmf, stats.binom.pmf(range(3), 2, 0.75)) < 1e-6


@pytest.mark.parametrize("size", ["1e-6", "1e-15"])
@pytest.mark.parametrize("options", [{}, {"molecules_per_unit": 1}, {"molecules_per_unit": "1/size"}])
def test_a_volume_that_the_laws_leave_out(size, options):
    options = {name: 1 / float(size) if value == "1/size" else value for name, value in options.items()}
    with pytest.warns(spi.PathIntWarning, match="leave out the volume of c"):
        model = spi.load(TOKEN["model"].replace("1e-6", size), **options)
    for same in (model, model.with_parameters(c=1), model.with_initial({"I": 1}), spi.load(model.to_sbml())):
        check(TOKEN, same)


def test_sbmls_own_reading_of_such_a_volume_can_be_had():
    with pytest.warns(spi.PathIntWarning, match=r"with_parameters\(c=1e-06\)"):
        model = spi.load("compartment c = 1e-6; species M in c; => M; 3; M => ; 1e-3*M").with_parameters(c=1e-6)
    assert model.moments("M", 1e-3).mean == pytest.approx(3e-3 * (1 - 1 / math.e))


@pytest.mark.parametrize("law", ["c*M", "d*M; d = 1e-15", "d*M; d = c"])
def test_a_real_volume_is_no_token(law):
    with pytest.warns(spi.PathIntWarning, match="real moles"):
        model = spi.load(f"compartment c = 1e-15; species M in c; M = {20 * ONE_COPY}; M => ; {law}")
    assert model.moments("M", 1).mean == pytest.approx(20 / math.e)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize(
    ("off", "on", "copies"), [(0.667, 0.334, 1), (0.666, 0.333, 1), (0.67, 0.34, 1), (1.33, 0.68, 2)]
)
def test_rounded_gene_fractions_are_whole_genes(off, on, copies, method):
    with pytest.warns(spi.PathIntWarning, match=f"scaled to {copies}"):
        result = spi.load(TELEGRAPH + f"G_off = {off}; G_on = {on}").distribution("G_on", 0, method=method)
    assert gap(result.pmf, stats.binom.pmf(range(copies + 1), copies, on / (on + off))) < 1e-10


def test_gene_fractions_far_from_whole_are_refused():
    with pytest.raises(spi.ModelError, match=r"add up to 1\.3 "):
        spi.load(TELEGRAPH + "G_off = 0.7; G_on = 0.6").distribution("mRNA", 1)


def test_fractions_of_rna_forms_stay_poisson():
    with pytest.warns(spi.PathIntWarning, match="Poisson"):
        result = spi.load("A => B; A; B => A; B; B => ; B; A = 0.667; B = 0.334").distribution("A", 0)
    assert gap(result.pmf, stats.poisson.pmf(np.arange(30), 0.667)) < 1e-10


def test_a_nearly_whole_amount_is_rounded_with_a_warning():
    with pytest.warns(spi.PathIntWarning, match=r"30\.00002, is taken as 30 "):
        assert spi.load("M => ; M; M = 30.00002").distribution("M", 0).pmf[30] == pytest.approx(1)
    with pytest.raises(spi.ModelError, match=r"starts at 30\.002 "):
        spi.load("G + R => C; G*R; C => G + R; C; G = 1; R = 30.002").distribution("C", 1)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TELEGRAPH + "G_off = 0", "G_on, G_off are all zero"),
        ("species G; G = 0; => mRNA; 9*G; mRNA => ; mRNA", "G is zero"),
        ("G => G + pre; G; pre => mRNA; pre; mRNA => ; mRNA; G = 0", "pre, G are all zero"),
    ],
)
def test_a_model_without_a_gene_says_what_to_set(text, message, method):
    model = spi.load(text)
    with pytest.warns(spi.PathIntWarning, match=f"mRNA stays at zero, because {message}") as caught:
        assert model.distribution("mRNA", 1, method=method).pmf[0] == 1
    how, name = re.search(r"(with_\w+)\(\{'(\w+)': 1\}\)", str(caught[0].message)).groups()
    assert getattr(model, how)({name: 1}).moments("mRNA", 1).mean > 0.1


@pytest.mark.parametrize(
    "text",
    [
        "=> M; 1e-7; M => ; 0.01*M",
        "=> N; k; N => M; N; M => ; M; k = 0; at time > 5: k = 1e-5",
        "compartment c = 1e-15; species M in c; A => G; A; A = 1; => M; c*5*G; M => ; c*M",
    ],
)
def test_a_distribution_that_is_empty_by_scale_says_so(text):
    with pytest.warns(spi.PathIntWarning, match="M is almost always zero.*molecules_per_unit="):
        assert spi.load(text).distribution("M").pmf[0] > 0.999


HILL = "=> P; {}/(1 + (P/{})^2); P => ; P; P = {};"
MICROMOLAR = "unit substance = 1e-6 mole;"


def follow_by_molecule(text, **options):
    scenario = scenario_of(spi.load(text, **options))
    require_counts(upstream_of(scenario.network, [ex.symbol("P")]), scenario, ["P"])


@pytest.mark.parametrize(
    ("text", "suggestion"),
    [
        (HILL.format(20, 5, 0.1), 602.2),
        (HILL.format(0.5, 0.1, 0), 602.2),
        (HILL.format(20, 0.1, 0) + MICROMOLAR, 602.2),
        (HILL.format(0.5, 5, 0) + "unit substance = 1e-9 mole", 0.6022),
        (HILL.format(20, 5, 0.1) + MICROMOLAR + "unit volume = 1e-3 litre", 602200),
    ],
)
def test_concentrations_in_a_nonlinear_model_are_not_taken_as_counts(text, suggestion):
    with pytest.raises(spi.UnsupportedModelError, match=f"molecules_per_unit={suggestion} "):
        follow_by_molecule(text)
    for scale in (1, suggestion):
        follow_by_molecule(text, molecules_per_unit=scale)


def test_counts_in_a_nonlinear_model_pass():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for numbers in ((20, 5, 0), (0.5, 5, 0), (20, 0.1, 3), (20, 5, 30.00002)):
            follow_by_molecule(HILL.format(*numbers))
    with pytest.warns(spi.PathIntWarning, match="taken as counts"):
        follow_by_molecule(HILL.format(20, 5, 0) + MICROMOLAR)
