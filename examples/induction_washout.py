"""An inducer is added at time 1 and washed out at time 4. The distribution carries on through both changes."""

import matplotlib.pyplot as plt
import numpy as np
import tellurium as te

import sbml_pathint as spi


def main(plot="induction_washout.png"):
    r = spi.attach(
        te.loada("""
            Off => On; a*inducer*Off
            On => Off; b*On
            On => On + M; r*On
            M => ; d*M
            Off = 1; inducer = 0.1; a = 2; b = 1; r = 30; d = 0.8
        """)
    )
    r.setIntegrator("pathint")
    r.selections = ["time", "M", "sd(M)"]

    figure, (course, spread) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    rows = []
    for start, end, changes in [(0, 1, {}), (1, 4, {"inducer": 1}), (4, 5, {"inducer": 0, "d": 1.6})]:
        r.setValues(changes)
        rows.append(r.simulate(start, end, 31))
        r.distribution("M").plot(spread)

    time, mean, sd = np.vstack(rows).T
    course.plot(time, mean, label="mean")
    course.plot(time, sd, label="standard deviation")
    course.set(xlabel="time", ylabel="M (molecules)")
    course.legend()
    spread.set(xlim=(-0.5, 45), ylim=(0, 0.15))
    figure.savefig(plot)
    return r.distribution("M")


if __name__ == "__main__":
    main()
