//! The file that writes are being appended to.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use darter_write_log::{CommandStream, Destination, Record};

/// After a burst, the buffer shrinks to this many bytes.
const KEPT_BUFFER: usize = 4 << 20;

pub struct Increment {
    pub file: Arc<File>,
    len: u64,
    commands: CommandStream,
    unwritten: Vec<u8>,
    pub is_synced: bool,
}

impl Increment {
    pub fn create(path: &Path) -> io::Result<Self> {
        File::create(path).and_then(Self::of)
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        File::options().write(true).open(path).and_then(Self::of)
    }

    fn of(file: File) -> io::Result<Self> {
        let (len, commands) = (file.metadata()?.len(), CommandStream::new(Destination::File));
        Ok(Increment {
            file: Arc::new(file),
            len,
            commands,
            unwritten: Vec::new(),
            is_synced: true,
        })
    }

    pub fn append(&mut self, record: &Record) {
        self.commands.append(record, &mut self.unwritten);
    }

    /// Writes all that was appended and says how many bytes that was, or leaves the file as it was.
    pub fn write(&mut self) -> io::Result<u64> {
        let written = self.unwritten.len() as u64;
        if let Err(error) = self.file.write_all_at(&self.unwritten, self.len) {
            self.file.set_len(self.len).ok();
            return Err(error);
        }
        self.len += written;
        self.is_synced &= written == 0;
        self.unwritten.clear();
        self.unwritten.shrink_to(KEPT_BUFFER);
        Ok(written)
    }

    pub fn sync(&mut self) -> io::Result<()> {
        if !self.is_synced {
            self.file.sync_data()?;
            self.is_synced = true;
        }
        Ok(())
    }
}
