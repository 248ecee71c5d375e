//! Tables, without their metamethods. Each operation panics unless it is given a table.

use std::ffi::c_int;
use std::mem;
use std::ops::ControlFlow;

use mlua_sys as ffi;

use super::internals::type_at;
use super::stack::push;
use super::{Fallible, Index, Kind, Lua, Name, Native, Raised};

/// The size of an item in a table's array.
const ITEM_BYTES: usize = 16;

/// The name of a field.
pub trait Field: Copy {
    fn push(self, lua: &mut Lua<'_>) -> Fallible;
}

impl Field for &str {
    fn push(self, lua: &mut Lua<'_>) -> Fallible {
        lua.push_bytes(self.as_bytes())
    }
}

impl Field for Name {
    #[inline]
    fn push(self, lua: &mut Lua<'_>) -> Fallible {
        lua.push_name(self)
    }
}

/// Reading.
impl Lua<'_> {
    #[inline(always)]
    fn table(&self, index: Index) -> Index {
        let position = self.position(index);
        // SAFETY: the position is checked.
        assert!(unsafe { type_at(self.raw, position) } == ffi::LUA_TTABLE, "not a table");
        position
    }

    #[inline]
    pub fn length(&self, table: Index) -> usize {
        // SAFETY: the table is checked.
        unsafe { ffi::lua_objlen(self.raw, self.table(table)) }
    }

    /// Replaces the key on top of the stack with its value.
    #[inline]
    pub fn get(&mut self, table: Index) {
        self.unpinned(-1);
        // SAFETY: the table and the key are checked.
        unsafe { ffi::lua_rawget_(self.raw, self.table(table)) };
    }

    #[inline(always)]
    pub fn push_item(&mut self, table: Index, position: Index) -> Fallible {
        push!(self.lua_rawgeti_(self.table(table), position))
    }

    #[inline]
    pub fn push_field(&mut self, table: Index, field: impl Field) -> Fallible<Kind> {
        let table = self.position(table);
        field.push(self)?;
        self.get(table);
        Ok(self.kind(-1))
    }

    /// Calls `visit` with each key, and its value above it, on top of the stack. It may pop the
    /// value. It may not change a table or call a function, which could make the traversal raise.
    #[inline]
    pub fn for_each(
        &mut self,
        table: Index,
        mut visit: impl FnMut(&mut Self) -> Fallible<ControlFlow<()>>,
    ) -> Fallible {
        let table = self.table(table);
        self.make_room(2)?;
        self.push_nil()?;
        let (key, pinned) = (self.top, self.pinned);
        self.pinned = key;
        let was_traversing = mem::replace(&mut self.is_traversing, true);
        let result = loop {
            // SAFETY: there is room, and the pinned key is nil or the last that the table gave.
            if unsafe { ffi::lua_next(self.raw, table) } == 0 {
                self.top = key - 1;
                break Ok(());
            }
            self.top = key + 1;
            match visit(self) {
                Ok(ControlFlow::Continue(())) => self.truncate(key),
                other => break other.map(drop),
            }
        };
        self.is_traversing = was_traversing;
        self.pinned = pinned;
        result?;
        self.truncate(key - 1);
        Ok(())
    }

    /// Pushes the metatable of any value, if it has one.
    #[inline]
    pub fn push_metatable(&mut self, index: Index) -> Fallible<bool> {
        self.make_room(1)?;
        // SAFETY: there is room, and the position is checked.
        let pushed = unsafe { ffi::lua_getmetatable(self.raw, self.position(index)) } != 0;
        self.top += Index::from(pushed);
        Ok(pushed)
    }

    /// Pushes the table in which Lua code looks its globals up.
    pub fn push_environment(&mut self) -> Fallible {
        push!(self.lua_pushvalue(ffi::LUA_GLOBALSINDEX))
    }
}

/// Writing.
impl Lua<'_> {
    /// Pushes an empty table with room for `items` in its array and `fields` in its hash.
    #[inline]
    pub fn push_table(&mut self, items: usize, fields: u8) -> Fallible {
        let length = c_int::try_from(items).map_err(|_| Raised::out_of_memory())?;
        self.make_room(1)?;
        // SAFETY: there is room, and neither size is negative or beyond what Lua allows.
        unsafe {
            self.allocating(items * ITEM_BYTES, |raw| {
                ffi::lua_createtable(raw, length, fields.into());
            })?;
        }
        self.top += 1;
        Ok(())
    }

    /// The position of a table into which the top `operands` values are about to be popped.
    #[inline(always)]
    fn writable(&self, table: Index, operands: Index) -> Index {
        assert!(!self.is_traversing, "a table is being traversed");
        self.unpinned(-operands);
        self.table(table)
    }

    /// Pops a value and the key below it, and stores them.
    #[inline(always)]
    pub fn set(&mut self, table: Index) -> Fallible {
        let table = self.writable(table, 2);
        match self.kind(-2) {
            Kind::Nil => return Err(Raised::text("table index is nil")),
            Kind::Number if self.number(-2).is_some_and(f64::is_nan) => {
                return Err(Raised::text("table index is NaN"));
            }
            // SAFETY: the table, the key and the value are checked.
            _ => unsafe { self.allocating(0, |raw| ffi::lua_rawset(raw, table))? },
        }
        self.top -= 2;
        Ok(())
    }

    /// Pops a value into a position of a table's array.
    #[inline(always)]
    pub fn set_item(&mut self, table: Index, position: Index) -> Fallible {
        let table = self.writable(table, 1);
        // SAFETY: the table and the value are checked.
        unsafe { self.allocating(0, |raw| ffi::lua_rawseti_(raw, table, position))? };
        self.top -= 1;
        Ok(())
    }

    /// Pops a value into a field of the table below it.
    pub fn set_field(&mut self, field: impl Field) -> Fallible {
        field.push(self)?;
        self.insert(-2);
        self.set(-3)
    }

    /// Adds a string to the table on top of the stack.
    pub fn set_text(&mut self, field: impl Field, text: &[u8]) -> Fallible {
        field.push(self)?;
        self.push_bytes(text)?;
        self.set(-3)
    }

    /// Adds functions to the table on top of the stack.
    pub fn set_functions(&mut self, functions: &[(&str, Native)]) -> Fallible {
        functions.iter().try_for_each(|&(name, function)| {
            self.push_closure(function, 0)?;
            self.set_field(name)
        })
    }

    /// Pops a table and makes it the metatable of another.
    pub fn set_metatable(&mut self, table: Index) {
        self.writable(-1, 1);
        // SAFETY: both tables are checked.
        unsafe { ffi::lua_setmetatable(self.raw, self.table(table)) };
        self.top -= 1;
    }

    /// Pops a table and makes it the environment of all code that is compiled afterwards.
    pub fn set_environment(&mut self) {
        self.writable(-1, 1);
        // SAFETY: the table is checked.
        unsafe { ffi::lua_replace(self.raw, ffi::LUA_GLOBALSINDEX) };
        self.top -= 1;
    }
}
