//! A file that is written under a temporary name, and renamed once all of it is on the disk.

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard};

use libc::{EBADF, EINVAL, ENOSYS, ENOTSUP};

static UNFINISHED: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

fn unfinished() -> MutexGuard<'static, BTreeSet<PathBuf>> {
    UNFINISHED.lock().expect("a panic aborts")
}

/// The unique part of a temporary file's name.
fn serial() -> String {
    static FILES: AtomicU64 = AtomicU64::new(0);
    format!("{}-{}", std::process::id(), FILES.fetch_add(1, Ordering::Relaxed))
}

/// Dropping the file before [`AtomicFile::commit`] removes what was written.
pub struct AtomicFile {
    file: File,
    path: PathBuf,
    destination: PathBuf,
}

impl AtomicFile {
    pub fn new(destination: &Path) -> io::Result<Self> {
        let destination = std::path::absolute(destination)?;
        let path = destination.with_file_name(format!("temp-{}.draft", serial()));
        Ok(AtomicFile::of(File::create(&path)?, path, destination))
    }

    fn of(file: File, path: PathBuf, destination: PathBuf) -> Self {
        unfinished().insert(path.clone());
        AtomicFile { file, path, destination }
    }

    /// For reading what has been written so far.
    pub fn reopen(&self) -> io::Result<File> {
        File::open(&self.path)
    }

    /// Does the slow part of [`AtomicFile::commit`] ahead of it.
    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_all()
    }

    pub fn commit(self) -> io::Result<()> {
        self.sync()?;
        fs::rename(&self.path, &self.destination)?;
        sync_folder_of(&self.destination)
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for AtomicFile {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
        unfinished().remove(&self.path);
    }
}

/// A file without a name, in the working folder or else in the system's folder for temporary files.
pub fn scratch_file() -> io::Result<File> {
    let create_in = |folder: &Path| {
        let path = folder.join(format!("temp-{}.draft", serial()));
        let file =
            File::options().read(true).write(true).create_new(true).mode(0o600).open(&path)?;
        fs::remove_file(path).map(|()| file)
    };
    create_in(Path::new(".")).or_else(|error| create_in(&std::env::temp_dir()).or(Err(error)))
}

/// Replaces a file that may hold passwords. The file keeps its permissions, and a new one is
/// private.
pub fn replace_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let destination = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let path = destination.with_added_extension(format!("tmp-{}", serial()));
    let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path)?;
    let mut file = AtomicFile::of(file, path, destination);
    file.write_all(contents)?;
    if let Ok(old) = fs::metadata(&file.destination) {
        file.file.set_permissions(old.permissions())?;
    }
    file.commit()
}

/// Makes the name of `path`, which is absolute, durable.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    let Some(folder) = path.parent() else { return Ok(()) };
    match File::open(folder)?.sync_all() {
        // Some file systems, such as CIFS and those of FUSE, have no way to sync a folder.
        Err(error) if matches!(error.raw_os_error(), Some(EINVAL | EBADF | ENOTSUP | ENOSYS)) => {
            Ok(())
        }
        outcome => outcome,
    }
}

/// Removes the temporary files of threads that are about to end with the process.
pub fn remove_all() {
    unfinished().iter().for_each(|path| drop(fs::remove_file(path)));
}

/// Removes the temporary files that a crash has left in a folder that no other server uses.
pub fn remove_abandoned(folder: &Path) {
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    for path in paths.filter(|path| path.extension().is_some_and(|it| it == "draft")) {
        fs::remove_file(path).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_cannot_be_synced_is_no_error_but_a_missing_one_is() {
        let refusal = File::open("/proc").unwrap().sync_all().unwrap_err();
        assert_eq!(refusal.raw_os_error(), Some(EINVAL));
        sync_folder_of(Path::new("/proc/file")).unwrap();
        sync_folder_of(Path::new("/proc/missing/file")).unwrap_err();
    }
}
