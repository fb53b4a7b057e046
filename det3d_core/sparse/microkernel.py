"""A register-blocked matrix product that gathers its operands and scatters its result in place.

It is written in LLVM's portable vector types, which Numba compiles for the CPU at hand. Plain loops
are several times slower, because the compiler does not keep a block of sums in registers.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numba.core.cgutils
from llvmlite import ir

from det3d_core.sparse.threads import intrinsic

cgutils: Any = numba.core.cgutils  # It has no annotations.

LANES = 16
"""Floats in a vector. LLVM splits one over two AVX2 registers, or four of NEON."""

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(64)


class _Block(NamedTuple):
    """The part of the result that stays in registers while the inner dimension goes by."""

    rows: int
    vectors: int


def _blocks_for(triple: str, features: str) -> list[_Block]:
    """Return the blocks that fill this CPU's registers without spilling, widest first."""
    flags = features.split(",")
    if "+avx512f" in flags:
        return [_Block(6, 4), _Block(4, 2), _Block(6, 1)]
    if "+avx" in flags:
        return [_Block(6, 1)]
    return [_Block(5 if triple.startswith(("aarch64", "arm64")) else 2, 1)]


@intrinsic
def accumulate_product(
    typing_context: Any,
    c: Any,
    c_rows: Any,
    a: Any,
    a_rows: Any,
    a_steps: Any,
    b: Any,
    b_steps: Any,
    shape: Any,
) -> Any:
    """In a kernel, for every row r, step t and column j below `shape`, do

        c[c_rows[r] + j] += a[a_rows[r] + a_steps[t]] * b[b_steps[t] + j]

    `a`, `b` and `c` are contiguous float32 arrays, indexed as if flat. Each of the four offsets is
    a contiguous int64 array, or an int64 stride that stands for its multiples. No two of `c_rows`
    are equal, and the number of columns is a multiple of `LANES`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, numba.types.Array)
            else value
            for kind, value in zip(signature.args[:-1], arguments[:-1], strict=True)
        ]
        triple, _, features = context.codegen().magic_tuple()
        sizes = cgutils.unpack_tuple(builder, arguments[-1])
        _Product(builder, *operands, *sizes).emit(_blocks_for(triple, features))
        return context.get_dummy_value()

    return numba.void(c, c_rows, a, a_rows, a_steps, b, b_steps, shape), generate


class _Product(NamedTuple):
    """Writes the instructions of `accumulate_product`."""

    builder: Any
    c: Any
    c_rows: Any
    a: Any
    a_rows: Any
    a_steps: Any
    b: Any
    b_steps: Any
    rows: Any
    steps: Any
    columns: Any

    def emit(self, blocks: list[_Block]) -> None:
        builder, start = self.builder, _INDEX(0)
        for block in blocks:
            span, rows = _INDEX(block.vectors * LANES), _INDEX(block.rows)
            stop = builder.sub(self.columns, builder.srem(builder.sub(self.columns, start), span))
            with (
                cgutils.for_range_slice(builder, start, stop, span) as (column, _),
                cgutils.for_range_slice(builder, _INDEX(0), self.rows, rows) as (row, _),
            ):
                self._emit_block(block, row, column)
            start = stop

    def _emit_block(self, block: _Block, first_row: Any, column: Any) -> None:
        builder = self.builder
        # A short block repeats its last row. All loads precede all stores, so the copies agree.
        rows = [self._clamped(builder.add(first_row, _INDEX(r))) for r in range(block.rows)]
        a_rows = [self._offset(self.a, self.a_rows, row) for row in rows]
        b, c = builder.gep(self.b, [column]), builder.gep(self.c, [column])
        targets = [self._vectors(self._offset(c, self.c_rows, row), block) for row in rows]
        sums = [
            [cgutils.alloca_once_value(builder, builder.load(target, align=4)) for target in row]
            for row in targets
        ]
        with cgutils.for_range(builder, self.steps) as step:
            b_row = self._vectors(self._offset(b, self.b_steps, step.index), block)
            factors = [builder.load(address, align=4) for address in b_row]
            for a_row, row_sums in zip(a_rows, sums, strict=True):
                value = self._broadcast(builder.load(self._offset(a_row, self.a_steps, step.index)))
                for factor, total in zip(factors, row_sums, strict=True):
                    builder.store(self._multiply_add(value, factor, builder.load(total)), total)
        for row_targets, row_sums in zip(targets, sums, strict=True):
            for target, total in zip(row_targets, row_sums, strict=True):
                builder.store(builder.load(total), target, align=4)

    def _clamped(self, row: Any) -> Any:
        last = self.builder.sub(self.rows, _INDEX(1))
        return self.builder.select(self.builder.icmp_signed("<", row, last), row, last)

    def _offset(self, address: Any, offsets: Any, index: Any) -> Any:
        """Return `address + offsets[index]`."""
        builder = self.builder
        if isinstance(offsets.type, ir.IntType):
            return builder.gep(address, [builder.mul(offsets, index)])
        return builder.gep(address, [builder.load(builder.gep(offsets, [index]))])

    def _vectors(self, address: Any, block: _Block) -> list[Any]:
        first = self.builder.bitcast(address, _VECTOR.as_pointer())
        return [self.builder.gep(first, [_INDEX(vector)]) for vector in range(block.vectors)]

    def _broadcast(self, value: Any) -> Any:
        lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        vector = self.builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(vector, _VECTOR(ir.Undefined), lane_zero)

    def _multiply_add(self, x: Any, y: Any, z: Any) -> Any:
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(_VECTOR, [_VECTOR] * 3),
            f"llvm.fmuladd.v{LANES}f32",
        )
        return self.builder.call(function, [x, y, z])
