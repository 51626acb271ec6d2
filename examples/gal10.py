"""Fit the smFISH data of yeast GAL10 from Fu et al. (eLife 11:e82493, 2022), across the cell cycle and by brightness.

    python examples/gal10.py FOLDER

The data come with the authors' package, github.com/palmtree2013/RNAInferenceTool.jl. Put them into one folder, with a
line for each cell: the mature counts in mature_set1_G1.txt and mature_set1_G2.txt, and the brightness of the
transcription site in site_set1_G1.txt and site_set1_G2.txt.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

import sbml_pathint as spi

RATES = ["k_off", "k_on", "k_tx"]
BRIGHTNESS_OF_ONE_RNA = {1: 16001.8465, 2: 15933.2925}  # in each set of experiments
PARTLY_LABELLED = 862 / 3062  # the share of its way along the gene in which a transcript is still gaining probes

NASCENT = spi.load("""
    Off => On; k_on*Off;  On => Off; k_off*On;  => N; k_tx*On
    release: N => ; N/T
    Off = 1; On = 0; N = 0; k_on = 1; k_off = 1; k_tx = 20; T = 0.785
""").with_fixed_delay("release")


def brightness(seen, n):
    """Return the probability that a site of n transcripts is as bright as `seen` whole RNAs, rounded down.

    A transcript is either fully labelled, or has a uniform share of its probes. The sum of k such shares has the whole
    part j with the probability A(k, j)/k!, where A are the Eulerian numbers.
    """
    most = n.max()
    counts = np.arange(most + 1)
    shares = np.eye(1, most + 1)[0]  # the distribution of j for k = 0
    lacking = np.zeros((most + 1, most + 2))  # [k, k - j]: how much dimmer than k whole RNAs the k transcripts are
    for k in counts:
        if k > 1:
            shares = ((counts + 1) * shares + np.maximum(k - counts, 0) * np.roll(shares, 1)) / k
        lacking[k, : k + 1] = shares[k::-1]
    numbers, places = np.unique(n, return_inverse=True)
    by_number = stats.binom.pmf(counts, numbers[:, None], PARTLY_LABELLED) @ lacking
    return by_number[places.reshape(n.shape), np.where(seen <= n, n - seen, -1)]  # the last column holds zeros


def as_outliers(readings):
    """Return the share of outliers that is the same as the authors' floor of 0.1/cells under every probability."""
    total = 0.1 / len(readings) * (readings.max() + 1)
    return total / (1 + total)


def fit_site(folder, phase, experiment=1):
    """Fit the switching rates per minute to the brightness of the transcription site, in G1 or in G2."""
    signal = np.loadtxt(Path(folder) / f"site_set{experiment}_{phase}.txt")
    readings = (signal // BRIGHTNESS_OF_ONE_RNA[experiment]).astype(int)
    alleles = {"G1": 1, "G2": 2}[phase]
    return spi.fit(NASCENT, readings, "N", RATES, alleles=alleles, detection=brightness, outliers=as_outliers(readings))


def dosage_compensation(folder):
    """Test whether each of the two copies in G2 is switched on less often than the one copy in G1."""
    g1, g2 = (np.loadtxt(Path(folder) / f"mature_set1_{phase}.txt").astype(int) for phase in ("G1", "G2"))
    counts, copies = np.concatenate([g1, g2]), np.repeat([1, 2], [len(g1), len(g2)])
    cells = {"alleles": copies, "groups": np.where(copies == 1, "G1", "G2"), "outliers": as_outliers(counts)}
    return spi.compare("telegraph", counts, **cells, vary="k_on", separate=["k_off", "k_tx"], workers=0).iloc[0]


def main(folder):
    test = dosage_compensation(folder)
    print(f"In G2, each copy switches on {2**test.log2_fc_k_on:.2f} times as often as in G1 (p = {test.p_value:.1g}).")
    for phase in ("G1", "G2"):
        print(f"\nThe transcription site in {phase}\n{fit_site(folder, phase)}")


if __name__ == "__main__":
    main(sys.argv[1])
