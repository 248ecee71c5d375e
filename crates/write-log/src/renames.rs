//! The names that `rename-command` has given, since Redis replays a renamed command only under its
//! new name.

use std::sync::Arc;

use darter_commands::keyspace::Encoded;
use darter_resp::{Frame, Reply};

#[derive(Clone, Debug, Default)]
pub struct Renames(Option<Arc<[Rename]>>);

#[derive(Debug)]
struct Rename {
    original: &'static str,
    new: Box<[u8]>,
}

impl Renames {
    /// Takes each command's original name and its new one.
    pub fn new<'a>(renames: impl Iterator<Item = (&'static str, &'a [u8])>) -> Self {
        let list: Vec<_> =
            renames.map(|(original, new)| Rename { original, new: new.into() }).collect();
        Renames((!list.is_empty()).then(|| list.into()))
    }

    pub fn name<'a>(&'a self, original: &'a [u8]) -> &'a [u8] {
        let found = self.iter().find(|it| it.original.as_bytes().eq_ignore_ascii_case(original));
        found.map_or(original, |it| &it.new)
    }

    /// Copies one encoded command, under its new name if it has one.
    #[inline]
    pub fn copy(&self, (buffer, mut range): Encoded, out: &mut Reply) {
        let command = buffer.peek(range.clone());
        let mut rest = command;
        if self.0.is_some()
            && let Ok(Frame::Array(len)) = Frame::read(&mut rest)
            && let Ok(Frame::Bulk(original)) = Frame::read(&mut rest)
        {
            out.array(len);
            out.bulk(self.name(original));
            range.start = range.start.plus(command.len() - rest.len());
        }
        out.append_range(buffer, range);
    }

    fn iter(&self) -> impl Iterator<Item = &Rename> {
        self.0.as_deref().unwrap_or_default().iter()
    }
}
