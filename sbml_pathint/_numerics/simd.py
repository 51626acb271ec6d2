"""Kernels get a SIMD vector type here: 16 doubles in vector registers, on which one operation acts at once.

Each of the 16 places is called a *lane*. The kernels' inner loops are too short for the automatic vectoriser, so they
are written on this type. LLVM lowers it to whatever vector instructions the processor has. The contour reads one vector
as 8 complex numbers: the real parts, then the imaginary parts.

Kernels can add, subtract and multiply vectors, multiply one by a number, and call the public functions below. Each of
those is written twice: as the LLVM code that kernels use, and as NumPy on an array of 16 numbers. The NumPy form says
what it does, and lets a kernel run without being compiled. `load` and `store` address a C-contiguous float64 array by
flat index, and check no bounds.
"""

import inspect
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable

from sbml_pathint._base.arrays import Floats

WIDTH = 16
POINTS = WIDTH // 2
_NEGLIGIBLE = 1e-120  # far above the denormals, on which processors are slow

_Function = TypeVar("_Function", bound=Callable[..., Any])
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_REAL, _IMAGINARY = list(range(POINTS)), list(range(POINTS, WIDTH))


class LanesType(types.Type):
    """A `LanesType` is numba's name for the vector."""


_LANES, _NUMBER = LanesType("PathIntLanes"), types.float64
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@register_jitable
def padded(n: int) -> int:
    """Return n rounded up to a whole number of vectors."""
    return -(-n // WIDTH) * WIDTH


@register_jitable
def empty(n: int) -> Floats:
    """Return room for n doubles that begins on a cache line, so that no load straddles two."""
    room = np.empty(n + 7)
    first = -np.int64(room.ctypes.data // 8) % 8
    return room[first : first + n]


def _shuffle(builder: Any, a: Any, b: Any, indices: list[int]) -> Any:
    """Build the vector of these lanes of `a` and `b`, where those of `b` are numbered after those of `a`."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(indices)), indices))


def _splat(builder: Any, x: Any) -> Any:
    """Build the vector with x in every lane."""
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), x, _INDEX(0))
    return _shuffle(builder, single, single, [0] * WIDTH)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Build a × b + c, which the processor may round only once."""
    return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))


def _absolute(builder: Any, a: Any) -> Any:
    """Build the absolute value of each lane."""
    fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.fabs.v16f64")
    return builder.call(fabs, [a])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    """Build the larger of `a` and `b` in each lane, which is `b` if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _halves(builder: Any, a: Any) -> tuple[Any, Any]:
    """Build the real and the imaginary parts of 8 complex numbers."""
    return _shuffle(builder, a, a, _REAL), _shuffle(builder, a, a, _IMAGINARY)


def _join(builder: Any, real: Any, imaginary: Any) -> Any:
    """Build 8 complex numbers from their real and imaginary parts."""
    return _shuffle(builder, real, imaginary, _REAL + _IMAGINARY)


def _norm(builder: Any, a: Any) -> Any:
    """Build the squared moduli of 8 complex numbers, as half a vector."""
    real, imaginary = _halves(builder, a)
    return _fma(builder, real, real, builder.fmul(imaginary, imaginary))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Build the pointer to the vector at a flat index of an array."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _is_doubles(array: Any) -> bool:
    """Return whether a numba type is a C-contiguous array of float64."""
    return isinstance(array, types.Array) and array.dtype == _NUMBER and array.layout == "C"


def load(array: Floats, index: Any) -> Floats:
    """Return the 16 doubles of `array` from a flat `index` on, as a vector."""
    return array.ravel()[index : index + WIDTH].copy()


def store(array: Floats, index: Any, value: Floats) -> None:
    """Write a vector to `array` from a flat `index` on."""
    array.ravel()[index : index + WIDTH] = value


type_callable(load)(lambda _: lambda array, index: _LANES(array, types.intp) if _is_doubles(array) else None)
type_callable(store)(
    lambda _: lambda array, index, value: types.none(array, types.intp, _LANES) if _is_doubles(array) else None
)


@lower_builtin(load, types.Array, types.intp)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Build the code of `load`."""
    return builder.load(_address(context, builder, signature, args), align=8)


