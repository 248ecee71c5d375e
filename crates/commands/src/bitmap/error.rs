//! The errors that only bitmap commands give.

#[derive(Debug, thiserror::Error)]
pub enum BitmapError {
    #[error("ERR bit offset is not an integer or out of range")]
    Offset,
    #[error("ERR bit is not an integer or out of range")]
    BitToSet,
    #[error("ERR The bit argument must be 1 or 0.")]
    BitToFind,
    #[error("ERR BITOP NOT must be called with a single source key.")]
    SeveralSources,
    #[error("ERR BITOP {0} must be called with at least two source keys.")]
    SingleSource(&'static str),
    #[error(
        "ERR Invalid bitfield type. Use something like i16 u8. \
         Note that u64 is not supported but i64 is."
    )]
    FieldType,
    #[error("ERR Invalid OVERFLOW type specified")]
    OverflowType,
    #[error("ERR BITFIELD_RO only supports the GET subcommand")]
    ReadOnly,
}

impl crate::ClientError for BitmapError {}
