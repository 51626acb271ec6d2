"""Formulas as arrays of instructions, so that a kernel can evaluate them at any state without compiling a model."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sbml_pathint._base.arrays import Floats, Ints
from sbml_pathint._numerics.jit import inner, jit, leaf

OPERATIONS = (
    *("mul", "add", "div", "pow", "if", "lt", "le", "eq", "min", "max", "abs", "floor", "factorial", "exp", "log"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
)
_MUL, _ADD, _DIV, _POW, _IF, _LT, _LE, _EQ, _MIN, _MAX, _ABS, _FLOOR, _FACTORIAL, _EXP, _LOG = range(15)
_SIN, _COS, _TAN, _SINH, _COSH, _TANH, _ARCSIN, _ARCCOS, _ARCTAN, _ARCSINH, _ARCCOSH, _ARCTANH = range(15, 27)


class KernelProgram(NamedTuple):
    """A kernel program holds formulas as arrays of instructions that work on numbered registers.

    The registers hold a state, then a segment's rates, then constants, and last the result of each instruction.
    """

    registers: Floats
    """The registers, with the constants in place."""
    operations: Ints
    """Each instruction's index in `OPERATIONS`."""
    arguments: Ints
    first_argument: Ints
    """Instruction i reads the registers `arguments[first_argument[i]:first_argument[i + 1]]`."""
    outputs: Ints
    """The register in which each formula ends."""
    cancellation: float
    """A sum this much smaller than its terms is zero."""

    def loaded(self, n_variables: int, rates: Floats) -> Floats:
        """Return a copy of the registers for each row of a segment's rates, with those rates in place."""
        registers = np.repeat(self.registers[None], len(rates), axis=0)
        registers[:, n_variables : n_variables + rates.shape[1]] = rates
        return registers

    def at(self, states: Floats, rates: Floats) -> Floats:
        """Return the value of each formula at each state, as [state, formula]."""
        return _tabulate(self, self.loaded(states.shape[1], rates[None])[0], np.ascontiguousarray(states))

    def instructions_using(self, registers: Ints) -> Ints:
        """Return the instructions whose results depend on any of these registers, in their order."""
        dependent, first = set(registers.tolist()), len(self.registers) - len(self.operations)
        for i in range(len(self.operations)):
            if not dependent.isdisjoint(self.arguments[self.first_argument[i] : self.first_argument[i + 1]].tolist()):
                dependent.add(first + i)
        return np.array(sorted(r - first for r in dependent if r >= first), np.int64)


@leaf
def _function(operation: int, x: float) -> float:
    """Return the result of an operation that takes one argument."""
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
    """Return the result of an operation that takes two arguments. A comparison gives 1 or 0."""
    if operation == _DIV:
        return a / b
    if operation == _POW:
        return a * a if b == 2 else a**b
    if operation <= _EQ:
        return 1.0 if (a < b if operation == _LT else a <= b if operation == _LE else a == b) else 0.0
    return np.minimum(a, b) if operation == _MIN else np.maximum(a, b)


@leaf
def execute(program: KernelProgram, registers: Floats, i: int) -> None:
    """Carry out instruction i, and write its result to its register."""
    operation, arguments = program.operations[i], program.arguments
    first, end = program.first_argument[i], program.first_argument[i + 1]
    value = registers[arguments[first]]
    if operation == _MUL:
        for k in range(first + 1, end):
            value *= registers[arguments[k]]
    elif operation == _ADD:
        size = abs(value)
        for k in range(first + 1, end):
            value += registers[arguments[k]]
            size += abs(registers[arguments[k]])
        if abs(value) < program.cancellation * size:
            value = 0.0
    elif operation == _IF:
        value = registers[arguments[first + 1 if value != 0 else first + 2]]
    elif operation <= _MAX:
        value = _of_two(operation, value, registers[arguments[first + 1]])
    else:
        value = _function(operation, value)
    registers[len(registers) - len(program.operations) + i] = value


@functools.partial(inner, _nrt=False)
def evaluate(program: KernelProgram, registers: Floats, state: Floats, values: Floats) -> None:
    """Evaluate each formula at one state, and write the results to `values`."""
    for v in range(len(state)):
        registers[v] = state[v]
    for i in range(len(program.operations)):
        execute(program, registers, i)
    for k in range(len(values)):
        values[k] = registers[program.outputs[k]]


@jit
def _tabulate(program: KernelProgram, registers: Floats, states: Floats) -> Floats:
    """Return the value of each formula at each state, as [state, formula]."""
    values = np.empty((len(states), len(program.outputs)))
    for s in range(len(states)):
        evaluate(program, registers, states[s], values[s])
    return values


@leaf
def any_trigger_rises(triggers: KernelProgram, registers: Floats, before: Floats, state: Floats, now: Floats) -> bool:
    """Return whether a trigger that was false `before` is true at the state. Their values are written to `now`."""
    evaluate(triggers, registers, state, now)
    is_rising = False
    for k in range(len(now)):
        is_rising |= before[k] == 0 and now[k] != 0
    return is_rising
