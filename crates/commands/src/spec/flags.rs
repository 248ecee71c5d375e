//! The named properties of a command and of its keys, and sets of them.

use std::marker::PhantomData;

/// An enum of at most 64 variants, each with the name that clients know it by.
pub trait Named: Copy + 'static {
    /// In the order Redis lists them.
    const ALL: &[Self];

    fn name(self) -> &'static str;
    fn bit(self) -> u64;

    fn named(name: &[u8]) -> Option<Self> {
        Self::ALL.iter().copied().find(|item| item.name().as_bytes().eq_ignore_ascii_case(name))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits<T>(u64, PhantomData<T>);

impl<T: Named> Default for Bits<T> {
    fn default() -> Self {
        Self::NONE
    }
}

impl<T: Named> Bits<T> {
    pub const NONE: Self = Bits(0, PhantomData);

    #[inline]
    pub fn has(self, item: T) -> bool {
        self.0 & item.bit() != 0
    }

    #[inline]
    pub fn has_any(self, items: Self) -> bool {
        self.0 & items.0 != 0
    }

    #[inline]
    pub const fn with(self, items: Self) -> Self {
        Bits(self.0 | items.0, PhantomData)
    }

    pub fn iter(self) -> impl Iterator<Item = T> + Clone {
        T::ALL.iter().copied().filter(move |item| self.has(*item))
    }
}

macro_rules! named {
    ($(#[$doc:meta])* $set:ident of $item:ident { $($(#[$note:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $item {
            $($(#[$note])* $variant,)*
        }

        pub type $set = Bits<$item>;

        impl $set {
            pub const fn of(mut items: &[$item]) -> Self {
                let mut bits = 0;
                while let [item, rest @ ..] = items {
                    (bits, items) = (bits | 1 << *item as u32, rest);
                }
                Bits(bits, PhantomData)
            }
        }

        impl Named for $item {
            const ALL: &[Self] = &[$($item::$variant),*];

            fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }

            #[inline]
            fn bit(self) -> u64 {
                1 << self as u32
            }
        }
    };
}

named! {
    /// A command's flags. COMMAND leaves out those with no name.
    Flags of Flag {
        Write = "write",
        ReadOnly = "readonly",
        DenyOom = "denyoom",
        Admin = "admin",
        PubSub = "pubsub",
        NoScript = "noscript",
        Blocking = "blocking",
        Loading = "loading",
        Stale = "stale",
        SkipMonitor = "skip_monitor",
        SkipSlowlog = "skip_slowlog",
        Asking = "asking",
        Fast = "fast",
        NoAuth = "no_auth",
        NoMandatoryKeys = "no_mandatory_keys",
        NoAsyncLoading = "no_async_loading",
        NoMulti = "no_multi",
        MovableKeys = "movablekeys",
        AllowBusy = "allow_busy",
        ScriptRunner = "script_runner",
        /// Not a write, yet it can add to the write log, as PFCOUNT and PUBLISH do.
        MayReplicate = "",
        /// Off unless a setting enables it, as DEBUG is.
        Protected = "",
        /// It can put a value of any type at a key, and so wake a blocked client.
        MovesValue = "",
        /// Not `Fast` in Redis, yet over so soon that its time is only sampled.
        Quick = "",
        /// `Fast` in Redis, yet an optional count or trim can make it take any time.
        TakesCount = "",
        /// It runs the commands of a transaction.
        RunsQueued = "",
        /// It runs at once inside MULTI.
        NotQueued = "",
        /// A subscriber may send it in RESP2.
        WhileSubscribed = "",
        /// It changes what may be admitted, and so runs behind the fence.
        Fenced = "",
        /// It waits for a file or another server, in a round of its own.
        Offloads = "",
        /// It reports the replication offset, so the write log has to catch up first.
        AwaitsLog = "",
        /// It needs only a summary of each shard.
Surveys = "",
/// It can replace a function, and so falsify how calls of that were routed.
        ChangesLibraries = "",
        /// It needs nothing of its connection, so a script can run it on any core.
        Stateless = "",
        /// It does not use up CLIENT CACHING.
        KeepsCaching = "",
        /// It is refused whenever writes cannot be kept, so that monitors notice.
        HealthCheck = "",
        /// It saves unless it is told NOSAVE, which it cannot do during a busy script.
        Saves = "",
    }
}

named! {
    /// ACL categories.
    Categories of Category {
        Keyspace = "keyspace",
        Read = "read",
        Write = "write",
        Set = "set",
        SortedSet = "sortedset",
        List = "list",
        Hash = "hash",
        String = "string",
        Array = "array",
        Bitmap = "bitmap",
        HyperLogLog = "hyperloglog",
        Geo = "geo",
        Stream = "stream",
        PubSub = "pubsub",
        Admin = "admin",
        Fast = "fast",
        Slow = "slow",
        Blocking = "blocking",
        Dangerous = "dangerous",
        Connection = "connection",
        Transaction = "transaction",
        Scripting = "scripting",
    }
}

named! {
    /// What a command does with a key.
    KeyUses of KeyUse {
        Ro = "RO",
        Rw = "RW",
        Ow = "OW",
        Rm = "RM",
        Access = "access",
        Update = "update",
        Insert = "insert",
        Delete = "delete",
        NotKey = "not_key",
        Incomplete = "incomplete",
        VariableFlags = "variable_flags",
    }
}
