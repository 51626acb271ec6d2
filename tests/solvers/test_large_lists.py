"""The two methods for large lists of states: Chebyshev's series in time, and the iteration for a stationary law."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import sbml_pathint as spi
from sbml_pathint._numerics.uniformisation import Powers
from sbml_pathint._solvers.master_equation import iteration, state_list, stationary
from tests.oracles import gap


def random_generator(seed, size=60):
    """A leaky chain with quick reversible steps and slower one-way steps, as a dense matrix [to, from]."""
    rng = np.random.default_rng(seed)
    quick = np.diag(rng.uniform(0, 10 ** rng.uniform(1, 3), size - 1), 1)
    rates = quick + quick.T * rng.uniform(0.5, 2) + (rng.random((size, size)) < 0.03) * 10 ** rng.uniform(-1, 2)
    np.fill_diagonal(rates, 0.0)
    return rates - np.diag(rates.sum(axis=0) + 0.1 * rng.random(size))


def by_chebyshev(generator, y, t, tail):
    rows, columns = (np.ascontiguousarray(x) for x in np.nonzero(generator > 0))
    return Powers(generator.diagonal().copy(), rows, columns, generator[rows, columns], 1.0).by_chebyshev(
        y, t, tail, 1e-11
    )


def test_chebyshevs_series_is_within_its_bound_or_gives_up():
    solved = 0
    for seed in range(60):
        generator, y, tail = random_generator(seed), np.eye(60)[seed], 10.0 ** -(3 + seed % 10)
        if (found := by_chebyshev(generator, y, 1.0, tail)) is not None:
            solved += 1
            expected = linalg.expm(generator) @ y
            assert np.abs(found.y - expected).sum() <= found.left_out + 1e-11 <= tail + 1e-11
            assert np.abs(found.average - np.linalg.solve(generator, expected - y)).sum() <= tail + 1e-10
    assert 25 < solved < 60


def test_a_distribution_that_travels_too_far_for_one_series_is_taken_in_pieces():
    births = 500 * (np.eye(700, k=-1) - np.eye(700))
    assert by_chebyshev(births, np.eye(700)[0], 1.0, 1e-12) is None
    model = spi.load("A => B; 2e3*A; B => A; 2e3*B; => M; 200*(A + B); M => ; 0.1*M; A = 5; B = 0")
    expected = stats.poisson.pmf(np.arange(3000), -1e4 * math.expm1(-0.15))
    assert gap(model.distribution("M", 1.5, method="direct").pmf, expected) < 1e-10


@pytest.fixture
def iterating(monkeypatch):
    """Make every list after a small first one too large to factorise, and collect what the iteration returns."""
    found, iterate = [], iteration.iterated_limit
    monkeypatch.setattr(stationary, "_SECONDS_FOR_PROOF", 1e-12)
    monkeypatch.setattr(state_list, "_FIRST_GUESS", 60)
    monkeypatch.setattr(iteration, "iterated_limit", lambda *given: found.append(iterate(*given)) or found[-1])
    return found


def random_circuit(seed):
    """A switching gene and two species that regulate it and each other, on time scales up to 1,000 apart."""
    rng = np.random.default_rng(seed)
    gene, speed = (10 ** rng.uniform([-1.5, -1.5], [1.5, 1.5])).tolist()
    level, other, half = (10 ** rng.uniform([0.3, 0.2, 0.3], [1.4, 1.2, 1.2])).tolist()
    hill = f"(B/{half})^{rng.integers(1, 4)}"
    on, off = (
        (f"(0.2 + {hill})/(1 + {hill})", "0.5") if rng.random() < 0.5 else ("1", f"(0.2 + {hill})/(1 + 0.2*{hill})")
    )
    size = rng.choice([1, 1, 3])
    return (
        f"=> G; {gene}*{on}*(1 - G); G => ; {gene}*{off}*G; => {size} A; {level / size}*(G + 0.1); A => ; A; "
        f"=> B; {speed * other}*(0.1 + A/(3 + A)); B => ; {speed}*B; A + B => A; {0.05 * speed * rng.random()}*A*B"
    )


@pytest.mark.filterwarnings("ignore:A distant mode")
@pytest.mark.parametrize("seed", range(8))
def test_the_iterations_estimate_covers_its_error_against_elimination(seed, request):
    model, species, tolerance = spi.load(random_circuit(seed)), "AB"[seed % 2], [1e-3, 1e-5][seed // 2 % 2]
    expected = model.distribution(species, method="direct")
    iterated = request.getfixturevalue("iterating")
    found = model.distribution(species, method="direct", tolerance=tolerance)
    assert iterated
    assert found.lost_mass_is_estimate
    assert found.approximation == "a distant mode is not ruled out"
    assert gap(found.pmf, expected.pmf) <= found.lost_mass + 4e-3 * tolerance <= 0.51 * tolerance


@pytest.mark.filterwarnings("ignore:A distant mode")
@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("Off => On; 1e-13*Off; On => Off; 3e-13*On; Off = 1; => X; 20 + 20*On; X => ; X", 25),
        ("Off => On; 1e-9*Off; Off = 1; => X; 20 + 20*On; X => ; X", 40),
        ("U => On; U; U => Off; 3*U; U = 1; => X; 20 + 20*On; X => ; X", 25),
    ],
    ids=["a rare switch", "a latch", "two fates"],
)
def test_the_iteration_does_not_mistake_slow_or_absent_mixing_for_convergence(text, mean, iterating):
    model = spi.load(f"{text}; => Y; 0.1*X; Y => ; Y")
    assert model.distribution("Y", method="direct", tolerance=1e-3).mean == pytest.approx(mean / 10, abs=0.01)
