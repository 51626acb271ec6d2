"""Regulated genes: the core is found, truncated, and serves as the promoter of what lies downstream."""

import math
import shlex

import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._cli import main
from tests.cases import check, row_named
from tests.oracles import gap, master_equation, mean_and_variance

SWITCHED = "=> T; a; T => ; T; => G; 0.4*T*(1 - G); G => ; G; => M; 6*G; M => ; M; a = 2; G = 0"
REACTIONS = [
    ((1, 0, 0), lambda t, g, m: 2),
    ((-1, 0, 0), lambda t, g, m: t),
    ((0, 1, 0), lambda t, g, m: 0.4 * t * (1 - g)),
    ((0, -1, 0), lambda t, g, m: g),
    ((0, 0, 1), lambda t, g, m: 6 * g),
    ((0, 0, -1), lambda t, g, m: m),
]
BOX = (30, 2, 40)
HUGE = (
    "; ".join(f"=> X{i}; 900/(1 + X{(i + 1) % 4}/500); X{i} => ; X{i}" for i in range(4)) + "; => M; X0/100; M => ; M"
)


@pytest.mark.parametrize(
    ("name", "method"), [("factor_drives_gene", "ladder"), ("factor_to_protein", "contour"), ("micro_rna", "ladder")]
)
def test_what_lies_downstream_stays_on_the_path_integral(name, method):
    result = check(row_named("regulated", name))
    assert result.method == method
    assert 0 <= result.lost_mass < 1e-10
    assert result.approximation is None


def test_every_question_about_a_switched_gene():
    model, expected = spi.load(SWITCHED), master_equation(REACTIONS, (0, 0, 0), BOX, 2)
    assert gap(model.joint(["T", "G", "M"], 2).pmf, expected) < 1e-9
    assert gap(model.distribution("G", 2).pmf, expected.sum(axis=(0, 2))) < 1e-9
    t, _, m = np.indices(BOX)
    assert gap(model.distribution("T + M", 2).pmf, np.bincount((t + m).ravel(), expected.ravel())) < 1e-9
    moments = model.moments(["T", "M"], 2)
    assert (moments.mean[1], moments.variance[1]) == pytest.approx(mean_and_variance(expected.sum(axis=(0, 1))))
    assert moments.covariance[0, 1] == pytest.approx((expected * t * m).sum() - np.prod(moments.mean))
    assert moments.lost_mass < 1e-10
    at_rest = model.distribution("M")
    assert gap(at_rest.pmf, master_equation(REACTIONS, (0, 0, 0), BOX, 40).sum(axis=(0, 1))) < 1e-9
    assert at_rest.lost_mass_is_estimate


def test_the_truncation_follows_the_parameters_and_not_earlier_calls():
    model = spi.load(SWITCHED)
    first = model.distribution("M", 2).pmf
    reactions = [((1, 0, 0), lambda t, g, m: 60), *REACTIONS[1:]]
    expected = master_equation(reactions, (0, 0, 0), (130, 2, 40), 2).sum(axis=(0, 1))
    assert gap(model.with_parameters(a=60).distribution("M", 2).pmf, expected) < 1e-9
    assert model.with_parameters(a=0).distribution("M", 2).pmf.tolist() == [1]
    assert np.array_equal(model.distribution("M", 2).pmf, first)


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.with_initial({"T": 3.5, "M": 4}),
        lambda m: m.with_initial({"T": [0.2, 0.3, 0.5]}),
        lambda m: m.with_stationary_start(a=0.5),
        lambda m: spi.load(SWITCHED + "; at time > 1: T = T + 25, M = 0, a = 0"),
        lambda m: spi.load(SWITCHED.replace("a = 2", "a := 2 + 2*sin(3*time)")),
        lambda m: spi.load(SWITCHED + "; at T > 3: T = 0"),
    ],
)
def test_starts_and_events_against_the_whole_master_equation(change):
    model = change(spi.load(SWITCHED))
    found, expected = (model.distribution("M", [0.5, 2], method=method) for method in ("auto", "direct"))
    assert found.method != "direct"
    assert gap(found.pmf, expected.pmf) < 1e-8
    assert found.variance == pytest.approx(expected.variance, rel=1e-6)


@pytest.mark.slow
def test_an_unlikely_cell_is_not_lost_with_the_truncation():
    model = spi.load("=> T; 1; T => ; T; => M; T^2; M => ; M")
    reactions = [
        ((1, 0), lambda t, m: 1),
        ((-1, 0), lambda t, m: t),
        ((0, 1), lambda t, m: t**2),
        ((0, -1), lambda t, m: m),
    ]
    expected = master_equation(reactions, (0, 0), (35, 420), 1).sum(axis=0)[120]
    assert expected < 1e-13
    assert spi.log_likelihood(model, [120], "M", t=1) == pytest.approx(math.log(expected), abs=1e-3)


