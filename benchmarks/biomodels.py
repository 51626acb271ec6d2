"""What answer each published network of shared/biomodels gets, and whether linear noise agrees with Gillespie runs."""

import csv
import multiprocessing
import statistics
import time
import warnings

import sbml_pathint as spi
from benchmarks.linear_noise import is_wrong, report
from benchmarks.timing import SHARED, duration, table
from sbml_pathint._model.model import scenario_of
from sbml_pathint._roadrunner.cost import seconds_for_runs

FOLDER = SHARED / "biomodels"
RUNS, SAMPLING_SECONDS = 500, 5.0
"""A model is sampled if this many runs are estimated to take no longer than this."""
LIMIT = 30
"""The seconds of processor time after which a method counts as giving no answer."""
KINDS = ("exact", "sampled", "linear noise", "linear noise, with a warning", "no answer")


def _solve(question, options, pipe):
    import resource

    resource.setrlimit(resource.RLIMIT_CPU, (LIMIT, LIMIT))
    warnings.simplefilter("ignore")
    began, found = time.process_time(), {}
    try:
        model = spi.load(FOLDER / question["file"], molecules_per_unit=float(question["molecules_per_unit"]))
        species, t = question["species"], float(question["time"])
        if "runs" not in options or seconds_for_runs(scenario_of(model), [species], [t], RUNS) <= SAMPLING_SECONDS:
            result = model.distribution(species, t, **options)
            found = {"mean": result.mean, "sd": result.sd, "label": result.approximation or "", "pmf": result.pmf}
    except spi.PathIntError as error:
        found = {"error": str(error)}
    pipe.send(found | {"seconds": time.process_time() - began})


def attempt(question, **options):
    """The outcome of one method in a child process, with the processor time that loading and solving took."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_solve, args=(question, options, theirs))
    child.start()
    theirs.close()
    try:
        return ours.recv()
    except EOFError:
        return {"error": "stopped at the limit on time", "seconds": LIMIT}
    finally:
        child.join()


def answer(question):
    """The best kind of answer, what it cost, what the exact methods cost, and how linear noise compares with runs."""
    exact = attempt(question)
    if "mean" in exact:
        return "exact", exact, exact["seconds"], None
    sampled = attempt(question, method="sample", runs=RUNS, seed=1, workers=0)
    noise = attempt(question, method="linear-noise")
    warned = "far off" in noise.get("label", "")
    if "mean" not in sampled:
        return (KINDS[2 + warned] if "mean" in noise else KINDS[4]), noise, exact["seconds"], None
    counts = [n for n, p in enumerate(sampled["pmf"]) for _ in range(round(p * RUNS))]
    comparison = (warned, is_wrong(noise["mean"], noise["sd"], counts)) if "mean" in noise else None
    return "sampled", sampled, exact["seconds"], comparison


def main():
    if not FOLDER.is_dir():
        print("\nThe published models are not beside the checkout, in ../shared/biomodels.")
        return
    for options in ({}, {"method": "linear-noise"}, {"method": "sample", "runs": 2, "workers": 0}):  # imports, for all
        spi.load("=> X; 900/(1 + X/100); X => ; X").distribution("X", 1.0, **options)
    answers = []

    def rows():
        for question in csv.DictReader((FOLDER / "questions.csv").read_text().splitlines()):
            answers.append(answer(question))
            kind, found, exact_seconds, _ = answers[-1]
            result = f"{found['mean']:.3g} ± {found['sd']:.2g}" if "mean" in found else found["error"][:100]
            yield question["file"].partition(".")[0], kind, result, duration(found["seconds"]), duration(exact_seconds)

    table("Published networks", ("file", "answer", "mean ± sd", "its time", "time of the exact methods"), rows())
    seconds = {kind: [found["seconds"] for each, found, *_ in answers if each == kind] for kind in KINDS}
    summary = [(kind, len(x), duration(statistics.median(x)), duration(max(x))) for kind, x in seconds.items() if x]
    table("Answers by kind", ("answer", "files", "median time", "longest"), summary)
    report("Linear noise on those that were sampled", [comparison for *_, comparison in answers if comparison])
