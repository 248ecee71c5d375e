//! The stack of one call: reading, pushing and moving values.

use std::ffi::{c_int, c_void};
use std::ptr;

use mlua_sys::{self as ffi, lua_State};

use super::heap::Heap;
use super::internals::{luaD_rawrunprotected, string_at, type_at};
use super::state::Context;
use super::{Fallible, Name, Raised, Slot};
use crate::run::Run;

/// A position on the stack: from the bottom if positive, from the top if negative.
pub type Index = c_int;

/// The type of a Lua value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// There is no value at the index, as for an argument that was not given.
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

/// The stack of the running native function, or of a [`State`](super::State) between calls.
///
/// The unsafe code relies on the fields being exact, and on there being one `Lua` for a call.
pub struct Lua<'call> {
    pub(super) raw: *mut lua_State,
    pub(super) context: &'call Context,
    /// The number of values.
    pub(super) top: Index,
    /// The number of values that Lua has made room for.
    pub(super) capacity: Index,
    /// The values up to this position stay in place until the call ends.
    pub(super) pinned: Index,
    /// Whether this is a call of a [`Native`](super::Native), which alone has upvalues.
    pub(super) is_closure: bool,
    /// Whether a table is being traversed, so that none may change.
    pub(super) is_traversing: bool,
}

/// The checks that every operation is built on.
impl<'call> Lua<'call> {
    /// # Safety
    /// `raw` must be the running thread of the context's interpreter, with `LUA_MINSTACK` free slots,
    /// as when Lua has just called a function. No other `Lua` may exist for this call, and the call
    /// must last for `'call`.
    #[inline]
    pub(super) unsafe fn new(raw: *mut lua_State, context: &'call Context) -> Self {
        // SAFETY: the thread is alive.
        let top = unsafe { ffi::lua_gettop(raw) };
        let capacity = top + ffi::LUA_MINSTACK;
        Self { raw, context, top, capacity, pinned: 0, is_closure: false, is_traversing: false }
    }

    #[inline]
    pub fn run(&self) -> &'call Run {
        &self.context.run
    }

    #[inline]
    pub fn heap(&self) -> &'call Heap {
        &self.context.heap
    }

    /// The position of a value, counted from the bottom, if there is one at `index`.
    #[inline(always)]
    fn find(&self, index: Index) -> Option<Index> {
        let position = if index < 0 { self.top + 1 + index } else { index };
        (position.wrapping_sub(1).cast_unsigned() < self.top.cast_unsigned()).then_some(position)
    }

    #[inline(always)]
    pub(super) fn position(&self, index: Index) -> Index {
        self.find(index).expect("no value at this index")
    }

    /// The position of a value that may be popped, moved or replaced.
    #[inline(always)]
    pub(super) fn unpinned(&self, index: Index) -> Index {
        let position = self.position(index);
        assert!(position > self.pinned, "this value is pinned");
        position
    }

    /// Makes room for `count` more values, unless that would pass Lua's 8000 for one call or the
    /// memory limit.
    #[inline]
    pub fn reserve(&mut self, count: Index) -> bool {
        count <= self.capacity - self.top || self.grow(count)
    }

    #[cold]
    fn grow(&mut self, count: Index) -> bool {
        // SAFETY: the thread is alive, and `lua_checkstack` catches a failed allocation itself.
        let grown = self.context.refusable(|| unsafe { ffi::lua_checkstack(self.raw, count) }) != 0;
        if grown {
            self.capacity = self.top + count;
        }
        grown
    }

    #[inline(always)]
    pub(super) fn make_room(&mut self, count: Index) -> Fallible {
        if count <= self.capacity - self.top { Ok(()) } else { self.grow_or_raise(count) }
    }

    #[cold]
    fn grow_or_raise(&mut self, count: Index) -> Fallible {
        if self.grow(count) { Ok(()) } else { Err(Raised::text("stack overflow")) }
    }

    /// Runs a call of the C API that allocates about `bytes`, or grows a table, and may step the
    /// collector. `Copy` guarantees that a jump out of `operation` skips no destructor.
    ///
    /// # Safety
    /// `operation` must be sound to call, raise no error but for want of memory, and pop nothing
    /// before it raises. The caller updates `top`.
    #[inline(always)]
    pub(super) unsafe fn allocating(
        &mut self,
        bytes: usize,
        operation: impl Fn(*mut lua_State) + Copy,
    ) -> Fallible {
        if !self.heap().is_small(bytes) {
            // SAFETY: the caller's promise.
            return unsafe { self.protected(operation) };
        }
        // The allocator refuses nothing outside `Context::refusable`, so this cannot jump.
        operation(self.raw);
        Ok(())
    }

    /// # Safety
    /// As for [`Self::allocating`].
    #[inline(never)]
    unsafe fn protected<F: Fn(*mut lua_State) + Copy>(&mut self, mut operation: F) -> Fallible {
        unsafe extern "C-unwind" fn body<F: Fn(*mut lua_State)>(
            raw: *mut lua_State,
            operation: *mut c_void,
        ) {
            // SAFETY: `protected` passes its own `F`.
            unsafe { (*operation.cast::<F>())(raw) }
        }
        let data = (&raw mut operation).cast();
        // SAFETY: the operation calls no function, so a jump leaves the call stack as it was.
        let status =
            self.context.refusable(|| unsafe { luaD_rawrunprotected(self.raw, body::<F>, data) });
        if status == ffi::LUA_OK {
            return Ok(());
        }
        // SAFETY: this only drops what the operation may have pushed.
        unsafe { ffi::lua_settop(self.raw, self.top) };
        Err(Raised::out_of_memory())
    }
}

