"""Reading SBML and Antimony: every construct, units, and file forms."""

import gzip
import math
import subprocess
import sys
import zipfile

import antimony
import libsbml
import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from tests.oracles import MODELS, REFERENCE, TELEGRAPH, gap, reference

COUNTS = np.arange(200)
XML = (REFERENCE / "telegraph.xml").read_text()
EXPECTED = reference("telegraph")["pmf"]["mRNA"][1]


def document(text):
    assert antimony.loadAntimonyString(text) >= 0
    return libsbml.readSBMLFromString(antimony.getSBMLString(antimony.getMainModuleName()))


def is_poisson(source, mean, species="M", **options):
    return gap(spi.load(source, **options).distribution(species).pmf, stats.poisson.pmf(COUNTS, mean)) < 1e-10


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("function f(a, x) a*x end; function g(x) f(2, x) end; => M; 10; M => ; g(M)", 5),
        ("=> M; k; M => ; loss; loss := d*total; total := M; k := 2*a; a = 3; d = ln(2)/ln(4)", 12),
        ("species $S, E; const species C; S = 2; E = 3; C = 4; S => M; S*C; M + E => E; E*M", 8 / 3),
        ("compartment c = 2; species M in c; => M; 10; M => ; M", 20),
        ("compartment c = 2; substanceOnly species M in c; => M; 10; M => ; M", 10),
        ("compartment a = 5, b = 0.1; species N in a, M in b; => N; a*2; N => M; a*N; M => ; b*4*M", 2.5),
        ("-> M; 10.5 - M", 10.5),
        ("-> M; c*(k - d*M); c = 2; k = 6; d = 3", 2),
        ("species $S; S = 7; S -> M; k*(S - M); k = 3", 7),
        ("M -> ; d*M - k; d = 2; k = 6", 3),
        ("J: => A; 4; A => ; A; => M; J; M => ; 2*M", 2),
        ("=> M; 6; M => ; k*M^n; k = 2; n = 1", 3),
        ("=> M; 6; M => ; (M + 1)^2 - M^2 - 1", 3),
        ("=> M; 6; M => ; 2*M*(3 + M)/(M + 3)", 3),
        ("=> M; 6; M => ; piecewise(2*M, M > 0, 0)", 3),
        ("=> M; 6; M => ; 2*max(M, 0)", 3),
        ("=> M; 6 + f*M^2/(1 + M^2); M => ; M; f = 0", 6),
        ("=> M; 5; M => ; M; M => M + P; M; 2 P => ; P*(P - 1); at P > 9: P = 0; x' = P; x = 0", 5),
        ("=> M; 5; M => ; M; => X; delay(M, 2)", 5),
        ("model unit1() => M; 4; M => ; M; end; model top() A: unit1(); A.M is M; B: unit1(); B.M is M; end", 4),
    ],
)
def test_constructs(text, mean):
    assert is_poisson(text, mean)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("root(3, 27) + sqrt(4) + log10(100) + log(2, 8) + exp(0)", 11),
        ("ceil(1.2) + floor(1.8) + abs(-2) + factorial(3)", 11),
        ("rem(7, 4) + quotient(7, 2) + rem(-7, 4) + min(4, 2, 3) + max(1, 5)", 10),
        (
            "sec(1) + csc(1) + cot(1) + sech(1) + arccot(2)",
            1 / math.cos(1) + 1 / math.sin(1) + 1 / math.tan(1) + 1 / math.cosh(1) + math.atan(0.5),
        ),
        ("piecewise(1, xor(true, 2 > 1), 2, !(1 == 1) || 3 != 3, 3, 1 < 2 < 3 && implies(false, false), 4)", 3),
        ("avogadro/1e23 + pi + exponentiale", 6.02214179 + math.pi + math.e),
    ],
)
def test_mathml_functions(formula, value):
    doc = document("J: => M; 1; M => ; M")
    doc.getModel().getReaction("J").getKineticLaw().setMath(libsbml.parseL3Formula(formula))
    assert spi.load(doc).moments("M").mean == pytest.approx(value)


def test_a_law_that_is_linear_at_most_counts_is_still_nonlinear():
    with pytest.raises(spi.UnsupportedModelError):
        spi.load("=> M; 6; M => ; piecewise(M, M < 100000, 2*M)").distribution("M", 1, method="ladder")


