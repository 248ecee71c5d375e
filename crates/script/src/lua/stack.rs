//! The operations on a Lua stack that never raise an error.
//!
//! Callers keep the C API's discipline, which debug builds of Lua assert: an index names a live
//! slot, a table operation names a table, a function pushes at most 20 values beyond what it has
//! [reserved](Lua::reserve), and a string's bytes are read only while it is on the stack.

use std::ffi::{CStr, c_int};
use std::{mem, ptr, slice};

use mlua::ffi::{self, lua_State};

use super::state::Context;
use super::{Fallible, Raised, Slot};
use crate::run::Run;

/// A position on the stack: from the bottom if positive, from the top if negative.
pub type Index = c_int;

pub const REGISTRY: Index = ffi::LUA_REGISTRYINDEX;

/// The position of a native closure's `nth` upvalue, counted from one.
pub const fn upvalue(nth: Index) -> Index {
    ffi::lua_upvalueindex(nth + 1)
}

/// The type of a Lua value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// An argument that was not given.
    Absent,
    Nil,
    Boolean,
    /// `cjson.null`, the only userdata there is.
    Null,
    Number,
    String,
    Table,
    Function,
    Thread,
}

/// One level of the call stack.
pub struct CallSite {
    /// The chunk's name in full, and as error messages abbreviate it.
    pub source: Vec<u8>,
    pub short_source: Vec<u8>,
    /// Negative in a function that is not written in Lua.
    pub line: c_int,
    /// What the caller called the function, and whether it did so with a colon.
    pub name: Option<Vec<u8>>,
    pub is_method: bool,
    pub is_native: bool,
}

/// A thread of an interpreter.
#[derive(Clone, Copy)]
pub struct Lua<'a> {
    pub(super) raw: *mut lua_State,
    pub(super) context: &'a Context,
}

/// Calls a function of the C API on this thread.
macro_rules! api {
    ($lua:ident.$function:ident($($argument:expr),*)) => {
        // SAFETY: the thread is alive, the caller keeps the discipline above, and the function
        // could only fail for want of memory, which is not refused while Rust code runs.
        unsafe { ffi::$function($lua.raw, $($argument),*) }
    };
}

/// The stack itself.
impl Lua<'_> {
    pub fn top(self) -> Index {
        api!(self.lua_gettop())
    }

    pub fn set_top(self, top: Index) {
        api!(self.lua_settop(top));
    }

    pub fn pop(self, count: Index) {
        self.set_top(-count - 1);
    }

    /// Moves the top value to `index`, shifting the others up.
    pub fn insert(self, index: Index) {
        api!(self.lua_insert(index));
    }

    /// Pops the top value into `index`.
    pub fn replace(self, index: Index) {
        api!(self.lua_replace(index));
    }

    /// Makes room for `count` more values, unless that would pass Lua's 8000 for one call.
    pub fn reserve(self, count: Index) -> bool {
        api!(self.lua_checkstack(count)) != 0
    }

    /// Makes room for `count` more values on the coroutine at `index`, if it is one.
    pub fn reserve_on_thread(self, index: Index, count: Index) -> bool {
        let raw = api!(self.lua_tothread(index));
        raw.is_null() || Self { raw, ..self }.reserve(count)
    }
}

/// Reading and pushing values.
impl<'a> Lua<'a> {
    pub fn kind(self, index: Index) -> Kind {
        match api!(self.lua_type(index)) {
            ffi::LUA_TNONE => Kind::Absent,
            ffi::LUA_TNIL => Kind::Nil,
            ffi::LUA_TBOOLEAN => Kind::Boolean,
            ffi::LUA_TNUMBER => Kind::Number,
            ffi::LUA_TSTRING => Kind::String,
            ffi::LUA_TTABLE => Kind::Table,
            ffi::LUA_TFUNCTION => Kind::Function,
            ffi::LUA_TTHREAD => Kind::Thread,
            _ => Kind::Null,
        }
    }

    pub fn is_true(self, index: Index) -> bool {
        api!(self.lua_toboolean(index)) != 0
    }

    pub fn is_lua_function(self, index: Index) -> bool {
        self.kind(index) == Kind::Function && api!(self.lua_iscfunction(index)) == 0
    }

