"""Plain Python formulas as vector instructions, inside a Numba function.

A formula marked `@unrolled` runs once, while its caller compiles. Its numbers are `Lanes`, whose
arithmetic writes instructions instead of computing. So its loops, dictionaries and recursion cost
nothing at run time, and the terms that it leaves out are never computed. LLVM maps the vectors
onto whatever units the processor has, or onto scalar code.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from saddlebench.arrays import Floats
from saddlebench.engines.pyscf.sp_kernel.compiling import processor_features

WIDTH = 8 if "+avx512f" in processor_features() else 4
_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_CACHE_LINE = 64  # bytes
_FUSE = ("contract",)  # a multiplication and an addition may become one instruction


def blocks(*shape: int) -> Floats:
    """Return zeros of shape (*shape, WIDTH), in which no vector straddles two cache lines."""
    size = int(np.prod(shape)) * WIDTH
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[start : start + size].reshape(*shape, WIDTH)


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[["Lanes", Any], Any]:
    def apply(self: "Lanes", other: "Lanes | float") -> "Lanes":
        if instruction == "fadd" and isinstance(other, int) and other == 0:  # as `sum` starts
            return self
        operands = [self.value, self.like(other).value][:: -1 if reflected else 1]
        return Lanes(self.builder, getattr(self.builder, instruction)(*operands, flags=_FUSE))

    return apply


class Lanes:
    """WIDTH numbers that go through the same arithmetic."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__ = _arithmetic("fsub")
    __rtruediv__ = _arithmetic("fdiv", reflected=True)

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __lt__(self, other: "Lanes | float") -> "Lanes":
        mask = self.builder.fcmp_ordered("<", self.value, self.like(other).value)
        return Lanes(self.builder, mask)

    def like(self, other: "Lanes | float") -> "Lanes":
        if isinstance(other, Lanes):
            return other
        return Lanes(self.builder, _VECTOR([float(other)] * WIDTH))

    def choose(self, if_true: "Lanes", if_false: "Lanes | float") -> "Lanes":
        """Of a comparison: take one value or the other in each lane."""
        chosen = self.builder.select(self.value, if_true.value, self.like(if_false).value)
        return Lanes(self.builder, chosen)

    def sqrt(self) -> "Lanes":
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f64"
        root = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return Lanes(self.builder, self.builder.call(root, [self.value]))

    def look_up(self, table: Floats) -> tuple["Lanes", list["Lanes"]]:
        """Round down to a row of a table with an even number of columns. Return it and them."""
        builder = self.builder
        inside = (self < len(table)).choose(self, 0.0)  # not even a NaN may read past the end
        rows = builder.fptosi(inside.value, ir.VectorType(_INT, WIDTH))
        data = cgutils.make_bytearray(table.tobytes())
        stored = builder.module.globals.get(name := f"table{id(table)}")
        stored = stored or cgutils.global_constant(builder, name, data)
        stored.align = _CACHE_LINE
        row_type = ir.ArrayType(ir.VectorType(_DOUBLE, 2), table.shape[1] // 2)
        first_row = builder.bitcast(stored, row_type.as_pointer())
        own_rows = [builder.extract_element(rows, _INT(lane)) for lane in range(WIDTH)]
        columns = []
        # Loading two neighbours at once and shuffling them apart is faster than a gather.
        for two in range(row_type.count):
            parts = [builder.load(builder.gep(first_row, [row, _INT(two)])) for row in own_rows]
            even, odd = _joined(builder, parts[0::2]), _joined(builder, parts[1::2])
            for column in range(2):
                picks = [lane % 2 * WIDTH + lane - lane % 2 + column for lane in range(WIDTH)]
                columns.append(Lanes(builder, _shuffled(builder, even, odd, picks)))
        return Lanes(builder, builder.sitofp(rows, _VECTOR)), columns


class Block:
    """An array of shape (n, WIDTH), whose rows are read and written as Lanes."""

    def __init__(
        self, builder: ir.IRBuilder, data: ir.Value, rows: dict[Hashable, int], lane: Any = None
    ) -> None:
        self._builder, self._data, self._rows, self._lane = builder, data, rows, lane

    def named(self, names: Iterable[Hashable]) -> "Block":
        """Return a view whose rows have these names, in order."""
        rows = {name: row for row, name in enumerate(names)}
        return Block(self._builder, self._data, rows, self._lane)

    def lane(self, index: ir.Value) -> "Block":
        """Return a view that reads only this lane, and repeats it in all of them."""
        return Block(self._builder, self._data, self._rows, index)

    def __getitem__(self, name: Hashable) -> Lanes:
        builder, row = self._builder, self._row(name)
        if self._lane is None:
            return Lanes(builder, builder.load(row, align=8))
        number = builder.gep(builder.bitcast(row, _DOUBLE.as_pointer()), [self._lane])
        return _repeated(builder, builder.load(number))

    def __setitem__(self, name: Hashable, value: Lanes | float) -> None:
        vector = value.value if isinstance(value, Lanes) else _VECTOR([float(value)] * WIDTH)
        self._builder.store(vector, self._row(name), align=8)

    def _row(self, name: Hashable) -> ir.Value:
        first = self._builder.bitcast(self._data, _VECTOR.as_pointer())
        return self._builder.gep(first, [_INT(self._rows[name])])


def unrolled(cases: Sequence[tuple[Any, ...]]) -> Callable[[Callable[..., None]], Any]:
    """Make a formula callable from Numba, written out once for each case of its first arguments.

    The caller passes the index of a case in their place. Its arrays arrive as Blocks, its floats
    as Lanes, and its integers as they are, for `Block.lane`.
    """

    def decorate(formula: Callable[..., None]) -> Any:
        def write(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
            given = zip(signature.args[1], cgutils.unpack_tuple(builder, values[1]), strict=True)
            arguments = [_argument(context, builder, kind, value) for kind, value in given]
            done = builder.append_basic_block()
            switch = builder.switch(values[0], done)
            for index, case in enumerate(cases):
                switch.add_case(values[0].type(index), branch := builder.append_basic_block())
                builder.position_at_end(branch)
                formula(*case, *arguments)
                builder.branch(done)
            builder.position_at_end(done)
            return context.get_dummy_value()

        def signature(_context: Any, case: Any, *arguments: Any) -> Any:
            return types.void(case, types.StarArgTuple.from_types(arguments)), write

        return intrinsic(signature)

    return decorate


def _argument(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    if isinstance(kind, types.Array):
        assert (kind.ndim, kind.layout, kind.dtype) == (2, "C", types.float64)
        return Block(builder, context.make_array(kind)(context, builder, value).data, {})
    return _repeated(builder, value) if isinstance(kind, types.Float) else value


def _repeated(builder: ir.IRBuilder, number: ir.Value) -> Lanes:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INT(0))
    return Lanes(builder, _shuffled(builder, first, first, [0] * WIDTH))


def _joined(builder: ir.IRBuilder, vectors: list[ir.Value]) -> ir.Value:
    if len(vectors) == 1:
        return vectors[0]
    middle = len(vectors) // 2
    low, high = _joined(builder, vectors[:middle]), _joined(builder, vectors[middle:])
    return _shuffled(builder, low, high, list(range(2 * low.type.count)))


def _shuffled(builder: ir.IRBuilder, low: ir.Value, high: ir.Value, picks: list[int]) -> ir.Value:
    return builder.shuffle_vector(low, high, ir.VectorType(_INT, len(picks))(picks))
