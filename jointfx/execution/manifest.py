"""What a shard leaves beside its chunks, so that `merge` can plan the same work and tell what is missing."""

import logging
from collections.abc import Container, Iterable
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from jointfx.core.errors import InputError
from jointfx.execution.shards import MAX_SHARDS, Shard
from jointfx.execution.store import CHUNKS_FOLDER, FORMAT, Store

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

    def save(self, store: Store, shard: Shard) -> None:
        store.write(_file_name(shard), self.model_dump_json(indent=2).encode())


@dataclass(frozen=True)
class ShardedRun:
    folder: Path
    manifest: Manifest

    def require_shards(self, saved: Container[int] = (), chunks: int = 0) -> None:
        """Refuse unless every shard has started, and has its share of the `chunks` among those `saved`."""
        shards = [Shard(index, self.manifest.shards) for index in range(1, self.manifest.shards + 1)]
        missing = [
            shard.index
            for shard in shards
            if not (self.folder / _file_name(shard)).exists() or any(n not in saved for n in shard.numbers(chunks))
        ]
        if missing:
            which = f"shard {missing[0]} of {len(shards)} is"
            if len(missing) > 1:
                which = f"shards {_ranges(missing)} of {len(shards)} are"
            raise InputError(
                f"{self.folder.parent.parent}: {which} missing or unfinished, so nothing was merged. "
                f"Run the same command with `--shard {missing[0]}/{len(shards)}`"
                f"{' and so on' if len(missing) > 1 else ''}, then merge again."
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
        if manifest.format == FORMAT:
            return ShardedRun(folder, manifest)
    raise InputError(
        f"{paths[0]} is damaged, or from another version of jointfx. "
        "Merge with the version that ran the shards, or run them again."
    )


def _file_name(shard: Shard) -> str:
    return f"shard-{shard.index}-of-{shard.count}.json"


def _ranges(numbers: Iterable[int]) -> str:
    """Such as "1, 2, 5-9"."""
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 4 else ", ".join(map(str, run)) for run in runs)
