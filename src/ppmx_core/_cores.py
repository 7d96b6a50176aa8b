"""Count the cores that this process may use, for threads and worker processes alike."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_MOST_WORKERS_PER_CORE = 4


def usable_cores() -> int:
    """Return the fewest cores that affinity, a container, SLURM and loky's setting allow.

    SLURM's variables are read because it may set neither an affinity nor a quota.
    """
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    limits = [cores, _slurm_cores(), _quota(Path("/")), _environment_count("LOKY_MAX_CPU_COUNT")]
    return min(limit for limit in limits if limit > 0)


def useful(asked: int) -> int:
    """Cap the number of threads or processes that a user asks for.

    Far more of them than there are cores only take memory.
    """
    if (
        asked <= _MOST_WORKERS_PER_CORE
    ):  # A simulated trial's many short calls need not count the cores.
        return asked
    return min(asked, _MOST_WORKERS_PER_CORE * (os.cpu_count() or 1))


def _slurm_cores() -> int:
    """Return the cores that SLURM gives this task, or 0 if it sets no limit."""
    if per_task := _environment_count("SLURM_CPUS_PER_TASK"):
        return per_task
    tasks = _environment_count("SLURM_STEP_NUM_TASKS")
    nodes = _environment_count("SLURM_STEP_NUM_NODES")
    if tasks > max(nodes, 1):  # Several tasks of one step share what the job has on the node.
        return 1
    return _environment_count("SLURM_CPUS_ON_NODE")


def _environment_count(name: str) -> int:
    """Return the whole number in an environment variable, or 0 if it holds none."""
    value = os.environ.get(name, "").strip()
    return int(value) if value.isdecimal() else 0


@cache
def _quota(root: Path) -> int:
    """Return the least CPU quota, in cores, of this process's control group and those above it.

    The result is 0 if none of them has a quota.
    """
    groups = {Path()}  # A container sees its own group at the top.
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own_group = Path(name.lstrip("/"))
                groups |= {own_group, *own_group.parents}
    top = root / "sys/fs/cgroup"
    quotas = []
    for group in groups:
        version_2 = [top / group / "cpu.max"]
        version_1 = [top / "cpu" / group / f"cpu.cfs_{part}_us" for part in ("quota", "period")]
        for files in (version_2, version_1):
            with suppress(OSError, ValueError):  # A group with no quota has "max" or -1.
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0 and period > 0:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=0)
