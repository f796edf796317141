"""Holding this process to so many reads a second, as a cloud disk does. It needs Linux and root."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

GROUPS = Path("/sys/fs/cgroup")


@contextmanager
def capped(folder: Path, reads_a_second: int) -> Iterator[None]:
    """Caps the disk under `folder`, through a control group that is made for the purpose."""
    device = folder.stat().st_dev
    disk = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}").resolve(strict=True)
    number = ((disk.parent if (disk / "partition").exists() else disk) / "dev").read_text().strip()
    lines = Path("/proc/self/cgroup").read_text().splitlines()
    member_of = {line.split(":", 2)[1]: line.split(":", 2)[2].lstrip("/") for line in lines}
    name = f"colocate-compare-{os.getpid()}"
    if "blkio" in member_of:
        home = GROUPS / "blkio" / member_of["blkio"]
        group, file, limit = home / name, "blkio.throttle.read_iops_device", str(reads_a_second)
    else:
        # Under cgroup v2, only the root may hold both processes and groups with limits.
        home = GROUPS / member_of[""]
        group, file, limit = GROUPS / name, "io.max", f"riops={reads_a_second}"
    group.mkdir()
    try:
        (group / file).write_text(f"{number} {limit}")
        (group / "cgroup.procs").write_text(str(os.getpid()))
        yield
    finally:
        (home / "cgroup.procs").write_text(str(os.getpid()))
        group.rmdir()
