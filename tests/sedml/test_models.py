"""Model changes, and where models are looked for."""

import warnings

import pytest
from numpy.testing import assert_allclose

import sbml_pathint as spi
from tests.sedml import writing as w
from tests.sedml.writing import calculation, model, path, relaxed, variable

M, TIMES = "M (exact mean)", [0, 1, 2]
REACTIONS = "/sbml:sbml/sbml:model/sbml:listOfReactions"


def attribute(target, value):
    return f'<changeAttribute target="{target}" newValue="{value}"/>'


def compute(target, formula, *variables):
    return f'<computeChange target="{target}">{calculation(formula, *variables)}</computeChange>'


def xml(kind, target, text):
    return f'<{kind} target="{target}"><newXML>{text}</newXML></{kind}>'


SOURCE = (
    '<reaction id="more" reversible="false"><listOfProducts><speciesReference species="M" stoichiometry="1" '
    f'constant="true"/></listOfProducts><kineticLaw>{w.math("k/2")}</kineticLaw></reaction>'
)
PARAMETER = 'parameter id="k" value="4" constant="true"'
CHANGES = {
    "value": (attribute(path("k") + "/@value", 4), relaxed(TIMES, 4)),
    "element": (attribute(path("k"), 4), relaxed(TIMES, 4)),
    "descendant": (attribute("/s:sbml/s:model//descendant::*[@id=&quot;k&quot;]/@value", 4), relaxed(TIMES, 4)),
    "two tests": (attribute("//parameter[@constant='true' and @id='k'][1]/@value", 4), relaxed(TIMES, 4)),
    "amount": (attribute(path("M") + "/@initialAmount", 3), relaxed(TIMES, 10, 3)),
    "computed": (compute(path("k"), "k/2 + d", variable("k", None), variable("d", None)), relaxed(TIMES, 6)),
    "removed": (f"""<removeXML target="{REACTIONS}/sbml:reaction[@id='lose']"/>""", [0, 10, 20]),
    "added": (xml("addXML", REACTIONS, SOURCE), relaxed(TIMES, 15)),
    "replaced": (xml("changeXML", path("k"), f"<{PARAMETER}/>"), relaxed(TIMES, 4)),
    "prefixed": (xml("changeXML", path("k"), f"<sbml:{PARAMETER}/>"), relaxed(TIMES, 4)),
    "other level": (
        xml("changeXML", path("k"), f'<{PARAMETER} xmlns="http://www.sbml.org/sbml/level2/version4"/>'),
        relaxed(TIMES, 4),
    ),
}


@pytest.mark.parametrize("change, expected", CHANGES.values(), ids=CHANGES)
def test_a_change(report, change, expected):
    assert_allclose(report(models=[model(change)])[M], expected, atol=1e-9)


@pytest.mark.parametrize("source", ["base", "#base"])
def test_a_derived_model_has_both_sets_of_changes_and_leaves_its_parent_alone(report, source):
    models = [model(compute(path("k"), "2*k", variable("k", None)), source=source)]
    models.append(model(attribute(path("k") + "/@value", 2), id="base"))
    table = report({"M": w.column("M"), "base": w.column("M", "u")}, [w.task("u", model="base")], models=models)
    assert_allclose(table, list(zip(relaxed(TIMES, 4), relaxed(TIMES, 2), strict=True)))


def test_a_local_parameter_is_not_the_global_one_of_that_name(report):
    local = '<listOfLocalParameters><localParameter id="k" value="2"/></listOfLocalParameters>'
    law = f"{REACTIONS}/sbml:reaction[@id='make']/sbml:kineticLaw"
    change = w.set_value("k", "x").replace(path("k"), f"{law}//sbml:localParameter[@id='k']")
    columns = {"M": w.column("M", "r"), "k": w.column("k", "r")}
    table = report(columns, [w.repeat(w.vector(3), change)], models=[model(xml("addXML", law, local))])
    assert_allclose(table[M], relaxed(TIMES, 3))
    assert list(table["k"]) == [10] * 3


def test_a_new_value_replaces_an_initial_assignment_and_says_so(report):
    with pytest.warns(spi.PathIntWarning, match="takes the place of its initial assignment"):
        table = report(models=[model(attribute(path("k") + "/@value", 4))], antimony=w.BIRTH_DEATH + "; k = 7*d")
    assert_allclose(table[M], relaxed(TIMES, 4))


