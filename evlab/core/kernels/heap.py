"""A binary heap of (key, item) in a fixed array. The caller keeps its size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import leaf

ENTRY = np.dtype([("key", "f8"), ("item", "u8")])
Records = NDArray[Any]


@leaf
def push(heap: Records, size: int, key: float, item: int) -> int:
    """Add an entry, and return the new size."""
    at = np.uint64(size)
    while at > 0:
        parent = np.uint64(at - np.uint64(1)) >> np.uint64(1)
        if heap[parent].key <= key:
            break
        heap[at].key, heap[at].item = heap[parent].key, heap[parent].item
        at = parent
    heap[at].key, heap[at].item = key, item
    return size + 1


@leaf
def pop(heap: Records, size: int) -> int:
    """Remove `heap[0]`, the least entry, and return the new size."""
    one, last = np.uint64(1), np.uint64(size - 1)
    key, item = heap[last].key, heap[last].item
    at, child = np.uint64(0), one
    while child < last:
        child += np.uint64(heap[child + one].key < heap[child].key)
        if key <= heap[child].key:
            break
        heap[at].key, heap[at].item = heap[child].key, heap[child].item
        at, child = child, child + child + one
    heap[at].key, heap[at].item = key, item
    return size - 1
