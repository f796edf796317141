//! Ctrl-C, and the files that must not outlive it.
//!
//! A store survives a crash at any point, so the handler need not wait for the work, which may be
//! blocked on a pipe. It removes what is unfinished and exits.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::failure::Failure;
use crate::terminal::say;

/// The handler takes this lock and never gives it back.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn lock_unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes Ctrl-C and SIGTERM remove scratch files and exit with status 130.
pub fn install() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let handler = || {
            let unfinished = lock_unfinished();
            unfinished.iter().for_each(|path| remove(path));
            say("\ninterrupted");
            std::process::exit(130);
        };
        if let Err(error) = set_handler(handler) {
            say(&format!("warning: Ctrl-C may leave scratch files behind: {error}"));
        }
    });
}

/// Calls `handler` on Ctrl-C, on SIGTERM, and on SIGHUP unless that is being ignored.
pub fn set_handler(handler: impl FnMut() + Send + 'static) -> Result<(), ctrlc::Error> {
    sparing_nohup(|| ctrlc::set_handler(handler))
}

/// `ctrlc` takes over SIGHUP too, which would end a job that `nohup` was meant to protect.
#[cfg(unix)]
#[allow(unsafe_code)]
fn sparing_nohup<T>(set_handler: impl FnOnce() -> T) -> T {
    // SAFETY: ignoring a signal installs no code that could run in its context.
    let ignore = || unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
    let was_ignored = ignore() == libc::SIG_IGN;
    let outcome = set_handler();
    if was_ignored {
        ignore();
    }
    outcome
}

#[cfg(not(unix))]
fn sparing_nohup<T>(set_handler: impl FnOnce() -> T) -> T {
    set_handler()
}

/// Never returns once the handler has started, so errors that its removals cause go unreported.
pub fn yield_to_handler() {
    drop(lock_unfinished());
}

pub fn is_url(path: &Path) -> bool {
    path.to_str().is_some_and(|path| path.contains("://"))
}

fn remove(path: &Path) {
    // A store that is still running may add a file while its folder is being emptied.
    for _ in 0..100 {
        let removed = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
        match removed.map_err(|error| error.kind()) {
            Ok(()) | Err(ErrorKind::NotFound) if !path.exists() => return,
            _ => {}
        }
    }
    say(&format!("warning: could not remove {}", path.display()));
}

/// A file or folder that this process made, removed on drop and on Ctrl-C unless it is kept.
pub struct Scratch(PathBuf);

impl Scratch {
    /// As [`Self::inside`], but a URL is left as it is: the library makes and removes its own prefix.
    pub fn inside_folder_or_url(dir: &Path) -> Result<Self, Failure> {
        if is_url(dir) { Ok(Self(dir.to_owned())) } else { Self::inside(dir) }
    }

    /// A new folder inside `dir`, which is created if need be.
    pub fn inside(dir: &Path) -> Result<Self, Failure> {
        if is_url(dir) {
            return Err(Failure::usage(format!("{}: give a local folder", dir.display())));
        }
        fs::create_dir_all(dir).map_err(Failure::at(dir))?;
        let create = || Ok(tempfile::TempDir::with_prefix_in("colocate-", dir)?.keep());
        Self::create(create).map_err(Failure::at(dir))
    }

    /// Takes charge of the path that `make` creates, with no gap for Ctrl-C to fall in.
    pub fn create<E>(make: impl FnOnce() -> Result<PathBuf, E>) -> Result<Self, E> {
        install();
        let mut unfinished = lock_unfinished();
        let path = make()?;
        unfinished.push(path.clone());
        Ok(Self(path))
    }

    /// Creates the folder `dir` and takes charge of it, unless it exists or is a URL.
    pub fn if_new(dir: &Path) -> Result<Option<Self>, Failure> {
        install();
        if is_url(dir) || dir.exists() {
            return Ok(None);
        }
        dir.parent().map_or(Ok(()), fs::create_dir_all).map_err(Failure::at(dir))?;
        let create = || fs::create_dir(dir).map(|()| dir.to_owned());
        Self::create(create).map(Some).map_err(Failure::at(dir))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The work is finished, so the path stays.
    pub fn keep(self) {
        lock_unfinished().retain(|path| *path != self.0);
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let mut unfinished = lock_unfinished();
        if let Some(at) = unfinished.iter().position(|path| *path == self.0) {
            remove(&unfinished.swap_remove(at));
        }
    }
}

/// A file that is written under another name and replaces its target only when it is whole.
pub struct NewFile {
    pub file: fs::File,
    /// `None` for a device or a pipe, which is written in place.
    draft: Option<Scratch>,
    target: PathBuf,
}

impl NewFile {
    pub fn create(path: &Path) -> Result<Self, Failure> {
        Self::try_create(path).map_err(Failure::at(path))
    }

    fn try_create(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Ok(Self {
                file: fs::File::create(path)?,
                draft: None,
                target: path.to_owned(),
            });
        }
        // Through a symbolic link, it is the file at the far end that is replaced.
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let name = target.with_added_extension(format!("{}.partial", std::process::id()));
        let draft = Scratch::create(|| fs::File::create_new(&name).map(|_| name.clone()))?;
        let file = fs::File::options().write(true).open(&name)?;
        existing.map_or(Ok(()), |existing| file.set_permissions(existing.permissions()))?;
        Ok(Self { file, draft: Some(draft), target })
    }

    pub fn finish(self) -> Result<(), Failure> {
        let Some(draft) = &self.draft else { return Ok(()) };
        let replace = self.file.sync_all().and_then(|()| fs::rename(draft.path(), &self.target));
        replace.map_err(Failure::at(&self.target))
    }
}
