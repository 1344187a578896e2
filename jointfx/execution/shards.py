"""One of several equal parts of the work, and what it leaves so that `merge` can tell what is missing."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError, ValidationInfo, field_validator

from jointfx.core.errors import InputError
from jointfx.execution.store import CHUNKS_FOLDER, FORMAT, Store, differences, software
from jointfx.execution.work import Chunk

MAX_SHARDS = 100_000
_EFFORT_SECTIONS = ("bootstrap", "super_learner", "stress")  # of the spec, from which `merge` takes values
log = logging.getLogger("jointfx")


@dataclass(frozen=True)
class Shard:
    index: int  # from 1
    count: int

    def numbers(self, chunks: int) -> range:
        """Its chunks. They are dealt out in turn, because neighbours tend to cost the same."""
        return range(self.index - 1, chunks, self.count)


def parse_shard(text: str, environment: Mapping[str, str]) -> Shard:
    """Read `I/N`, or for `auto` the task's place in its Slurm array."""
    if text == "auto":
        return _slurm_shard(environment)
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= MAX_SHARDS:
        raise InputError(
            f"--shard {text}: write I/N, such as 2/8, with I from 1 to N and N at most {MAX_SHARDS:,}; "
            "or `auto` in a Slurm array."
        )
    return Shard(int(match[1]), int(match[2]))


def _slurm_shard(environment: Mapping[str, str]) -> Shard:
    def read(name: str, default: int | None = None) -> int:
        variable = f"SLURM_ARRAY_TASK_{name}"
        try:
            return int(environment.get(variable, str(default)))
        except ValueError:
            raise InputError(
                f"--shard auto: {variable} holds no number, so this is not a task of a Slurm array. "
                "Submit with `sbatch --array=1-N`, or write --shard I/N."
            ) from None

    task, count, first, step = read("ID"), read("COUNT"), read("MIN", 1), read("STEP", 1)
    last = read("MAX", first + (count - 1) * step)
    step = (last - first) // max(count - 1, 1)  # for a list such as 1,3,5, Slurm's own STEP is 1
    tasks = range(first, last + 1, max(step, 1))
    if task not in tasks or len(tasks) != count or tasks[-1] != last:
        raise InputError(
            "--shard auto: the tasks of this Slurm array are not evenly numbered. "
            "Submit one range, such as `--array=1-8`; chunks that are already saved are not computed again."
        )
    return Shard(tasks.index(task) + 1, count)


class Manifest(BaseModel, frozen=True):
    """`shard-I-of-N.json`. It says where the data are, and holds none of them."""

    format: int = Field(default=FORMAT, ge=1)
    shards: int = Field(ge=1, le=MAX_SHARDS)
    software: dict[str, str]
    command: Literal["analyze", "simulate", "stress"]
    working_folder: str
    spec: str  # as typed, like the next
    data: str | None  # from --data; "-" is standard input
    data_sha256: str | None
    overrides: tuple[str, ...]
    report: bool
    # Format 1 lacks these two: how many chunks the whole run has, and the spec with its defaults filled in.
    chunks: int | None = Field(default=None, ge=0, validate_default=True)
    settings: dict[str, Any] | None = Field(default=None, min_length=1, validate_default=True)

    @field_validator("format")
    @classmethod
    def _is_known(cls, format: int) -> int:
        if format > FORMAT:
            raise ValueError(f"this version reads formats up to {FORMAT}")
        return format

    @field_validator("software")
    @classmethod
    def _names_the_release(cls, software: dict[str, str]) -> dict[str, str]:
        if "jointfx" not in software:
            raise ValueError("it lacks the version of jointfx")
        return software

    @field_validator("chunks", "settings")
    @classmethod
    def _fits_the_format(cls, value: object, info: ValidationInfo) -> object:
        if (format := info.data.get("format")) and (value is None) != (format == 1):
            raise ValueError(f"format {format} {'needs' if value is None else 'cannot have'} it")
        return value

    @field_validator("settings")
    @classmethod
    def _has_sections(cls, settings: dict[str, Any] | None) -> dict[str, Any] | None:
        for section in _EFFORT_SECTIONS:
            if not isinstance((settings or {}).get(section, {}), dict):
                raise ValueError(f"`{section}` must hold keys and values")
        return settings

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
    problems = []
    for path in (path for path in paths if path.parent == folder):
        try:
            return ShardedRun(Store(output, folder.name), Manifest.model_validate_json(path.read_bytes()))
        except ValidationError as error:
            problems.append(error.errors()[0])
    place, cause = ".".join(map(str, problems[0]["loc"])), problems[0]["msg"].removeprefix("Value error, ")
    at = f"at `{place}`, " * bool(place)
    raise InputError(
        f"{paths[0]} is damaged, or from a later version of jointfx: {at}{cause}. "
        "If it was edited, undo that. Otherwise merge with the version that ran the shards, or run them again."
    )


def _file_name(shard: Shard) -> str:
    return f"shard-{shard.index}-of-{shard.count}.json"


def _ranges(numbers: Iterable[int]) -> str:
    """Such as "1, 2, 5-9"."""
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 4 else ", ".join(map(str, run)) for run in runs)
