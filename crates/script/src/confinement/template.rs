//! Strings that are made of literals and of a request's keys and arguments.

use std::sync::Arc;

use ahash::AHashMap;
use darter_resp::Args;

use crate::invocation::Invocation;

/// What follows this many parts is taken to be unknown, so that appending in a loop comes to an end.
const MAX_PARTS: usize = 5;

/// The same for bytes, so that routing copies and hashes little however long an argument is.
pub const MAX_TEXT_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Input {
    Keys,
    Arguments,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Literal(Arc<[u8]>),
    /// The item at this index, from 1. If there is none, then there is no string.
    Item(Input, u32),
    /// What `tostring` makes of that item, which is `nil` if there is none.
    Spelled(Input, u32),
    /// Any of the items. A template has at most one such part.
    AnyItem(Input),
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Template {
    parts: Vec<Part>,
    /// Whether anything may follow the parts.
    is_open: bool,
}

impl Input {
    fn of(self, invocation: Invocation<'_>) -> Args<'_> {
        if self == Input::Keys { invocation.keys } else { invocation.arguments }
    }
}

impl Part {
    /// `any` is the item that stands for [`Part::AnyItem`].
    #[inline]
    fn text<'a>(&'a self, invocation: Invocation<'a>, any: &'a [u8]) -> Option<&'a [u8]> {
        let item = |input: Input, at: u32| input.of(invocation).get((at as usize).checked_sub(1)?);
        match *self {
            Part::Literal(ref text) => Some(text),
            Part::Item(input, index) => item(input, index),
            Part::Spelled(input, index) => item(input, index).or(Some(b"nil")),
            Part::AnyItem(_) => Some(any),
        }
    }
}

impl Template {
    pub fn literal(&self) -> Option<&[u8]> {
        match &self.parts[..] {
            [Part::Literal(text)] if !self.is_open => Some(text),
            _ => None,
        }
    }

    pub fn is_declared_key(&self) -> bool {
        !self.is_open
            && matches!(self.parts[..], [Part::Item(Input::Keys, _) | Part::AnyItem(Input::Keys)])
    }

    /// The input for each of whose items it gives a string, if it does not give just one.
    pub fn repeats_over(&self) -> Option<Input> {
        self.parts.iter().find_map(|part| match part {
            Part::AnyItem(input) => Some(*input),
            _ => None,
        })
    }

    /// Whether every string of `other` is one of this.
    pub fn covers(&self, other: &Template) -> bool {
        self.is_open && other.parts.starts_with(&self.parts)
    }

    /// Reports each string that it gives for a request, and whether anything may follow that.
    #[inline]
    pub fn fill(
        &self,
        invocation: Invocation<'_>,
        found: &mut dyn FnMut(&[u8], bool) -> Option<()>,
    ) -> Option<()> {
        match self.repeats_over() {
            None => self.fill_with(invocation, b"", found),
            Some(input) => {
                input.of(invocation).try_for_each(|item| self.fill_with(invocation, item, found))
            }
        }
    }

    fn fill_with(
        &self,
        invocation: Invocation<'_>,
        any: &[u8],
        found: &mut dyn FnMut(&[u8], bool) -> Option<()>,
    ) -> Option<()> {
        let (mut text, mut len) = ([0; MAX_TEXT_BYTES], 0);
        for part in &self.parts {
            let Some(part) = part.text(invocation, any) else { return Some(()) };
            let taken = part.len().min(MAX_TEXT_BYTES - len);
            text[len..len + taken].copy_from_slice(&part[..taken]);
            len += taken;
        }
        found(&text[..len], self.is_open || len == MAX_TEXT_BYTES)
    }

    /// This followed by `right`, or by anything.
    fn then(&self, right: Option<&Template>) -> Template {
        let mut joined = Template { parts: self.parts.clone(), is_open: true };
        let Some(right) = right.filter(|_| !self.is_open) else { return joined };
        for part in &right.parts {
            let repeats_twice = matches!(part, Part::AnyItem(_)) && self.repeats_over().is_some();
            if joined.parts.len() == MAX_PARTS || repeats_twice {
                return joined;
            }
            joined.parts.push(part.clone());
        }
        Template { is_open: right.is_open, ..joined }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TemplateId(u32);

/// Gives equal templates one id.
#[derive(Default)]
pub struct Templates {
    list: Vec<Arc<Template>>,
    ids: AHashMap<Arc<Template>, TemplateId>,
    joined: AHashMap<(TemplateId, Option<TemplateId>), TemplateId>,
}

impl Templates {
    pub fn get(&self, id: TemplateId) -> &Arc<Template> {
        &self.list[id.0 as usize]
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }

    pub fn of(&mut self, part: Part) -> TemplateId {
        self.intern(Template { parts: vec![part], is_open: false })
    }

    pub fn integer(&mut self, number: u32) -> TemplateId {
        self.of(Part::Literal(number.to_string().as_bytes().into()))
    }

    /// `left` followed by `right`, or by anything.
    pub fn join(&mut self, left: TemplateId, right: Option<TemplateId>) -> TemplateId {
        if let Some(id) = self.joined.get(&(left, right)) {
            return *id;
        }
        let id = self.intern(self.get(left).then(right.map(|right| &**self.get(right))));
        self.joined.insert((left, right), id);
        id
    }

    fn intern(&mut self, template: Template) -> TemplateId {
        *self.ids.entry(Arc::new(template)).or_insert_with_key(|template| {
            self.list.push(template.clone());
            TemplateId(self.list.len() as u32 - 1)
        })
    }
}
