"""Kernels stop on Ctrl-C, survive a fork, and are cached safely."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import sbml_pathint as spi
from tests.cli import table
from tests.oracles import REFERENCE, TELEGRAPH, gap, reference

XML = REFERENCE / "telegraph.xml"
COMMAND = [sys.executable, "-m", "sbml_pathint"]


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("question", ["'mRNA', 25, method='ladder'", "'mRNA', 25, method='contour'"])
@pytest.mark.slow
def test_ctrl_c_stops_a_long_solve(question):
    script = f"""import sbml_pathint as spi
model = spi.load({TELEGRAPH + "k_tx = 3000"!r})
model.distribution({question})
print(flush=True)
slow = spi.paper_model(5, 3, 1)
faster = {{name: 20 * rate for name, rate in slow.parameters.items() if name.startswith('R_')}}
slow.with_parameters(faster).distribution({question.replace("mRNA", "m1")})"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_threads_do_not_hang_a_forked_pool():
    script = f"""import multiprocessing, sbml_pathint as spi
from sbml_pathint._numerics.jit import thread_count
def solve(_):
    return thread_count(), spi.load({TELEGRAPH!r}).joint(["G_on", "mRNA"], 2).pmf.sum().round(8).item()
solve(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(solve, range(2)))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=200).strip() == str(
        [(1, 1.0)] * 2
    )


@pytest.mark.slow
def test_an_install_with_nowhere_to_cache_still_works(tmp_path):
    package = shutil.copytree(
        Path(spi.__file__).parent, tmp_path / "sbml_pathint", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in package.rglob("__init__.py"):
        (folder.parent / "__pycache__").write_text("")  # a file, so that even root cannot make the folder
    blocked = str(package / "__init__.py" / "below")
    environment = os.environ | {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": blocked}
    in_python = f"import sbml_pathint as spi; print(*spi.load({str(XML)!r}).distribution('mRNA').pmf)"
    compiled = subprocess.run(
        [sys.executable, "-c", in_python], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    result = subprocess.run(
        [*COMMAND, "solve", XML], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    assert gap(table(result.stdout).probability, reference("telegraph")["pmf"]["mRNA"][-1]) < 1e-8
    assert gap(table(result.stdout).probability, list(map(float, compiled.stdout.split()))) < 1e-14
    assert "compiling" in compiled.stderr


@pytest.mark.slow
def test_a_kernel_is_recompiled_when_a_file_that_it_uses_changes(tmp_path):
    package = shutil.copytree(
        Path(spi.__file__).parent, tmp_path / "sbml_pathint", ignore=shutil.ignore_patterns("__pycache__")
    )
    header = "from sbml_pathint._numerics.jit import jit, leaf\n"
    (package / "_solvers" / "helper.py").write_text(
        f"{header}from sbml_pathint._solvers.sign import SIGN\n@leaf\ndef signed(x):\n    return SIGN * x"
    )
    (package / "_solvers" / "kernel.py").write_text(
        f"{header}from sbml_pathint._solvers import helper\n@jit\ndef twice(x):\n    return 2 * helper.signed(x)"
    )

    def value_and_whether_compiled(sign):
        (package / "_solvers" / "sign.py").write_text(f"SIGN = {sign}")
        script = "from sbml_pathint._solvers.kernel import twice; print(twice(3))"
        result = subprocess.run([sys.executable, "-Bc", script], cwd=tmp_path, capture_output=True, text=True)
        return int(result.stdout), "compiling" in result.stderr

    assert [value_and_whether_compiled(sign) for sign in (1, 1, -1)] == [(6, True), (6, False), (-6, True)]


def solved_in_a_new_process(arguments, **environment):
    done = subprocess.run([*COMMAND, "solve", *arguments], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [float(line.split(",")[3]) for line in done.stdout.splitlines()[1:]], "compiling" in done.stderr


@pytest.mark.parametrize("times", ["0,0.5,2,inf", "inf"])
def test_a_small_first_solve_compiles_nothing_and_gives_the_same_numbers(tmp_path, times):
    text = tmp_path / "gene.ant"
    text.write_text(f"{TELEGRAPH}; mRNA = 7")
    found, has_compiled = solved_in_a_new_process(
        [str(text), "--time", times, "-s", "mRNA", "--n-max", "99"], NUMBA_CACHE_DIR=str(tmp_path)
    )
    expected = spi.load(text).distribution("mRNA", list(map(float, times.split(","))), n_max=99).pmf
    assert not has_compiled
    assert found == pytest.approx(expected.ravel(), abs=1e-10)


@pytest.mark.slow
def test_a_large_first_solve_is_compiled_after_all(tmp_path):
    found, has_compiled = solved_in_a_new_process([str(XML), "--set", "k_tx=3e4"], NUMBA_CACHE_DIR=str(tmp_path))
    assert has_compiled
    assert gap(found, spi.load(XML).with_parameters(k_tx=3e4).distribution("mRNA").pmf) < 1e-12


@pytest.mark.slow
def test_a_cache_that_names_a_class_of_an_earlier_version_is_replaced(tmp_path):
    package = shutil.copytree(
        Path(spi.__file__).parent, tmp_path / "sbml_pathint", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in "Old", "Newer":
        (package / "_solvers" / "kernel.py").write_text(
            "from typing import NamedTuple\nfrom sbml_pathint._numerics.jit import jit\n"
            f"class {name}(NamedTuple):\n    x: float\n@jit\ndef first(pair):\n    return pair.x"
        )
        script = f"from sbml_pathint._solvers.kernel import *; print(first({name}(3.0)))"
        assert subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, text=True) == "3.0\n"
