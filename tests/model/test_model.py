"""Parameters, initial conditions, builders and reports."""

import numpy as np
import pytest

import sbml_pathint as spi
from tests.oracles import MODELS, REFERENCE, TELEGRAPH, gap, master_equation, mean_and_variance, telegraph_reactions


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


def test_the_report_gives_roles_and_reasons():
    text = str(spi.load(TELEGRAPH + "species $E; E = 1; total := 2*mRNA; => P; mRNA; dimer: 2 P => ; P*(P - 1)"))
    roles = {line.split()[0]: line.split()[1] for line in text.split("\n\n")[1].splitlines()[1:]}
    assert roles == {"G_off": "promoter:", "G_on": "promoter:", "mRNA": "core:", "E": "constant:", "P": "core:"}
    assert all(part in text for part in ("reaction 'dimer'", "M = ", "R = ", "S = ", "state 1: G_on=1"))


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
        model.moments("square", method="ladder")
    assert model.moments("square").mean == pytest.approx(210)
