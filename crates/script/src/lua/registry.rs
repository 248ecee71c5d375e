//! The entries of Lua's registry, all at fixed positions.

/// A value that Rust code keeps between calls.
#[derive(Clone, Copy)]
pub enum Slot {
    /// Maps each read-only proxy to the table that holds its fields.
    ProxyTargets = 1,
    /// The fields of `_G`.
    Globals,
    /// The fields of `_G` while a library loads.
    LoadingGlobals,
    ErrorHandler,
    /// Lua's own `next`.
    StockNext,
    /// The `next` that scripts see, which also walks read-only tables.
    Next,
    Resume,
    JsonArrayMetatable,
    /// Maps the id of a script or a library to an array of its functions.
    Compiled,
    /// The array of functions that a loading library has registered.
    Callbacks,
}

macro_rules! names {
    ($($(#[$comment:meta])* $name:ident = $text:literal,)*) => {
        /// A string that is always interned, so that pushing it neither hashes nor allocates.
        #[derive(Clone, Copy)]
        pub enum Name {
            $($(#[$comment])* $name,)*
        }

        impl Name {
            pub(super) const ALL: &[(Name, &str)] = &[$((Name::$name, $text),)*];
        }
    };
}

names! {
    Keys = "KEYS",
    Argv = "ARGV",
    Index = "__index",
    Err = "err",
    Ok = "ok",
    Double = "double",
    BigNumber = "big_number",
    Verbatim = "verbatim_string",
    Format = "format",
    String = "string",
    Map = "map",
    Set = "set",
    /// Marks an error as a command's own, which the server has already counted.
    Counted = "ignore_error_stats_update",
    /// In a metatable, makes `cjson` encode even an empty table as an array.
    JsonArray = "__is_cjson_array",
    OutOfMemory = "not enough memory",
    // Lua creates these three outside any protected call, where a failed allocation ends the process.
    HandlerFailed = "error in error handling",
    CStackOverflow = "C stack overflow",
    NotSuspended = "cannot resume non-suspended coroutine",
}

impl Slot {
    pub(super) const COUNT: i32 = Self::Callbacks as i32;
}

impl Name {
    pub(super) fn position(self) -> i32 {
        Slot::COUNT + 1 + self as i32
    }
}
