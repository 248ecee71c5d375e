//! An interpreter's lifetime, and the places where C calls Rust: allocator, hook and trampolines.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};
use std::rc::Rc;
use std::{mem, process};

use mlua_sys::{self as ffi, lua_State};

use super::heap::Heap;
use super::{Cause, Fallible, Guard, Index, Lua, Name, Native, Raised, Slot};
use crate::host::Host;
use crate::run::Run;

/// Lua instructions between two polls of the host: a few microseconds of work.
const INSTRUCTIONS_PER_POLL: c_int = 1000;

/// What every thread of one interpreter shares.
#[derive(Default)]
pub(super) struct Context {
    pub run: Run,
    pub heap: Heap,
    /// Whether Lua would catch a failed allocation before it reached a Rust frame.
    may_refuse: Cell<bool>,
    host: Cell<Option<NonNull<dyn Host>>>,
}

impl Context {
    /// Lets the allocator refuse while `body` runs, which must catch the error.
    #[inline]
    pub fn refusable<T>(&self, body: impl FnOnce() -> T) -> T {
        self.may_refuse.set(true);
        let result = body();
        self.may_refuse.set(false);
        result
    }
}

/// One Lua interpreter.
pub struct State {
    raw: *mut lua_State,
    /// Never cloned. A `Box` would claim unique access, and Lua keeps a pointer to it.
    context: Rc<Context>,
}

// SAFETY: Lua keeps nothing in thread-local storage, mimalloc frees blocks on any thread, and the
// context is shared only with the interpreter. The host is reached only during `enter`.
unsafe impl Send for State where Run: Send {}

impl Default for State {
    /// An interpreter with Lua's base, `table`, `string`, `math` and `os` libraries.
    fn default() -> Self {
        let context = Rc::new(Context::default());
        let libraries: [ffi::lua_CFunction; _] = [
            ffi::luaopen_base,
            ffi::luaopen_table,
            ffi::luaopen_string,
            ffi::luaopen_math,
            ffi::luaopen_os,
        ];
        // SAFETY: the context outlives the state, which `drop` closes. These calls fail only for
        // want of memory, which is not refused here.
        let raw = unsafe {
            let raw = ffi::lua_newstate(allocate, Rc::as_ptr(&context).cast_mut().cast());
            let entries = Slot::COUNT + Name::ALL.len() as c_int;
            // With every entry in the array, and the only field added now, it never grows again.
            ffi::lua_createtable(raw, entries, 1);
            ffi::lua_replace(raw, ffi::LUA_REGISTRYINDEX);
            for (name, text) in Name::ALL {
                ffi::lua_pushlstring_(raw, text.as_ptr().cast(), text.len());
                ffi::lua_rawseti_(raw, ffi::LUA_REGISTRYINDEX, name.position());
            }
            for open in libraries {
                ffi::lua_pushcfunction(raw, open);
                ffi::lua_call(raw, 0, 0);
            }
            // The first creates finalizers. The others load bytecode, which Lua does not verify.
            for name in [c"newproxy", c"dofile", c"load", c"loadfile", c"loadstring"] {
                ffi::lua_pushnil(raw);
                ffi::lua_setglobal(raw, name.as_ptr());
            }
            raw
        };
        let mut state = Self { raw, context };
        state.with_stack(|lua| lua.reset_hook());
        state
    }
}

impl State {
    pub fn run(&self) -> &Run {
        &self.context.run
    }

    pub fn heap(&self) -> &Heap {
        &self.context.heap
    }

