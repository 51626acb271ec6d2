"""Classification, parameters, initial conditions, builders and results."""

import math
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from oracles import MODELS, REFERENCE, TELEGRAPH, gap, master_equation, mean_and_variance, telegraph_reactions
from random_models import random_model
from scipy import stats

import sbml_pathint as spi


@pytest.fixture(scope="module")
def telegraph():
    return spi.load(TELEGRAPH)


def test_the_matrices_have_columns_as_sources():
    system = spi.load(REFERENCE / "two_sites_cooperative.xml").system("mature")
    assert set(system.promoter_species) == {"x1", "x2", "y1", "y2"}
    assert system.stages == ("pre", "mature")
    np.testing.assert_allclose(system.S, [[-1.4, 0.3], [1.4, -1.1]])
    bound = system.promoter_states[:, [system.promoter_species.index(y) for y in ("y1", "y2")]] @ [1, 2]
    order = np.argsort(bound)
    np.testing.assert_allclose(system.R[order], [0.5, 4, 4, 12])
    rates = np.array([[0, 0.9, 0.6, 0], [0.4, 0, 0, 0.15], [0.2, 0, 0, 0.225], [0, 0.2, 0.4, 0]])
    np.testing.assert_allclose(system.M[np.ix_(order, order)], rates - np.diag(rates.sum(axis=0)))


def test_the_entry_stage_comes_first():
    system = spi.load("species c, b, a; c => ; c; b => c; 2*b; a => b; 3*a; => a; 5").system("c")
    assert system.stages == ("a", "b", "c")
    assert spi.from_matrices(system.M, system.R, system.S).moments("m3").mean == pytest.approx(5)


def test_the_report_gives_roles_and_reasons():
    text = str(spi.load(TELEGRAPH + "species $E; E = 1; total := 2*mRNA; => P; mRNA; dimer: 2 P => ; P*(P - 1)"))
    roles = {line.split()[0]: line.split()[1] for line in text.split("\n\n")[1].splitlines()[1:]}
    assert roles == {
        "G_off": "promoter:",
        "G_on": "promoter:",
        "mRNA": "stage:",
        "E": "constant:",
        "P": "unsolvable:",
    }
    assert all(part in text for part in ("reaction 'dimer'", "M = ", "R = ", "S = ", "state 1: G_on=1"))


def test_gene_copies_are_solved_once_and_convolved(telegraph):
    model = telegraph.with_initial({"G_off": 299, "G_on": 1}).with_parameters(k_tx=2)
    assert (model.system("mRNA").copies, model.system("mRNA").M.shape) == ((300,), (2, 2))
    off, on = (master_equation(telegraph_reactions(k_tx=2), (g, 0), (2, 25), 1).sum(axis=0) for g in (0, 1))
    expected = on
    for _ in range(299):
        expected = np.convolve(expected, off)[:400]
    for method in ("ladder", "contour"):
        assert gap(model.distribution("mRNA", 1, method=method).pmf, expected) < 1e-10
    assert gap(model.distribution("G_on", n_max=300).pmf, stats.binom.pmf(np.arange(301), 300, 0.25)) < 1e-12


@pytest.mark.parametrize(
    "text",
    [
        "A => B; A; B => A; 2*B; => M; 1 + 3*B; M => ; M; A = 2",
        "A => B; A; B => A; 2*B; => M; r0 + (r1 - r0)*B; M => ; M; A = 2; r0 = 5; r1 = 3",
        "G + T => C; G*T; C => G + T; C; => M; 5*C; M => ; M; G = 2; T = 3",
        "A => B; A; B => ; B; => M; 4*B; M => ; 0.1*M; A = 3",
        "A => B; A; B => A + M; 3*B; B => A + N; B; N => M; N; M => N; M; N => ; N; M => ; 2*M; A = 1; N = 2",
        "A => B; A; C => D; C; D => C; D; => G; 1 - G; G => ; G^2; => M; B + 2*D + G; M => ; M; A = 2; C = 3",
        "A => B; A; B => A; B; => M; 3*B; M => ; M; A = 0",
        "2 M => ; M*(M - 1); M = 9",
    ],
)
def test_promoters_of_many_kinds_against_the_direct_method(text):
    model = spi.load(text)
    expected = model.distribution("M", [0.7, math.inf], method="direct")
    for method in ("auto", "contour"):
        result = model.distribution("M", [0.7, math.inf], method=method)
        assert gap(result.pmf, expected.pmf) < 1e-9
    np.testing.assert_allclose([result.mean, result.variance], [expected.mean, expected.variance], atol=1e-7)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["M", "N", "A", "B + M"]))
def test_random_networks_against_the_direct_method(seed, species):
    model = spi.load(random_model(seed))
    try:
        result = model.distribution(species, [0.4, 1.2])
    except (spi.UnsupportedModelError, spi.ModelError):
        reject()
    expected = model.distribution(species, [0.4, 1.2], method="direct")
    assert gap(result.pmf, expected.pmf) < 1e-9
    np.testing.assert_allclose([result.mean, result.variance], [expected.mean, expected.variance], atol=1e-6)


