//! The two places where this crate goes beneath the public API of Lua 5.1.5, which is vendored,
//! linked statically and final.

use std::ffi::{c_int, c_void};

use mlua_sys::lua_State;

unsafe extern "C-unwind" {
    /// The `setjmp` under `lua_pcall`, from `ldo.h`. The public protected calls start a new frame,
    /// so they cannot work on the caller's stack.
    pub fn luaD_rawrunprotected(
        raw: *mut lua_State,
        body: unsafe extern "C-unwind" fn(*mut lua_State, *mut c_void),
        data: *mut c_void,
    ) -> c_int;
}

/// The first fields of `lua_State`, from `lstate.h`.
#[repr(C)]
struct Thread {
    _next: *mut c_void,
    _tag_mark_and_status: [u8; 3],
    _top: *const Value,
    base: *const Value,
}

/// `TValue`, from `lobject.h`.
#[repr(C)]
struct Value {
    _payload: f64,
    tag: c_int,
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
