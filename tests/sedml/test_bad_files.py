"""Files that are wrong, huge or damaged get a quick error that names the cause."""

import contextlib
import random
import re

import pytest

import sbml_pathint as spi
from tests.sedml import writing as w
from tests.sedml.writing import calculation, column, course, repeat, sedml, set_value, uniform, variable, vector

SCANNED = {"M": column("M", "r")}
SET_K = set_value("k", "x")


def scan(ranges, *changes, **options):
    return sedml(SCANNED, [repeat(ranges, *changes or [SET_K], **options)])


def nested(depth, ranges):
    names = ["r", *(f"r{i}" for i in range(1, depth)), "t"]
    return sedml(SCANNED, [repeat(ranges, SET_K, id=names[i], of=[names[i + 1]]) for i in range(depth)])


ENTITIES = '<!DOCTYPE sedML [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]>\n<sedML'
CIRCULAR = "".join(f'<functionalRange id="{a}" range="x">{w.math(b)}</functionalRange>' for a, b in ("ab", "ba"))
BAD = {
    "1e\\+09 rows": sedml(simulations=[course(steps=999_999_999)]),
    "at most nine digits": sedml(simulations=[course(steps=2**32 + 2)]),
    "initialTime <= outputStartTime": sedml(simulations=[course(initial=1)]),
    "outputEndTime 'INF'": sedml(simulations=[course(end="INF")]),
    "1e\\+09 simulations": scan(uniform(0, 1, 999_999_999)),
    "1e\\+12 simulations": nested(6, uniform(0, 1, 99)),
    "more than 30 deep": nested(400, vector(1)),
    "without a reset": scan(uniform(1, 2, 2000), reset=False),
    "circular: r -> r": scan(vector(1), of=["r"]),
    "functional ranges are circular": scan(vector(1) + CIRCULAR),
    "the value '1,5'": scan(vector("1,5")),
    "'y' has 1 values": scan(vector(1, 2) + vector(1, id="y")),
    "Give positive ends": scan(uniform(0, 1, 2, "log")),
    "new value of 'k' is inf": scan(vector(0), set_value("k", "1/x")),
    "dataRange 'x' cannot be run": scan('<dataRange id="x" sourceReference="data"/>'),
    "analysis 'course' cannot be run": sedml(simulations=[f'<analysis id="course">{w.GILLESPIE}</analysis>']),
    "flux balance analysis": sedml().replace("KISAO:0000029", "KISAO:0000437"),
    "<sensitivityTask>": sedml(tasks=['<sensitivityTask id="s"/>']),
    "the term 'KISAO:0000834'": sedml({"M": column("M", more='term="KISAO:0000834"')}),
    "the function '__import__'": sedml({"M": calculation("__import__(M)", variable("M"))}),
    "its formula is not": sedml({"M": w.math("1").replace('<cn type="integer"> 1 </cn>', "<lambda/>")}),
    "5,000 changes": sedml(models=[w.model(*['<addXML target="//*"><newXML><a/></newXML></addXML>'] * 40)]),
    "newXML is empty": sedml(models=[w.model('<addXML target="//model"><newXML/></addXML>')]),
    "no task 'u'": sedml({"M": column("M", "u")}),
    "the id of another": sedml(tasks=[w.task()]),
    "XML entity 'a'": sedml().replace("<sedML", ENTITIES),
    "not well-formed": sedml()[:-3],
    "not SED-ML": "<sbml/>",
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file(tmp_path, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.run(w.write(tmp_path, BAD[message]))


def test_a_misspelt_attribute_is_reported(tmp_path):
    with pytest.warns(spi.PathIntWarning, match="'dimensionterm'"):
        spi.run(w.write(tmp_path, sedml({"M": column("M", more=f'dimensionterm="{w.SD}"')})))


def test_a_zip_bomb_is_not_unpacked(tmp_path):
    with pytest.raises(spi.LimitError, match="64 MiB"):
        spi.run(w.archive(tmp_path / "a.omex", {"a.sedml": sedml() + " " * 70_000_000}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_encodings(tmp_path, encoding):
    source = w.write(tmp_path, "")
    source.write_text(sedml().replace('label="M"', 'label="µ"'), encoding=encoding, newline="\r\n")
    assert list(spi.run(source).tables["report"]) == ["time", "µ (exact mean)"]


WORDS = ["", "0", "-1", "1e300", "999999999", "NaN", "t", "r", "m", "#m", "x", "s", "//*", "/a[", "../x", "é", w.SD]
SAMPLE = sedml(
    {"time": column("t", "r"), "M": column("M", "r"), "sd": column("M", "r", w.SD, ["cells"])},
    [
        w.task("s", "steady"),
        repeat(vector(1, 2, id="y"), id="cells", of=["s", "t"], master="y"),
        repeat(uniform(1, 2, 1), set_value("k", "x*d", "d"), of=["cells"]),
    ],
    models=[
        w.model(f'<changeAttribute target="{w.path("d")}/@value" newValue="2"/>', id="base"),
        w.model(
            f'<computeChange target="{w.path("M")}">{calculation("k + 1", variable("k", None))}</computeChange>',
            '<addXML target="//listOfParameters"><newXML><parameter id="q" constant="true"/></newXML></addXML>',
            source="#base",
        ),
    ],
    outputs=[w.plot(("time", "M"), ("time", "sd"), more='<xAxis type="linear" min="0" max="2"/>')],
)


def mutated(text, rng):
    """One value, attribute or element is changed, dropped or copied."""
    pattern = rng.choice(
        [r'(?<==")[^"]*', r'(?<==")[^"]*', r' \w+="[^"]*"', r"<\w+[^<>]*/>", r"(?=(<(\w+)\b.*?</\2>))"]
    )
    spans = [found.span(min(found.re.groups, 1)) for found in re.finditer(pattern, text, re.DOTALL)]
    (start, end), other = rng.choice(spans), text[slice(*rng.choice(spans))]
    choices = [other, *WORDS] if pattern.startswith("(?<") else ["", other, text[start:end] + other]
    return text[:start] + rng.choice(choices) + text[end:]


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
def test_a_damaged_file_runs_or_gets_one_of_our_errors(tmp_path):
    source, rng, ran = w.write(tmp_path, ""), random.Random(0), 0
    for _ in range(40):
        source.write_text(mutated(SAMPLE, rng), encoding="utf-8")
        with contextlib.suppress(spi.PathIntError):
            ran += bool(spi.run(source).tables)
    assert 5 < ran < 35
