"""A newcomer's mistakes get errors in the terms of the command that was typed."""

import shlex

import pytest

import sbml_pathint as spi
from tests.oracles import REFERENCE

FIT = "fit bursty cells.csv --columns RNA"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cells.csv").write_text("RNA,condition\n1,a\n5,a\n0,b\n7,b\n")
    (tmp_path / "genes.csv").write_text("gene,c1,c2,c3\nActb,1,5,0\nMyc,2,0,3\n")
    (tmp_path / "gene.xml").write_bytes((REFERENCE / "telegraph.xml").read_bytes())


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve telegrph", "built-in model. Check the path, or choose from constitutive, bursty, telegraph"),
        ("solve telegraph --time -1", "from 0 on, or inf."),
        ("solve cells.csv", "unexpected ','. Mend it there."),
        ("run absent.sedml", "No such file or directory. Check the path."),
        ("first-passage telegraph mRNA", "Put the whole condition in quotes."),
        ("first-passage telegraph 'mRNA > 3 and time < 2'", "time cannot be used"),
        (f"{FIT} --groups typo", "no column 'typo' for --groups. Choose from"),
        (f"{FIT} --size-factors typo", "no column 'typo' for --size-factors"),
        (f"{FIT} --alleles typo", "no column 'typo' for --alleles"),
        (f"{FIT} --known d=typo", "no column 'typo' for --known"),
        (f"{FIT} --capture mRNA=typo", "no column 'typo' for --capture"),
        (f"{FIT} --groups condition --annotations typo", "no column 'typo' for `annotations`"),
        (f"{FIT} --per-gene absent.csv", "No such file or directory. Give the path of a readable file."),
        ("compare bursty cells.csv --columns RNA --groups condition --samples typo", "'typo' for --samples"),
        ("fit bursty genes.csv --genes rows --groups typo", "no row 'typo' for --groups"),
        ("fit gene.xml cells.csv --columns RNA", "--species mRNA"),
        ("rank cells.csv --columns RNA --model gene.xml", "with --species"),
        ("rank cells.csv --columns RNA --model absent.xml", "cannot read absent.xml"),
    ],
)
def test_an_error_names_the_mistake_and_a_remedy(run, command, words):
    assert words in run(*shlex.split(command), status=2)[1]


def test_a_file_without_an_ending_is_not_taken_for_a_mistyped_built_in_model(tmp_path):
    (tmp_path / "telegrph").write_text("=> M; k; k = 3")
    assert spi.load("telegrph").parameters["k"] == 3


def test_a_species_may_be_named_time():
    clock = spi.load('=> M; 2; M = 0; M is "time"')
    assert clock.first_passage("time >= 3").mean == pytest.approx(1.5)
