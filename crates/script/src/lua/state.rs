//! An interpreter's lifetime, and the places where C calls Rust: allocator, hook and trampolines.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::mem;
use std::ptr::{self, NonNull};
use std::rc::Rc;

use mlua::ffi::{self, lua_State};

use super::{Fallible, Guard, Index, Lua, Native, Raised, Slot};
use crate::host::Host;
use crate::run::Run;

/// Lua instructions between two polls of the host: a few microseconds of work.
const INSTRUCTIONS_PER_POLL: c_int = 1000;

/// The highest memory limit. Below it no table can outgrow Lua, which would jump over Rust code, and
/// the arguments of a command fit a request.
const MAX_MEMORY_BYTES: usize = 2 << 30;

/// Lua stores nothing wider than a double or a pointer.
const ALIGNMENT: usize = 8;

/// What every thread of one interpreter shares.
pub(super) struct Context {
    pub run: Run,
    pub used_bytes: Cell<usize>,
    pub limit_bytes: Cell<usize>,
    /// Whether C code is running, so that the allocator may refuse and make Lua jump.
    pub may_refuse: Cell<bool>,
    host: Cell<Option<NonNull<dyn Host>>>,
}

/// One Lua interpreter.
pub struct State {
    raw: NonNull<lua_State>,
    context: Rc<Context>,
}

impl State {
    /// Creates an interpreter whose globals are the stock libraries that touch no file.
    pub fn new(run: Run) -> Self {
        let context = Rc::new(Context {
            run,
            used_bytes: Cell::new(0),
            limit_bytes: Cell::new(MAX_MEMORY_BYTES),
            may_refuse: Cell::new(false),
            host: Cell::new(None),
        });
        let libraries =
            [ffi::luaopen_base, ffi::luaopen_table, ffi::luaopen_string, ffi::luaopen_math];
        // SAFETY: the context outlives the state, which `drop` closes. Opening a library fails
        // only for want of memory, and the allocator aborts rather than refuse here.
        let raw = unsafe {
            let raw = ffi::lua_newstate(allocate, Rc::as_ptr(&context).cast_mut().cast());
            for open in libraries.into_iter().chain([ffi::luaopen_os as ffi::lua_CFunction]) {
                ffi::lua_pushcfunction(raw, open);
                ffi::lua_call(raw, 0, 0);
            }
            // References are handed out past the slots, which must therefore look taken.
            for slot in 1..=Slot::LAST as c_int {
                ffi::lua_pushboolean(raw, 0);
                ffi::lua_rawseti_(raw, ffi::LUA_REGISTRYINDEX, slot);
            }
            NonNull::new_unchecked(raw)
        };
        let state = Self { raw, context };
        state.lua().relax_hook();
        state
    }

    pub fn set_limit(&self, bytes: usize) {
        self.context.limit_bytes.set(bytes.min(MAX_MEMORY_BYTES));
    }

    /// The main thread, with no host: enough to set the interpreter up and to compile.
    pub fn lua(&self) -> Lua<'_> {
        Lua { raw: self.raw.as_ptr(), context: &self.context }
    }

    /// Runs `body` on the main thread, lending it `host`.
    pub fn enter<T>(&mut self, host: &mut dyn Host, body: impl FnOnce(Lua<'_>) -> T) -> T {
        // SAFETY: only the lifetime changes, and the pointer is withdrawn before the borrow ends.
        let host =
            unsafe { mem::transmute::<NonNull<dyn Host + '_>, NonNull<dyn Host>>(host.into()) };
        self.context.host.set(Some(host));
        let result = body(self.lua());
        self.context.host.set(None);
        self.lua().set_top(0);
        result
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: every `Lua` borrows this state, so none is left.
        unsafe { ffi::lua_close(self.raw.as_ptr()) }
    }
}

impl Lua<'_> {
    /// Calls `body` with the host of the current run.
    pub fn with_host<T>(self, body: impl FnOnce(&mut dyn Host) -> T) -> T {
        let mut host = self.context.host.take().expect("Lua code runs only under a host");
        // SAFETY: `State::enter` keeps the host borrowed, and taking it made this use the only one.
        let result = body(unsafe { host.as_mut() });
        self.context.host.set(Some(host));
        result
    }

    /// Makes this thread poll the host at the usual pace.
    pub fn relax_hook(self) {
        // SAFETY: the thread is alive.
        unsafe {
            ffi::lua_sethook(self.raw, Some(hook), ffi::LUA_MASKCOUNT, INSTRUCTIONS_PER_POLL)
        };
    }

    /// Pushes `function`, closed over the top `upvalues` values.
    pub fn push_closure(self, function: Native, upvalues: Index) {
        self.push_trampoline(call_native, function as *mut c_void, upvalues);
    }

    /// Replaces the stock function on top of the stack with one that runs `guard` first. The stock
    /// function must have no upvalues.
    pub fn guard(self, guard: Guard) {
        self.push_trampoline(call_guarded, guard as *mut c_void, 1);
    }

    fn push_trampoline(self, entry: ffi::lua_CFunction, target: *mut c_void, upvalues: Index) {
        // SAFETY: the target becomes the first upvalue, where `entry` looks for it.
        unsafe {
            ffi::lua_pushlightuserdata(self.raw, target);
            ffi::lua_insert(self.raw, -upvalues - 1);
            ffi::lua_pushcclosure(self.raw, entry, upvalues + 1);
        }
    }
}

