"""Net rate laws: equivalent spellings give one distribution, and any doubt is said and can be settled."""

import math
import pickle
import random
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._cli import main
from sbml_pathint._model.model import scenario_of
from tests.oracles import gap, master_equation

COUNTS = np.arange(100)


def poisson(mean):
    return stats.poisson.pmf(COUNTS, mean)


def binomial(n, p):
    return stats.binom.pmf(range(n + 1), n, p)


def quietly(text, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return spi.load(text, **options)


@pytest.mark.parametrize("law", ["k*(1 - G)", "k - k*G", "2 - 2*G", "piecewise(k, G < 1, 0)", "k*(N - G)"])
def test_one_way_laws_are_not_split(law):
    model = spi.load(f"-> G; {law}; G -> ; 6*G; k = 2; N = 1")
    assert gap(model.distribution("G").pmf, [0.75, 0.25]) < 1e-12


@pytest.mark.parametrize("law", ["kf*A - kr*B", "kf*(A - B/K)", "-kr*B + kf*A", "2*(A - 3*B)", "net", "-kr*(B - A/3)"])
def test_net_laws_are_split_whatever_the_flag(law):
    model = spi.load(f"A => B; {law}; A = 2; kf = 1; kr = 3; K = 1/3; net := kf*A - kr*B")
    assert gap(model.distribution("B").pmf, stats.binom.pmf(range(3), 2, 0.25)) < 1e-12


def test_a_net_law_with_a_one_way_forward_part():
    assert (
        gap(spi.load("-> G; a*(2 - G) - b*G; a = 1; b = 3").distribution("G").pmf, stats.binom.pmf(range(3), 2, 0.25))
        < 1e-12
    )


def test_a_remainder_is_not_a_net_law():
    result = spi.load("=> M; 1 + rem(M, 2)").distribution("M", 1, method="direct")
    assert result.pmf[:2] == pytest.approx([math.exp(-1), math.exp(-1) - math.exp(-2)])
    assert "split" not in str(spi.load("=> M; piecewise(1 + rem(M, 2), M < 4, 0)"))


def test_a_law_that_could_be_either_is_pointed_out():
    with pytest.warns(spi.PathIntWarning, match="one-way"):
        spi.load("-> M; k*(10 - M); k = 1")
    with pytest.warns(spi.PathIntWarning, match="free places"):
        spi.load("-> G; 2 - G; G -> ; 3*G")


# For reactants R and products P, whose mass-action terms are {R} and {P}, at the rate constants {f} and {r}.
SPELLINGS = [
    "{f}*{R} - {r}*{P}",
    "-{P}*{r} + {R}*{f}",
    "{f}*({R} - {P}/({f}/{r}))",
    "{r}*({K}*{R} - {P})",
    "{R}/{tf} - {P}/{tr}",
    "({R} - {P}/{K})/{tf}",
    "{f}*{R}*(1 - {P}/({R})/{K})",
    "{f}*{R}*(1 - {P}/({K}*{R}))",
    "-{r}*({P} - {K}*{R})",
    "({f} + {r})*({K}*{R} - {P})/(1 + {K})",
    "{f}*{R} + {minus_r}*{P}",
    "piecewise({f}*{R} - {r}*{P}, time >= 0, 0)",
    "0.5*({f}*{R} - {r}*{P}) + ({f}*{R} - {r}*{P})/2",
]


def spelt(rng, i, reactant_term, product_term, f, r):
    """A law, and the statements that give its parameters. Equal constants may share a name."""
    numbers = {"f": f, "r": r, "K": f / r, "tf": 1 / f, "tr": 1 / r, "minus_r": -r}
    style = rng.choice(["numbers", "own names", "shared names"])
    names = {key: f"({value!r})" if style == "numbers" else f"{key}_{i}" for key, value in numbers.items()}
    if style == "shared names" and f == r:
        names["r"] = names["f"]
    law = rng.choice(SPELLINGS).format(R=reactant_term, P=product_term, **names)
    return law, [f"{key}_{i} = {value!r}" for key, value in numbers.items()]


def random_model(seed):
    """A gene of N copies in states G and H, and a closed system in A, B and C, with G as a catalyst."""
    rng = random.Random(seed)
    copies, total = rng.randint(1, 3), rng.randint(2, 5)
    free, a_left = f"({rng.choice(['N', copies])} - G - H)", "(T - B - 2*C)"
    steps = [
        (" -> G", free, "G", (1, 0, 0, 0, 0), lambda g, h, a, b, c: (copies - g - h, g)),
        ("G -> H", rng.choice(["G", "G*1"]), "H", (-1, 1, 0, 0, 0), lambda g, h, a, b, c: (g, h)),
        (
            "A -> B",
            rng.choice(["A", a_left]),
            rng.choice(["B", "(T - A - 2*C)"]),
            (0, 0, -1, 1, 0),
            lambda g, h, a, b, c: (a, b),
        ),
        rng.choice(
            [
                ("A + B -> C", "A*B", "C", (0, 0, -1, -1, 1), lambda g, h, a, b, c: (a * b, c)),
                ("2 A -> C", "A*(A - 1)", "C", (0, 0, -2, 0, 1), lambda g, h, a, b, c: (a * (a - 1), c)),
                (
                    "2 B + G -> C + G",
                    "G*(B^2 - B)",
                    "(G*C)",
                    (0, 0, 0, -2, 1),
                    lambda g, h, a, b, c: (g * b * (b - 1), g * c),
                ),
            ]
        ),
    ]
    lines, reactions = [f"G = 0; H = 0; A = {total}; B = 0; C = 0; N = {copies}; T = {total}"], []
    for i, (scheme, reactant_term, product_term, change, terms) in enumerate(steps):
        f, r = rng.choice([0.5, 1.0, 2.0, 0.7]), rng.choice([0.5, 1.0, 2.0, 0.7])
        law, statements = spelt(rng, i, reactant_term, product_term, f, r)
        lines += [f"{scheme.replace('->', rng.choice(['->', '=>']))}; {law}", *statements]
        reactions.append((change, lambda *x, f=f, terms=terms: f * np.maximum(terms(*x)[0], 0)))
        reactions.append((tuple(-n for n in change), lambda *x, r=r, terms=terms: r * terms(*x)[1]))
    table = master_equation(reactions, (0, 0, total, 0, 0), (4, 4, 6, 6, 3), 0.8)
    return "\n".join(lines), table


def check_random_model(seed):
    text, table = random_model(seed)
    model = spi.load(text)
    assert gap(model.distribution("H", 0.8).pmf, table.sum(axis=(0, 2, 3, 4))) < 1e-8, text
    assert gap(model.distribution("C", 0.8).pmf, table.sum(axis=(0, 1, 2, 3))) < 1e-8, text


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_random_reversible_models_in_any_spelling(seed):
    check_random_model(seed)


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize(("on", "off"), [(0.5, 0.5), (1, 2), (0.3, 0.7)])
@pytest.mark.parametrize(
    "law",
    [
        "on*(N - G) - off*G",
        "(2 - G)*on - G/(1/off)",
        "on*((N - G) - G/(on/off))",
        "on*N - on*G - off*G",
        "on*N - (on + off)*G",
        "on*N*(1 - G/N) - off*G",
        "on*(N - G)*(1 - off*G/(on*(N - G)))",
    ],
)
def test_a_gene_whose_other_state_is_implicit(law, on, off):
    model = spi.load(f"-> G; {law}; N = 2; on = {on}; off = {off}")
    assert gap(model.distribution("G").pmf, binomial(2, on / (on + off))) < 1e-12


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize(
    "law",
    [
        "3*A - (8 - A)",
        "3*(N - B) - B",
        "4*A - 8",
        "(kf + kr)*A - kr*N",
        "(A - 2)/0.25",
        "24 - 4*B",
        "kf*(N - B) - kr*(N - A)",
    ],
)
def test_a_conserved_partner(law):
    model = spi.load(f"A -> B; {law}; A = 8; B = 0; N = 8; kf = 3; kr = 1")
    assert gap(model.distribution("B", 0.3).pmf, binomial(8, 0.75 * (1 - math.exp(-1.2)))) < 1e-10


@pytest.mark.parametrize(
    ("text", "species", "expected"),
    [
        ("-> M; k - d*M; k = 10; d = 1", "M", poisson(10)),
        ("-> M; k + c*M; k = 10; c = -2", "M", poisson(5)),
        ("-> M; (10.5 - M)/tau; tau = 3", "M", poisson(10.5)),
        ("-> M; k - d*M; M => P; 3*M; k = 8; d = 1", "M", poisson(2)),
        ("-> M; r0 + (r1 - r0)*G - M; r0 = 3; r1 = 1; F => G; F; F = 1", "M", poisson(1)),
        (
            "2 M -> M; f*M*(M - 1) - r*M; f = 1; r = 2; M = 1",
            "M",
            (poisson(2) - np.eye(100)[0] / math.e**2) / (1 - math.exp(-2)),
        ),
        ("2 M -> M; k*M*(M - 1); k = 1; M = 3", "M", [0, 1]),
        ("-> G; k*(N - G); G -> ; 3*G; k = 1; N = 4", "G", binomial(4, 0.25)),
        ("$S -> G; S*(1 - G); G -> ; 3*G; S = 1", "G", [0.75, 0.25]),
        ("=> G; k*(1 - G); k = 1", "G", [0, 1]),
        ("-> G; 2 - G - H; G -> H; G; H -> ; H", "H", binomial(2, 1 / 3)),
        ("-> G; k*(2 - G)*(3 - G); k = 1", "G", [0, 0, 1]),
        ("-> G; 3*(N - G) - G; N = 30.00002", "G", binomial(30, 0.75)),
    ],
)
def test_laws_with_one_sensible_reading_give_no_warning(text, species, expected):
    result = quietly(text).distribution(species, 60, method="direct")
    assert gap(result.pmf, expected) < (1e-5 if "30.00002" in text else 1e-8)


@pytest.mark.parametrize("loss", ["; P -> ; P", " - P"])
@pytest.mark.parametrize(
    "law",
    [
        "low + (high - low)*(1 - H)",
        "high + (low - high)*H",
        "low*H + high*(1 - H)",
        "high*(1 - H) + low*H",
        "1 + 11*(1 - H)",
    ],
)
def test_repression_written_with_a_minus_sign_stays_one_way(law, loss):
    model = quietly(f"-> P; {law}{loss}; H := P^2/(K^2 + P^2); K = 4; low = 1; high = 12")
    n = np.arange(60)
    weights = np.cumprod([1, *((1 + 11 * 16 / (16 + n**2)) / (n + 1))])
    assert gap(model.distribution("P", method="direct").pmf, weights / weights.sum()) < 1e-8


@pytest.mark.parametrize("loss", ["", "P => ; 0.5*P"])
@pytest.mark.parametrize("law", ["b*(M - P)", "(M - P)/0.5", "b*M - 2*P"])
def test_relaxation_towards_a_species_that_can_fall(law, loss):
    start = "=> N; 5; N => M; N; M => ; M; M = 100; b = 2;"
    found = quietly(f"{start} -> P; {law}; {loss}").moments("P")
    expected = spi.load(f"{start} => P; 2*M; P => ; 2*P; {loss}").moments("P")
    assert (found.mean, found.variance) == pytest.approx((expected.mean, expected.variance))


@pytest.mark.parametrize(
    ("text", "one_way", "split"),
    [
        ("J: -> X; k*(10 - X); k = 2", np.eye(11)[10], poisson(10)),
        ("J: -> X; 10 - X", np.eye(11)[10], poisson(10)),
        ("J: => X; (3 - X)/tau; tau = 2", [0, 0, 0, 1], poisson(3)),
        ("J: -> X; a - b*X; X -> ; 3*X; a = 2; b = 1", binomial(2, 0.25), poisson(0.5)),
        ("J: -> X; k*2 - k*X - d*X; k = 1; d = 3", binomial(2, 0.25), poisson(0.5)),
        ("J: X -> Y; k*(X - 2); X = 8; k = 1", [0, 0, 1], binomial(8, 0.25)),
    ],
)
def test_either_reading_can_be_chosen_and_is_kept(text, one_way, split):
    with pytest.warns(spi.PathIntWarning, match=r"'J' is read as .* net_laws=\{'J': '(split|one-way)'\}"):
        assert "It could also be" in " ".join(str(spi.load(text)).split())
    for kind, expected in (("one-way", one_way), ("split", split)):
        for option in (kind, {"J": kind}):
            model = quietly(text, net_laws=option)
            for same in (model, quietly(model.to_sbml()), pickle.loads(pickle.dumps(model))):
                assert gap(same.distribution("X").pmf, expected) < 1e-10


def test_a_preference_leaves_clear_laws_alone():
    text = "J: -> G; 1 - G; G -> ; G; -> M; 10 - M"
    assert gap(quietly(text, net_laws="split").distribution("G").pmf, [0.5, 0.5]) < 1e-12
    assert gap(spi.load(text, net_laws={"J": "split", "_J1": "split"}).distribution("G").pmf, poisson(0.5)) < 1e-10


@pytest.mark.parametrize("option", ["both", {"J": "both"}, {"K": "split"}, {"loss": "split"}, 3, ["split"]])
def test_a_bad_choice_is_refused(option):
    with pytest.raises(spi.ArgumentError):
        spi.load("J: -> M; 10 - M; loss: M => ; M", net_laws=option)


@pytest.mark.parametrize("flag", ["one-way", "J=one-way"])
def test_the_choice_on_the_command_line(tmp_path, capsys, flag):
    (tmp_path / "m.ant").write_text("J: -> M; 3 - M")
    assert not main(["solve", str(tmp_path / "m.ant"), "--species", "M", "--net-laws", flag])
    assert capsys.readouterr().out.split()[-1].split(",")[2:4] == ["3", "1.0"]


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("-> X; k*(N - X); X -> ; X; k = 1; N = {}", [("N", 2), ("N", 2.5), ("N", 3)]),
        ("-> X; k*(N - X) - X; k = 1; N = {}", [("N", 2), ("N", 2.5)]),
        ("-> X; a - 2*X; X -> ; X; a = {}", [("a", 2), ("a", 3), ("a", 4)]),
        ("-> X; 6 + c*X; X -> ; 2*X; c = {}", [("c", 0), ("c", -3), ("c", 1)]),
        ("-> X; 1 - X; X -> ; X; => X; leak; leak = {}", [("leak", 0), ("leak", 2)]),
    ],
)
def test_setting_a_value_is_the_same_as_loading_it(text, settings):
    for _, first in settings:
        for name, value in settings:
            changed, fresh = spi.load(text.format(first)).with_parameters({name: value}), spi.load(text.format(value))
            assert gap(changed.distribution("X").pmf, fresh.distribution("X").pmf) < 1e-10


