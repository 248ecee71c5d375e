//! The functions of `string` that take patterns.
//!
//! Lua's own matcher recurses until the C stack ends, and can backtrack for years without the
//! hook ever firing. These functions give the same results on a matcher that does neither.

mod matcher;

use std::ops::Range;

use matcher::{Capture, Matcher};

use crate::lua::{Buffer, Fallible, Index, Kind, Lua, Native};
use crate::text::until_nul;

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("find", find),
    ("match", first_match),
    ("gmatch", gmatch),
    ("gfind", gmatch),
    ("gsub", gsub),
];

fn find(lua: &mut Lua<'_>) -> Fallible<Index> {
    let (subject, pattern) = (lua.check_bytes(1)?, lua.check_bytes(2)?);
    let start = start_argument(lua, subject)?;
    let is_plain =
        lua.is_true(4) || !until_nul(pattern).iter().any(|byte| b"^$*+?.([%-".contains(byte));
    let (mut matcher, starts) = anchored(lua, subject, pattern, start);
    let found = if is_plain {
        let offset = memchr::memmem::find(&subject[start..], pattern);
        matcher.lua.count_steps(offset.unwrap_or(subject.len()) + pattern.len())?;
        offset.map(|offset| start + offset..start + offset + pattern.len())
    } else {
        matcher.search(starts)?
    };
    let Some(found) = found else {
        lua.push_nil()?;
        return Ok(1);
    };
    matcher.lua.push_number(found.start as f64 + 1.0)?;
    matcher.lua.push_number(found.end as f64)?;
    Ok(2 + if matcher.captures.is_empty() { 0 } else { matcher.push_captures(&found)? })
}

fn first_match(lua: &mut Lua<'_>) -> Fallible<Index> {
    let (subject, pattern) = (lua.check_bytes(1)?, lua.check_bytes(2)?);
    let start = start_argument(lua, subject)?;
    let (mut matcher, starts) = anchored(lua, subject, pattern, start);
    let Some(found) = matcher.search(starts)? else {
        lua.push_nil()?;
        return Ok(1);
    };
    matcher.push_captures(&found)
}

fn gmatch(lua: &mut Lua<'_>) -> Fallible<Index> {
    lua.check_bytes(1)?;
    lua.check_bytes(2)?;
    lua.push_copy(1)?;
    lua.push_copy(2)?;
    lua.push_number(0.0)?;
    lua.push_closure(next_match, 3)?;
    Ok(1)
}

fn next_match(lua: &mut Lua<'_>) -> Fallible<Index> {
    (1..=3).try_for_each(|nth| lua.push_upvalue(nth))?;
    let (subject, pattern) = (lua.check_bytes(-3)?, lua.check_bytes(-2)?);
    let start = lua.check_number(-1)? as usize;
    let mut matcher = Matcher::new(lua, subject, until_nul(pattern));
    let Some(found) = matcher.search(start..subject.len() + 1)? else { return Ok(0) };
    matcher.lua.push_number(found.end.max(found.start + 1) as f64)?;
    matcher.lua.set_upvalue(3);
    matcher.push_captures(&found)
}

fn gsub(lua: &mut Lua<'_>) -> Fallible<Index> {
    let (subject, pattern) = (lua.check_bytes(1)?, lua.check_bytes(2)?);
    let limit = lua.integer_or(4, i32::MAX.into())? as i32;
    if !matches!(lua.kind(3), Kind::Number | Kind::String | Kind::Function | Kind::Table) {
        return Err(lua.bad_argument(3, "string/function/table expected"));
    }
    let (template, mut result) = (lua.pin_bytes(3)?, lua.buffer());
    let (mut matcher, mut starts) = anchored(lua, subject, pattern, 0);
    let (mut copied, mut count) = (0, 0);
    while count < limit
        && let Some(found) = matcher.search(starts.clone())?
    {
        matcher.lua.append(&mut result, &subject[copied..found.start])?;
        match template {
            Some(template) => matcher.expand(template, &found, &mut result)?,
            None => matcher.compute(&found, &mut result)?,
        }
        count += 1;
        copied = found.end;
        starts.start = found.end.max(found.start + 1);
    }
    lua.append(&mut result, &subject[copied..])?;
    lua.push_counted(&result)?;
    lua.push_number(count.into())?;
    Ok(2)
}

