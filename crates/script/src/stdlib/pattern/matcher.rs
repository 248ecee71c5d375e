//! Lua 5.1's patterns, by backtracking that is bounded in depth and can be killed.

use std::ops::Range;

use crate::lua::{Fallible, Lua};

const MAX_CAPTURES: usize = 32;

/// How many backtracking points one match may have at once. Each takes a Rust stack frame.
const MAX_DEPTH: usize = 1000;

#[derive(Clone, Copy)]
pub enum Capture {
    Open { start: usize },
    Closed { start: usize, end: usize },
    Position(usize),
}

pub struct Matcher<'a, 'call> {
    pub lua: &'a mut Lua<'call>,
    pub subject: &'a [u8],
    pub captures: Vec<Capture>,
    pattern: &'a [u8],
    depth: usize,
}

/// Where a match ends, if there is one.
type End = Fallible<Option<usize>>;

impl<'a, 'call> Matcher<'a, 'call> {
    pub fn new(lua: &'a mut Lua<'call>, subject: &'a [u8], pattern: &'a [u8]) -> Self {
        Self { lua, subject, captures: Vec::new(), pattern, depth: 0 }
    }

    /// Finds the first match that begins at one of `starts`.
    pub fn search(&mut self, starts: Range<usize>) -> Fallible<Option<Range<usize>>> {
        for start in starts {
            self.captures.clear();
            if let Some(end) = self.attempt(start, self.pattern)? {
                return Ok(Some(start..end));
            }
        }
        Ok(None)
    }

    fn attempt(&mut self, at: usize, pattern: &[u8]) -> End {
        if self.depth == MAX_DEPTH {
            return Err(self.lua.error("pattern too complex"));
        }
        self.depth += 1;
        let end = self.sequence(at, pattern);
        self.depth -= 1;
        end
    }

    fn sequence(&mut self, mut at: usize, mut pattern: &[u8]) -> End {
        loop {
            self.lua.count_steps(1)?;
            let (end, rest) = match pattern {
                [] => return Ok(Some(at)),
                [b'$'] => return Ok((at == self.subject.len()).then_some(at)),
                [b'(', b')', rest @ ..] => return self.open(Capture::Position(at), at, rest),
                [b'(', rest @ ..] => return self.open(Capture::Open { start: at }, at, rest),
                [b')', rest @ ..] => return self.close(at, rest),
                [b'%', b'b', open, close, rest @ ..] => (self.balanced(at, *open, *close)?, rest),
                [b'%', b'b', ..] => return Err(self.lua.error("unbalanced pattern")),
                [b'%', b'f', rest @ ..] => self.frontier(at, rest)?,
                [b'%', digit @ b'0'..=b'9', rest @ ..] => (self.back_reference(at, *digit)?, rest),
                _ => match self.split_class(pattern)? {
                    (class, [b'*', rest @ ..]) => return self.greedy(at, at, class, rest),
                    (class, [b'+', rest @ ..]) => return self.greedy(at, at + 1, class, rest),
                    (class, [b'-', rest @ ..]) => return self.lazy(at, class, rest),
                    (class, [b'?', rest @ ..]) => {
                        if self.accepts(class, at)
                            && let Some(end) = self.attempt(at + 1, rest)?
                        {
                            return Ok(Some(end));
                        }
                        (Some(at), rest)
                    }
                    (class, rest) => (self.accepts(class, at).then_some(at + 1), rest),
                },
            };
            let Some(end) = end else { return Ok(None) };
            (at, pattern) = (end, rest);
        }
    }

    fn greedy(&mut self, at: usize, min_end: usize, class: &[u8], rest: &[u8]) -> End {
        let mut max_end = at;
        while self.accepts(class, max_end) {
            self.lua.count_steps(class.len())?;
            max_end += 1;
        }
        for at in (min_end..=max_end).rev() {
            if let Some(end) = self.attempt(at, rest)? {
                return Ok(Some(end));
            }
        }
        Ok(None)
    }

    fn lazy(&mut self, mut at: usize, class: &[u8], rest: &[u8]) -> End {
        loop {
            let end = self.attempt(at, rest)?;
            if end.is_some() || !self.accepts(class, at) {
                return Ok(end);
            }
            self.lua.count_steps(class.len())?;
            at += 1;
        }
    }

    fn open(&mut self, capture: Capture, at: usize, rest: &[u8]) -> End {
        if self.captures.len() == MAX_CAPTURES {
            return Err(self.lua.error("too many captures"));
        }
        self.captures.push(capture);
        let end = self.attempt(at, rest)?;
        if end.is_none() {
            self.captures.pop();
        }
        Ok(end)
    }