    /// A number, or a string that spells one.
    pub fn number(self, index: Index) -> Option<f64> {
        let number = api!(self.lua_tonumber(index));
        (number != 0.0 || api!(self.lua_isnumber(index)) != 0).then_some(number)
    }

    /// A string, or a number, which is turned into a string in place.
    pub fn bytes(self, index: Index) -> Option<&'a [u8]> {
        let mut length = 0;
        let start = api!(self.lua_tolstring(index, &mut length));
        // SAFETY: Lua strings neither move nor change, and this one is held by the stack.
        (!start.is_null()).then(|| unsafe { slice::from_raw_parts(start.cast(), length) })
    }

    /// What `tostring` shows of a function, a table or a thread.
    pub fn address(self, index: Index) -> usize {
        api!(self.lua_topointer(index)).addr()
    }

    pub fn push_nil(self) {
        api!(self.lua_pushnil());
    }

    pub fn push_null(self) {
        api!(self.lua_pushlightuserdata(ptr::null_mut()));
    }

    pub fn push_boolean(self, value: bool) {
        api!(self.lua_pushboolean(value.into()));
    }

    pub fn push_number(self, value: f64) {
        api!(self.lua_pushnumber(value));
    }

    pub fn push_bytes(self, bytes: &[u8]) {
        api!(self.lua_pushlstring_(bytes.as_ptr().cast(), bytes.len()));
    }

    pub fn push_copy(self, index: Index) {
        api!(self.lua_pushvalue(index));
    }

    /// Pushes an empty table with room for `items` in its array and `fields` in its hash.
    pub fn push_table(self, items: Index, fields: Index) {
        api!(self.lua_createtable(items, fields));
    }

    /// Pushes the table in which Lua code looks its globals up.
    pub fn push_environment(self) {
        self.push_copy(ffi::LUA_GLOBALSINDEX);
    }

    /// Pops a table and makes it the environment of all code compiled from now on.
    pub fn set_environment(self) {
        self.replace(ffi::LUA_GLOBALSINDEX);
    }

    /// Pushes a coroutine that will run the function at `index`.
    pub fn push_coroutine(self, index: Index) {
        let thread = api!(self.lua_newthread());
        self.push_copy(index);
        api!(self.lua_xmove(thread, 1));
    }
}

/// Tables, without their metamethods.
impl Lua<'_> {
    pub fn length(self, table: Index) -> usize {
        api!(self.lua_objlen(table))
    }

    /// Replaces the key on top of the stack with its value.
    pub fn get(self, table: Index) {
        api!(self.lua_rawget_(table));
    }

    /// Pops a value and its key, and stores them.
    pub fn set(self, table: Index) -> Fallible {
        match self.kind(-2) {
            Kind::Nil => return Err(self.raise(b"table index is nil")),
            Kind::Number if self.number(-2).is_some_and(f64::is_nan) => {
                return Err(self.raise(b"table index is NaN"));
            }
            _ => api!(self.lua_rawset(table)),
        }
        Ok(())
    }

    pub fn push_item(self, table: Index, position: Index) {
        api!(self.lua_rawgeti_(table, position));
    }

    pub fn set_item(self, table: Index, position: Index) {
        api!(self.lua_rawseti_(table, position));
    }

    pub fn push_field(self, table: Index, name: &str) -> Kind {
        self.push_bytes(name.as_bytes());
        self.get(if table < 0 { table - 1 } else { table });
        self.kind(-1)
    }

    /// Pops a value into a field of the table below it.
    pub fn set_field(self, name: &str) {
        self.push_bytes(name.as_bytes());
        self.insert(-2);
        api!(self.lua_rawset(-3));
    }

    /// Replaces the key on top of the stack, which must be nil or in the table, with the next key
    /// and its value. At the end it only pops.
    pub fn next(self, table: Index) -> bool {
        api!(self.lua_next(table)) != 0
    }

    /// Pushes the value's metatable if it has one.
    pub fn push_metatable(self, index: Index) -> bool {
        api!(self.lua_getmetatable(index)) != 0
    }

    pub fn set_metatable(self, index: Index) {
        api!(self.lua_setmetatable(index));
    }

    pub fn push_slot(self, slot: Slot) {
        self.push_item(REGISTRY, slot as Index);
    }

    pub fn set_slot(self, slot: Slot) {
        self.set_item(REGISTRY, slot as Index);
    }

    /// Pops a value into the registry and returns its position there.
    pub fn retain(self) -> Index {
        api!(self.luaL_ref(REGISTRY))
    }

    pub fn release(self, position: Index) {
        api!(self.luaL_unref(REGISTRY, position));
    }
}

