//! The file that writes are being appended to.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::{io, mem};

use darter_base::recycle;
use darter_resp::Reply;
use darter_write_log::{CommandStream, Destination, Record};

/// A long burst is written this many bytes at a time, so that it is not in memory twice.
const WRITE_BYTES: usize = 256 << 10;

pub struct Increment {
    pub file: Arc<File>,
    len: u64,
    commands: CommandStream,
    unwritten: Reply,
    /// The bytes written since [`Increment::write`] last succeeded.
    unreported: u64,
    has_failed: bool,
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
            unwritten: Reply::default(),
            unreported: 0,
            has_failed: false,
            is_synced: true,
        })
    }

    pub fn append(&mut self, record: &Record) {
        self.commands.append(record, &mut self.unwritten);
        if self.unwritten.len() >= WRITE_BYTES && !self.has_failed {
            // The end of the burst tries again, and reports any error.
            self.write_unwritten().ok();
        }
    }

    /// Writes all that was appended and says how many bytes that was, or leaves the file ending with a
    /// whole record.
    pub fn write(&mut self) -> io::Result<u64> {
        self.write_unwritten().map(|()| mem::take(&mut self.unreported))
    }

    fn write_unwritten(&mut self) -> io::Result<()> {
        let outcome = self.unwritten.chunks().try_fold(self.len, |end, chunk| {
            self.file.write_all_at(chunk, end).map(|()| end + chunk.len() as u64)
        });
        self.has_failed = outcome.is_err();
        if self.has_failed {
            self.file.set_len(self.len).ok();
        }
        let written = outcome? - self.len;
        self.len += written;
        self.unreported += written;
        self.is_synced &= written == 0;
        recycle(&mut self.unwritten);
        Ok(())
    }

    pub fn sync(&mut self) -> io::Result<()> {
        if !self.is_synced {
            self.file.sync_data()?;
            self.is_synced = true;
        }
        Ok(())
    }
}
