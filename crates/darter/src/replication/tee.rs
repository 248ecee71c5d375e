//! Copies a primary's snapshot to a file as it is read.

use std::io::{self, BufRead, BufWriter, Read, Write};

use crate::atomic_file::AtomicFile;

/// The size of one write to the file, in bytes.
const WRITE_BYTES: usize = 128 << 10;

/// A failure of the file does not stop the reading, so a replica can do without a disk.
pub struct Tee<R> {
    input: R,
    copy: Option<io::Result<BufWriter<AtomicFile>>>,
}

impl<R: BufRead> Tee<R> {
    pub fn new(input: R, destination: Option<io::Result<AtomicFile>>) -> Self {
        Tee {
            input,
            copy: destination.map(|file| Ok(BufWriter::with_capacity(WRITE_BYTES, file?))),
        }
    }

    /// All that was read, if there was a destination.
    pub fn into_file(self) -> Option<io::Result<AtomicFile>> {
        self.copy.map(|copy| Ok(copy?.into_inner()?))
    }
}

impl<R: BufRead> Read for Tee<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

impl<R: BufRead> BufRead for Tee<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.input.fill_buf()
    }

    fn consume(&mut self, len: usize) {
        if let Some(Ok(file)) = self.copy.as_mut().filter(|_| len > 0)
            && let Err(error) = self.input.fill_buf().and_then(|it| file.write_all(&it[..len]))
        {
            self.copy = Some(Err(error));
        }
        self.input.consume(len);
    }
}