    fn close(&mut self, at: usize, rest: &[u8]) -> End {
        let innermost = self.captures.iter().enumerate().rev().find_map(|(index, capture)| {
            if let Capture::Open { start } = *capture { Some((index, start)) } else { None }
        });
        let (index, start) = innermost.ok_or_else(|| self.lua.error("invalid pattern capture"))?;
        self.captures[index] = Capture::Closed { start, end: at };
        let end = self.attempt(at, rest)?;
        if end.is_none() {
            self.captures[index] = Capture::Open { start };
        }
        Ok(end)
    }

    fn back_reference(&self, at: usize, digit: u8) -> End {
        match self.captures.get(usize::from(digit.wrapping_sub(b'1'))) {
            Some(&Capture::Closed { start, end }) => {
                self.lua.count_steps(end - start)?;
                Ok(self.subject[at..]
                    .starts_with(&self.subject[start..end])
                    .then_some(at + end - start))
            }
            Some(Capture::Position(_)) => Ok(None),
            _ => Err(self.lua.error("invalid capture index")),
        }
    }

    fn balanced(&self, at: usize, open: u8, close: u8) -> End {
        let Some(inside) = self.subject[at..].strip_prefix(&[open]) else { return Ok(None) };
        let mut unclosed = 1;
        let last = inside.iter().position(|&byte| {
            unclosed += if byte == close { -1 } else { i64::from(byte == open) };
            unclosed == 0
        });
        self.lua.count_steps(last.unwrap_or(inside.len()))?;
        Ok(last.map(|last| at + last + 2))
    }

    fn frontier<'p>(&self, at: usize, pattern: &'p [u8]) -> Fallible<(Option<usize>, &'p [u8])> {
        if !pattern.starts_with(b"[") {
            return Err(self.lua.error("missing '[' after '%f' in pattern"));
        }
        let (set, rest) = self.split_class(pattern)?;
        let holds = |at: usize| in_class(set, self.subject.get(at).copied().unwrap_or(0));
        Ok(((!holds(at.wrapping_sub(1)) && holds(at)).then_some(at), rest))
    }

    /// Splits off the start of a pattern that stands for one byte.
    #[inline(always)]
    fn split_class<'p>(&self, pattern: &'p [u8]) -> Fallible<(&'p [u8], &'p [u8])> {
        let mut end = match pattern {
            [b'%'] => return Err(self.lua.error("malformed pattern (ends with '%')")),
            [b'%', ..] => return Ok(pattern.split_at(2)),
            [b'[', b'^', ..] => 2,
            [b'[', ..] => 1,
            _ => return Ok(pattern.split_at(1)),
        };
        // A set's first member may be `]`.
        while let Some(&member) = pattern.get(end) {
            end += if member == b'%' { 2 } else { 1 };
            if pattern.get(end) == Some(&b']') {
                self.lua.count_steps(end)?;
                return Ok(pattern.split_at(end + 1));
            }
        }
        Err(self.lua.error("malformed pattern (missing ']')"))
    }

    fn accepts(&self, class: &[u8], at: usize) -> bool {
        self.subject.get(at).is_some_and(|&byte| in_class(class, byte))
    }
}

#[inline]
fn in_class(class: &[u8], byte: u8) -> bool {
    match class {
        [b'.'] => true,
        [b'%', name] => in_named_class(*name, byte),
        [b'[', b'^', members @ .., b']'] => !in_set(members, byte),
        [b'[', members @ .., b']'] => in_set(members, byte),
        _ => class == [byte],
    }
}

fn in_set(mut members: &[u8], byte: u8) -> bool {
    loop {
        let (found, rest) = match members {
            [] => return false,
            [b'%', name, rest @ ..] => (in_named_class(*name, byte), rest),
            [low, b'-', high, rest @ ..] => ((*low..=*high).contains(&byte), rest),
            [member, rest @ ..] => (*member == byte, rest),
        };
        if found {
            return true;
        }
        members = rest;
    }
}

fn in_named_class(name: u8, byte: u8) -> bool {
    let is_member = match name.to_ascii_lowercase() {
        b'a' => byte.is_ascii_alphabetic(),
        b'c' => byte.is_ascii_control(),
        b'd' => byte.is_ascii_digit(),
        b'l' => byte.is_ascii_lowercase(),
        b'p' => byte.is_ascii_punctuation(),
        b's' => matches!(byte, b' ' | b'\t'..=b'\r'),
        b'u' => byte.is_ascii_uppercase(),
        b'w' => byte.is_ascii_alphanumeric(),
        b'x' => byte.is_ascii_hexdigit(),
        b'z' => byte == 0,
        _ => return name == byte,
    };
    is_member == name.is_ascii_lowercase()
}