@pytest.mark.parametrize(
    "models, message",
    [
        ([model(attribute(path("kk") + "/@value", 1))], "matches nothing"),
        ([model(attribute(path("k") + "/@vaule", 1))], "no attribute 'vaule'"),
        ([model(attribute(path("k") + "/@value", "1,5"))], "Write a number"),
        ([model(attribute("/sbml:sbml[count(//*) > 1]", 1))], "not understood from character 11"),
        ([model(compute("//parameter", "1"))], "matches 2 elements"),
        ([model(compute(path("k"), "q"))], "uses 'q'"),
        ([model('<removeXML target="/sbml:sbml"/>')], "inside <sbml>"),
        ([model(source="#b"), model(id="b", source="m")], "circular: m -> b -> m"),
        ([model(source="urn:miriam:biomodels.db:BIOMD0000000012")], "nothing is ever downloaded"),
        ([model(source="https://example.invalid/model.xml")], "nothing is ever downloaded"),
        ([model().replace("language:sbml", "language:cellml")], "cellml"),
    ],
)
def test_a_bad_model_or_change_is_named(report, models, message):
    with pytest.raises(spi.PathIntError, match=f"study.sedml: .*model 'm'.*{message}"):
        report(models=models)


def test_a_model_is_looked_for_beside_the_file_and_never_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    w.write(tmp_path, "")
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "a.sedml").write_text(w.sedml())
    for source in ("sub/a.sedml", w.archive("a.omex", {"a.sedml": w.sedml()})):
        with pytest.raises(spi.ModelError, match="no such file"):
            spi.run(source)
    with pytest.raises(spi.ModelError, match="not SBML"):
        spi.run(w.archive("a.omex", {"a.sedml": w.sedml(), "model.xml": 'import "model.xml"'}))
    (tmp_path / "sub" / "a.sedml").write_text(w.sedml(models=[model(source="../model.xml")]))
    assert_allclose(spi.run("sub/a.sedml").tables["report"][M], relaxed(TIMES))


def test_an_archive_runs_its_master_or_else_all_its_files(tmp_path):
    changed = w.sedml(models=[model(CHANGES["value"][0], source="../model.xml")])
    files = {"model.xml": w.sbml(w.BIRTH_DEATH), "a.sedml": w.sedml(), "more/b.sedml": changed}
    assert list(spi.run(w.archive(tmp_path / "one.omex", files, "a.sedml")).tables) == ["report"]
    tables = spi.run(w.archive(tmp_path / "all.omex", files)).tables
    assert_allclose([tables["a/report"][M], tables["more/b/report"][M]], [relaxed(TIMES), relaxed(TIMES, 4)])


def test_load_warns_only_if_the_archives_sedml_changes_the_model(tmp_path):
    def packed(text):
        return w.archive(tmp_path / "a.omex", {"model.xml": w.sbml(w.BIRTH_DEATH), "a.sedml": text})

    for text in (w.sedml(models=[model(CHANGES["value"][0])]), w.sedml(tasks=[w.repeat("", w.set_value("k", "1"))])):
        with pytest.warns(spi.PathIntWarning, match=r"without those changes.*spi\.run"):
            assert spi.load(packed(text)).parameters["k"] == 10
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        spi.load(packed(w.sedml()))
    with pytest.raises(spi.ModelError, match=r"spi\.run"):
        spi.load(w.write(tmp_path, w.sedml()))


def test_a_large_integer_keeps_its_value(report):
    change = compute(path("k"), "7/1e9").replace("> 7 <", "> 7000000000 <")
    assert_allclose(report(models=[model(change)])[M], relaxed(TIMES, 7))


@pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")
def test_only_a_value_that_is_copied_onto_itself_leaves_an_initial_assignment_in_force(report):
    def run(*change):
        stated = xml("changeXML", path("d"), '<parameter id="d" value="1" constant="true"/>')
        models = [model(stated, compute(path("d") + "/@value", *change))]
        return report({"d": w.column("d")}, models=models, antimony=w.BIRTH_DEATH + "; d = k/5; e = 1")["d"][0]

    assert run("d", variable("d", None).replace(path("d"), path("d") + "/@value")) == 2
    with pytest.warns(spi.PathIntWarning, match="takes the place of its initial assignment"):
        assert run("e", variable("e", None)) == 1