/// Moving values.
impl Lua<'_> {
    #[inline]
    pub fn top(&self) -> Index {
        self.top
    }

    /// Drops the values above position `top`.
    #[inline(always)]
    pub fn truncate(&mut self, top: Index) {
        if top < self.top {
            assert!(top >= self.pinned, "this value is pinned, or below the stack");
            // SAFETY: the stack only shrinks, and no borrowed string is dropped.
            unsafe { ffi::lua_settop(self.raw, top) };
            self.top = top;
        }
    }

    /// Leaves exactly `top` values, adding nils if there are fewer.
    pub fn resize(&mut self, top: Index) -> Fallible {
        self.truncate(top);
        (self.top..top).try_for_each(|_| self.push_nil())
    }

    #[inline]
    pub fn pop(&mut self, count: Index) {
        self.truncate(self.top - count);
    }

    /// Moves the top value to `index`, shifting the others up.
    #[inline]
    pub fn insert(&mut self, index: Index) {
        // SAFETY: the position is checked.
        unsafe { ffi::lua_insert(self.raw, self.unpinned(index)) };
    }

    /// Pops the top value into `index`.
    #[inline]
    pub fn replace(&mut self, index: Index) {
        // SAFETY: the position is checked, and the top value is at or above it.
        unsafe { ffi::lua_replace(self.raw, self.unpinned(index)) };
        self.top -= 1;
    }
}