def test_a_parameter_change_reuses_the_analysis_unless_it_changes_the_states():
    model = spi.load("=> G; k*(N - G); G => ; G; k = 0; N = 1")
    assert model.distribution("G").pmf.tolist() == [1]
    for n in (3, 1, 5):
        result = model.with_parameters(k=1, N=n).distribution("G")
        assert gap(result.pmf, stats.binom.pmf(range(n + 1), n, 0.5)) < 1e-12
    plans = [model.with_parameters(k=k, N=5).system("G")._plan for k in (2, 3)]
    assert plans[0] is plans[1]
    assert model.parameters["k"] == 0


@pytest.mark.parametrize("method", ["ladder", "contour", "direct"])
def test_a_correlated_initial_distribution(telegraph, method):
    start = np.zeros((2, 130))
    start[0, :3], start[1, 20] = [0.2, 0.1, 0.1], 0.6
    model = telegraph.with_initial([(0.4, {"mRNA": [0.5, 0.25, 0.25]}), (0.6, {"G_off": 0, "G_on": 1, "mRNA": 20})])
    expected = master_equation(telegraph_reactions(), start, start.shape, 0.5).sum(axis=0)
    result = model.distribution("mRNA", 0.5, method=method)
    assert gap(result.pmf, expected) < 1e-10
    assert (result.mean, result.variance) == pytest.approx(mean_and_variance(expected))


def test_from_matrices():
    M = [[-0.5, 1.5], [0.5, -1.5]]
    start = np.zeros((2, 130))
    start[:, 3] = 0.2, 0.8
    expected = master_equation(telegraph_reactions(), start, start.shape, 1).sum(axis=0)
    model = spi.from_matrices(M, np.diag([0, 40]), [[-1]], promoter_start=[0.2, 0.8], counts=[3])
    assert gap(model.distribution("m1", 1).pmf, expected) < 1e-10
    np.testing.assert_array_equal(spi.from_matrices(M, [0, 40], -1).system("m1").M, M)
    with pytest.raises(spi.ArgumentError, match="transposed"):
        spi.from_matrices(np.transpose(M), [0, 40], [[-1]])


def test_the_papers_promoter():
    model = spi.paper_model(3, 2, 4, seed=5)
    system, values = model.system("m4"), model.parameters
    assert (system.M.shape, system.S.shape) == ((27, 27), (4, 4))

    def state(*names):
        return system.promoter_states[:, [system.promoter_species.index(n) for n in names]].all(axis=1).argmax()

    assert system.M[state("y1_2", "x2", "x3"), state("y1_2", "y2_1", "x3")] == values["beta_2_1_2_0"]
    assert system.R[state("y1_2", "x2", "y3_1")] == values["R_2_0_1"]
    assert (system.S[1, 0], system.S[0, 1]) == (values["f1"], values["g2"])
    assert gap(spi.load(model.to_sbml()).distribution("m4", 2).pmf, model.distribution("m4", 2).pmf) < 1e-12
    assert spi.load(MODELS / "paper.xml").parameters == spi.paper_model().parameters | {"cell": 1}


def test_moments_of_rules_and_boundary_species(telegraph):
    model = spi.load(TELEGRAPH + "species $E; E = 7; y := 1 - 0.5*mRNA; z := G_on^2; square := mRNA^2")
    result = model.moments(["E", "y", "z", "mRNA"])
    np.testing.assert_allclose(result.mean, [7, -4, 0.25, 10])
    np.testing.assert_allclose(result.variance, [0, 27.5, 0.1875, 110], atol=1e-12)
    with pytest.raises(spi.ArgumentError, match="moments instead"):
        model.distribution("y")
    with pytest.raises(spi.UnsupportedModelError, match="not linear"):
        model.moments("square")
    assert model.moments("square", method="direct").mean == pytest.approx(210)


def test_results_convert_plot_and_display():
    model = spi.load(TELEGRAPH + 'mRNA is "<b>$x$"')
    single, several = (
        model.distribution("<b>$x$", 1, n_max=9),
        model.distribution("mRNA", [1, math.inf], n_max=9),
    )
    assert (single.pmf.shape, several.pmf.shape, np.shape(single.mean), several.mean.shape) == (
        (10,),
        (2, 10),
        (),
        (2,),
    )
    assert several.to_dataframe().query("time == 1")["probability"].tolist() == several.pmf[0].tolist()
    joint = model.joint(["G_on", "mRNA"], 1)
    assert joint.to_dataframe().query("G_on == 1 and mRNA == 3")["probability"].item() == joint.pmf[1, 3]
    for result in (single, several, joint, model.moments("mRNA", [1, 2, math.inf])):
        result.plot().figure.canvas.draw()
        assert result.method in repr(result)
        assert "<table" in result._repr_html_()
    assert "<b>" not in single._repr_html_() + model._repr_html_()
    plt.close("all")


def test_importing_the_package_loads_nothing_heavy_and_hides_its_parts():
    script = "import sys, sbml_pathint, sbml_pathint._cli; print({'numpy', 'libsbml', 'roadrunner'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
    assert all(getattr(spi, name).__doc__ for name in spi.__all__)
    assert set(dir(spi)) == {*spi.__all__, "__version__"}
