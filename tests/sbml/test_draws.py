"""Random draws as each tool writes them, and unknown values in conditions."""

import math
import pickle

import libsbml
import pytest

import sbml_pathint as spi
from sbml_pathint._model.model import scenario_of
from sbml_pathint._network import expr as ex
from tests.sbml.test_import import document

WIKI, UNCERT = "http://en.wikipedia.org/wiki/", "http://www.uncertml.org/distributions/"


def network_of(source):
    return scenario_of(spi.load(source)).network


def law_and_numbers(node):
    assert node.op == "draw"
    return node.value[0], [a.value for a in node.args]


def with_function(name, address, formula, call, title=""):
    doc = document("=> M; k; M => ; M; k = 1 + 1")
    function = doc.getModel().createFunctionDefinition()
    function.setId(name)
    function.setName(title)
    function.setMath(libsbml.parseFormula(formula))
    if address:
        function.setAnnotation(
            f'<distribution xmlns="http://sbml.org/annotations/distribution" definition="{address}"/>'
        )
    doc.getModel().getInitialAssignment("k").setMath(libsbml.parseFormula(f"{name}({call})"))
    return doc


@pytest.mark.parametrize(
    ("formula", "numbers"),
    [
        *((f"{law}(2, 3)", [2, 3]) for law in ("normal", "uniform", "gamma", "lognormal", "cauchy", "laplace")),
        *((f"{law}(0.5)", [0.5]) for law in ("bernoulli", "chisquare", "exponential", "poisson", "rayleigh")),
        ("binomial(9, 0.5)", [9, 0.5]),
        ("laplace(3)", [0, 3]),
        ("cauchy(3)", [0, 3]),
        ("normal(2, 3, 0, 9)", [2, 3, 0, 9]),
        ("poisson(2, 1, 9)", [2, 1, 9]),
    ],
)
def test_every_law_of_distrib(formula, numbers):
    node = network_of(f"k = {formula}").initial["k"]
    assert law_and_numbers(node) == (formula.partition("(")[0], numbers)
    assert math.isnan(ex.evaluate(node, {}))
    assert pickle.loads(pickle.dumps(node)) is node


@pytest.mark.parametrize(
    ("name", "address", "formula", "call", "expected"),
    [
        ("RNORMAL", UNCERT + "normal", "lambda(m, s, m)", "2, 3", ("normal", [2, 3])),
        ("RUNIFORM", UNCERT + "uniform", "lambda(a, b, (a + b)/2)", "2, 3", ("uniform", [2, 3])),
        ("RGAMMA", UNCERT + "gamma", "lambda(a, b, a)", "2, 3", ("gamma", [2, 3])),
        ("f", UNCERT + "normal", "lambda(mean, variance, mean)", "2, 9", ("normal", [2, 3])),
        ("f", WIKI + "Uniform_distribution_(continuous)", "lambda(a, b, (a + b)/2)", "2, 3", ("uniform", [2, 3])),
        ("f", WIKI + "Binomial_distribution", "lambda(p, n, p*n)", "0.5, 9", ("binomial", [9, 0.5])),
        ("f", WIKI + "Binomial_distribution", "lambda(nTrials, prob, NaN)", "9, 0.5", ("binomial", [9, 0.5])),
        ("f", WIKI + "Exponential_distribution", "lambda(l, 1/l)", "4", ("exponential", [4])),
        ("f", WIKI + "Exponential_distribution", "lambda(m, m)", "4", ("exponential", [0.25])),
        ("f", WIKI + "Gamma_distribution", "lambda(a, b, a*b)", "2, 4", ("gamma", [2, 4])),
        ("f", WIKI + "Gamma_distribution", "lambda(a, b, a/b)", "2, 4", ("gamma", [2, 0.25])),
        ("f", WIKI + "Log-normal_distribution", "lambda(z, s, exp(z + s^2/2))", "2, 3", ("lognormal", [2, 3])),
        ("f", WIKI + "Chi-squared_distribution", "lambda(nu, nu)", "3", ("chisquare", [3])),
        ("f", WIKI + "Cauchy_distribution", "lambda(a, a)", "3", ("cauchy", [0, 3])),
        ("f", WIKI + "Truncated_normal_distribution", "lambda(m, s, a, b, m)", "2, 3, 0, 9", ("normal", [2, 3, 0, 9])),
    ],
)
def test_annotated_functions(name, address, formula, call, expected):
    assert law_and_numbers(network_of(with_function(name, address, formula, call)).initial["k"]) == expected


