"""A tape to machine code in which each SIMD lane is one point."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_cbs.codegen import vector_math
from pyomo_cbs.codegen.ir import Writer, literal
from pyomo_cbs.codegen.machine import Library
from pyomo_cbs.codegen.tape import Slot, Tape
from pyomo_cbs.model.operators import UNARY, Op

# LLVM's time grows faster than the length of a function, so a long tape is cut into stages.
_STAGE = 400
# A longer tape is not optimised. It compiles two or three times as fast, and runs up to three times
# as slowly, but such a model seldom gets enough evaluations to repay the wait.
_LONGEST_OPTIMISED = 20_000
_ARGUMENTS = "ptr %context, ptr noalias %x, ptr noalias %out, ptr noalias %work"
_COMPARISONS = {Op.LESS: "olt", Op.LESS_EQUAL: "ole", Op.EQUAL: "oeq"}


class MachineCode(NamedTuple):
    address: int
    work: int  # doubles of scratch space
    library: Library


class _Layout(NamedTuple):
    """Where the values of slots lie in memory."""

    variables: dict[Slot, int]  # in %x
    kept: dict[Slot, int]  # in %work, for a later stage
    outputs: dict[Slot, list[int]]  # in %out


def compile_tape(tape: Tape, width: int, expired: Callable[[], bool]) -> MachineCode | None:
    """None if `expired` said so between two stages. The tape must not call black boxes."""
    # Each stage loads a variable where it first needs it, which keeps few values alive at a time.
    loads = tape.code[:, 0] == Op.VARIABLE
    variables, code = tape.code[loads], tape.code[~loads]
    stages = np.split(code, range(_STAGE, len(code), _STAGE))
    kept = {slot: place for place, slot in enumerate(_read_later(code, tape.slots))}
    outputs: dict[Slot, list[int]] = {}
    for output, slot in enumerate(tape.outputs):
        outputs.setdefault(slot, []).append(output)

    layout = _Layout(dict(variables[:, 1:3].tolist()), kept, outputs)
    library, last = Library(len(tape.code) <= _LONGEST_OPTIMISED), _Stage(tape, width, layout)
    for number, part in enumerate(stages[:-1]):
        stage = _Stage(tape, width, layout)
        stage.write(part)
        address = stage.compile(library, f"stage{number}")
        last.statement(f"call void inttoptr (i64 {address} to ptr)({_ARGUMENTS})")
        if expired():
            return None
    last.write(stages[-1])
    for slot in sorted(outputs.keys() & (tape.constants.keys() | layout.variables.keys())):
        last.publish(slot)
    return MachineCode(last.compile(library, "model"), len(kept) * width, library)


def _read_later(code: np.ndarray, slots: int) -> list[Slot]:
    """The results that a later stage than their own reads."""
    ops, results, operands = code[:, 0], code[:, 1], code[:, 2:].copy()
    operands[ops == Op.TABLE, 1:] = 0  # they give the place of its entries
    stage = np.arange(len(code)) // _STAGE
    written_in = np.full(slots, len(code))  # any stage can have a constant or a variable
    written_in[results] = stage
    return np.unique(operands[written_in[operands] < stage[:, None]]).tolist()


class _Stage(Writer):
    """Code for the `width` points at %x."""

    def __init__(self, tape: Tape, width: int, layout: _Layout) -> None:
        super().__init__(width)
        self._tape, (self._variables, self._kept, self._outputs) = tape, layout
        self._values: dict[Slot, str] = {}
        self._zero, self._one = self.number(0.0), self.number(1.0)

    def compile(self, library: Library, name: str) -> int:
        self.statement("ret void")
        return library.add(self.module(f"void @{name}({_ARGUMENTS}) nounwind"), name)

    def write(self, code: np.ndarray) -> None:
        for op, slot, *operands in code.tolist():
            self._values[slot] = self._compute(Op(op), slot, *operands)
            if slot in self._kept:
                self.store(self._values[slot], self.element("%work", self._kept[slot], self.real))
            if slot in self._outputs:
                self.publish(slot)

    def publish(self, slot: Slot) -> None:
        for output in self._outputs[slot]:
            self.store(self._read(slot), self.element("%out", output, self.real))

    def _read(self, slot: Slot) -> str:
        if slot not in self._values:
            if slot in self._tape.constants:
                self._values[slot] = self.number(self._tape.constants[slot])
            elif slot in self._variables:
                address = self.element("%x", self._variables[slot], self.real)
                self._values[slot] = self.load(address, self.real)
            else:
                address = self.element("%work", self._kept[slot], self.real)
                self._values[slot] = self.load(address, self.real)
        return self._values[slot]

    def _finite(self, value: str) -> str:
        bounded = self.compare("olt", self.intrinsic("fabs", value), self.number(math.inf))
        return self.select(bounded, value, self.nan)

    def _compute(self, op: Op, result: Slot, first: int, second: int, third: int) -> str:
        a = self._read(first)
        if op is Op.TABLE:
            return self._look_up(a, result, range(second, second + third))
        if op in UNARY:
            return self._function(op, a)
        b = self._read(second)
        if op is Op.SUM:
            coefficient = self._tape.constants[third]
            if abs(coefficient) != 1:
                b = self.arithmetic("fmul", self._read(third), b)
            return self.arithmetic("fsub" if coefficient == -1 else "fadd", a, b)
        if op is Op.MULTIPLY:
            return self.arithmetic("fmul", a, b)
        if op is Op.DIVIDE:
            divisor = self.select(self.compare("oeq", b, self._zero), self.nan, b)
            return self.arithmetic("fdiv", a, divisor)
        if op is Op.EXCESS:
            return self.select(self.compare("ole", a, b), self._zero, a)
        if op is Op.SELECT:
            value = self.select(self.compare("one", a, self._zero), b, self._read(third))
            return self.select(self.compare("uno", a, a), a, value)
        if op is Op.POWER:
            value = self._finite(self.libm("pow", a, b))
        elif op in _COMPARISONS:
            value = self.select(self.compare(_COMPARISONS[op], a, b), self._one, self._zero)
        else:
            value = self.select(self.compare("olt" if op is Op.MIN else "ogt", a, b), a, b)
        return self.select(self.compare("uno", a, b), self.nan, value)

    def _function(self, op: Op, a: str) -> str:
        name, function = op.name.lower(), UNARY[op]
        if function.instruction:
            return self.intrinsic(function.instruction, a)
        if self.width > 1 and name in vector_math.FORMS:
            code = f"inttoptr (i64 {vector_math.address(name, self.width)} to ptr)"
            value = self.value(f"call {self.real} {code}({self.real} {a})")
        elif op is Op.LOG:
            value = self.libm(name, self.select(self.compare("ogt", a, self._zero), a, self.nan))
        else:
            value = self.libm(name, a)
        # Both forms of the logarithm have tested their operand.
        return self._finite(value) if function.may_be_infinite and op is not Op.LOG else value

    def _look_up(self, index: str, result: Slot, entries: range) -> str:
        # An index that is not listed is sent to one more entry, a NaN.
        values = [*(self._tape.constants[slot] for slot in entries), math.nan]
        listed = ",".join(f"double {literal(value)}" for value in values)
        table = f"@table{result}"
        self.declarations.add(f"{table} = private constant [{len(values)} x double] [{listed}]")
        beyond = self.number(len(entries))
        place = self.select(self.compare("oge", index, self._zero), index, beyond)
        place = self.select(self.compare("olt", place, beyond), place, beyond)
        place = self.select(
            self.compare("oeq", self.intrinsic("floor", place), place), place, beyond
        )
        lanes = [self.value(f"fptosi double {lane} to i64") for lane in self.split(place)]
        return self.join([self.load(self.element(table, lane)) for lane in lanes])
