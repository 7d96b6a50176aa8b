"""How many cores this process may use. Threads and worker processes both go by it."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_FOR_EACH_CORE = 4


def usable_cores() -> int:
    """The least that affinity, a container and SLURM allow. SLURM may set neither of the others."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    # Several tasks of one step share what the job has on the node.
    shared = _variable("SLURM_STEP_NUM_TASKS") > max(_variable("SLURM_STEP_NUM_NODES"), 1)
    slurm = _variable("SLURM_CPUS_PER_TASK") or (1 if shared else _variable("SLURM_CPUS_ON_NODE"))
    return min(filter(None, [cores, _quota(Path("/")), slurm, _variable("LOKY_MAX_CPU_COUNT")]))


def useful(asked: int) -> int:
    """Of threads or processes that a user asks for. Far more than the cores only take memory."""
    if asked <= _FOR_EACH_CORE:  # A simulated trial's many short calls need not count the cores.
        return asked
    return min(asked, _FOR_EACH_CORE * (os.cpu_count() or 1))


def _variable(name: str) -> int:
    value = os.environ.get(name, "").strip()
    return int(value) if value.isdecimal() else 0


@cache
def _quota(root: Path) -> int:
    """In cores, of this process's control group and of those above it. It is 0 if there is none."""
    groups = {Path()}  # A container sees its own group at the top.
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups |= {own, *own.parents}
    top, quotas = root / "sys/fs/cgroup", []
    for group in groups:
        first_version = [top / "cpu" / group / f"cpu.cfs_{one}_us" for one in ("quota", "period")]
        for files in ([top / group / "cpu.max"], first_version):
            with suppress(OSError, ValueError):  # Where there is none, it is "max" or -1.
                quota, period = map(int, " ".join(one.read_text() for one in files).split())
                quotas += [math.ceil(quota / period)] if quota > 0 < period else []
    return min(quotas, default=0)
