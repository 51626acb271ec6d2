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


@pytest.mark.parametrize("caller", ["command line", "Python"])
@each_release
def test_a_half_finished_run_resumes(release, caller, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "run"))
    _, *lines = (release / "fit.csv.journal").read_text().splitlines()
    if caller == "Python":
        counts = spi.read_counts("counts.csv", genes="rows")
        spi.fit_genes("model.xml", counts, "mRNA", ["k_on", "k_off", "k_tx"], out="fit.csv", workers=0)
    else:
        arguments = (
            "fit model.xml counts.csv --species mRNA --free k_on,k_off,k_tx --genes rows --out fit.csv --workers 0"
        )
        assert main(arguments.split()) == 0
    found, expected = (
        pd.read_csv(name, float_precision="round_trip", keep_default_na=False) for name in ("fit.csv", "expected.csv")
    )
    assert list(found.columns) == list(expected.columns)
    assert found.values.tolist()[: len(lines)] == [json.loads(line)["row"] for line in lines]
    assert found.log_likelihood.tolist() == pytest.approx(expected.log_likelihood.tolist(), abs=1e-3)