def test_a_function_that_is_only_named_as_a_draw():
    doc = with_function("binomial", "", "lambda(p, n, p*n)", "0.5, 8", "Binomial distribution")
    assert law_and_numbers(network_of(doc).initial["k"]) == ("binomial", [8, 0.5])
    assert spi.load(with_function("binomial", "", "lambda(p, n, p*n)", "0.5, 8")).moments("M").mean == pytest.approx(4)


@pytest.mark.parametrize(
    ("address", "formula", "message"),
    [
        ("Weibull_distribution", "lambda(a, b, a)", "'f', a random draw from the weibull"),
        ("Binomial_distribution", "lambda(a, b, a*b)", "'f', a binomial draw whose arguments"),
        ("Log-normal_distribution", "lambda(a, b, a)", "'f', a lognormal draw whose arguments"),
        ("Poisson_distribution", "lambda(a, b, a)", "'f', a poisson draw whose arguments"),
    ],
)
def test_what_cannot_be_told_is_refused_by_name(address, formula, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.load(with_function("f", WIKI + address, formula, "2, 3")).distribution("M")


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("x := poisson(3) - poisson(3)", 2),
        ("n := poisson(3); x := n*n + n", 1),
        ("function f(a) poisson(a) end; x := f(3) - f(3)", 2),
        ("function f(a) poisson(exponential(a)) end; function g(a) f(a) + f(a) end; x := g(1) + g(1)", 8),
        ("function f(a) a*a + a end; x := f(poisson(3))", 1),
    ],
)
def test_which_draws_are_the_same_number(text, count):
    assert len(ex.draws_in([network_of(text).derived["x"]])) == count


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("J: => M; uniform(1, 2)", "'J'.*uniform"),
        ("J: => M; piecewise(1, normal(0, 1) > 0, 2)", "'J'.*normal"),
        ("=> M; k; k = 1; E: at time > exponential(1): k = 2", "'E'.*exponential"),
        ("=> M; k; k' = normal(0, 1); k = 1", "'k'.*normal"),
    ],
)
def test_a_draw_is_refused_by_name_and_place(text, message):
    with pytest.raises(spi.UnsupportedModelError, match=message):
        spi.load(text).distribution("M", 1)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize(
    "text",
    [
        "=> M; piecewise(10, dose > 0.5, 1)",
        "=> M; piecewise(10, dose > 0.5 && time >= 0, 1)",
        "=> M; k; k = piecewise(10, dose > 0.5, 1)",
        "=> M; piecewise(10, x > 1, 1); x = 2*dose",
        "=> M; k; k = 1; at time > 1 - dose: k = 10",
        "=> M; k; k = 1; at dose > 0.5, t0 = false: k = 10",
        "=> n M; 10; n = piecewise(1, dose > 0.5, 2)",
        "=> n M; 10; n := poisson(piecewise(1, dose > 0.5, 2))",
        "=> X; 10; M := piecewise(X, dose > 0.5, 2*X)",
    ],
)
def test_an_unset_value_in_a_condition_is_asked_for(text, method):
    model = spi.load(text)
    assert model.with_parameters(dose=1).moments("M", 1, method=method).mean == pytest.approx(10)
    with pytest.raises(spi.ModelError, match="'dose', which has no value"):
        model.moments("M", 1, method=method)
