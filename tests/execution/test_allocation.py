"""What a job learns from its surroundings: its cores and its shard."""

import pytest

from jointfx.core.errors import InputError
from jointfx.execution import workers as cores
from jointfx.execution.shards import Shard, parse_shard

V1 = "5:memory:/job\n3:cpu,cpuacct:/job\n0::/\n"


@pytest.mark.parametrize(
    ("membership", "files", "quotas"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n"}, [2]),
        ("0::/\n", {"cpu.max": "max 100000\n"}, []),
        ("0::/job/step\n", {"job/step/cpu.max": "max 100000\n", "job/cpu.max": "300000 100000\n"}, [3]),
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": "50000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n"}, [1]),
        (V1, {"cpuacct,cpu/cpu.cfs_quota_us": "50000\n", "cpuacct,cpu/cpu.cfs_period_us": "100000\n"}, [1]),
        ("3:cpuacct,cpu:/\n", {"cpu,cpuacct/cpu.cfs_quota_us": "2\n", "cpu,cpuacct/cpu.cfs_period_us": "1\n"}, [2]),
        (V1, {"cpu,cpuacct/job/cpu.cfs_quota_us": "-1\n", "cpu,cpuacct/job/cpu.cfs_period_us": "100000\n"}, []),
    ],
)
def test_control_group_quotas(tmp_path, membership, files, quotas):
    files = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(cores.cgroup_quotas(tmp_path)) == quotas


@pytest.mark.parametrize(
    ("quotas", "slurm", "expected"), [([], "", 8), ([6, 3], "", 3), ([6], "4", 4), ([], "64", 8), ([], "0", 8)]
)
def test_the_least_allowance_decides(monkeypatch, quotas, slurm, expected):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: set(range(8)), raising=False)
    monkeypatch.setattr(cores, "cgroup_quotas", lambda root: quotas)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert cores.allowed_cores() == expected


def array(*values):
    names = ("ID", "COUNT", "MIN", "MAX", "STEP")
    return {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in zip(names, values, strict=True)}


@pytest.mark.parametrize(
    ("environment", "shard"),
    [
        (array(4, 4, 1, 4, 1), Shard(4, 4)),
        (array(0, 4, 0, 3, 1), Shard(1, 4)),
        (array(15, 3, 10, 20, 5), Shard(2, 3)),
        (array(3, 3, 1, 5, 1), Shard(2, 3)),
    ],
)
def test_auto_finds_the_place_in_any_even_array(environment, shard):
    assert parse_shard("auto", environment) == shard


@pytest.mark.parametrize(("environment", "cause"), [({}, "SLURM_ARRAY_TASK_ID"), (array(3, 3, 1, 7, 1), "evenly")])
def test_auto_does_not_guess(environment, cause):
    with pytest.raises(InputError, match=cause):
        parse_shard("auto", environment)


@pytest.mark.parametrize("text", ["0/4", "5/4", "2", "", "a/b", "-1/4", "1/0", "1/2/3", "1/999999999"])
def test_bad_shards_are_refused(text):
    with pytest.raises(InputError, match="write I/N"):
        parse_shard(text, {})


@pytest.mark.parametrize("count", [1, 3, 20])
def test_shards_hold_every_chunk_once(count):
    assert sorted(n for index in range(1, count + 1) for n in Shard(index, count).numbers(7)) == list(range(7))
