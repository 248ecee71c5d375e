//! Functions: making, compiling and calling them. Also coroutines and the collector.

use std::ffi::{CStr, c_int, c_void};
use std::mem;

use mlua_sys::{self as ffi, lua_State};

use super::stack::push;
use super::state::{call_guarded, call_native};
use super::{Fallible, Guard, Index, Kind, Lua, Native, Raised};
use crate::text::{shortened, until_nul};

/// One level of the call stack.
pub struct CallSite {
    /// The chunk's name in full, and as error messages abbreviate it.
    pub source: Vec<u8>,
    pub short_source: Vec<u8>,
    /// Negative in a function that is not written in Lua.
    pub line: c_int,
    /// The name by which the function was called, and whether that was with a colon.
    pub name: Option<Vec<u8>>,
    pub is_method: bool,
    pub is_native: bool,
}

/// Closures. The first upvalue of each is the Rust function, and safe code sees only the others.
impl Lua<'_> {
    /// Pushes `function`, and pops the top `upvalues` values into it.
    pub fn push_closure(&mut self, function: Native, upvalues: u8) -> Fallible {
        // SAFETY: `call_native` expects a `Native`.
        unsafe { self.push_trampoline(call_native, function as *mut c_void, upvalues) }
    }

    /// Replaces the function on top of the stack with one that runs `guard` first.
    ///
    /// # Panics
    /// Unless it is one of Lua's own functions, and has no upvalues.
    pub fn guard(&mut self, guard: Guard) -> Fallible {
        assert!(self.kind(-1) == Kind::Function && !self.is_lua_function(-1));
        self.make_room(1)?;
        // SAFETY: the function is checked, and there is room for an upvalue if it has one.
        let has_upvalue = !unsafe { ffi::lua_getupvalue(self.raw, -1, 1) }.is_null();
        self.top += Index::from(has_upvalue);
        assert!(!has_upvalue, "the function would see the guard's upvalues");
        // SAFETY: `call_guarded` expects a `Guard`, and then such a function.
        unsafe { self.push_trampoline(call_guarded, guard as *mut c_void, 1) }
    }

    /// # Safety
    /// `target` and the other upvalues must be what `entry` expects.
    unsafe fn push_trampoline(
        &mut self,
        entry: ffi::lua_CFunction,
        target: *mut c_void,
        upvalues: u8,
    ) -> Fallible {
        let count =
            Index::from(upvalues.checked_add(1).expect("a closure has 255 upvalues at most"));
        let first = self.top + 2 - count;
        assert!(first > self.pinned, "an upvalue is pinned, or below the stack");
        self.make_room(1)?;
        // SAFETY: there is room, and the upvalues are checked. If the closure cannot be allocated,
        // the pointer is removed before safe code can see it.
        unsafe {
            ffi::lua_pushlightuserdata(self.raw, target);
            ffi::lua_insert(self.raw, first);
            let pushed = self.allocating(0, |raw| ffi::lua_pushcclosure(raw, entry, count));
            self.top = if pushed.is_ok() { first } else { first - 1 };
            ffi::lua_settop(self.raw, self.top);
            pushed
        }
    }

    /// The pseudo-index of the running closure's `nth` upvalue, counted from one.
    #[inline]
    fn upvalue(&self, nth: u8) -> c_int {
        let index = ffi::lua_upvalueindex(c_int::from(nth) + 1);
        // SAFETY: in a C closure, any upvalue may be asked for its type.
        let exists = || unsafe { ffi::lua_type(self.raw, index) } != ffi::LUA_TNONE;
        assert!(self.is_closure && nth > 0 && exists(), "no such upvalue");
        index
    }

    #[inline]
    pub fn push_upvalue(&mut self, nth: u8) -> Fallible {
        push!(self.lua_pushvalue(self.upvalue(nth)))
    }

    /// Pops a value into an upvalue.
    pub fn set_upvalue(&mut self, nth: u8) {
        self.unpinned(-1);
        // SAFETY: the value and the upvalue are checked.
        unsafe { ffi::lua_replace(self.raw, self.upvalue(nth)) };
        self.top -= 1;
    }
}