@pytest.mark.parametrize("method", ["ladder", "contour"])
def test_a_forced_path_integral_still_refuses_feedback(method):
    with pytest.raises(spi.UnsupportedModelError, match='method="auto"') as caught:
        spi.load(SWITCHED).distribution("M", 2, method=method)
    assert (caught.value.refusal.code, caught.value.refusal.place) == ("feedback", "_J2")


def test_inspect_shows_the_core_and_its_size():
    text = str(spi.load(SWITCHED))
    assert "Core of T, G" in text
    assert "by the path integral: M" in text
    assert 15 < int(text.partition("Likely size: about ")[2].split()[0]) < 80


@pytest.mark.parametrize("species", ["X0", "M"])
def test_a_large_core_is_refused_and_sampling_answers(species):
    with pytest.raises(spi.UnsupportedModelError, match=r'too many states.*method="sample".*Drivers'):
        spi.load(HUGE).distribution(species, 1)
    assert spi.load(HUGE).distribution(species, 1, method="sample", runs=50, seed=1).mean > 1


def test_the_command_lines_remedy_works_as_it_is_spelt(tmp_path, capsys):
    (tmp_path / "huge.ant").write_text(HUGE + "; => N; 1; N => ; N")
    command = ["solve", str(tmp_path / "huge.ant"), "-t", "1"]
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert '"N"' in out
    assert "Left out" in err
    assert main([*command, "-s", "M"]) == 2
    remedy = capsys.readouterr().err.partition("Use ")[2].partition(" for")[0]
    assert main([*command, "-s", "M", *shlex.split(remedy), "--runs", "50"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("species,time,count,probability,method,standard_error\n")
    assert "approximate" in err


def test_sampling_gives_a_histogram_with_its_errors():
    model = spi.load("=> A; 6; A => B; A; B => ; B")
    result = model.distribution("A", [0.5, 2], method="sample", runs=4000, seed=1)
    expected = stats.poisson.pmf(np.arange(result.n_max + 1), -6 * np.expm1(-result.times[:, None]))
    assert (np.abs(result.pmf - expected) <= 4.5 * np.sqrt(expected / 4000) + 3e-4).all()
    assert result.standard_error == pytest.approx(np.sqrt(result.pmf * (1 - result.pmf) / 4000))
    assert (result.method, model.distribution("A", 1).standard_error) == ("sample", None)
    assert "4,000 Gillespie runs" in result.approximation
    cut = model.joint(["A", "B"], [0.5, 2], n_max=[3, 50], method="sample", runs=4000, seed=1)
    whole = model.joint(["A", "B"], [0.5, 2], method="sample", runs=4000, seed=1).pmf.sum(axis=2)
    assert cut.pmf.sum(axis=2) == pytest.approx(whole[:, :4])
    assert cut.tail_mass == pytest.approx(whole[:, 4:].sum(axis=1))
    moments = model.moments("A", [0.5, 2], method="sample", runs=4000, seed=1)
    assert moments.mean == pytest.approx(result.pmf @ np.arange(result.n_max + 1))
    assert moments.standard_error == pytest.approx(np.sqrt(moments.mean / 4000), rel=0.1)


def test_sampling_is_never_used_unasked_or_for_a_likelihood():
    model = spi.load(SWITCHED)
    with pytest.raises(spi.ArgumentError, match='add method="sample"'):
        model.distribution("M", 1, runs=100)
    with pytest.raises(TypeError, match="nmax"):
        model.distribution("M", 1, nmax=100)
    with pytest.raises(spi.ArgumentError, match="no exact likelihood"):
        spi.fit(model, [1, 2], "M", "a", t=1, method="sample")


@pytest.mark.parametrize("law", ["0.1*P*(P - 1)", "0.1*(P^2 - P)"])
def test_a_driver_below_one_molecule_forms_no_pairs(law):
    model = spi.load(f"=> P; 1; => M; {law}; P = 0", drivers=["P"])  # P = t
    with pytest.warns(spi.PathIntWarning, match="too few molecules"):
        assert model.moments("M", 3).mean == pytest.approx(0.1 * (26 / 3 - 4), rel=1e-5)


def test_concentrations_in_a_core_need_a_number_of_molecules():
    text = "=> P; 2/(1 + P^2); P => ; P; P = 0.35"
    for method in ("auto", "sample"):
        with pytest.raises(spi.UnsupportedModelError, match="molecules_per_unit"):
            spi.load(text).distribution("P", 1, method=method)
    assert "molecules_per_unit" in str(spi.load(text))
    assert "gene copy" not in str(spi.load(text))
    weights = np.cumprod([1, *(200 / (1 + (n / 100) ** 2) / (n + 1) for n in range(200))])
    assert spi.load(text, molecules_per_unit=100).distribution("P", n_max=200).pmf == pytest.approx(
        weights / weights.sum(), abs=1e-8
    )
