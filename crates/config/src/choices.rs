//! Settings that take one word out of a fixed few.

use crate::syntax::{Invalid, Syntax};

/// The syntax of every enum in this file.
pub(crate) struct Choice;

/// The position of `text` among `words`, in any letter case.
pub(crate) fn choose(words: &[&'static str], text: &[u8]) -> Result<usize, Invalid> {
    let found = words.iter().position(|word| text.eq_ignore_ascii_case(word.as_bytes()));
    found.ok_or_else(|| Invalid::Choice(words.to_vec()))
}

/// Variants are in the order in which Redis lists them in its errors.
macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident { $($variant:ident = $word:literal),+ $(,)? })+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $name {
            $($variant),+
        }

        impl $name {
            const WORDS: &[&str] = &[$($word),+];

            /// The word that selects this choice.
            pub fn name(self) -> &'static str {
                Self::WORDS[self as usize]
            }
        }

        impl Syntax<$name> for Choice {
            fn parse(&self, text: &[u8]) -> Result<$name, Invalid> {
                Ok([$($name::$variant),+][choose($name::WORDS, text)?])
            }

            fn show(&self, value: &$name) -> Vec<u8> {
                value.name().into()
            }

            fn describe(&self) -> String {
                $name::WORDS.join(", ")
            }
        }
    )+};
}

choices! {
    /// Which keys make room when memory is full.
    MaxmemoryPolicy {
        VolatileLru = "volatile-lru",
        VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl",
        VolatileLrm = "volatile-lrm",
        VolatileAdaptive = "volatile-adaptive",
        AllkeysLru = "allkeys-lru",
        AllkeysLfu = "allkeys-lfu",
        AllkeysRandom = "allkeys-random",
        AllkeysLrm = "allkeys-lrm",
        AllkeysAdaptive = "allkeys-adaptive",
        Noeviction = "noeviction",
    }

    /// When the append-only file is synced to disk.
    AppendFsync { Everysec = "everysec", Always = "always", No = "no" }

    /// What happens when a command from the append-only file or the primary fails.
    PropagationErrorBehavior {
        Ignore = "ignore",
        Panic = "panic",
        PanicOnReplicas = "panic-on-replicas",
    }

    /// The least severe message that is logged.
    LogLevel {
        Debug = "debug",
        Verbose = "verbose",
        Notice = "notice",
        Warning = "warning",
        Nothing = "nothing",
    }

    LogFormat { Legacy = "legacy", Logfmt = "logfmt", Json = "json" }

    LogTimestampFormat { Legacy = "legacy", Iso8601 = "iso8601", Milliseconds = "milliseconds" }

    SyslogFacility {
        User = "user",
        Local0 = "local0",
        Local1 = "local1",
        Local2 = "local2",
        Local3 = "local3",
        Local4 = "local4",
        Local5 = "local5",
        Local6 = "local6",
        Local7 = "local7",
    }

    /// When a replica loads its primary's snapshot without keeping it as a file.
    DisklessLoad {
        Disabled = "disabled",
        OnEmptyDb = "on-empty-db",
        Swapdb = "swapdb",
        Flushdb = "flushdb",
        FlushBeforeLoad = "flush-before-load",
    }

    /// The service manager to report readiness to.
    Supervised { Upstart = "upstart", Systemd = "systemd", Auto = "auto", No = "no" }

    /// Who may use a dangerous feature: nobody, everybody, or local connections.
    Enable { No = "no", Yes = "yes", Local = "local" }

    /// Whether a script gets every shard that it may need, or only those of its declared keys.
    ScriptConfinement { Prove = "prove", Enforce = "enforce" }

    /// The channels that a new ACL user starts with.
    AclPubsubDefault { AllChannels = "allchannels", ResetChannels = "resetchannels" }

    /// Whether TLS clients must show a certificate.
    TlsAuthClients { No = "no", Yes = "yes", Optional = "optional" }

    /// Whether each thread is tied to one CPU.
    PinCores { Auto = "auto", Yes = "yes", No = "no" }

    /// The kernel interface that drives sockets.
    IoBackend { Auto = "auto", IoUring = "io_uring", Epoll = "epoll" }
}

impl MaxmemoryPolicy {
    /// Whether a key's time of last use is that of its last change.
    #[inline]
    pub fn is_lrm(self) -> bool {
        matches!(self, Self::VolatileLrm | Self::AllkeysLrm)
    }

    #[inline]
    pub fn is_adaptive(self) -> bool {
        matches!(self, Self::VolatileAdaptive | Self::AllkeysAdaptive)
    }
}
