//! What this crate uses beneath the public API of Lua 5.1.5, which is vendored, linked statically and
//! final.

use std::ffi::{c_int, c_void};
use std::slice;

use mlua_sys::lua_State;

unsafe extern "C-unwind" {
    /// The `setjmp` under `lua_pcall`, from `ldo.h`. The public protected calls start a new frame,
    /// so they cannot work on the caller's stack.
    pub fn luaD_rawrunprotected(
        raw: *mut lua_State,
        body: unsafe extern "C-unwind" fn(*mut lua_State, *mut c_void),
        data: *mut c_void,
    ) -> c_int;

    /// Allocates, resizes or frees a block that the collector counts, from `lmem.h`. It raises an
    /// error if there is no memory.
    #[link_name = "luaM_realloc_"]
    pub fn resize(raw: *mut lua_State, block: *mut c_void, old: usize, new: usize) -> *mut c_void;
}

/// The collector's two white marks, and its phase `GCSsweepstring`, from `lgc.h`.
pub const WHITES: u8 = 0b11;
pub const SWEEPING_STRINGS: u8 = 2;

/// The first fields of `lua_State`, from `lstate.h`.
#[repr(C)]
struct Thread {
    _next: *mut c_void,
    _tag_mark_and_status: [u8; 3],
    _top: *const Value,
    base: *const Value,
    global: *mut Global,
}

/// The first fields of `global_State`, from `lstate.h`.
#[repr(C)]
pub struct Global {
    pub chains: *mut *mut Interned,
    pub string_count: u32,
    pub chain_count: c_int,
    _allocator: [*mut c_void; 2],
    pub current_white: u8,
    pub phase: u8,
    _swept_chains: c_int,
    _lists: [*mut c_void; 6],
    _buffer_and_totals: [usize; 7],
    _pace: [c_int; 2],
    _panic: *mut c_void,
    _registry: Value,
    pub main_thread: *mut lua_State,
}

/// `TString`, from `lobject.h`. Its bytes follow it, and then a zero.
#[repr(C, align(8))]
pub struct Interned {
    pub next: *mut Interned,
    pub tag: u8,
    pub marks: u8,
    pub keyword: u8,
    pub hash: u32,
    pub len: usize,
}

/// `Udata`, from `lobject.h`.
#[repr(C, align(8))]
pub struct Userdata {
    pub next: *mut c_void,
    pub tag: u8,
    pub marks: u8,
    pub metatable: *mut c_void,
    pub environment: *mut c_void,
    pub len: usize,
}

/// `TValue`, from `lobject.h`.
#[repr(C)]
struct Value {
    /// A pointer, if the tag is that of a string.
    payload: *const Interned,
    tag: c_int,
}

/// # Safety
/// `raw` must be a live thread.
#[inline(always)]
pub unsafe fn global_of(raw: *mut lua_State) -> *mut Global {
    // SAFETY: the caller's promise.
    unsafe { (*raw.cast::<Thread>()).global }
}

/// What `lua_type` returns, without the call. Nearly every operation checks a type, and the calls
/// would add about a tenth to the instructions of a script that passes many values.
///
/// # Safety
/// `raw` must be a live thread, with a value at `position`, counted from one.
#[inline(always)]
pub unsafe fn type_at(raw: *mut lua_State, position: c_int) -> c_int {
    // SAFETY: the caller's promise. `base` points to the first value of the running call.
    unsafe { (*(*raw.cast::<Thread>()).base.add(position as usize - 1)).tag }
}

/// What `lua_tolstring` returns for a string, without the call, which every argument of a command
/// would make twice.
///
/// # Safety
/// As for [`type_at`]. The value must be a string, and stay on the stack for `'a`.
#[inline(always)]
pub unsafe fn string_at<'a>(raw: *mut lua_State, position: c_int) -> &'a [u8] {
    // SAFETY: the caller's promise. Lua strings neither move nor change.
    unsafe {
        let string = (*(*raw.cast::<Thread>()).base.add(position as usize - 1)).payload;
        slice::from_raw_parts(string.add(1).cast(), (*string).len)
    }
}
