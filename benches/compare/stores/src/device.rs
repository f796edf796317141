//! The disk under a folder: what the kernel counts of its use, and a cap on its reads.

use std::fs;
use std::ops::{AddAssign, Sub};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

/// What has been used so far, by all of this process's threads.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// Read requests. The kernel counts these for the whole disk, so nothing else should read it.
    pub reads: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,
    pub cpu_seconds: f64,
}

impl Sub for Usage {
    type Output = Self;

    fn sub(self, before: Self) -> Self {
        Self {
            reads: self.reads - before.reads,
            bytes_read: self.bytes_read - before.bytes_read,
            bytes_written: self.bytes_written - before.bytes_written,
            cpu_seconds: self.cpu_seconds - before.cpu_seconds,
        }
    }
}

impl AddAssign for Usage {
    fn add_assign(&mut self, more: Self) {
        self.reads += more.reads;
        self.bytes_read += more.bytes_read;
        self.bytes_written += more.bytes_written;
        self.cpu_seconds += more.cpu_seconds;
    }
}

/// A whole disk, by its folder in `/sys`.
pub struct Device(PathBuf);

impl Device {
    pub fn under(folder: &Path) -> Result<Self> {
        let number = fs::metadata(folder)?.dev();
        let link = format!("/sys/dev/block/{}:{}", libc::major(number), libc::minor(number));
        let mut path = fs::canonicalize(link).with_context(|| {
            format!("{} is not on a block device; choose another --scratch", folder.display())
        })?;
        if path.join("partition").exists() {
            path.pop();
        }
        Ok(Self(path))
    }

    pub fn usage(&self) -> Result<Usage> {
        // The first two fields are the reads completed, and those that were merged into another.
        let stat = fs::read_to_string(self.0.join("stat"))?;
        let reads = stat.split_whitespace().take(2).map(str::parse::<u64>).sum::<Result<_, _>>()?;
        let counts = fs::read_to_string("/proc/self/io")?;
        let count = |name: &str| -> Result<u64> {
            let count = counts.lines().find_map(|line| line.strip_prefix(name));
            Ok(count.with_context(|| format!("no {name} in /proc/self/io"))?.trim().parse()?)
        };
        let mut cpu = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the pointer is to a live `timespec`.
        unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut cpu) };
        Ok(Usage {
            reads,
            bytes_read: count("read_bytes:")?,
            bytes_written: count("write_bytes:")?,
            cpu_seconds: cpu.tv_sec as f64 + cpu.tv_nsec as f64 / 1e9,
        })
    }

    /// Holds all of this process's threads to so many reads a second, until the cap is dropped.
    pub fn cap(&self, reads_a_second: u32) -> Result<Cap> {
        let number = fs::read_to_string(self.0.join("dev"))?;
        Cap::new(number.trim(), reads_a_second)
            .context("capping the disk needs the right to make a control group, as root has")
    }
}

/// A control group that this process has made for itself.
pub struct Cap {
    /// The group that the process came from.
    home: PathBuf,
    /// Removes the group once its input is closed, which also happens if this process is killed.
    sweeper: Child,
}

impl Cap {
    fn new(device: &str, reads_a_second: u32) -> Result<Self> {
        let groups = fs::read_to_string("/proc/self/cgroup")?;
        let member_of = |marker| Some(groups.lines().find_map(|it| it.split_once(marker))?.1);
        let name = format!("colocate-compare-{}", std::process::id());
        let (home, group, file, limit) = if let Some(path) = member_of(":blkio:/") {
            let home = Path::new("/sys/fs/cgroup/blkio").join(path);
            let group = home.join(name);
            (home, group, "blkio.throttle.read_iops_device", format!("{device} {reads_a_second}"))
        } else {
            // Under cgroup v2, only the root may hold both processes and groups with limits.
            let root = Path::new("/sys/fs/cgroup");
            let home = root.join(member_of("0::/").context("the process is in no group")?);
            (home, root.join(name), "io.max", format!("{device} riops={reads_a_second}"))
        };
        fs::create_dir(&group).with_context(|| group.display().to_string())?;
        let sweep = r#"read -r _; for _ in $(seq 100); do rmdir "$0" && exit; sleep 0.1; done"#;
        let sweeper = Command::new("sh")
            .args(["-c", sweep])
            .arg(&group)
            .stdin(Stdio::piped())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()?;
        let cap = Self { home, sweeper };
        ensure!(group.join(file).exists(), "{} has no {file}", group.display());
        fs::write(group.join(file), limit)?;
        join(&group)?;
        Ok(cap)
    }
}

impl Drop for Cap {
    fn drop(&mut self) {
        // Whatever was timed after this would be slow for no visible reason.
        join(&self.home).expect("the process could not leave its capped group");
        let _ = self.sweeper.wait();
    }
}

fn join(group: &Path) -> std::io::Result<()> {
    fs::write(group.join("cgroup.procs"), std::process::id().to_string())
}
