//! What the machine has room for. Each answer is `None` where the system does not say.

use std::fs::read_to_string;
use std::path::Path;

/// The memory that a run may take: what is free, or a container's limit if that is less.
pub fn available_memory() -> Option<u64> {
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    let limits = limits.iter().filter_map(|path| read_to_string(path).ok()?.trim().parse().ok());
    limits.chain(kilobyte_field("/proc/meminfo", "MemAvailable:")).min()
}

pub fn resident_memory() -> Option<u64> {
    kilobyte_field("/proc/self/status", "VmRSS:")
}

#[cfg(unix)]
pub fn available_disk(dir: &Path) -> Option<u64> {
    let disk = rustix::fs::statvfs(dir).ok().filter(|disk| disk.f_blocks > 0)?;
    disk.f_bavail.checked_mul(disk.f_frsize)
}

#[cfg(not(unix))]
pub fn available_disk(_dir: &Path) -> Option<u64> {
    None
}

fn kilobyte_field(path: &str, name: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    let field = text.lines().find_map(|line| line.strip_prefix(name))?;
    field.split_whitespace().next()?.parse::<u64>().ok()?.checked_mul(1024)
}
