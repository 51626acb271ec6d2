"""What SBML means by changing volumes and delayed events, and laws that only look nonlinear."""

import math

import pytest

import sbml_pathint as spi
from sbml_pathint._network import expr as ex, simplified_if_linear
from tests.cases import check, row_named, rows, solved
from tests.sbml.test_draws import network_of
from tests.sbml.test_import import document

pytestmark = pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")


@pytest.mark.parametrize("row", [row for row in rows("reading") if row.values[0]["name"] != "random_switch_time"])
def test_cases(row):
    check(row)


def test_a_random_switch_time_is_solved_or_refused_by_name():
    row = row_named("reading", "random_switch_time")
    try:
        outcome = solved(row).mean == pytest.approx(row["mean"], rel=1e-4)
    except spi.PathIntError as error:
        outcome = "'T'" in str(error) and "exponential" in str(error)
    assert outcome


def mean(text, species, t):
    return spi.load(text).moments(species, t).mean


@pytest.mark.parametrize(
    "change", ["at time > 1: c = 4", "c := piecewise(2, time < 1, 4)", "c := 2*v; v = 1; at time > 1: v = 2"]
)
def test_a_constant_species_keeps_its_amount(change):
    doc = document(f"compartment c = 2; species $S in c; S = 10; substanceOnly species X; => X; S; {change}")
    doc.getModel().getSpecies("S").setConstant(True)
    assert spi.load(doc).moments(["S", "X"], 2).mean == pytest.approx([20, 15])


@pytest.mark.parametrize(
    ("volume", "amount"),
    [
        ("c' = 0.2; at time >= 0.45: c = 0.2", (0.18 * 0.59 / 0.2 + 0.22) * 0.31),
        ("at time >= 0.45: c = 0.2", (0.18 * 0.5 / 0.2 + 0.22) * 0.2),
        ("c := v/2; v = 1; at time >= 0.45: v = 0.4", (0.18 * 0.5 / 0.2 + 0.22) * 0.2),
        ("c' = 0.2", 0.4 * 0.7),
    ],
)
def test_a_concentration_under_a_rate_rule_jumps_with_its_volume(volume, amount):
    assert mean(f"compartment c = 0.5; species $S in c; S = 0; S' = 0.4; {volume}", "S", 1) == pytest.approx(amount)


@pytest.mark.parametrize(
    ("events", "amount"),
    [
        ("at time >= 1, priority = 2: c = 2; at time >= 1, priority = 1: {0} = 10", 20),
        ("at time >= 1, priority = 1: c = 2; at time >= 1, priority = 2: {0} = 10", 10),
        ("at time >= 1: c = 2, {0} = 10", 10),
        ("at time >= 1: c = 2; at 1 after time >= 0.5: {0} = 10*c", 20),
    ],
)
@pytest.mark.parametrize("species", ["X", "S"])
def test_a_concentration_is_set_in_the_volume_at_execution(events, amount, species):
    text = f"compartment c = 1; species X in c, $S in c; X = 0; S = 0; X => ; d*X; d = 0; {events.format(species)}"
    assert mean(text, species, 2) == pytest.approx(amount)


@pytest.mark.parametrize(
    ("events", "total"),
    [
        ("at 2 after time > 1: k = 3", 3 + 3 * 2),
        ("lag = 2; at lag after time > 1: k = time", 5),
        ("at 2 after time > 1, fromTrigger = false: k = time", 3 + 3 * 2),
        ("at 2 after time > 1: k = 2*k; at time > 2: k = 5", 2 + 5 + 2 * 2),
        ("at 2 after time > 1 && time < 2: k = 3", 3 + 3 * 2),
        ("at 2 after time > 1 && time < 2, persistent = false: k = 3", 5),
        ("f = 0; at time > 1: f = 1; at 2 after f > 0: k = 3", 3 + 3 * 2),
        ("n = 1; at time >= n: n = n + 1; at 2.5 after sin(2*pi*time) < 0, fromTrigger = false: k = k + 1", 3 + 2 + 3),
        ("at 2 after time > 1: M = 0", 2),
        ("at 2 after time > 1, fromTrigger = false: M = M + 4", 9),
        ("at 7 after time > 1: k = 3", 5),
    ],
)
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_timed_events_with_a_delay(events, total, method):
    assert spi.load(f"=> M; k; k = 1; {events}").moments("M", 5, method=method).mean == pytest.approx(total, rel=1e-6)


def test_a_delayed_event_and_the_stationary_law():
    model = spi.load("=> M; k; M => ; M; k = 1; lag = 2; at lag after time > 1: k = 3")
    assert model.moments("M").mean == pytest.approx(3)
    assert model.with_stationary_start().with_parameters(lag=1).moments("M", 3).mean == pytest.approx(3 - 2 / math.e)
    with pytest.raises(spi.ModelError, match="delay of -1"):
        model.with_parameters(lag=-1).moments("M", 3)


def test_a_rule_variable_is_chosen_by_its_name():
    text = '=> s0; 2; s0 => s1; s0; s1 => ; s1; obs0 := s0 + s1; obs1 := s1; obs0 is "RNA"; obs1 is "mature"'
    assert spi.load(text).moments(["RNA", "mature", "mature + s0"]).mean == pytest.approx([4, 2, 4])
    assert spi.load(text + '; s0 is "RNA"').moments("RNA").mean == pytest.approx(2)
    with pytest.raises(spi.ArgumentError, match="ambiguous"):
        spi.load(text.replace("mature", "RNA")).moments("RNA")


@pytest.mark.parametrize(
    ("formula", "slopes"),
    [
        ("(X + 1)^2 - X^2 - 1 + Y", (2, 1)),
        ("X^2/X + sqrt(Y^2)", (1, 1)),
        ("(X*Y + X^2)/(X + Y)", (1, 0)),
        ("piecewise(2*X, X >= 1, 0) + abs(Y) + floor(X) + min(Y, 0)", (3, 1)),
        ("X/(1 + 1e-30*X) + Y", None),
        ("X + exp(Y - 1e30)", None),
        ("sqrt((X - 5)^2) + Y", None),
        ("abs(X - 5) + Y", None),
        ("piecewise(X, Y > 0, 0)", None),
        ("max(X, 1) + Y", None),
        ("(X + Y)^100000", None),
        ("X/(Y - Y + 0*X)", None),
    ],
)
def test_laws_that_only_look_nonlinear(formula, slopes):
    law = network_of(f"z := {formula}").derived["z"]
    simple = simplified_if_linear(law)
    if slopes is None:
        assert simple is law
    else:
        assert simple is ex.add(*(ex.mul(ex.const(n), ex.symbol(name)) for n, name in zip(slopes, "XY", strict=True)))