    /// Gives `body` an empty stack and no host, which is enough for all but running Lua code.
    pub fn with_stack<T>(&mut self, body: impl FnOnce(&mut Lua<'_>) -> T) -> T {
        self.lend(None, body)
    }

    /// Gives `body` an empty stack, and lends `host` to the code that it calls.
    #[inline]
    pub fn enter<T>(&mut self, host: &mut dyn Host, body: impl FnOnce(&mut Lua<'_>) -> T) -> T {
        // SAFETY: only the lifetime changes. The pointer is reached only through a `Lua`, and the
        // next `lend` replaces it before there is another.
        let host =
            unsafe { mem::transmute::<NonNull<dyn Host + '_>, NonNull<dyn Host>>(host.into()) };
        self.lend(Some(host), body)
    }

    #[inline]
    fn lend<T>(
        &mut self,
        host: Option<NonNull<dyn Host>>,
        body: impl FnOnce(&mut Lua<'_>) -> T,
    ) -> T {
        self.context.host.set(host);
        // SAFETY: `&mut self` shows that no call is under way, and no borrowed string outlived the
        // last one. An empty main thread has `LUA_MINSTACK` free slots.
        let result = body(&mut unsafe {
            ffi::lua_settop(self.raw, 0);
            Lua::new(self.raw, &self.context)
        });
        self.context.heap.end_run();
        result
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: every `Lua` borrows this state, so none is left.
        unsafe { ffi::lua_close(self.raw) }
    }
}

impl Lua<'_> {
    /// Calls `body` with the host of the current run.
    #[inline]
    pub fn with_host<T>(&self, body: impl FnOnce(&mut dyn Host) -> T) -> T {
        let mut host = self.context.host.take().expect("Lua code runs only under a host");
        // SAFETY: `State::enter` keeps the host borrowed, and taking it made this use the only one.
        let result = body(unsafe { host.as_mut() });
        self.context.host.set(Some(host));
        result
    }

    /// Makes this thread poll the host at the usual interval, which a kill shortens.
    pub(super) fn reset_hook(&self) {
        self.set_hook(INSTRUCTIONS_PER_POLL);
    }

    fn set_hook(&self, instructions: c_int) {
        // SAFETY: the thread is alive.
        unsafe { ffi::lua_sethook(self.raw, Some(hook), ffi::LUA_MASKCOUNT, instructions) };
    }

    /// Leaves an error's value on top of the stack, just before it is raised. The values from
    /// position `base` down are kept, and no string is borrowed any longer.
    #[cold]
    fn prepare_to_raise(&mut self, raised: Raised, base: Index) {
        if matches!(raised.cause(), Cause::OnStack) && self.top > 0 {
            return;
        }
        self.pinned = base;
        self.truncate(base);
        if self.catch(&raised).is_err() || self.top == 0 {
            self.truncate(base);
            self.push_name(Name::OutOfMemory).expect("a call begins with free slots");
        }
    }
}

/// Ends the process if a panic is about to unwind into C, where it would leave Lua's state corrupt.
struct AbortOnUnwind;

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        process::abort();
    }
}

/// Runs Rust code on behalf of C code, and raises its error after it has returned.
///
/// # Safety
/// `raw` must be a thread of a [`State`] that has just called a function or a hook. The caller must
/// own nothing that needs dropping.
#[inline]
unsafe fn from_c<T>(raw: *mut lua_State, body: impl FnOnce(&mut Lua<'_>) -> Fallible<T>) -> T {
    let mut context = ptr::null_mut();
    // SAFETY: the allocator's user data is the context, which outlives the thread.
    let mut lua = unsafe {
        ffi::lua_getallocf(raw, &mut context);
        Lua::new(raw, &*context.cast::<Context>())
    };
    let (base, abort) = (lua.top, AbortOnUnwind);
    lua.context.may_refuse.set(false);
    let result = body(&mut lua).map_err(|raised| lua.prepare_to_raise(raised, base.min(lua.top)));
    lua.context.may_refuse.set(true);
    mem::forget(abort);
    match result {
        Ok(value) => value,
        // SAFETY: the error value is on the stack, and no frame from here up owns anything.
        Err(()) => unsafe { ffi::lua_error(raw) },
    }
}

pub(super) unsafe extern "C-unwind" fn call_native(raw: *mut lua_State) -> c_int {
    // SAFETY: `push_closure` put a `Native` in the first upvalue, which nothing else can reach.
    unsafe {
        let target = ffi::lua_touserdata(raw, ffi::lua_upvalueindex(1));
        let function = mem::transmute::<*mut c_void, Native>(target);
        from_c(raw, |lua| {
            lua.is_closure = true;
            let results = function(lua)?;
            assert!((0..=lua.top).contains(&results), "more results than values");
            Ok(results)
        })
    }
}

pub(super) unsafe extern "C-unwind" fn call_guarded(raw: *mut lua_State) -> c_int {
    // SAFETY: `Lua::guard` put a `Guard` and a C function in the upvalues. The function runs in this
    // call's frame, so its errors carry the name that the script used.
    unsafe {
        let target = ffi::lua_touserdata(raw, ffi::lua_upvalueindex(1));
        let guard = mem::transmute::<*mut c_void, Guard>(target);
        from_c(raw, |lua| {
            guard(lua)?;
            lua.make_room(ffi::LUA_MINSTACK)
        });
        ffi::lua_tocfunction(raw, ffi::lua_upvalueindex(2)).map_or(0, |stock| stock(raw))
    }
}

unsafe extern "C-unwind" fn hook(raw: *mut lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua lets a count hook raise errors. The stack holds the registers of the running
    // function, and they are left alone.
    unsafe {
        from_c(raw, |lua| {
            let polled = lua.poll_host();
            if polled.is_err() {
                // Code that catches the error gets it again at its next instruction.
                lua.set_hook(1);
            }
            polled
        });
    }
}

unsafe extern "C" fn allocate(
    context: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    new_size: usize,
) -> *mut c_void {
    // SAFETY: the user data is the context. Lua 5.1 passes the size that it allocated a block with,
    // and zero for a null one.
    unsafe {
        let context = &*context.cast::<Context>();
        context.heap.resize(block, old_size, new_size, context.may_refuse.get())
    }
}
