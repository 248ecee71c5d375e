//! Misuse of the interface panics before it reaches C.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Cause, Fallible, Guard, Kind, Lua, Slot, State};

/// Runs `body` on a stack of a string, a table of one item, and a number.
fn on_stack<T>(state: &mut State, body: impl FnOnce(&mut Lua<'_>) -> Fallible<T>) -> Fallible<T> {
    state.with_stack(|lua| {
        lua.push_bytes(b"text")?;
        lua.push_table(0, 0)?;
        lua.push_number(1.0)?;
        lua.set_item(2, 1)?;
        lua.push_number(7.0)?;
        body(lua)
    })
}

fn assert_panics(message: &str, misuses: &[Guard]) {
    let mut state = State::default();
    for (case, misuse) in misuses.iter().enumerate() {
        let panic = catch_unwind(AssertUnwindSafe(|| on_stack(&mut state, misuse))).unwrap_err();
        let text = panic.downcast_ref::<&str>().copied();
        let text = text.or(panic.downcast_ref::<String>().map(String::as_str)).unwrap();
        assert!(text.contains(message), "case {case}: {text}");
    }
}

#[test]
fn an_index_must_name_a_value() {
    let misuses: &[Guard] = &[
        |lua| lua.push_copy(0),
        |lua| lua.push_copy(4),
        |lua| lua.push_copy(-4),
        |lua| lua.push_copy(mlua_sys::LUA_REGISTRYINDEX),
        |lua| lua.call(3),
        |lua| lua.call_for_one(0, Some(9)),
    ];
    assert_panics("no value at this index", misuses);
    assert_panics("below the stack", &[|lua| lua.resize(-1), |lua| lua.push_closure(|_| Ok(0), 4)]);
    assert_panics("no such upvalue", &[|lua| lua.push_upvalue(1)]);
}

#[test]
fn a_table_operation_needs_a_table() {
    let misuses: &[Guard] = &[
        |lua| lua.push_item(1, 1),
        |lua| lua.set_item(1, 1),
        |lua| lua.set(1),
        |lua| lua.push_field(3, "name").map(drop),
        |lua| lua.for_each(3, |_| Ok(ControlFlow::Continue(()))),
        |lua| lua.push_number(lua.length(3) as f64),
    ];
    assert_panics("not a table", misuses);
}

#[test]
fn a_pinned_string_cannot_leave_the_stack() {
    let misuses: &[Guard] = &[
        |lua| lua.pin_bytes(1).and_then(|_| lua.resize(0)),
        |lua| lua.pin_bytes(1).map(|_| lua.replace(1)),
        |lua| lua.pin_bytes(1).map(|_| lua.insert(1)),
        |lua| lua.pin_bytes(3).map(|_| lua.pop(1)),
        |lua| lua.pin_bytes(3).map(|_| lua.get(2)),
        |lua| lua.pin_bytes(3).map(|_| lua.set_slot(Slot::Next)),
        |lua| lua.pin_bytes(3).and_then(|_| lua.set_item(2, 1)),
        |lua| lua.pin_bytes(3).and_then(|_| lua.call(0)),
        |lua| lua.pin_bytes(3).and_then(|_| lua.push_closure(|_| Ok(0), 1)),
    ];
    assert_panics("pinned", misuses);
}

#[test]
fn nothing_may_disturb_a_traversal() {
    fn during(lua: &mut Lua<'_>, misuse: Guard) -> Fallible {
        lua.for_each(2, |lua| misuse(lua).map(ControlFlow::Continue))
    }
    assert_panics("traversed", &[|lua| during(lua, |lua| lua.set_item(2, 5))]);
    assert_panics("is_traversing", &[|lua| during(lua, |lua| lua.call(0))]);
    let misuses: &[Guard] = &[
        |lua| during(lua, |lua| lua.coerce_bytes(-2).map(drop)),
        |lua| during(lua, |lua| lua.resize(lua.top() - 2)),
    ];
    assert_panics("pinned", misuses);
}

#[test]
fn types_are_read_as_lua_reports_them() {
    let kinds = on_stack(&mut State::default(), |lua| {
        lua.push_nil()?;
        lua.push_boolean(false)?;
        lua.push_null()?;
        lua.compile(b"", b"")?;
        lua.push_coroutine(-1)?;
        Ok((1..=9).map(|index| lua.kind(index).name()).collect::<Vec<_>>().join(" "))
    });
    assert_eq!(kinds.unwrap(), "string table number nil boolean userdata function thread no value");
}

#[test]
fn the_stack_grows_until_lua_forbids_it() {
    let pushed =
        State::default().with_stack(|lua| (0..).take_while(|_| lua.push_nil().is_ok()).count());
    assert_eq!(pushed, 8000);
}

#[test]
fn a_refused_allocation_is_an_error_that_leaves_the_stack_alone() {
    let fillers: [Guard; 4] = [
        |lua| lua.push_bytes(&vec![0; 2 << 20]),
        |lua| lua.push_table(1 << 20, 0),
        |lua| lua.buffer().reserve(usize::MAX),
        |lua| (1..).try_for_each(|at| lua.push_boolean(true).and_then(|()| lua.set_item(2, at))),
    ];
    for fill in fillers {
        let mut state = State::default();
        state.heap().set_limit(1 << 20);
        let kinds = on_stack(&mut state, |lua| {
            assert!(matches!(fill(lua).unwrap_err().cause(), Cause::OutOfMemory));
            Ok([1, 2, 3].map(|index| lua.kind(index)))
        });
        assert_eq!(kinds.unwrap(), [Kind::String, Kind::Table, Kind::Number]);
        assert!(state.heap().used_bytes() <= 1 << 20);
    }
}
