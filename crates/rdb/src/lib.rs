//! The RDB and DUMP formats.
//!
//! A [`Reader`] only finds where each key begins and ends, so that other threads can share the work
//! of decoding. Likewise any number of [`Encoder`]s make chunks for one [`Writer`].

#![forbid(unsafe_code)]

mod decode;
mod encode;
mod error;
mod format;
mod lzf;
mod module;
pub mod payload;
mod reader;
mod source;
mod writer;

pub use decode::{Limits, Loaded};
pub use encode::{Compression, Encoder};
pub use error::{Cause, Error, Result};
pub use format::{Format, Use};
pub use reader::{Batch, Checksum, Extras, Key, Reader};
pub use source::LONGEST_STRING;
pub use writer::Writer;
