"""An ordinary tellurium script, and the two lines that make its results exact for an ensemble of cells."""

import tellurium as te

import sbml_pathint as spi


def main(plot="first_script.png"):
    r = te.loada("""
        G_off => G_on; k_on*G_off
        G_on => G_off; k_off*G_on
        G_on => G_on + mRNA; k_tx*G_on
        mRNA => ; d*mRNA
        G_off = 1; k_on = 0.5; k_off = 1.5; k_tx = 40; d = 1
    """)
    spi.attach(r)
    r.setIntegrator("pathint")

    print(r.simulate(0, 10, 6, ["time", "mRNA", "sd(mRNA)", "P(mRNA=0)"]))
    stationary = r.distribution("mRNA", float("inf"))
    stationary.plot().figure.savefig(plot)
    return stationary


if __name__ == "__main__":
    main()
