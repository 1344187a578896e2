"""How many cores this process was given."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def allowed_cores() -> int:
    """The least of the affinity mask, the control groups' quotas and Slurm's allocation."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += cgroup_quotas(Path("/"))
    with suppress(ValueError):
        limits.append(int(os.environ.get("SLURM_CPUS_PER_TASK", "")))
    return min(limit for limit in limits if limit > 0)


def cgroup_quotas(root: Path) -> Iterator[int]:
    """In cores, rounded up. A quota on a parent group binds too, and a container sees its own group as the top."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]  # version 1, version 2
        own = PurePosixPath(group.lstrip("/"))
        top = root / "sys/fs/cgroup"
        # The mount may name its controllers in another order, or go by "cpu" alone.
        mounts = (path for path in sorted(top.glob("*cpu*")) if controllers and "cpu" in path.name.split(","))
        mount = next(mounts, top)
        for level in (own, *own.parents):
            folder = mount / level
            with suppress(OSError, ValueError):  # no such file, or the quota is "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    yield math.ceil(quota / period)