@lower_builtin(store, types.Array, types.intp, _LANES)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Build the code of `store`."""
    builder.store(args[2], _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _built_by(build: Callable[..., Any], result: Any, *arguments: Any) -> Callable[[_Function], _Function]:
    """Return a decorator that makes kernels use the LLVM code from `build` for a function of these types."""

    def define(function: _Function) -> _Function:
        def typed(*given: Any) -> Any:
            return result(*arguments)

        typed.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda _: typed)
        lower_builtin(function, *arguments)(lambda context, builder, _, values: build(builder, *values))
        return function

    return define


def _folded(builder: Any, a: Any, combine: Callable[..., Any]) -> Any:
    """Build one number from all lanes, by combining the two halves of a vector again and again."""
    for n in (8, 4, 2, 1):
        a = combine(*(_shuffle(builder, a, a, list(range(i, i + n))) for i in (0, n)))
    return builder.extract_element(a, _INDEX(0))


def _flush(builder: Any, a: Any) -> Any:
    """Build the code of `flush`."""
    tiny = builder.fcmp_ordered("<", _absolute(builder, a), ir.Constant(_VECTOR, [_NEGLIGIBLE] * WIDTH))
    return builder.select(tiny, ir.Constant(_VECTOR, [0.0] * WIDTH), a)


def _complex_splat(builder: Any, real: Any, imaginary: Any) -> Any:
    """Build the code of `complex_splat`."""
    return _shuffle(builder, _splat(builder, real), _splat(builder, imaginary), [0] * POINTS + [WIDTH] * POINTS)


def _complex_times(builder: Any, a: Any, b: Any) -> Any:
    """Build the code of `complex_times`."""
    (ar, ai), (br, bi) = _halves(builder, a), _halves(builder, b)
    real = _fma(builder, ar, br, builder.fneg(builder.fmul(ai, bi)))
    return _join(builder, real, _fma(builder, ar, bi, builder.fmul(ai, br)))


def _complex_inverse(builder: Any, a: Any) -> Any:
    """Build the code of `complex_inverse`."""
    (real, imaginary), norm = _halves(builder, a), _norm(builder, a)
    return _join(builder, builder.fdiv(real, norm), builder.fneg(builder.fdiv(imaginary, norm)))


def _as_complex(a: Floats) -> np.ndarray:
    """Return the 8 complex numbers that a vector stands for."""
    return a[:POINTS] + 1j * a[POINTS:]


def _as_vector(z: np.ndarray) -> Floats:
    """Return the vector that stands for 8 complex numbers."""
    return np.concatenate([z.real, z.imag])


@_built_by(_splat, _LANES, _NUMBER)
def splat(x: float) -> Floats:
    """Return the vector with x in every lane."""
    return np.full(WIDTH, x, float)


@_built_by(_fma, _LANES, _LANES, _LANES, _LANES)
def multiply_add(a: Floats, b: Floats, c: Floats) -> Floats:
    """Return a × b + c, for three vectors."""
    return a * b + c


@_built_by(lambda builder, x, a, b: _fma(builder, _splat(builder, x), a, b), _LANES, _NUMBER, _LANES, _LANES)
def fma(x: float, a: Floats, b: Floats) -> Floats:
    """Return x × a + b, for a number x."""
    return x * a + b


@_built_by(
    lambda builder, x, a: _shuffle(builder, a, _splat(builder, x), [WIDTH, *range(WIDTH - 1)]), _LANES, _NUMBER, _LANES
)
def shift_in(x: float, a: Floats) -> Floats:
    """Return the vector of x, followed by all of `a` but its last lane."""
    return np.append(x, a[:-1])


@_built_by(lambda builder, bound, a: _larger(builder, bound, _absolute(builder, a)), _LANES, _LANES, _LANES)
def widen(bound: Floats, a: Floats) -> Floats:
    """Return the larger of `bound` and |a| in each lane."""
    return np.maximum(bound, np.abs(a))


@_built_by(lambda builder, a: _folded(builder, _absolute(builder, a), partial(_larger, builder)), _NUMBER, _LANES)
def largest(a: Floats) -> float:
    """Return the largest absolute value among the lanes."""
    return np.abs(a).max()


@_built_by(lambda builder, a: _folded(builder, a, builder.fadd), _NUMBER, _LANES)
def lane_sum(a: Floats) -> float:
    """Return the sum of the lanes."""
    return a.sum()


@_built_by(_flush, _LANES, _LANES)
def flush(a: Floats) -> Floats:
    """Return `a` with zero in place of values that are on their way to becoming denormal."""
    return np.where(np.abs(a) < _NEGLIGIBLE, 0.0, a)


@_built_by(_complex_splat, _LANES, _NUMBER, _NUMBER)
def complex_splat(real: float, imaginary: float) -> Floats:
    """Return 8 copies of one complex number."""
    return np.repeat([float(real), imaginary], POINTS)


@_built_by(_complex_times, _LANES, _LANES, _LANES)
def complex_times(a: Floats, b: Floats) -> Floats:
    """Return the products of 8 pairs of complex numbers."""
    return _as_vector(_as_complex(a) * _as_complex(b))


@_built_by(_complex_inverse, _LANES, _LANES)
def complex_inverse(a: Floats) -> Floats:
    """Return the reciprocals of 8 complex numbers."""
    return _as_vector(1 / _as_complex(a))


@_built_by(lambda builder, a: _join(builder, _norm(builder, a), _norm(builder, a)), _LANES, _LANES)
def squared_modulus(a: Floats) -> Floats:
    """Return |z|² of 8 complex numbers, in both halves of the vector."""
    return np.tile(a[:POINTS] ** 2 + a[POINTS:] ** 2, 2)


def _define_operator(function: Any, left: Any, build: Callable[..., Any]) -> None:
    """Let kernels use a binary operator between the type `left` and a vector."""
    type_callable(function)(lambda context: lambda a, b: _LANES if (a, b) == (left, _LANES) else None)
    lower_builtin(function, left, _LANES)(lambda context, builder, signature, args: build(builder, *args))


_define_operator(operator.add, _LANES, lambda builder, a, b: builder.fadd(a, b))
_define_operator(operator.sub, _LANES, lambda builder, a, b: builder.fsub(a, b))
_define_operator(operator.mul, _NUMBER, lambda builder, x, a: builder.fmul(_splat(builder, x), a))
_define_operator(operator.mul, _LANES, lambda builder, a, b: builder.fmul(a, b))
