//! The RDB and DUMP formats.
//!
//! A [`Reader`] only finds where each key begins and ends, so that other threads can share the work
//! of decoding. Likewise, any number of [`Encoder`]s make chunks for one [`Writer`].

#![forbid(unsafe_code)]

mod codec;
mod encoder;
mod error;
mod format;
mod module;
mod output;
mod packed;
pub mod payload;
mod reader;
mod source;
mod writer;

pub use codec::{Limits, Loaded};
pub use encoder::{Encoder, LargeKey};
pub use error::{Cause, Error, Result};
pub use format::{Checksum, Extras, Format, SavedUsage};
pub use output::Compression;
pub use reader::{Batch, Key, Reader};
pub use source::MAX_STRING_BYTES;
pub use writer::Writer;