def test_a_simplification_lasts_only_while_its_parameter_does():
    model = spi.load("=> M; 6; M => ; k*M^n; k = 2; n = 1")
    assert model.moments("M").mean == pytest.approx(3)
    assert model.with_parameters(k=3).moments("M").mean == pytest.approx(2)
    with pytest.raises(spi.UnsupportedModelError):
        model.with_parameters(n=2).moments("M", method="ladder")


def test_repeated_named_and_converted_stoichiometries():
    doc = document("=> M; 5; M => ; M/2; c = 2")
    doc.getModel().getReaction(1).getReactant(0).setStoichiometry(0.5)
    doc.getModel().getReaction(1).getKineticLaw().setMath(libsbml.parseL3Formula("M"))
    doc.getModel().setConversionFactor("c")
    named = spi.load("=> n M; 5; M => ; M; n = 3")
    for model in (spi.load("=> M + M; 5; M => ; M"), named.with_parameters(n=2), spi.load(doc)):
        moments = model.moments("M")
        assert (moments.mean, moments.variance) == pytest.approx((10, 15))
    assert named.moments("M").mean == pytest.approx(15)


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1), (3, 2)])
def test_local_parameters_shadow_global_ones_at_every_level(level):
    doc = document("birth: => M; k; death: M => ; k*M; k = 12")
    local = doc.getModel().getReaction("death").getKineticLaw().createLocalParameter()
    local.setId("k")
    local.setValue(3)
    assert doc.setLevelAndVersion(*level, False)
    model = spi.load(doc)
    assert is_poisson(model, 4)
    changed = model.with_parameters({"death.k": 2})
    assert is_poisson(changed, 6)
    assert is_poisson(changed.to_sbml(), 6)


def test_initial_assignments_follow_their_parameters():
    model = spi.load("=> M; k; M => ; M; M = 2*a; k = 5*a; a = 1")
    assert model.with_parameters(a=3).moments("M", [0, math.inf]).mean == pytest.approx([6, 15])
    fixed = model.with_parameters(k=1).with_parameters(a=3)
    for same in (fixed, spi.load(fixed.to_sbml())):
        assert same.moments("M", [0, math.inf]).mean == pytest.approx([6, 1])


def test_hierarchical_models_are_flattened(tmp_path):
    antimony.loadAntimonyString(
        "model unit1() => M; k; M => ; M; k = 4; end; model top() A: unit1(); kk = 7; A.k is kk; end"
    )
    text = antimony.getCompSBMLString("top")
    assert "comp:submodel" in text
    assert is_poisson(text, 7, "A__M")


MOLAR = "compartment c = 1e-15; species A in c, B in c, M in c; A => B; c*A; => M; c*9*B; M => ; c*M; A = {}"


def test_real_moles_are_converted_unless_overridden():
    with pytest.warns(spi.PathIntWarning, match="real moles"):
        assert is_poisson(MOLAR.format(2 / 6.022e8), 18)
    assert is_poisson(MOLAR.format(3), 27, molecules_per_unit=1e15)
    assert is_poisson("=> M; 0.05; M => ; M", 5, molecules_per_unit=100)


def test_real_moles_are_seen_in_the_rates_of_an_empty_cell():
    doc = document("compartment c = 1e-15; species M in c; => M; c*0.01; M => ; c*M; unit substance = 1e-6 mole")
    with pytest.warns(spi.PathIntWarning, match="real moles"):
        assert is_poisson(doc, 6.02214076)


@pytest.mark.parametrize("method", ["auto", "contour", "direct"])
def test_fractional_starts(method):
    assert spi.load("M => ; M; M = 24.999999999999996").distribution("M", 0, method=method).pmf[25] == pytest.approx(1)
    with pytest.warns(spi.PathIntWarning, match="Poisson"):
        result = spi.load("=> M; 1; M => ; M; M = 2.5").distribution("M", 1, method=method)
    assert gap(result.pmf, stats.poisson.pmf(COUNTS, 1 + 1.5 / math.e)) < 1e-10
    with pytest.warns(spi.PathIntWarning, match="probabilities"):
        result = spi.load(TELEGRAPH + "G_off = 0.7; G_on = 0.3").distribution("mRNA", 1, method=method)
    parts = [spi.load(TELEGRAPH + f"G_off = {1 - g}; G_on = {g}").distribution("mRNA", 1, n_max=99).pmf for g in (0, 1)]
    assert gap(result.pmf, 0.7 * parts[0] + 0.3 * parts[1]) < 1e-10


