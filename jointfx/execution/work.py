"""What a command hands over to be run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from jointfx.core.errors import CodedWarning

Chunk = dict[str, np.ndarray]
ResultT = TypeVar("ResultT")


@dataclass(frozen=True)
class Work(Generic[ResultT]):
    """Numbered chunks, and how to make a result of them.

    `compute(i)` depends on nothing but `i` and the inputs bound into it, and can be sent to another process.
    `fingerprint` digests those inputs, so that saved chunks of other work are never taken for these.
    """

    compute: Callable[[int], Chunk]
    sizes: Sequence[int]  # the units of progress in each chunk
    unit: str  # "draws" or "trials"
    fingerprint: str
    finish: Callable[[Sequence[Chunk]], ResultT]  # takes every chunk, in order
    early_warnings: Sequence[CodedWarning] = ()  # shown before the work starts, such as that it will take long
