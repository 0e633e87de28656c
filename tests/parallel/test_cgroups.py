"""Limits of control groups, in trees that are laid out as Linux does it."""

import math

import pytest

from lrtan_sparse.parallel import memory
from lrtan_sparse.parallel.memory import cgroup_limit

V1, V2 = "memory.limit_in_bytes", "memory.max"
NONE_IN_V1 = 9223372036854771712
MOUNTS = {V1: "shared:9 - cgroup cgroup rw,cpu,memory", V2: "- cgroup2 cgroup2 rw,nsdelegate"}


@pytest.fixture
def limit(tmp_path):
    def of(file, group, limits, top="/"):
        for folder, value in limits.items():
            (tmp_path / "c g" / folder).mkdir(parents=True, exist_ok=True)
            (tmp_path / "c g" / folder / file).write_text(f"{value}\n")
        (tmp_path / "cgroup").write_text(
            f"5:pids:/other\n4:cpu,memory:{group}\n0::/\n" if file == V1 else f"0::{group}\n"
        )
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
            f"30 22 0:26 / {tmp_path}/pids rw - cgroup cgroup rw,pids\n"
            f"31 22 0:27 {top} {tmp_path}/c\\040g rw {MOUNTS[file]}\n"
        )
        return cgroup_limit(tmp_path)

    return of


@pytest.mark.parametrize(("file", "none"), [(V1, NONE_IN_V1), (V2, "max")])
@pytest.mark.parametrize("tightest", ["slurm", "slurm/job:7", "slurm/job:7/step/task"])
def test_the_lowest_limit_on_the_way_up_counts(limit, file, none, tightest):
    limits = {"": none, "slurm": 9000, "slurm/job:7/step": none, "slurm/job:8": 1, tightest: 4000}
    assert limit(file, "/slurm/job:7/step/task", limits) == 4000


@pytest.mark.parametrize(
    ("file", "group", "top", "expected"),
    [
        (V1, "/docker/a", "/docker/a", 4000),
        (V1, "/docker/a/inner", "/docker/a", 2000),
        (V2, "/", "/", 4000),
        (V2, "/../inner", "/", 4000),
    ],
)
def test_a_container_sees_a_part_of_the_hierarchy(limit, file, group, top, expected):
    assert limit(file, group, {"": 4000, "inner": 2000, "../inner": 1}, top) == expected


def test_there_may_be_no_limit(limit, tmp_path):
    assert cgroup_limit(tmp_path) == math.inf
    assert limit(V2, "/user", {"user": "max"}) == math.inf


def test_the_ranks_of_a_node_share_the_limit(monkeypatch):
    monkeypatch.setattr(memory, "cgroup_limit", lambda: 4000)
    assert (memory.memory_limit(4), memory.free_memory()) == (1000, 0)
