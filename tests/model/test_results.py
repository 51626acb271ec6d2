"""Results convert, plot and display."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from tests.oracles import TELEGRAPH


def test_results_convert_plot_and_display():
    model = spi.load(TELEGRAPH + 'mRNA is "<b>$x$"')
    single, several = (model.distribution("<b>$x$", 1, n_max=9), model.distribution("mRNA", [1, math.inf], n_max=9))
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


def poisson(mean, t=math.inf, **options):
    return spi.load(f"=> M; {mean}; M => ; M").distribution("M", t, **options)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.1, 300), st.sampled_from([None, 3]), st.floats(0.001, 0.999))
def test_cdf_sf_and_quantiles_describe_the_whole_law_however_the_table_was_cut(mean, n_max, q):
    result, exact = poisson(mean, n_max=n_max), stats.poisson(mean)
    counts = [-math.inf, -1, 0, 2.5, 3, 4, mean, 5000, math.inf]
    assert result.cdf(counts) == pytest.approx(exact.cdf(counts), abs=1e-8)
    assert result.sf(counts) == pytest.approx(exact.sf(counts), abs=1e-8)
    assert (result.cdf(3), result.sf(3)) == pytest.approx((exact.cdf(3), exact.sf(3)), abs=1e-8)
    assert result.quantile(q) == exact.ppf(q) == result.to_scipy().ppf(q)
    assert (result.fano, result.cv) == pytest.approx((1, mean**-0.5))


def test_several_times_give_a_leading_axis():
    result, exact = poisson(20, [0, 1, 5]), stats.poisson(-20 * np.expm1(-np.array([[1.0], [5.0]])))
    assert result.cdf([[10, 20]]).shape == (3, 1, 2)
    assert result.sf([10, 20])[1:] == pytest.approx(exact.sf([10, 20]))
    assert result.quantile([0.1, 0.9]).tolist() == [[0, 0], *exact.ppf([0.1, 0.9]).tolist()]
    assert [law.mean() for law in result.to_scipy()] == pytest.approx(result.mean)
    assert result.fano == pytest.approx([math.nan, 1, 1], nan_ok=True)
    assert result.sample(7, seed=1).shape == (3, 7)
    assert spi.load("A => B; A; B => A; B; A = 1").distribution("A").quantile(0.5) == 0


def test_samples_follow_the_law_and_their_seed():
    result = poisson(4, n_max=2)
    cells = result.sample(20_000, seed=1)
    assert stats.kstest(cells + np.random.default_rng(2).random(20_000), _spread_poisson(4)).pvalue > 0.01
    assert cells.tolist() == result.sample(20_000, np.random.default_rng(1)).tolist()


def _spread_poisson(mean):
    return lambda x: stats.poisson.cdf(x - 1, mean) + x % 1 * stats.poisson.pmf(x // 1, mean)


@pytest.mark.parametrize("n_max", [None, 2])
def test_marginals_and_conditionals_of_molecules_made_in_pairs(n_max):
    # With X ~ Poisson(3) pairs and Y ~ Poisson(2) single B, A = X and B = X + Y.
    joint = spi.load("=> A + B; 3; => B; 2; => C; 1").joint(["A", "B", "C"], 1, n_max=n_max)
    b = joint.marginal("B")
    assert b.pmf == pytest.approx(stats.poisson.pmf(range(b.n_max + 1), 5), abs=1e-8)
    assert joint.marginal(["C", "A"]).mean == pytest.approx([1, 3])
    assert joint.marginal(["C", "A"]).pmf[1, 4] == pytest.approx(stats.poisson.pmf([1, 4], [1, 3]).prod())
    a = joint.conditional(B=6).marginal("A")
    assert a.pmf == pytest.approx(stats.binom.pmf(range(a.n_max + 1), 6, 0.6), abs=1e-7)
    assert (a.mean, a.variance) == pytest.approx((3.6, 1.44))
    assert "given B = 6" in repr(a)
    few = stats.poisson.pmf([1, 2], 5)
    assert joint.conditional({"B": range(1, 3)}, C=[0, 1]).mean == pytest.approx(0.6 * few @ [1, 2] / few.sum())
    assert np.cov(joint.sample(20_000, seed=1).T) == pytest.approx(joint.covariance, abs=0.2)


def test_a_rare_condition_is_refused_and_its_remedy_works():
    model, rare = spi.load("=> A + B; 3; => B; 2"), {"B": 19}
    with pytest.raises(spi.AccuracyError, match="smaller tolerance"):
        model.joint(["A", "B"], 1).conditional(rare)
    assert model.joint(["A", "B"], 1, tolerance=1e-11).conditional(rare).mean == pytest.approx(0.6 * 19, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda joint: joint.marginal("X"), "Choose from A, B"),
        (lambda joint: joint.marginal(["A", "A"]), "once"),
        (lambda joint: joint.conditional(A=1, B=1), "not of all"),
        (lambda joint: joint.conditional(A=0.5), "whole number"),
        (lambda joint: joint.marginal("A").cdf("3"), "must be a number"),
        (lambda joint: joint.marginal("A").quantile(90), "such as 0.9"),
        (lambda joint: joint.marginal("A").quantile(math.nan), "must be a number"),
        (lambda joint: joint.marginal("A").plot(kind="pie"), "curves"),
        (lambda joint: joint.sample(-1), "whole number"),
    ],
)
def test_bad_questions_of_a_result(call, message):
    with pytest.raises(spi.ArgumentError, match=message):
        call(spi.load("=> A + B; 3").joint(["A", "B"], 1))


def test_built_in_models_load_by_name_unless_a_file_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert spi.load("telegraph").moments("mRNA").mean == pytest.approx(10)
    (tmp_path / "telegraph").write_text("=> X; 1")
    assert spi.load("telegraph").species == ("X",)