/// Runs Rust code on behalf of C code, and raises its error once its frames are gone.
///
/// # Safety
/// `raw` must be the running thread of a [`State`], and the caller must own nothing to drop.
unsafe fn from_c<T>(raw: *mut lua_State, body: impl FnOnce(Lua<'_>) -> Fallible<T>) -> T {
    let mut context = ptr::null_mut();
    // SAFETY: the allocator's user data is the context, which outlives the thread.
    let context = unsafe {
        ffi::lua_getallocf(raw, &mut context);
        &*context.cast::<Context>()
    };
    context.may_refuse.set(false);
    let result = body(Lua { raw, context });
    context.may_refuse.set(true);
    match result {
        Ok(value) => value,
        // SAFETY: the error value is on the stack, and no frame from here up has a destructor.
        Err(Raised(())) => unsafe { ffi::lua_error(raw) },
    }
}

unsafe extern "C-unwind" fn call_native(raw: *mut lua_State) -> c_int {
    // SAFETY: `push_closure` put a `Native` in the first upvalue, which scripts cannot reach.
    unsafe {
        let target = ffi::lua_touserdata(raw, ffi::lua_upvalueindex(1));
        from_c(raw, mem::transmute::<*mut c_void, Native>(target))
    }
}

unsafe extern "C-unwind" fn call_guarded(raw: *mut lua_State) -> c_int {
    // SAFETY: `Lua::guard` put a `Guard` and a C function in the upvalues. The latter runs in this
    // call frame, so its errors carry the name that the script used.
    unsafe {
        let target = ffi::lua_touserdata(raw, ffi::lua_upvalueindex(1));
        from_c(raw, mem::transmute::<*mut c_void, Guard>(target));
        ffi::lua_tocfunction(raw, ffi::lua_upvalueindex(2)).map_or(0, |stock| stock(raw))
    }
}

unsafe extern "C-unwind" fn hook(raw: *mut lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua calls a hook on the running thread, and lets a count hook raise errors.
    unsafe {
        from_c(raw, |lua| {
            lua.poll_host().inspect_err(|_| {
                // Whoever catches the error gets it again at their next instruction.
                ffi::lua_sethook(raw, Some(hook), ffi::LUA_MASKCOUNT, 1);
            })
        });
    }
}

unsafe extern "C" fn allocate(
    context: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    new_size: usize,
) -> *mut c_void {
    // SAFETY: the user data is the context. Lua 5.1 passes the size it allocated a block with, and
    // zero for a null one. The limit keeps sizes far below what a layout can hold.
    unsafe {
        let context = &*context.cast::<Context>();
        let used_bytes = (context.used_bytes.get() - old_size).saturating_add(new_size);
        if new_size > old_size && used_bytes > context.limit_bytes.get() && context.may_refuse.get()
        {
            return ptr::null_mut();
        }
        context.used_bytes.set(used_bytes);
        let layout = |size| Layout::from_size_align_unchecked(size, ALIGNMENT);
        if new_size == 0 {
            if !block.is_null() {
                alloc::dealloc(block.cast(), layout(old_size));
            }
            return ptr::null_mut();
        }
        let resized = if block.is_null() {
            alloc::alloc(layout(new_size))
        } else {
            alloc::realloc(block.cast(), layout(old_size), new_size)
        };
        if resized.is_null() {
            alloc::handle_alloc_error(layout(new_size));
        }
        resized.cast()
    }
}
