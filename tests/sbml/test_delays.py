"""Fixed delays: marking a step, bioscrape's annotation, and the way back to SBML."""

import libsbml
import numpy as np
import pytest
from scipy import stats

import sbml_pathint as spi
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import expr as ex
from sbml_pathint._network.delays import with_fixed_delay
from tests.oracles import gap
from tests.sbml.test_draws import network_of
from tests.sbml.test_import import document

MODEL = """make: => N; 5; export: N => M; N/T; decay: M => ; M; pair: 2 M => ; M*(M - 1); T = 2
both: A -> B; A - B; copy: M => M + P; M; bind: P => ; P*M; idle: $S => ; S; export is "nuclear export"
"""


def delayed(network):
    return [reaction.id for reaction in network.reactions if reaction.is_delayed]


def bioscrape(fields, text="J: => ; 6; X => ; X; tau = 2; k = 3; theta = 0.5"):
    doc = document(text)
    note = f"<BioscrapeAnnotation><DelayType> {fields}</DelayType></BioscrapeAnnotation>"
    doc.getModel().getReaction("J").setAnnotation(note)
    return doc


@pytest.mark.parametrize("wanted", ["export", "nuclear export"])
def test_a_delay_is_kept_through_sbml(wanted):
    text = Scenario(with_fixed_delay(network_of(MODEL), wanted)).to_sbml()
    assert delayed(network_of(text)) == ["export"]
    again = Scenario(with_fixed_delay(network_of(text), "decay")).to_sbml()
    assert delayed(network_of(again)) == ["export", "decay"]
    assert again.count("<reading") == 2
    assert libsbml.readSBMLFromString(again).getNumErrors() == 0
    with pytest.raises(spi.ModelError, match="later release"):
        spi.load(text.replace('version="1" delay', 'version="2" delay'))


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ("exprot", "Did you mean 'export'"),
        ("make", "exactly one molecule"),
        ("pair", "exactly one molecule"),
        ("copy", "exactly one molecule"),
        ("both", "both ways"),
        ("bind", "not first-order in P"),
        ("idle", "not a reaction that changes"),
        (3, "id or name"),
    ],
)
def test_only_a_first_order_step_can_be_delayed(wanted, message):
    with pytest.raises(spi.ArgumentError, match=message):
        with_fixed_delay(network_of(MODEL), wanted)


def test_bioscrapes_fixed_delay_becomes_a_delayed_step():
    model = spi.load(bioscrape("type=fixed reactants= products=X,X delay=tau")).with_parameters(tau=4)
    for network in (network_of(model), network_of(model.to_sbml())):
        (step,) = (reaction for reaction in network.reactions if reaction.is_delayed)
        assert {name: change.value for name, change in step.changes.items()} == {"J_in_transit": -1, "X": 2}
        assert ex.evaluate(step.propensity, {"J_in_transit": 1, "tau": 4}) == 0.25
    assert spi.load(model.to_sbml()).parameters["tau"] == 4


def test_a_delay_that_is_a_local_parameter():
    doc = bioscrape("type=fixed reactants= products=X delay=wait")
    local = doc.getModel().getReaction("J").getKineticLaw().createLocalParameter()
    local.setId("wait")
    local.setValue(7)
    assert spi.load(doc).parameters == {"default_compartment": 1, "tau": 2, "k": 3, "theta": 0.5, "J_wait": 7}


def test_a_gamma_delay_of_whole_shape_is_a_chain():
    model = spi.load(
        bioscrape("type=gamma reactants= products=X k=k theta=theta", "J: => ; 6; species X; k=3; theta=1")
    )
    # Poisson, with a mean of 6 times the integral of the delay's distribution function up to time 2.
    mean = 6 * (2 * stats.gamma.cdf(2, 3, scale=0.5) - 1.5 * stats.gamma.cdf(2, 4, scale=0.5))
    pmf = model.with_parameters(theta=0.5).distribution("X", 2).pmf
    assert gap(pmf, stats.poisson.pmf(np.arange(60), mean)) < 1e-10
    with pytest.raises(spi.ModelError, match="k = 4"):
        model.with_parameters(k=4).distribution("X", 2)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("type=gaussian reactants= products=X mean=tau std=k", "'J_delay' uses a gaussian delay"),
        ("type=gamma reactants= products=X k=theta theta=k", "'J_delay' uses a gamma delay"),
        ("type=fixed reactants=X products= delay=tau", "'J_delay' uses a reactant-consuming delay"),
        ("type=fixed reactants= products=Y delay=tau", "'J'.*'Y', which is not defined"),
        ("type=fixed reactants= products=X delay=soon", "'J' has delay=soon"),
    ],
)
def test_other_delays_are_refused_by_name(fields, message):
    with pytest.raises(spi.PathIntError, match=message):
        spi.load(bioscrape(fields)).distribution("X", 1)
