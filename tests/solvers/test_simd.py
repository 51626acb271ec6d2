"""Each operation on lanes against NumPy. They rest on numba's internals, so a new numba shows here first."""

import numba
import numpy as np
import pytest

from sbml_pathint._numerics import simd
from sbml_pathint._numerics.simd import POINTS, WIDTH, load, splat, store


def as_complex(a):
    return a[:POINTS] + 1j * a[POINTS:]


def as_lanes(z):
    return np.concatenate([z.real, z.imag])


OPERATIONS = {  # on lanes, and in NumPy
    "add": (lambda x, a, b: a + b,) * 2,
    "subtract": (lambda x, a, b: a - b,) * 2,
    "scale": (lambda x, a, b: x * a,) * 2,
    "splat": (lambda x, a, b: splat(x), lambda x, a, b: np.full(WIDTH, x)),
    "fma": (lambda x, a, b: simd.fma(x, a, b), lambda x, a, b: x * a + b),
    "multiply_add": (lambda x, a, b: simd.multiply_add(a, b, a), lambda x, a, b: a * b + a),
    "shift_in": (lambda x, a, b: simd.shift_in(x, a), lambda x, a, b: np.r_[x, a[:-1]]),
    "widen": (lambda x, a, b: simd.widen(a, b), lambda x, a, b: np.maximum(a, abs(b))),
    "largest": (lambda x, a, b: splat(simd.largest(a)), lambda x, a, b: np.full(WIDTH, abs(a).max())),
    "flush": (lambda x, a, b: simd.flush(1e-120 * a), lambda x, a, b: np.where(abs(a) < 1, 0, 1e-120 * a)),
    "complex_splat": (lambda x, a, b: simd.complex_splat(x, 2.0), lambda x, a, b: np.repeat([x, 2.0], POINTS)),
    "complex_times": (
        lambda x, a, b: simd.complex_times(a, b),
        lambda x, a, b: as_lanes(as_complex(a) * as_complex(b)),
    ),
    "complex_inverse": (lambda x, a, b: simd.complex_inverse(a), lambda x, a, b: as_lanes(1 / as_complex(a))),
    "squared_modulus": (lambda x, a, b: simd.squared_modulus(a), lambda x, a, b: np.tile(abs(as_complex(a)) ** 2, 2)),
}


@numba.njit
def copy(source, i, target, j):
    store(target, j, load(source, i))


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_matches_numpy(name):
    operation, expected = numba.njit(OPERATIONS[name][0]), OPERATIONS[name][1]
    apply = numba.njit(lambda x, a, b, out: store(out, 0, operation(x, load(a, 0), load(b, 0))))
    random, out = np.random.default_rng(0), np.empty(WIDTH)
    for _ in range(100):
        x, (a, b) = random.normal(), random.normal(size=(2, WIDTH))
        apply(x, a, b, out)
        np.testing.assert_allclose(out, expected(x, a, b), rtol=1e-11)


def test_load_and_store_take_any_flat_index_and_touch_nothing_else():
    source, target, expected = np.arange(1.0, 41), np.zeros((5, 7)), np.zeros(35)
    copy(source, 3, target, 5)
    expected[5 : 5 + WIDTH] = source[3 : 3 + WIDTH]
    assert np.array_equal(target.ravel(), expected)


@pytest.mark.parametrize("array", [np.zeros(64)[::2], np.zeros(64, np.float32), np.zeros(64, np.int64)])
def test_arrays_of_another_kind_do_not_compile(array):
    with pytest.raises(numba.TypingError):
        copy(array, 0, np.zeros(WIDTH), 0)


def test_padding():
    assert [simd.padded(n) for n in (0, 1, WIDTH, WIDTH + 1)] == [0, WIDTH, WIDTH, 2 * WIDTH]


@pytest.mark.parametrize("allocate", [simd.empty, numba.njit(lambda n: simd.empty(n))])
def test_work_space_begins_on_a_cache_line(allocate):
    arrays = [allocate(n) for n in range(1, 50)]
    assert [(len(a), a.ctypes.data % 64) for a in arrays] == [(n, 0) for n in range(1, 50)]
