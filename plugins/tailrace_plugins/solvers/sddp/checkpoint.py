"""Packs nested lists of arrays into one long array for each dtype.

A checkpoint has tens of thousands of arrays, and the store has an overhead for each.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Nested = NDArray[Any] | list[Any]


def flattened(nested: Nested) -> dict[str, NDArray[Any]]:
    parts: dict[str, list[NDArray[Any]]] = {}

    def layout(item: Nested) -> object:
        if isinstance(item, list):
            return list(map(layout, item))
        parts.setdefault(item.dtype.name, []).append(item.ravel())
        return {item.dtype.name: item.shape}

    described = np.frombuffer(json.dumps(layout(nested)).encode(), np.uint8)
    return {"layout": described} | {dtype: np.concatenate(arrays) for dtype, arrays in parts.items()}


def unflattened(arrays: Mapping[str, NDArray[Any]]) -> Any:
    used = dict.fromkeys(arrays, 0)

    def taken(layout: Any) -> Nested:
        if isinstance(layout, list):
            return list(map(taken, layout))
        ((dtype, shape),) = layout.items()
        start, used[dtype] = used[dtype], used[dtype] + int(np.prod(shape))
        return arrays[dtype][start : used[dtype]].reshape(shape).copy()

    return taken(json.loads(arrays["layout"].tobytes()))
