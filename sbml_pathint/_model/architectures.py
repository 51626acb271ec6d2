"""This file builds the built-in promoter architectures, such as the telegraph model.

They share parameter names, so that a smaller one's estimates are a starting point for a larger one.

To add one, give it a case in `_build`, and its name in `is_architecture` and in the docstring and the message of
`architecture`. Add it to `burst_formulas` if it bursts, and to `DEFAULT` if `rank` should try it.
"""

import functools
import itertools
import re

from sbml_pathint._base import ArgumentError
from sbml_pathint._model.builders import NetworkBuilder
from sbml_pathint._model.model import Model
from sbml_pathint._network import expr as ex

# The architectures that `rank` compares unless it is given others.
CHOICES = "constitutive, bursty, telegraph, leaky, refractory, states_3 to states_8, and sites_2 to sites_4"
"""The names of the built-in models, as messages list them."""
DEFAULT = ("constitutive", "telegraph", "leaky", "refractory", "states_3", "sites_2")
_NAME_WITH_SIZE = re.compile(r"states_[3-8]|sites_[2-4]")


def is_architecture(name: str) -> bool:
    """Return whether a name is that of a built-in model."""
    return name in (*DEFAULT, "bursty") or bool(_NAME_WITH_SIZE.fullmatch(name))


def architecture(name: str, *, splicing: bool = False) -> Model:
    """Return a built-in model of a gene, which starts with the promoter off and no RNA.

    Args:
        name: "constitutive", "bursty" (instant bursts of geometric size), "telegraph", "leaky", "refractory",
            "states_3" to "states_8" (a chain of off states before the on state), or "sites_2" to "sites_4"
            (a row of the paper's binding sites).
        splicing: whether transcription makes `pre_mRNA`, which becomes `mRNA` at the rate `k_splice`.

    Returns:
        The model. Its species `mRNA` decays at the rate `d` = 1, so times are in mRNA lifetimes.

    Examples:
        >>> import sbml_pathint as spi
        >>> sorted(spi.architecture("telegraph").parameters.items())
        [('d', 1.0), ('k_off', 2.0), ('k_on', 1.0), ('k_tx', 30.0)]
    """
    if not isinstance(name, str) or not is_architecture(name):
        raise ArgumentError(f"there is no architecture {name!r}. Choose from {CHOICES}.")
    return _build(name, bool(splicing))


def burst_formulas(name: str) -> dict[str, str]:
    """Return formulas for an architecture's burst frequency and burst size, or nothing if they are not simple.

    The frequency is the inverse of the mean time between bursts, and the size is the mean number of molecules in one.
    """
    kind, _, size = name.partition("_")
    frequency, made = "k_on", "k_tx"
    if kind == "refractory":
        frequency = "1/(1/k_on + 1/k_recover)"
    elif kind == "states":
        time_off = "1"  # the time spent in all off states, over that in the first
        for depth in reversed(range(2, int(size))):
            time_off = f"1 + k_sleep_{depth}/k_wake_{depth}*({time_off})"
        frequency = f"k_on/({time_off})"
    elif name == "sites_2":  # a burst lasts while any site is bound
        made = "(k_tx + k_tx_2*k_on/(4*k_off_near))"
    elif kind not in ("telegraph", "leaky"):
        return {}
    return {"burst_frequency": frequency, "burst_size": f"{made}/k_off"}


@functools.cache
def _build(name: str, splicing: bool) -> Model:
    """Build an architecture. A model never changes, so all callers share one, with its remembered plans."""
    builder = NetworkBuilder(name, f"The {name} promoter.")
    transcript = "pre_mRNA" if splicing else "mRNA"
    rate, react = builder.parameter, builder.react
    kind, _, size = name.partition("_")
    if kind == "constitutive":
        react("transcribe", None, transcript, rate("k_tx", 10.0))
    elif kind == "bursty":
        builder.burst("burst", transcript, rate("burst_frequency", 1.0), rate("burst_size", 10.0))
    elif kind == "sites":
        _add_sites(builder, int(size), transcript)
    else:
        builder.amounts = {"G_off": 1.0, "G_on": 0.0}
        react("activate", "G_off", "G_on", rate("k_on", 1.0))
        react("deactivate", "G_on", "G_refractory" if kind == "refractory" else "G_off", rate("k_off", 2.0))
        react("transcribe", None, transcript, rate("k_tx", 30.0), "G_on")
        if kind == "leaky":
            react("leak", None, transcript, rate("k_leak", 1.0), "G_off")
        if kind == "refractory":
            builder.amounts["G_refractory"] = 0.0
            react("recover", "G_refractory", "G_off", rate("k_recover", 2.0))
        for depth in range(2, int(size or 0)):
            above, state = "G_off" if depth == 2 else f"G_off_{depth - 1}", f"G_off_{depth}"
            builder.amounts[state] = 0.0
            react(f"sleep_{depth}", above, state, rate(f"k_sleep_{depth}", 0.3))
            react(f"wake_{depth}", state, above, rate(f"k_wake_{depth}", 0.3))
    if splicing:
        react("splice", transcript, "mRNA", rate("k_splice", 3.0))
    react("decay", "mRNA", None, rate("d", 1.0))
    builder.amounts |= {transcript: 0.0, "mRNA": 0.0}
    return builder.model()


def _add_sites(builder: NetworkBuilder, n: int, product: str) -> None:
    """Add a row of n equal binding sites, where the number that are bound sets the rate of transcription.

    Site i is `x{i}` when empty and `y{i}` when bound. A factor binds each site at k_on / n. It leaves at k_off, or at
    k_off_near beside a bound site.
    """
    rate, sites = builder.parameter, range(1, n + 1)
    for i in sites:
        builder.amounts |= {f"x{i}": 1.0, f"y{i}": 0.0}
        builder.react(f"bind_{i}", f"x{i}", f"y{i}", ex.mul(ex.const(1 / n), rate("k_on", 1.0)))
        neighbours = [j for j in (i - 1, i + 1) if j in sites]
        terms = []
        for kinds in itertools.product("xy", repeat=len(neighbours)):
            beside = [ex.symbol(f"{kind}{j}") for kind, j in zip(kinds, neighbours, strict=True)]
            terms.append(ex.mul(rate("k_off_near" if "y" in kinds else "k_off", 1.0), *beside))
        builder.react(f"unbind_{i}", f"y{i}", f"x{i}", ex.add(*terms))
    for kinds in itertools.product("xy", repeat=n):
        bound = kinds.count("y")
        level = rate({0: "k_leak", 1: "k_tx"}.get(bound, f"k_tx_{bound}"), 1.0 + 15 * bound)
        state = [f"{kind}{i}" for kind, i in zip(kinds, sites, strict=True)]
        builder.react(f"transcribe_{''.join(kinds)}", None, product, level, *state)