def test_a_reading_that_changes_is_pointed_out():
    model = quietly("-> X; k*(N - X); X -> ; X; k = 1; N = 2")
    with pytest.warns(spi.PathIntWarning, match="At these values.*backward"):
        assert gap(model.with_parameters(N=2.5).distribution("X").pmf, poisson(1.25)) < 1e-10
    with pytest.warns(spi.PathIntWarning, match="At these values.*backward"):
        assert gap(model.with_initial({"X": 5}).distribution("X").pmf, poisson(1)) < 1e-10
    with pytest.warns(spi.PathIntWarning, match="cannot count free places"):
        spi.load("-> X; k*(N - X) - X; k = 1; N = 2.5")


@pytest.mark.parametrize("text", ["-> X; k - d*X", "-> X; k*(2 - X) - d*X", "X -> Y; k*X - d*Y"])
def test_rate_constants_change_without_another_reading(text, monkeypatch):
    model = spi.load(text + "; k = 3; d = 2")
    monkeypatch.delattr("sbml_pathint._network.readings.with_laws_read")
    assert scenario_of(model.with_parameters(k=7, d=0.1)).network is scenario_of(model).network


def test_a_one_way_law_that_an_event_overruns_names_the_remedy():
    text = "J: -> X; k*(N - X); X -> ; X; k = 1; N = 2; at time > 1: N = 1"
    with pytest.raises(spi.ModelError, match=r"negative.*net_laws=\{'J': 'split'\}"):
        spi.load(text).distribution("X")
    assert gap(spi.load(text, net_laws={"J": "split"}).distribution("X").pmf, poisson(0.5)) < 1e-10


@pytest.mark.slow
def test_the_choice_holds_for_a_roadrunner():
    runner = pytest.importorskip("tellurium").loada("-> X; k*(10 - X); k = 1; X = 0")
    assert quietly(runner, net_laws="one-way").moments("X").variance == pytest.approx(0, abs=1e-9)
    assert quietly(runner, net_laws="split").moments("X").variance == pytest.approx(10)
