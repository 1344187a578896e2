"""What a command hands over to be run."""

import json
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import BaseModel

from jointfx.core.errors import CodedWarning

Chunk = dict[str, np.ndarray]
ChunksByLabel = Mapping[str, Sequence[Chunk]]
ResultT = TypeVar("ResultT")

BLOCK = 64  # repetitions that share a seed; a change gives every seed other draws

_PATH: dict[str, Any] = {"data": {"path"}}
_PATHS = {"__all__": _PATH}
PLACES: dict[str, Any] = _PATH | {
    "output": True,
    "primary": _PATH,
    "secondary": _PATHS,
    "covariates": _PATHS,
    "missing": {"auxiliary": _PATHS},
}
"""The keys of a spec that say where files are."""


@dataclass(frozen=True)
class Task:
    """Depends on nothing but the inputs bound into it, and can be sent to another process."""

    label: str  # what its chunk holds; tasks with one label are parts of one whole
    size: int  # in units of progress
    compute: Callable[[], Chunk]

    def run(self) -> Chunk:
        return {**self.compute(), "label": np.array(self.label)}


@dataclass(frozen=True)
class Work(Generic[ResultT]):
    """Numbered tasks, the inputs that they depend on, and how to make a result of their chunks."""

    tasks: Sequence[Task]
    unit: str  # "resamples" or "trials"
    spec: BaseModel  # with its defaults filled in
    data_sha256: str | None
    finish: Callable[[ChunksByLabel], ResultT]
    early_warnings: Sequence[CodedWarning] = ()  # shown before the work starts, such as that it will take long

    @property
    def settings(self) -> dict[str, Any]:
        """The spec without the places of files, which change no number."""
        return self.spec.model_dump(mode="json", exclude=PLACES)


def label(**keys: str | float) -> str:
    return json.dumps(keys, sort_keys=True)


def by_label(chunks: Iterable[Chunk]) -> ChunksByLabel:
    """In the order given, and without their labels."""
    groups = defaultdict(list)
    for chunk in chunks:
        groups[chunk["label"].item()].append({name: array for name, array in chunk.items() if name != "label"})
    return dict(groups)


def joined(chunks: Sequence[Chunk]) -> Chunk:
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def substream(seed: np.random.SeedSequence, key: int | str) -> np.random.SeedSequence:
    """Unlike `spawn`, the same every time it is asked for."""
    number = zlib.crc32(key.encode()) if isinstance(key, str) else key
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number))


@dataclass(frozen=True)
class Stream:
    """The random numbers of some repetitions of one kind of work. A repetition's depend on its own number alone."""

    seed: np.random.SeedSequence
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    def uniforms(self, width: int) -> np.ndarray:
        """(repetitions, width) between 0 and 1."""
        uniforms, start, stop = np.empty((len(self), width)), self.numbers.start, self.numbers.stop
        for block in range(start // BLOCK, (stop - 1) // BLOCK + 1):
            first, last = max(start, block * BLOCK), min(stop, (block + 1) * BLOCK)
            source = np.random.PCG64(substream(self.seed, block)).advance(first % BLOCK * width)
            np.random.Generator(source).random(out=uniforms[first - start : last - start])
        return uniforms

    def generators(self) -> list[np.random.Generator]:
        """One for each repetition, where they take unequal amounts."""
        return [np.random.default_rng(substream(self.seed, number)) for number in self.numbers]
