"""Regulated genes against the same model capped by hand, and periodic protocols at late times."""

import sbml_pathint as spi
from benchmarks.timing import duration, nudge, side_by_side, table
from tests.cases import row_named

PULSES = "=> G; k*on*(1 - G); G => ; G; => M; 30*G; M => ; 0.5*M; k = 1; on := piecewise(1, rem(time, 4) < 1, 0.1)"
WAVE = "=> G; k*(1 + sin(2*pi*time/4))*(1 - G); G => ; G; => M; 30*G; M => ; 0.5*M; k = 1"
STABLE = (
    "=> n M; k; n := poisson(exponential(0.2)); k = 1; next = 4; at time > next: M = binomial(M, 0.5), next = next + 4"
)


def solver(text, species, t):
    model = spi.load(text)
    return lambda: model.with_parameters(k=model.parameters["k"] * nudge()).distribution(species, t)


def against_a_cap(name):
    row = row_named("regulated", name)
    text, question = row["model"].replace("=> T; 20", "k = 20; => T; k"), (row["species"], row["time"])
    capped = text.replace("=> T; k", "=> T; piecewise(k, T < 60, 0)")
    by_hand, ours = side_by_side(solver(capped, *question), solver(text, *question))
    return name, duration(by_hand), duration(ours), f"{ours / by_hand:.2f}×"


def late(label, text, period):
    solvers = [solver(text, "M", (periods + 0.25) * period) for periods in (10, 1000)]
    solvers[0]()
    early, later = side_by_side(*solvers, rounds=3)
    return label, duration(early), duration(later), f"{later / early:.2f}×"


def main():
    rows = map(against_a_cap, ("factor_drives_gene", "factor_to_protein"))
    table("A factor switches a promoter", ("workload", "capped by hand", "automatic", "ratio"), rows)
    dividing = row_named("random", "periodic_division")["model"].replace("40*On", "k*On; k = 40")
    cases = [
        ("a telegraph gene in a dividing cell", dividing, 2),
        ("pulses of an inducer", PULSES, 4),
        ("a sinusoidal inducer", WAVE, 4),
        ("bursts of a stable protein, with division", STABLE, 4),
    ]
    table("Periodic protocols", ("protocol", "10th period", "1,000th period", "ratio"), (late(*case) for case in cases))
