"""Approximations under the tellurium backend."""

import numpy as np
import pytest
import tellurium as te

import sbml_pathint as spi
from tests.model.test_advice import ring
from tests.oracles import TELEGRAPH


def attached(text, **settings):
    runner = spi.attach(te.loada(text))
    runner.setIntegrator("pathint")
    for name, value in settings.items():
        runner.integrator.setValue(name, value)
    return runner


def test_a_first_order_script_gives_the_exact_moments_through_every_kind_of_change():
    def script(runner):
        columns = ["time", "mRNA", "var(mRNA)", "cov(mRNA, G_on)"]
        tables = [runner.simulate(0, 2, 5, columns)]
        runner.k_on = 3
        runner.thin("mRNA", 0.5)
        tables.append(runner.simulate(2, 3, 3, columns))
        runner.steadyState()
        runner.add_molecules("mRNA", 10)
        tables.append(runner.simulate(3, 4, 3, columns))
        runner.mRNA = 7
        return np.vstack([*tables, runner.simulate(4, 5, 3, columns), [runner.G_off] * 4])

    expected = script(attached(TELEGRAPH))
    assert script(attached(TELEGRAPH, method="linear-noise")) == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_the_refusal_of_a_large_network_names_a_setting_that_works():
    runner = attached(ring(10**6) + "; X1 = 0")
    with pytest.raises(spi.PathIntError, match=r'Use r\.integrator\.method = "linear-noise"'):
        runner.simulate(0, 5, 6)
    runner.integrator.method = "linear-noise"
    means = np.array(runner.simulate(0, 5, 6))
    assert means == pytest.approx(np.array(te.loada(ring(10**6) + "; X1 = 0").simulate(0, 5, 6)), rel=1e-4)
    now = runner.distribution("M")
    assert now.method == "linear-noise"
    assert runner.simulate(5, 6, 2, ["P(M=9)"])[0, 0] == pytest.approx(now.pmf[9], rel=1e-4)


def test_drivers_say_what_they_leave_out():
    runner = attached("=> S; 50; S => ; S; => M; 6*S; M => ; M; S = 50", drivers=["S"])
    with pytest.warns(spi.PathIntWarning) as caught:
        runner.simulate(0, 30, 2, ["M", "sd(M)"])
    assert any("leave out about 75%" in str(warning.message) for warning in caught)
