//! The errors that only generic commands give.

#[derive(Debug, thiserror::Error)]
pub enum GenericError {
    #[error("ERR NX and XX, GT or LT options at the same time are not compatible")]
    NxWithOthers,
    #[error("ERR GT and LT options at the same time are not compatible")]
    GtWithLt,
    #[error("ERR Unsupported option {0}")]
    UnsupportedOption(String),
    #[error("ERR source and destination objects are the same")]
    SameObject,
    #[error("ERR invalid {0} DB index")]
    InvalidDatabase(&'static str),
    #[error("ERR An LFU maxmemory policy is selected, idle time not tracked. {POLICY_SWITCH}")]
    IdleTimeNotTracked,
    #[error(
        "ERR An LFU maxmemory policy is not selected, access frequency not tracked. {POLICY_SWITCH}"
    )]
    FrequencyNotTracked,
    #[error("BUSYKEY Target key name already exists.")]
    BusyKey,
    #[error("ERR Invalid TTL value, must be >= 0")]
    InvalidTtl,
    #[error("ERR Invalid IDLETIME value, must be >= 0")]
    InvalidIdleTime,
    #[error("ERR Invalid FREQ value, must be >= 0 and <= 255")]
    InvalidFrequency,
    #[error("ERR DUMP payload version or checksum are wrong")]
    PayloadFooter,
    #[error("ERR Bad data format")]
    PayloadBody,
    #[error("ERR One or more scores can't be converted into double")]
    Unsortable,
    #[error("ERR the values fetched by SORT exceed the maximum allowed size (proto-max-bulk-len)")]
    SortedTooLong,
}

const POLICY_SWITCH: &str = "Please note that when switching between policies at runtime LRU and \
                             LFU data will take some time to adjust.";

impl crate::ClientError for GenericError {}