def declared(encoding):
    return XML.replace("UTF-8", encoding).replace('id="mRNA"', 'id="mRNA" name="ARN matüre"')


@pytest.mark.parametrize(
    "data",
    [
        declared("UTF-8").encode("utf-8-sig"),
        declared("UTF-16").encode("utf-16"),
        declared("UTF-8").encode("utf-16"),
        declared("UTF-16").encode("utf-16-be"),
        declared("ISO-8859-1").encode("latin-1"),
        declared("UTF-8").encode("latin-1"),
        declared("UTF-8").replace("\n", "\r\n").encode(),
        b"\n  " + declared("UTF-8").encode(),
        gzip.compress(declared("UTF-8").encode(), mtime=0),
        (TELEGRAPH + 'mRNA is "ARN matüre"').replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=range(10),
)
def test_encodings(tmp_path, data):
    (tmp_path / "modèle").write_bytes(data)
    assert gap(spi.load(tmp_path / "modèle").distribution("ARN matüre", 2).pmf, EXPECTED) < 1e-10


def test_harmless_errors_are_accepted():
    sloppy = XML.replace('id="mRNA"', 'id="mRNA" colour="red" charge="x" sboTerm="none"').replace(
        ' reversible="false"', ""
    )
    sloppy = sloppy.replace("<listOfReactions>", "<listOfRules/><notes>plain</notes><listOfReactions>")
    assert gap(spi.load(sloppy).distribution("mRNA", 2).pmf, EXPECTED) < 1e-10


def archive(path, members, listed):
    entry = '<content location="{}" format="http://identifiers.org/combine.specifications/sbml" master="{}"/>'
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("manifest.xml", f"<omexManifest>{''.join(entry.format(*x) for x in listed)}</omexManifest>")
        for name, text in members.items():
            file.writestr(name, text)
    return path


def test_combine_archives(tmp_path):
    members = {"models/a.xml": XML, "b.xml": XML.replace('"40"', '"1"'), "../outside.txt": "x"}
    path = archive(tmp_path / "m.omex", members, [("./models/a.xml", "true"), ("b.xml", "false")])
    assert gap(spi.load(path).distribution("mRNA", 2).pmf, EXPECTED) < 1e-10
    assert list(tmp_path.iterdir()) == [path]
    assert not (tmp_path.parent / "outside.txt").exists()
    with pytest.raises(spi.ModelError, match="several SBML models"):
        spi.load(archive(path, members, []))
    with pytest.raises(spi.LimitError, match="64 MiB"):
        spi.load(archive(path, {"a.xml": " " * 2**27}, [("a.xml", "true")]))


@pytest.mark.parametrize(
    "order", ["libsbml, tellurium", "tellurium, libsbml", "sbml_pathint._model.load, tellurium, libsbml"]
)
@pytest.mark.slow
def test_import_order(order):
    script = f"""import {order}, sbml_pathint as spi
model = spi.load(libsbml.readSBMLFromFile({str(REFERENCE / "induction_then_washout.xml")!r}))
assert spi.crosscheck("-> M; piecewise(10, time < 1, 2) - M", "M", 2, runs=2000, seed=1).passed
assert spi.load(spi.paper_model(1, 1, 1).to_sbml()).system("m1").M.shape == (2, 2)
print(model.distribution("M", 3).pmf[0])"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert output.returncode == 0, output.stderr
    assert float(output.stdout) == pytest.approx(reference("induction_then_washout")["pmf"]["M"][1][0], abs=1e-10)


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.xml")), ids=lambda path: path.stem)
def test_bundled_models_are_valid_and_solvable(path):
    doc = libsbml.readSBMLFromFile(str(path))
    doc.checkConsistency()
    assert doc.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    model = spi.load(path)
    assert model.distribution(model.species[-1]).tail_mass < 1e-10


def test_an_event_assignment_whose_formula_antimony_dropped_is_reported():
    with pytest.warns(spi.PathIntWarning, match="no formula for 'k'"):
        spi.load("=> M; k; M => ; M; k = 2; at time > 1: k = bernoulli(1, 0, 1)")
