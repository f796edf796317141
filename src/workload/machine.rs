//! What the machine has room for. Each answer is `None` where the system does not say.

use std::fs::read_to_string;
use std::path::Path;

/// Address space that a run's threads will reserve for their stacks and heaps.
const THREAD_ADDRESS_BYTES: u64 = 128 << 20;

/// The memory that a run may take: the least of what is free, what the process's control groups
/// allow, and what `ulimit -v` and `ulimit -d` leave.
pub fn available_memory() -> Option<u64> {
    memory_under(Path::new("/"))
}

/// `root` holds `proc` and `sys`.
fn memory_under(root: &Path) -> Option<u64> {
    let read = |path: &str| read_to_string(root.join(path)).unwrap_or_default();
    let (limits, status) = (read("proc/self/limits"), read("proc/self/status"));
    let left = |limit: &str, used: &str, reserved: u64| {
        let left = field(&limits, limit)?.saturating_sub(kilobytes(&status, used).unwrap_or(0));
        Some(left - reserved.min(left / 2))
    };
    let process = [
        kilobytes(&read("proc/meminfo"), "MemAvailable:"),
        left("Max address space", "VmSize:", THREAD_ADDRESS_BYTES),
        left("Max data size", "VmData:", 0),
    ];
    let groups = read("proc/self/cgroup");
    let groups = groups.lines().filter_map(|line| group_room(&root.join("sys/fs/cgroup"), line));
    process.into_iter().flatten().chain(groups).min()
}

/// What is left under the tightest limit of a control group and of those above it. `line` is from
/// `/proc/self/cgroup`. File pages do not count as used, since the kernel gives them up.
fn group_room(mount: &Path, line: &str) -> Option<u64> {
    let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
    let (mount, limit_files, used) = match controllers {
        // Past `memory.high` a process is not killed, but slowed until it gives memory back.
        "" => (mount.to_owned(), &["memory.max", "memory.high"][..], "anon "),
        _ if controllers.split(',').any(|name| name == "memory") => {
            (mount.join("memory"), &["memory.limit_in_bytes"][..], "total_rss ")
        }
        _ => return None,
    };
    let room = |group: &Path| {
        let read = |file: &str| read_to_string(mount.join(group).join(file)).unwrap_or_default();
        let limit = limit_files.iter().filter_map(|file| field(&read(file), "")).min()?;
        Some(limit.saturating_sub(field(&read("memory.stat"), used).unwrap_or(0)))
    };
    Path::new(group.trim_start_matches('/')).ancestors().filter_map(room).min()
}

pub fn resident_memory() -> Option<u64> {
    kilobytes(&read_to_string("/proc/self/status").ok()?, "VmRSS:")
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

/// The number after `name` on the line that starts with it.
fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

fn kilobytes(text: &str, name: &str) -> Option<u64> {
    field(text, name)?.checked_mul(1024)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts_wherever_it_is_set() {
        let root = tempfile::tempdir().unwrap();
        let after = |path: &str, text: &str| {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
            memory_under(root.path())
        };
        assert_eq!(after("proc/self/cgroup", "0::/jobs/ours\n4:cpu,memory:/old\n"), None);
        assert_eq!(after("proc/meminfo", "MemAvailable:  1000 kB\n"), Some(1_024_000));
        assert_eq!(after("sys/fs/cgroup/jobs/ours/memory.max", "max\n"), Some(1_024_000));
        assert_eq!(after("sys/fs/cgroup/jobs/memory.max", "900000\n"), Some(900_000));
        assert_eq!(after("sys/fs/cgroup/jobs/memory.stat", "anon 100000\nfile 7\n"), Some(800_000));
        assert_eq!(after("sys/fs/cgroup/jobs/ours/memory.high", "750000\n"), Some(750_000));
        assert_eq!(
            after("sys/fs/cgroup/memory/old/memory.limit_in_bytes", "700000\n"),
            Some(700_000)
        );
        assert_eq!(
            after("proc/self/limits", "Max data size  600000  unlimited  bytes\n"),
            Some(600_000)
        );
    }
}
