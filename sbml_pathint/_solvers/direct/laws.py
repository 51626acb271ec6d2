"""Formulas as arrays of instructions, so that a kernel can evaluate them at any state without compiling a model."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._solvers.numerics.jit import inner, jit, leaf

OPERATIONS = (
    *("mul", "add", "div", "pow", "if", "lt", "le", "eq", "min", "max", "abs", "floor", "factorial", "exp", "log"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
)
_MUL, _ADD, _DIV, _POW, _IF, _LT, _LE, _EQ, _MIN, _MAX, _ABS, _FLOOR, _FACTORIAL, _EXP, _LOG = range(15)
_SIN, _COS, _TAN, _SINH, _COSH, _TANH, _ARCSIN, _ARCCOS, _ARCTAN, _ARCSINH, _ARCCOSH, _ARCTANH = range(15, 27)


class Laws(NamedTuple):
    """The registers hold a state, then a segment's rates, then constants, and last the result of each instruction."""

    registers: Floats
    """With the constants in place."""
    operations: Ints
    arguments: Ints
    first_argument: Ints
    outputs: Ints
    cancellation: float
    """A sum this much smaller than its terms is zero."""

    def loaded(self, n_variables: int, rates: Floats) -> Floats:
        """Registers for each row of a segment's rates."""
        registers = np.repeat(self.registers[None], len(rates), axis=0)
        registers[:, n_variables : n_variables + rates.shape[1]] = rates
        return registers

    def at(self, states: Floats, rates: Floats) -> Floats:
        """[state, output]"""
        return _tabulate(self, self.loaded(states.shape[1], rates[None])[0], np.ascontiguousarray(states))

    def moved_by(self, registers: Ints) -> Ints:
        """The instructions whose results depend on some registers."""
        moved, first = set(registers.tolist()), len(self.registers) - len(self.operations)
        for i in range(len(self.operations)):
            if not moved.isdisjoint(self.arguments[self.first_argument[i] : self.first_argument[i + 1]].tolist()):
                moved.add(first + i)
        return np.array(sorted(r - first for r in moved if r >= first), np.int64)


@leaf
def _function(operation: int, x: float) -> float:
    if operation == _EXP:
        return np.exp(x)
    if operation == _LOG:
        return np.log(x)
    if operation == _ABS:
        return abs(x)
    if operation == _FLOOR:
        return np.floor(x)
    if operation == _FACTORIAL:
        return math.gamma(x + 1.0)
    if operation <= _TAN:
        return np.sin(x) if operation == _SIN else np.cos(x) if operation == _COS else np.tan(x)
    if operation <= _TANH:
        return np.sinh(x) if operation == _SINH else np.cosh(x) if operation == _COSH else np.tanh(x)
    if operation <= _ARCTAN:
        return np.arcsin(x) if operation == _ARCSIN else np.arccos(x) if operation == _ARCCOS else np.arctan(x)
    return np.arcsinh(x) if operation == _ARCSINH else np.arccosh(x) if operation == _ARCCOSH else np.arctanh(x)


@leaf
def _of_two(operation: int, a: float, b: float) -> float:
    if operation == _DIV:
        return a / b
    if operation == _POW:
        return a * a if b == 2 else a**b
    if operation <= _EQ:
        return 1.0 if (a < b if operation == _LT else a <= b if operation == _LE else a == b) else 0.0
    return np.minimum(a, b) if operation == _MIN else np.maximum(a, b)


@leaf
def execute(laws: Laws, registers: Floats, i: int) -> None:
    """Carry out one instruction."""
    operation, arguments = laws.operations[i], laws.arguments
    first, end = laws.first_argument[i], laws.first_argument[i + 1]
    value = registers[arguments[first]]
    if operation == _MUL:
        for k in range(first + 1, end):
            value *= registers[arguments[k]]
    elif operation == _ADD:
        size = abs(value)
        for k in range(first + 1, end):
            value += registers[arguments[k]]
            size += abs(registers[arguments[k]])
        if abs(value) < laws.cancellation * size:
            value = 0.0
    elif operation == _IF:
        value = registers[arguments[first + 1 if value != 0 else first + 2]]
    elif operation <= _MAX:
        value = _of_two(operation, value, registers[arguments[first + 1]])
    else:
        value = _function(operation, value)
    registers[len(registers) - len(laws.operations) + i] = value


@functools.partial(inner, _nrt=False)
def evaluate(laws: Laws, registers: Floats, state: Floats, values: Floats) -> None:
    """Write each output at one state to `values`."""
    for v in range(len(state)):
        registers[v] = state[v]
    for i in range(len(laws.operations)):
        execute(laws, registers, i)
    for k in range(len(values)):
        values[k] = registers[laws.outputs[k]]


@jit
def _tabulate(laws: Laws, registers: Floats, states: Floats) -> Floats:
    values = np.empty((len(states), len(laws.outputs)))
    for s in range(len(states)):
        evaluate(laws, registers, states[s], values[s])
    return values


@leaf
def rises(triggers: Laws, registers: Floats, before: Floats, state: Floats, now: Floats) -> bool:
    """Whether a trigger that was false `before` is true at the state. `now` is room for their values."""
    evaluate(triggers, registers, state, now)
    is_rising = False
    for k in range(len(now)):
        is_rising |= before[k] == 0 and now[k] != 0
    return is_rising