/// The offset named by the third argument, which counts from one, or from the end if negative.
fn start_argument(lua: &Lua<'_>, subject: &[u8]) -> Fallible<usize> {
    let length = subject.len() as i64;
    let position = lua.integer_or(3, 1)?;
    Ok((if position < 0 { length + position } else { position - 1 }).clamp(0, length) as usize)
}

/// A matcher, and the offsets at which a match may begin: only `start` if the pattern opens with `^`.
fn anchored<'a, 'call>(
    lua: &'a mut Lua<'call>,
    subject: &'a [u8],
    pattern: &'a [u8],
    start: usize,
) -> (Matcher<'a, 'call>, Range<usize>) {
    match until_nul(pattern) {
        [b'^', pattern @ ..] => (Matcher::new(lua, subject, pattern), start..start + 1),
        pattern => (Matcher::new(lua, subject, pattern), start..subject.len() + 1),
    }
}

impl Matcher<'_, '_> {
    /// Pushes every capture, or the whole match if the pattern has none.
    fn push_captures(&mut self, found: &Range<usize>) -> Fallible<Index> {
        let count = self.captures.len().max(1);
        for index in 0..count {
            self.lua.check_stack("too many captures")?;
            self.push_capture(index, found)?;
        }
        Ok(count as Index)
    }

    fn push_capture(&mut self, index: usize, found: &Range<usize>) -> Fallible {
        match self.captures.get(index) {
            Some(&Capture::Closed { start, end }) => {
                self.lua.push_counted(&self.subject[start..end])
            }
            Some(&Capture::Position(at)) => self.lua.push_number(at as f64 + 1.0),
            Some(Capture::Open { .. }) => Err(self.lua.error("unfinished capture")),
            None if index == 0 => self.lua.push_counted(&self.subject[found.clone()]),
            None => Err(self.lua.error("invalid capture index")),
        }
    }

    /// Appends a replacement string, with its `%n` filled in.
    fn expand(
        &mut self,
        mut template: &[u8],
        found: &Range<usize>,
        result: &mut Buffer<'_>,
    ) -> Fallible {
        while let Some(at) = memchr::memchr(b'%', template) {
            self.lua.append(result, &template[..at])?;
            match template.get(at + 1).copied().unwrap_or(0) {
                b'0' => self.lua.append(result, &self.subject[found.clone()])?,
                digit @ b'1'..=b'9' => {
                    self.push_capture(usize::from(digit - b'1'), found)?;
                    result.extend(self.lua.coerce_bytes(-1)?.unwrap_or_default())?;
                    self.lua.pop(1);
                }
                byte => result.push(byte)?,
            }
            self.lua.count_steps(1)?;
            template = template.get(at + 2..).unwrap_or_default();
        }
        self.lua.append(result, template)
    }

    /// Appends what the function or table in the third argument makes of a match.
    fn compute(&mut self, found: &Range<usize>, result: &mut Buffer<'_>) -> Fallible {
        if self.lua.kind(3) == Kind::Function {
            self.lua.push_copy(3)?;
            let captures = self.push_captures(found)?;
            self.lua.call_for_one(captures, None)?;
        } else {
            self.push_capture(0, found)?;
            self.lua.look_up(3)?;
        }
        self.lua.coerce_bytes(-1)?;
        let replacement = match self.lua.bytes(-1) {
            Some(text) => text,
            None if !self.lua.is_true(-1) => &self.subject[found.clone()],
            None => {
                let kind = self.lua.kind(-1).name();
                return Err(self.lua.error(format!("invalid replacement value (a {kind})")));
            }
        };
        self.lua.append(result, replacement)?;
        self.lua.pop(1);
        Ok(())
    }
}
