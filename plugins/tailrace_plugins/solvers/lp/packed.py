"""Passes many arrays to a compiled function as one argument.

Numba unboxes every array of a tuple on every call. For the solver's fifty or so, that takes longer than a solve.
"""

# Numba's extension API has no types.
# mypy: disable-error-code="no-untyped-call, untyped-decorator, call-arg"

from typing import Any, Generic, TypeVar

import numpy as np
from numba import typeof, types
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, make_attribute_wrapper, models, register_model, unbox

from tailrace_plugins.solvers.lp.jit import EntryPoint

_Value = TypeVar("_Value")


class Packed(Generic[_Value]):
    """A named tuple of arrays and numbers, unboxed once. Compiled code reads it as `.value`, with no copy.

    The tuple keeps its arrays alive. All tuples of one class must have the same Numba types.
    """

    def __init__(self, value: _Value) -> None:
        if type(value) not in _FORMS:
            context, kind = cpu_target.target_context, typeof(value)
            size = context.get_abi_sizeof(context.get_value_type(kind))
            _FORMS[type(value)] = _PackedType(kind), size, EntryPoint(_write, type(value).__name__)
        self._numba_type_, size, write = _FORMS[type(value)]
        self.value, self._words = value, np.empty(-(-size // 8), np.int64)
        self.address = self._words.__array_interface__["data"][0]
        write(self.address, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Repack when copied or pickled, since the new arrays have different addresses."""
        return Packed, (self.value,)


class _PackedType(types.Type):
    def __init__(self, kind: types.Type) -> None:
        self.kind = kind
        super().__init__(f"Packed({kind})")


_FORMS: dict[type, tuple[_PackedType, int, EntryPoint]] = {}


@register_model(_PackedType)
class _PackedModel(models.StructModel):
    def __init__(self, manager: Any, packed: _PackedType) -> None:
        super().__init__(manager, packed, [("value", packed.kind)])


make_attribute_wrapper(_PackedType, "value", "value")


@unbox(_PackedType)
def _read(packed: _PackedType, instance: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(instance, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), c.context.get_value_type(packed).as_pointer())
    c.pyapi.decref(address)
    return NativeValue(c.builder.load(pointer))


@intrinsic
def _store(typing_context: Any, address: types.Type, value: types.Type) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], builder.inttoptr(arguments[0], arguments[1].type.as_pointer()))

    return types.void(address, value), generate


def _write(address: int, value: Any) -> None:
    _store(address, value)
