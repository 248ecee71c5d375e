//! Joins the chunks of [`Encoder`](crate::Encoder)s into one file.

use std::io::{self, Write};

use crc_fast::Digest;

use crate::format::{new_checksum, opcode};
use crate::output::Output;
use crate::{Checksum, Compression, Extras, Format, LargeKey};

pub struct Writer<W> {
    output: W,
    checksum: Option<Digest>,
}

impl<W: Write> Writer<W> {
    pub fn new(output: W, format: Format, checksum: Checksum, extras: &Extras) -> io::Result<Self> {
        let mut head = Output::new(format, Compression::Off);
        match format {
            Format::Valkey => write!(head.bytes, "VALKEY{:03}", format.version())?,
            _ => write!(head.bytes, "REDIS{:04}", format.version())?,
        }
        for (name, value) in &extras.aux {
            head.bytes.push(opcode::AUX);
            head.string(name);
            head.string(value);
        }
        extras.functions.iter().for_each(|source| head.function(source));
        let mut writer = Writer { output, checksum: (checksum == Checksum::On).then(new_checksum) };
        writer.chunk(&head.bytes)?;
        Ok(writer)
    }

    pub fn chunk(&mut self, chunk: &[u8]) -> io::Result<()> {
        if let Some(checksum) = &mut self.checksum {
            checksum.update(chunk);
        }
        self.output.write_all(chunk)
    }

    /// Encodes and writes the key a piece at a time. `go_on` can end that with an error.
    pub fn large_key(
        &mut self,
        key: LargeKey,
        go_on: impl Fn() -> io::Result<()>,
    ) -> io::Result<()> {
        key.encode(&mut |piece| {
            self.chunk(piece)?;
            piece.clear();
            go_on()
        })
    }

    pub fn finish(mut self) -> io::Result<W> {
        self.chunk(&[opcode::END])?;
        let checksum = self.checksum.map_or(0, |checksum| checksum.finalize());
        self.output.write_all(&checksum.to_le_bytes())?;
        Ok(self.output)
    }
}