/// Calls. An error's value replaces the function and its arguments.
impl Lua<'_> {
    /// Calls the function below `arguments` values, and leaves all its results.
    pub fn call(&mut self, arguments: Index) -> Fallible {
        self.pcall(arguments, ffi::LUA_MULTRET, None)
    }

    /// Like [`Self::call`], for one result. An error passes through the function at `handler`.
    pub fn call_for_one(&mut self, arguments: Index, handler: Option<Index>) -> Fallible {
        self.pcall(arguments, 1, handler)
    }

    #[inline]
    fn pcall(&mut self, arguments: Index, results: c_int, handler: Option<Index>) -> Fallible {
        assert!(arguments >= 0 && !self.is_traversing);
        let function = self.unpinned(-arguments - 1);
        let handler = handler.map_or(0, |handler| self.position(handler));
        assert!(handler < function);
        // SAFETY: the function, its arguments and the handler are checked. A result or an error
        // takes the function's slot, and Lua makes room for any further results.
        self.run_protected(|raw| unsafe { ffi::lua_pcall(raw, arguments, results, handler) })
    }

    /// Runs a function of the C API that catches every error and returns a status.
    #[inline]
    fn run_protected(&mut self, call: impl FnOnce(*mut lua_State) -> c_int) -> Fallible {
        let status = self.context.refusable(|| call(self.raw));
        // SAFETY: the thread is alive.
        self.top = unsafe { ffi::lua_gettop(self.raw) };
        self.capacity = self.capacity.max(self.top);
        if status == ffi::LUA_OK { Ok(()) } else { Err(Raised::on_stack()) }
    }

    /// Replaces the key on top of the stack with its value in `table`, asking metamethods too.
    pub fn look_up(&mut self, table: Index) -> Fallible {
        unsafe extern "C-unwind" fn index(raw: *mut lua_State) -> c_int {
            // SAFETY: the arguments are a value and a key, and this frame owns nothing.
            unsafe { ffi::lua_gettable_(raw, 1) };
            1
        }
        let (table, key) = (self.position(table), self.unpinned(-1));
        self.make_room(3)?;
        // SAFETY: there is room. The function gets its two arguments and is seen by no other code.
        unsafe { self.allocating(0, |raw| ffi::lua_pushcclosure(raw, index, 0))? };
        self.top += 1;
        self.push_copy(table)?;
        self.push_copy(key)?;
        self.call_for_one(2, None)?;
        self.replace(key);
        Ok(())
    }

    /// Compiles source text, never bytecode, and pushes the function.
    pub fn compile(&mut self, source: &[u8], name: &[u8]) -> Fallible {
        // Bytecode begins with this byte. After a space it is a syntax error, whatever follows.
        let source = if source.starts_with(b"\x1b") { b" \x1b" } else { source };
        // The parser does not anchor the name, and a collection may run while it works.
        self.push_bytes(until_nul(name))?;
        self.make_room(1)?;
        // SAFETY: there is room, and the name is a Lua string, which ends in a zero byte.
        let compiled = self.run_protected(|raw| unsafe {
            let name = ffi::lua_tostring(raw, -1);
            ffi::luaL_loadbuffer(raw, source.as_ptr().cast(), source.len(), name)
        });
        self.replace(-2);
        compiled
    }

    /// Describes the function `level` calls up from the running one.
    pub fn call_site(&self, level: u8) -> Option<CallSite> {
        // SAFETY: the record is plain data. Lua fills it with strings that outlive this function.
        unsafe {
            let mut record: ffi::lua_Debug = mem::zeroed();
            if ffi::lua_getstack(self.raw, level.into(), &mut record) == 0 {
                return None;
            }
            ffi::lua_getinfo(self.raw, c"nSl".as_ptr(), &mut record);
            let text = |start| shortened(CStr::from_ptr(start).to_bytes());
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
}

/// Coroutines and the collector.
impl Lua<'_> {
    /// Pushes a coroutine that will run the Lua function at `index`.
    pub fn push_coroutine(&mut self, index: Index) -> Fallible {
        assert!(self.is_lua_function(index));
        let function = self.position(index);
        self.make_room(2)?;
        // SAFETY: there is room on both stacks, and the function is checked.
        unsafe {
            self.allocating(0, |raw| {
                let thread = ffi::lua_newthread(raw);
                ffi::lua_pushvalue(raw, function);
                ffi::lua_xmove(raw, thread, 1);
            })?;
        }
        self.top += 1;
        Ok(())
    }

    /// Makes room for `count` more values on the value at `index`, if that is a coroutine.
    pub fn reserve_on_thread(&mut self, index: Index, count: Index) -> bool {
        // SAFETY: the position is checked, and `lua_checkstack` catches a failed allocation itself.
        let grow = || unsafe {
            ffi::lua_checkstack(ffi::lua_tothread(self.raw, self.position(index)), count) != 0
        };
        self.kind(index) != Kind::Thread || self.context.refusable(grow)
    }

    /// Does as much collecting as allocating `kibibytes` would cause.
    pub fn step_collector(&mut self, kibibytes: u16) {
        self.control_collector(ffi::LUA_GCSTEP, kibibytes.into());
    }

    /// Collects all garbage, and undoes whatever a script did to the collector's settings.
    pub fn collect_garbage(&mut self) {
        const DEFAULT_PERCENT: c_int = 200;
        self.control_collector(ffi::LUA_GCSETPAUSE, DEFAULT_PERCENT);
        self.control_collector(ffi::LUA_GCSETSTEPMUL, DEFAULT_PERCENT);
        self.control_collector(ffi::LUA_GCCOLLECT, 0);
    }

    /// A cycle allocates only to shrink the table of strings. If that fails, the next one retries.
    fn control_collector(&mut self, option: c_int, value: c_int) {
        // SAFETY: no finalizer exists, so collecting runs no Lua code.
        unsafe { self.allocating(0, |raw| _ = ffi::lua_gc(raw, option, value)) }.ok();
    }
}
