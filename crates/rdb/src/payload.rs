//! The payloads of DUMP and FUNCTION DUMP: a body, its version and a checksum of both.

use darter_store::{Object, Value};

use crate::codec::{self, Context, Layout, Templates, TypeId};
use crate::format::{Dialect, new_checksum, opcode, type_byte};
use crate::output::Output;
use crate::source::{MAX_STRING_BYTES, Slice, Source};
use crate::{Cause, Compression, Error, Format, Limits, Result, module};

pub fn dump(value: Value, compression: Compression) -> Vec<u8> {
    let mut out = Output::new(codec::oldest_format(value), compression);
    out.bytes.push(codec::type_byte(value, out.format));
    codec::encode(value, &mut out);
    with_footer(out)
}

/// The bytes that a value takes in a file, without its key and type.
pub fn value_len(value: Value, compression: Compression) -> usize {
    let mut out = Output::new(codec::oldest_format(value), compression);
    codec::encode(value, &mut out);
    out.bytes.len()
}

pub fn restore(payload: &[u8], limits: &Limits) -> Result<Object> {
    let (body, dialect) = check_footer(payload)?;
    let input = &mut Slice::new(body, 0, limits.string_bytes);
    let mut byte = input.byte()?;
    if (byte, dialect) == (opcode::KEY_METADATA, Dialect::Redis) {
        module::skip_metadata(input)?;
        byte = input.byte()?;
    }
    let id = match byte {
        type_byte::MODULE => TypeId::Module(input.length()?),
        _ => TypeId::Byte(byte, dialect),
    };
    let layout = Layout::of(id).map_err(|cause| input.error(cause))?;
    layout.decode(input, Context { templates: &Templates::default(), limits }).map(Object::from)
}

pub fn dump_functions(
    sources: impl IntoIterator<Item: AsRef<[u8]>>,
    compression: Compression,
) -> Vec<u8> {
    let mut out = Output::new(Format::Common, compression);
    sources.into_iter().for_each(|source| out.function(source.as_ref()));
    with_footer(out)
}

/// The source of each library.
pub fn restore_functions(payload: &[u8]) -> Result<Vec<Vec<u8>>> {
    let (mut input, mut sources) =
        (Slice::new(check_footer(payload)?.0, 0, MAX_STRING_BYTES), Vec::new());
    while !input.is_empty() {
        match input.byte()? {
            opcode::FUNCTION => sources.push(input.string()?.into_owned()),
            opcode::EARLY_FUNCTION => {
                return Err(input.error(Cause::Unsupported("pre-release functions")));
            }
            other => return Err(input.error(Cause::UnknownType(other))),
        }
    }
    Ok(sources)
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    let mut checksum = new_checksum();
    checksum.update(bytes);
    checksum.finalize().to_le_bytes()
}

fn with_footer(out: Output) -> Vec<u8> {
    let mut body = out.bytes;
    body.extend(out.format.version().to_le_bytes());
    body.extend(checksum(&body));
    body
}

/// Returns the body, if the footer is valid.
fn check_footer(payload: &[u8]) -> Result<(&[u8], Dialect)> {
    let error = |cause| Error { offset: payload.len() as u64, cause };
    let (body, version) = payload
        .split_last_chunk()
        // Redis leaves the checksum at zero in the RESTORE that it logs for HIMPORT.
        .filter(|(covered, stated)| **stated == [0; 8] || checksum(covered) == **stated)
        .and_then(|(covered, _)| covered.split_last_chunk())
        .ok_or(error(Cause::Checksum))?;
    let version = u16::from_le_bytes(*version);
    Ok((body, Dialect::of(version).ok_or(error(Cause::Version(version)))?))
}
