//! Lua's table of interned strings, with a hash of every byte.
//!
//! Lua 5.1 hashes at most 32 bytes of a string, so long ones that differ elsewhere all share a chain.
//! These are the three symbols that its `lstring.o` exports, and the linker therefore leaves that out.

use std::ffi::{c_int, c_void};
use std::{ptr, slice};

use mlua_sys::{LUA_TSTRING, LUA_TUSERDATA, lua_State};
use xxhash_rust::xxh3::xxh3_64;

use super::internals::{Global, Interned, SWEEPING_STRINGS, Userdata, WHITES, global_of, resize};

/// Up to this many bytes the hash is the one that Redis has, because it decides the order in which a
/// script sees a table's keys. It takes one byte at a time, so longer strings get a faster one.
const MAX_SERIALLY_HASHED_BYTES: usize = 256;

#[inline]
fn hash(bytes: &[u8]) -> u32 {
    if bytes.len() > MAX_SERIALLY_HASHED_BYTES {
        return xxh3_64(bytes) as u32;
    }
    bytes.iter().rfold(bytes.len() as u32, |hash, byte| {
        hash ^ (hash << 5).wrapping_add(hash >> 2).wrapping_add(u32::from(*byte))
    })
}

/// The head of the chain for `hash`.
///
/// # Safety
/// `global` is live, and has chains. Their number is always a power of two.
#[inline]
unsafe fn chain(global: *mut Global, hash: u32) -> *mut *mut Interned {
    // SAFETY: the index is less than the number of chains.
    unsafe { (*global).chains.add(hash as usize & ((*global).chain_count as usize - 1)) }
}

/// # Safety
/// `global` is live, and `string` is in no chain.
#[inline]
unsafe fn link(global: *mut Global, string: *mut Interned) {
    // SAFETY: the caller's promise.
    unsafe { (*string).next = chain(global, (*string).hash).replace(string) }
}

/// Finds the string with these bytes, or makes it. Lua raises any error by `longjmp`, so nothing here
/// may need dropping.
#[unsafe(export_name = "luaS_newlstr")]
unsafe extern "C-unwind" fn intern(
    raw: *mut lua_State,
    at: *const u8,
    len: usize,
) -> *mut Interned {
    // SAFETY: Lua passes a live thread and `len` bytes. A string's bytes follow its header.
    unsafe {
        let bytes = if len == 0 { &[] } else { slice::from_raw_parts(at, len) };
        let (global, hash) = (global_of(raw), hash(bytes));
        let white = (*global).current_white & WHITES;
        let mut string = *chain(global, hash);
        while !string.is_null() {
            if (*string).hash == hash
                && slice::from_raw_parts(string.add(1).cast::<u8>(), (*string).len) == bytes
            {
                // The other white marks a string that the collector was about to free.
                if (*string).marks & (WHITES ^ white) != 0 {
                    (*string).marks ^= WHITES;
                }
                return string;
            }
            string = (*string).next;
        }

        string = resize(raw, ptr::null_mut(), 0, size_of::<Interned>() + len + 1).cast();
        let (next, tag) = (ptr::null_mut(), LUA_TSTRING as u8);
        string.write(Interned { next, tag, marks: white, keyword: 0, hash, len });
        let body = string.add(1).cast::<u8>();
        body.copy_from_nonoverlapping(bytes.as_ptr(), len);
        body.add(len).write(0);
        link(global, string);
        (*global).string_count += 1;
        if (*global).string_count > (*global).chain_count as u32
            && let Some(doubled) = (*global).chain_count.checked_mul(2)
        {
            rehash(raw, doubled);
        }
        string
    }
}

#[unsafe(export_name = "luaS_resize")]
unsafe extern "C-unwind" fn rehash(raw: *mut lua_State, chain_count: c_int) {
    let bytes = |chains: c_int| chains as usize * size_of::<*mut Interned>();
    // SAFETY: Lua passes a live thread. Only the allocation can fail, and it comes before any change.
    unsafe {
        let global = global_of(raw);
        if (*global).phase == SWEEPING_STRINGS {
            return;
        }
        let (old_chains, old_count) = ((*global).chains, (*global).chain_count);
        (*global).chains = resize(raw, ptr::null_mut(), 0, bytes(chain_count)).cast();
        (*global).chain_count = chain_count;
        (*global).chains.write_bytes(0, chain_count as usize);
        for index in 0..old_count as usize {
            let mut next = *old_chains.add(index);
            while !next.is_null() {
                let string = next;
                next = (*string).next;
                link(global, string);
            }
        }
        resize(raw, old_chains.cast(), bytes(old_count), 0);
    }
}

#[unsafe(export_name = "luaS_newudata")]
unsafe extern "C-unwind" fn new_userdata(
    raw: *mut lua_State,
    len: usize,
    environment: *mut c_void,
) -> *mut Userdata {
    // SAFETY: Lua passes a live thread. The collector looks for userdata after the main thread, whose
    // first field is its link.
    unsafe {
        let bytes = len.saturating_add(size_of::<Userdata>());
        let (userdata, global) = (resize(raw, ptr::null_mut(), 0, bytes), global_of(raw));
        userdata.cast::<Userdata>().write(Userdata {
            next: (*global).main_thread.cast::<*mut c_void>().replace(userdata),
            tag: LUA_TUSERDATA as u8,
            marks: (*global).current_white & WHITES,
            metatable: ptr::null_mut(),
            environment,
            len,
        });
        userdata.cast()
    }
}
