//! The errors that only stream commands give.

use crate::{Error, echo};

#[derive(Debug, thiserror::Error)]
pub enum StreamError {
    #[error("ERR Invalid stream ID specified as stream command argument")]
    InvalidId,
    #[error("ERR invalid {0} ID for the interval")]
    EmptyInterval(&'static str),

    #[error("ERR The ID specified in XADD must be greater than 0-0")]
    ZeroId,
    #[error("ERR The ID specified in XADD is equal or smaller than the target stream top item")]
    IdNotGreater,
    #[error("ERR The stream has exhausted the last possible ID, unable to add more items")]
    IdsExhausted,
    #[error("ERR Elements are too large to be stored")]
    EntryTooLarge,

    #[error("ERR syntax error, MAXLEN and MINID options at the same time are not compatible")]
    TwoThresholds,
    #[error("ERR The {0} argument must be >= 0.")]
    NegativeArgument(&'static str),
    #[error("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy")]
    LimitWithoutThreshold,
    #[error("ERR syntax error, LIMIT cannot be used without the special ~ option")]
    LimitWhenExact,
    #[error("ERR syntax error, XTRIM must be called with a trimming strategy")]
    NoThreshold,

    #[error("ERR Number of IDs must be a positive integer")]
    NoIds,
    #[error("ERR The `numids` parameter must match the number of arguments")]
    TooFewIds,

    #[error("ERR entries_added must be positive")]
    NegativeEntriesAdded,
    #[error("ERR The ID specified in XSETID is smaller than {0}")]
    LastIdBelow(&'static str),
    #[error("ERR The entries_added specified in XSETID is smaller than the target stream length")]
    EntriesAddedBelowLength,

    #[error("ERR Unbalanced '{0}' list of streams: for each stream key an {1} must be specified.")]
    Unbalanced(&'static str, &'static str),
    #[error("ERR The {0} option is only supported by XREADGROUP. You called XREAD instead.")]
    OnlyInGroups(&'static str),
    #[error("ERR Missing GROUP option for XREADGROUP")]
    MissingGroupOption,
    #[error(
        "ERR The {0} ID is meaningless in the context of XREADGROUP: you want to read the history \
         of this consumer by specifying a proper ID, or use the > ID to get new messages. The {0} \
         ID would just return an empty result set."
    )]
    MeaninglessInGroups(char),
    #[error(
        "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> \
         <consumer> option."
    )]
    UndeliveredWithoutGroup,
    #[error("ERR min-idle-time is not an integer or out of range")]
    MinIdleNotAnInteger,
    #[error("ERR min-idle-time must be a positive integer")]
    NegativeMinIdle,

    #[error("BUSYGROUP Consumer Group name already exists")]
    GroupExists,
    #[error("NOGROUP No such consumer group '{group}' for key name '{key}'")]
    NoGroup { key: String, group: String },
    #[error("NOGROUP No such key '{key}' or consumer group '{group}'{context}")]
    NoKeyOrGroup { key: String, group: String, context: &'static str },
    #[error(
        "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want \
         to use the MKSTREAM option to create an empty stream automatically."
    )]
    NoStream,
    #[error("ERR value for ENTRIESREAD must be positive or -1")]
    NegativeEntriesRead,
    #[error("ERR unknown subcommand or wrong number of arguments for '{1}'. Try {0} HELP.")]
    SubcommandSyntax(&'static str, &'static str),

    #[error("ERR Invalid {0} argument for {1}")]
    InvalidArgument(&'static str, &'static str),
    #[error("ERR Unrecognized XCLAIM option '{0}'")]
    UnknownClaimOption(String),
    #[error("ERR COUNT must be > 0")]
    NoCount,
}

impl crate::ClientError for StreamError {}

pub fn no_group(key: &[u8], group: &[u8]) -> Error {
    StreamError::NoGroup { key: echo(key), group: echo(group) }.into()
}

pub fn no_key_or_group(key: &[u8], group: &[u8], context: &'static str) -> Error {
    StreamError::NoKeyOrGroup { key: echo(key), group: echo(group), context }.into()
}
