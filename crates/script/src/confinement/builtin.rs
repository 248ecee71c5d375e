//! The globals, and the fields of libraries, whose behaviour the proof knows.

#[derive(Clone, Copy, PartialEq)]
pub enum Builtin {
    /// The `redis` table.
    Api,
    TableLibrary,
    /// A library of functions that are all [`Builtin::Reader`].
    ReaderLibrary,
    /// A constant, or a function that neither changes, keeps, calls nor returns its arguments.
    Reader,
    /// `redis.call` or `redis.pcall`.
    Command,
    Register,
    Pairs,
    Next,
    Unpack,
    Insert,
    Remove,
    Protect,
    ToString,
}

impl Builtin {
    pub fn global(name: &[u8]) -> Option<Builtin> {
        Some(match name {
            b"redis" | b"server" => Builtin::Api,
            b"table" => Builtin::TableLibrary,
            b"cjson" | b"cmsgpack" | b"math" => Builtin::ReaderLibrary,
            b"type" | b"tonumber" => Builtin::Reader,
            b"pairs" | b"ipairs" => Builtin::Pairs,
            b"next" => Builtin::Next,
            b"unpack" => Builtin::Unpack,
            b"pcall" => Builtin::Protect,
            b"tostring" => Builtin::ToString,
            _ => return None,
        })
    }

    pub fn field(self, name: &[u8]) -> Option<Builtin> {
        Some(match (self, name) {
            (Builtin::Api, b"call" | b"pcall") => Builtin::Command,
            (Builtin::Api, b"register_function") => Builtin::Register,
            (Builtin::Api | Builtin::ReaderLibrary, _) => Builtin::Reader,
            (Builtin::TableLibrary, b"concat" | b"getn" | b"maxn") => Builtin::Reader,
            (Builtin::TableLibrary, b"insert") => Builtin::Insert,
            (Builtin::TableLibrary, b"remove") => Builtin::Remove,
            // Lua 5.1 has no such field, but portable code asks for it first.
            (Builtin::TableLibrary, b"unpack") => Builtin::Unpack,
            _ => return None,
        })
    }
}

/// Whether a global leads to all the others.
pub fn opens_globals(name: &[u8]) -> bool {
    matches!(name, b"_G" | b"load" | b"loadstring")
}

/// Whether a global lets code give the operators a meaning of its own.
pub fn opens_metatables(name: &[u8]) -> bool {
    matches!(name, b"setmetatable" | b"getmetatable")
}
