"""One of several equal parts of the work."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from jointfx.core.errors import InputError

MAX_SHARDS = 100_000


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