/// Running code.
impl<'a> Lua<'a> {
    pub fn run(self) -> &'a Run {
        &self.context.run
    }

    /// Calls the function below `arguments` values and leaves all its results.
    pub fn call(self, arguments: Index) -> Fallible {
        self.protected(|| api!(self.lua_pcall(arguments, ffi::LUA_MULTRET, 0)))
    }

    /// Like [`Self::call`], for one result. An error passes through the function at `handler`,
    /// unless that is zero.
    pub fn call_for_one(self, arguments: Index, handler: Index) -> Fallible {
        self.protected(|| api!(self.lua_pcall(arguments, 1, handler)))
    }

    /// Replaces the key on top of the stack with its value, asking metamethods too.
    pub fn look_up(self, table: Index) -> Fallible {
        unsafe extern "C-unwind" fn index(raw: *mut lua_State) -> c_int {
            // SAFETY: the arguments are a table and a key, and this frame owns nothing.
            unsafe { ffi::lua_gettable_(raw, 1) };
            1
        }
        api!(self.lua_pushcclosure(index, 0));
        self.push_copy(table);
        self.push_copy(-3);
        self.call_for_one(2, 0)?;
        self.replace(-2);
        Ok(())
    }

    /// Compiles source text, never bytecode, and pushes the function.
    pub fn compile(self, source: &[u8], name: &CStr) -> Fallible {
        // A leading space keeps Lua from taking the text for bytecode.
        let spaced = source.starts_with(b"\x1b").then(|| [b" ", source].concat());
        let source = spaced.as_deref().unwrap_or(source);
        // The parser does not anchor the name, and a collection may run while it works.
        self.push_bytes(name.to_bytes());
        let (start, name) = (source.as_ptr().cast(), name.as_ptr());
        let compiled = self.protected(|| api!(self.luaL_loadbuffer(start, source.len(), name)));
        self.replace(-2);
        compiled
    }

    fn protected(self, call: impl FnOnce() -> c_int) -> Fallible {
        self.context.may_refuse.set(true);
        let status = call();
        self.context.may_refuse.set(false);
        if status == ffi::LUA_OK { Ok(()) } else { Err(Raised(())) }
    }

    /// Describes the function `level` calls up from the running one.
    pub fn call_site(self, level: c_int) -> Option<CallSite> {
        // SAFETY: the record is plain data. Lua fills it with strings that outlive this function.
        unsafe {
            let mut record: ffi::lua_Debug = mem::zeroed();
            if ffi::lua_getstack(self.raw, level, &mut record) == 0 {
                return None;
            }
            ffi::lua_getinfo(self.raw, c"nSl".as_ptr(), &mut record);
            let text = |start| CStr::from_ptr(start).to_bytes();
            Some(CallSite {
                source: text(record.source).to_vec(),
                short_source: text(record.short_src.as_ptr()).to_vec(),
                line: record.currentline,
                name: (!record.name.is_null()).then(|| text(record.name).to_vec()),
                is_method: text(record.namewhat) == b"method",
                is_native: text(record.what) == b"C",
            })
        }
    }

    /// Does as much collecting as allocating `kibibytes` would cause.
    pub fn step_collector(self, kibibytes: c_int) {
        api!(self.lua_gc(ffi::LUA_GCSTEP, kibibytes));
    }

    /// Collects all garbage, and undoes whatever a script did to the collector's pace.
    pub fn reset_collector(self) {
        const STOCK_PERCENT: c_int = 200;
        api!(self.lua_gc(ffi::LUA_GCSETPAUSE, STOCK_PERCENT));
        api!(self.lua_gc(ffi::LUA_GCSETSTEPMUL, STOCK_PERCENT));
        api!(self.lua_gc(ffi::LUA_GCCOLLECT, 0));
    }

    pub fn used_bytes(self) -> usize {
        self.context.used_bytes.get()
    }

    pub fn limit_bytes(self) -> usize {
        self.context.limit_bytes.get()
    }
}
