//! The payloads of DUMP and FUNCTION DUMP: a body, its version and a checksum of both.

use darter_store::{Object, Value};

use crate::decode::{self, Layout, Schema};
use crate::format::{Dialect, new_checksum, opcode};
use crate::source::{LONGEST_STRING, Slice, Source};
use crate::{Cause, Compression, Encoder, Error, Format, Limits, Result, module};

pub fn dump(value: Value, compression: Compression) -> Vec<u8> {
    let format = match value {
        Value::Object(Object::Hash(hash)) if hash.earliest_deadline().is_some() => Format::Redis,
        _ => Format::Common,
    };
    let mut encoder = Encoder::new(format, compression);
    encoder.tag(value);
    encoder.value(value);
    seal(encoder.out, format)
}

pub fn restore(payload: &[u8], limits: &Limits) -> Result<Object> {
    let (body, dialect) = open(payload)?;
    let input = &mut Slice::new(body, 0, limits.string_bytes);
    let mut tag = input.byte()?;
    if (tag, dialect) == (opcode::KEY_METADATA, Dialect::Redis) {
        module::skip_metadata(input)?;
        tag = input.byte()?;
    }
    let layout = Layout::of(tag, dialect).map_err(|cause| input.fault(cause))?;
    decode::value(input, layout, &Schema::default(), limits).map(Object::from)
}

pub fn dump_functions(
    sources: impl IntoIterator<Item: AsRef<[u8]>>,
    compression: Compression,
) -> Vec<u8> {
    let mut encoder = Encoder::new(Format::Common, compression);
    sources.into_iter().for_each(|source| encoder.function(source.as_ref()));
    seal(encoder.out, Format::Common)
}

/// The source of each library.
pub fn restore_functions(payload: &[u8]) -> Result<Vec<Vec<u8>>> {
    let (mut input, mut sources) = (Slice::new(open(payload)?.0, 0, LONGEST_STRING), Vec::new());
    while !input.is_empty() {
        match input.byte()? {
            opcode::FUNCTION => sources.push(input.string()?.into_owned()),
            opcode::EARLY_FUNCTION => {
                return Err(input.fault(Cause::Unsupported("pre-release functions")));
            }
            other => return Err(input.fault(Cause::UnknownType(other))),
        }
    }
    Ok(sources)
}

impl Error {
    /// Whether a payload was refused for its version or checksum, before its body was looked at.
    pub fn is_in_footer(&self) -> bool {
        matches!(self.cause, Cause::Version(_) | Cause::Checksum)
    }
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    let mut checksum = new_checksum();
    checksum.update(bytes);
    checksum.finalize().to_le_bytes()
}

fn seal(mut body: Vec<u8>, format: Format) -> Vec<u8> {
    body.extend(format.version().to_le_bytes());
    body.extend(checksum(&body));
    body
}

fn open(payload: &[u8]) -> Result<(&[u8], Dialect)> {
    let fault = |cause| Error { offset: payload.len() as u64, cause };
    let (body, version) = payload
        .split_last_chunk()
        // Redis leaves the checksum at zero in the RESTORE that it logs for HIMPORT.
        .filter(|(covered, stated)| **stated == [0; 8] || checksum(covered) == **stated)
        .and_then(|(covered, _)| covered.split_last_chunk())
        .ok_or(fault(Cause::Checksum))?;
    let version = u16::from_le_bytes(*version);
    Ok((body, Dialect::of(version).ok_or(fault(Cause::Version(version)))?))
}