/// Reading values. An index that has no value reads as [`Kind::Absent`].
impl<'call> Lua<'call> {
    #[inline(always)]
    pub fn kind(&self, index: Index) -> Kind {
        let Some(position) = self.find(index) else { return Kind::Absent };
        // SAFETY: the position is checked.
        match unsafe { type_at(self.raw, position) } {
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

    #[inline]
    pub fn is_true(&self, index: Index) -> bool {
        // SAFETY: the position is checked.
        self.find(index).is_some_and(|at| unsafe { ffi::lua_toboolean(self.raw, at) } != 0)
    }

    pub fn is_lua_function(&self, index: Index) -> bool {
        // SAFETY: the position is checked.
        let is_native = || unsafe { ffi::lua_iscfunction(self.raw, self.position(index)) } != 0;
        self.kind(index) == Kind::Function && !is_native()
    }

    /// A number, or a string that spells one.
    #[inline]
    pub fn number(&self, index: Index) -> Option<f64> {
        let position = self.find(index)?;
        // SAFETY: the position is checked, and neither call changes the value.
        unsafe {
            let number = ffi::lua_tonumber(self.raw, position);
            (number != 0.0 || ffi::lua_isnumber(self.raw, position) != 0).then_some(number)
        }
    }

    /// A string, borrowed until the stack next changes.
    #[inline(always)]
    pub fn bytes(&self, index: Index) -> Option<&[u8]> {
        // SAFETY: it is a string, and whatever could remove it takes `&mut self`.
        (self.kind(index) == Kind::String).then(|| unsafe { self.string(index) })
    }

    /// Like [`Self::bytes`], but a number is first replaced by its text.
    #[inline]
    pub fn coerce_bytes(&mut self, index: Index) -> Fallible<Option<&[u8]>> {
        // SAFETY: as in `bytes`.
        Ok(self.coerce(index)?.then(|| unsafe { self.string(index) }))
    }

    /// Like [`Self::coerce_bytes`], but borrowed until the call ends. From here on, removing or
    /// replacing this value or any below it panics.
    #[inline]
    pub fn pin_bytes(&mut self, index: Index) -> Fallible<Option<&'call [u8]>> {
        if !self.coerce(index)? {
            return Ok(None);
        }
        // A traversal restores `pinned` when it ends.
        assert!(!self.is_traversing, "a table is being traversed");
        self.pinned = self.pinned.max(self.position(index));
        // SAFETY: it is a string, and it stays on the stack for `'call`.
        Ok(Some(unsafe { self.string(index) }))
    }

    /// Turns a number into a string, and returns whether the value is a string.
    #[inline(always)]
    fn coerce(&mut self, index: Index) -> Fallible<bool> {
        let kind = self.kind(index);
        if kind == Kind::Number {
            let position = self.unpinned(index);
            // SAFETY: the position is checked.
            unsafe {
                self.allocating(0, |raw| _ = ffi::lua_tolstring(raw, position, ptr::null_mut()))?;
            }
        }
        Ok(matches!(kind, Kind::String | Kind::Number))
    }

    /// # Safety
    /// The value must be a string, and stay on the stack for `'a`.
    #[inline(always)]
    unsafe fn string<'a>(&self, index: Index) -> &'a [u8] {
        // SAFETY: the position is checked, and the rest is the caller's promise.
        unsafe { string_at(self.raw, self.position(index)) }
    }

    /// What `tostring` shows of a function, a table or a thread.
    pub fn address(&self, index: Index) -> usize {
        // SAFETY: the position is checked.
        unsafe { ffi::lua_topointer(self.raw, self.position(index)) }.addr()
    }
}

/// Makes room for a value, and pushes it with a function of the C API that cannot fail.
macro_rules! push {
    ($lua:ident.$function:ident($($argument:expr),*)) => {{
        $lua.make_room(1)?;
        // SAFETY: there is room, and any index among the arguments is checked.
        unsafe { ffi::$function($lua.raw, $($argument),*) };
        $lua.top += 1;
        Ok(())
    }};
}
pub(super) use push;

/// Pushing values.
impl Lua<'_> {
    #[inline]
    pub fn push_nil(&mut self) -> Fallible {
        push!(self.lua_pushnil())
    }

    pub fn push_null(&mut self) -> Fallible {
        push!(self.lua_pushlightuserdata(ptr::null_mut()))
    }

    #[inline]
    pub fn push_boolean(&mut self, value: bool) -> Fallible {
        push!(self.lua_pushboolean(value.into()))
    }

    #[inline]
    pub fn push_number(&mut self, value: f64) -> Fallible {
        push!(self.lua_pushnumber(value))
    }

    #[inline]
    pub fn push_copy(&mut self, index: Index) -> Fallible {
        push!(self.lua_pushvalue(self.position(index)))
    }

    #[inline]
    pub fn push_name(&mut self, name: Name) -> Fallible {
        push!(self.lua_rawgeti_(ffi::LUA_REGISTRYINDEX, name.position()))
    }

    #[inline]
    pub fn push_slot(&mut self, slot: Slot) -> Fallible {
        push!(self.lua_rawgeti_(ffi::LUA_REGISTRYINDEX, slot as c_int))
    }

    /// Pops a value into the registry.
    pub fn set_slot(&mut self, slot: Slot) {
        self.unpinned(-1);
        // SAFETY: there is a value. The registry was created with every slot, so it does not grow.
        unsafe { ffi::lua_rawseti_(self.raw, ffi::LUA_REGISTRYINDEX, slot as c_int) };
        self.top -= 1;
    }

    #[inline(always)]
    pub fn push_bytes(&mut self, bytes: &[u8]) -> Fallible {
        self.make_room(1)?;
        let (start, length) = (bytes.as_ptr().cast(), bytes.len());
        // SAFETY: there is room, and the bytes are copied.
        unsafe { self.allocating(length, |raw| ffi::lua_pushlstring_(raw, start, length))? };
        self.top += 1;
        Ok(())
    }
}
