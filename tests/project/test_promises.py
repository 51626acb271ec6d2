"""What each release offered still works, and what it stored still opens. tests/released/ has a folder for each."""

import inspect
import json
import re
import shutil

import pandas as pd
import pytest

import sbml_pathint as spi
from sbml_pathint._cli import main
from tests.oracles import ROOT

RELEASES = sorted((ROOT / "tests" / "released").iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
# Set on each object, where the list of names cannot see them.
ATTRIBUTES = {
    "distribution": "pmf tail_mass lost_mass lost_mass_is_estimate method approximation",
    "moments": "species method approximation",
    "system": "promoter_species stages copies",
    "fit": "gene n_cells species parameters log_likelihood converged model at_bound unidentifiable status message",
    "ranking": "gene fits failures",
    "gene": "gene counts weights times capture missing",
    "check": "species times runs exact histograms rewrites seconds p_values p_value passed",
}


def interface(release):
    return json.loads((release / "interface.json").read_text())


@each_release
def test_every_call_that_a_release_took_still_binds(release):
    for name, released in interface(release)["python"].items():
        owner, _, member = name.partition(".")
        found = getattr(getattr(spi, owner), member) if member else getattr(spi, owner)
        if released is None:
            continue
        now = [p for p in inspect.signature(found).parameters.values() if p.name != "self"]
        by_name = {p.name: p for p in now}
        for position, (argument, kind, is_optional) in enumerate(released):
            assert by_name[argument].kind.name == kind, (name, argument)
            assert not kind.startswith("POSITIONAL") or now[position].name == argument, (name, argument)
            assert not is_optional or by_name[argument].default is not inspect.Parameter.empty, (name, argument)
        added = [p for p in now if p.name not in {argument for argument, *_ in released}]
        assert all(p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in added), name


def test_results_keep_their_attributes():
    model, cells = spi.architecture("constitutive"), [9, 12, 8]
    results = {
        "distribution": model.distribution("mRNA"),
        "moments": model.moments("mRNA"),
        "system": model.system("mRNA"),
        "fit": spi.fit(model, cells, "mRNA", "k_tx"),
        "ranking": spi.rank(cells, ["constitutive"]),
        "gene": spi.read_counts(cells)[0],
        "check": spi.crosscheck(model, "mRNA", 1, runs=100, seed=1),
    }
    assert not [
        (kind, name) for kind, names in ATTRIBUTES.items() for name in names.split() if not hasattr(results[kind], name)
    ]


@each_release
def test_every_flag_is_still_there(release, capsys):
    for command, flags in interface(release)["commands"].items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", capsys.readouterr().out)), command


def bursty_counts():
    return spi.read_counts("counts.csv", genes="columns")


# Each command of a release's runs.json, as a Python call.
PYTHON_CALLS = {
    ("121ab83", "fit.csv"): lambda **run: spi.fit_genes(
        "model.xml", spi.read_counts("counts.csv", genes="rows"), "mRNA", ["k_on", "k_off", "k_tx"], **run
    ),
    ("2109955", "fit.csv"): lambda **run: spi.fit_genes(
        "bursty", bursty_counts(), size_factors="total", intervals=True, **run
    ),
    ("2109955", "rank.csv"): lambda **run: spi.rank_genes(
        bursty_counts(), ["constitutive", "telegraph"], size_factors="total", **run
    ),
    ("2109955", "compare.csv"): lambda **run: spi.compare(
        "bursty",
        bursty_counts(),
        size_factors="total",
        groups="condition",
        vary="burst_frequency",
        separate="burst_size",
        **run,
    ),
}
RUNS = [
    pytest.param(release, out, command, id=f"{release.name}-{out}")
    for release in RELEASES
    for out, command in json.loads((release / "runs.json").read_text()).items()
]


@pytest.mark.parametrize("caller", ["command line", "Python"])
@pytest.mark.parametrize(("release", "out", "command"), RUNS)
def test_a_half_finished_run_resumes(release, out, command, caller, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "run"))
    _, *lines = (release / f"{out}.journal").read_text().splitlines()
    if caller == "Python":
        PYTHON_CALLS[release.name, out](out=out, workers=0)
    else:
        assert main([*command.split(), "--out", out, "--workers", "0"]) == 0
    found, expected = (pd.read_csv(name, dtype=str, keep_default_na=False) for name in (out, f"expected_{out}"))
    assert [column for column in found if column in expected] == list(expected.columns)
    assert list(map(float, found.log_likelihood)) == pytest.approx(list(map(float, expected.log_likelihood)), abs=1e-3)

    # The stored rows are kept to the last digit. Only a q-value depends on the genes that were still to come.
    is_stored = expected.gene.isin([json.loads(line)["row"][0] for line in lines])
    kept = [column for column in expected if column != "q_value"]
    assert is_stored.any() and not is_stored.all()
    assert found.loc[is_stored, kept].values.tolist() == expected.loc[is_stored, kept].values.tolist()


def test_a_model_that_a_release_annotated_keeps_its_meaning():
    model = spi.load(ROOT / "tests" / "released" / "2109955" / "annotated.xml")
    assert model.distribution("X").variance == pytest.approx(10)
    assert model.distribution("N", 1).mean == pytest.approx(6)
