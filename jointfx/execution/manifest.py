"""What a shard leaves beside its chunks, so that `merge` can plan the same work and tell what is missing."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from jointfx.core.errors import InputError
from jointfx.execution.shards import MAX_SHARDS, Shard
from jointfx.execution.software import differences, software
from jointfx.execution.store import CHUNKS_FOLDER, FORMAT, Store
from jointfx.execution.work import Chunk

log = logging.getLogger("jointfx")


class Manifest(BaseModel, frozen=True):
    """`shard-I-of-N.json`. It says where the data are, and holds none of them."""

    format: int = FORMAT
    shards: int = Field(ge=1, le=MAX_SHARDS)
    software: dict[str, str]
    command: Literal["analyze", "simulate", "stress"]
    working_folder: str
    spec: str  # as typed, like the next
    data: str | None  # from --data; "-" is standard input
    data_sha256: str | None
    overrides: tuple[str, ...]
    report: bool
    chunks: int | None = None  # how many the whole run has; format 1 lacks this and the next
    settings: dict[str, Any] | None = None  # the spec with its defaults filled in

    def save(self, store: Store, shard: Shard) -> None:
        store.write(_file_name(shard), self.model_dump_json(indent=2).encode())


@dataclass(frozen=True)
class ShardedRun:
    store: Store
    manifest: Manifest

    @property
    def is_current(self) -> bool:
        """Whether this very software computed it."""
        return not differences(software(), self.manifest.software)

    def load(self) -> dict[int, Chunk]:
        """Every chunk. Refuses unless each shard has started, and has saved its share."""
        saved, count = self.store.load(), self.manifest.shards
        total = max(saved, default=-1) + 1 if self.manifest.chunks is None else self.manifest.chunks
        missing = [
            shard.index
            for shard in (Shard(index, count) for index in range(1, count + 1))
            if not (self.store.folder / _file_name(shard)).exists() or any(n not in saved for n in shard.numbers(total))
        ]
        if not missing:
            return saved
        which = f"shards {_ranges(missing)} of {count} are" if missing[1:] else f"shard {missing[0]} of {count} is"
        cure = f"Run the same command with `--shard {missing[0]}/{count}`{' and so on' if missing[1:] else ''}"
        if not self.is_current:
            cure = (
                f"They were run with {differences(software(), self.manifest.software)}, and one run never mixes "
                "versions. Finish them with that software, or run every shard with this"
            )
        raise InputError(
            f"{self.store.output}: {which} missing or unfinished, so nothing was merged. {cure}, then merge again."
        )


def latest_run(output: Path) -> ShardedRun:
    """The run in an output folder that a shard was last started for."""
    paths = sorted(output.glob(f"{CHUNKS_FOLDER}/*/shard-*.json"), key=lambda path: (-path.stat().st_mtime_ns, path))
    if not paths:
        merged = " Shards are removed once they are merged." if (output / "results.json").exists() else ""
        raise InputError(f"{output}: there are no shards here. Name the output folder of runs with --shard.{merged}")
    folder = paths[0].parent
    for other in sorted({path.parent for path in paths} - {folder}):
        log.warning("%s holds earlier shards of another spec, data set or version. They are not merged.", other)
    for path in (path for path in paths if path.parent == folder):
        try:
            manifest = Manifest.model_validate_json(path.read_bytes())
        except ValidationError:
            continue
        if manifest.format <= FORMAT:
            return ShardedRun(Store(output, folder.name), manifest)
    raise InputError(
        f"{paths[0]} is damaged, or from a later version of jointfx. "
        "Merge with the version that ran the shards, or run them again."
    )


def _file_name(shard: Shard) -> str:
    return f"shard-{shard.index}-of-{shard.count}.json"


def _ranges(numbers: Iterable[int]) -> str:
    """Such as "1, 2, 5-9"."""
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 4 else ", ".join(map(str, run)) for run in runs)
