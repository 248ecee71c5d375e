//! Every command's syntax, as COMMAND DOCS gives it, and requests that mostly follow it.

use darter_resp::{Frame, Request};

use super::words::Words;
use crate::choices::Choices;

/// A command, or one of its arguments.
#[derive(Default)]
pub struct Syntax {
    pub name: String,
    /// A command's group, or an argument's type.
    pub kind: String,
    token: Option<String>,
    flags: Vec<String>,
    parts: Vec<Syntax>,
}

/// Reads a RESP3 map of commands, and adds them and their subcommands to `commands`.
pub fn read_commands(docs: &mut &[u8], commands: &mut Vec<Syntax>) {
    for _ in 0..children(docs) / 2 {
        let name = text(docs);
        let command = Syntax { name, ..read_fields(docs, commands) };
        commands.push(command);
    }
}

fn read_fields(docs: &mut &[u8], commands: &mut Vec<Syntax>) -> Syntax {
    let mut it = Syntax::default();
    for _ in 0..children(docs) / 2 {
        match text(docs).as_str() {
            "name" => it.name = text(docs),
            "group" | "type" => it.kind = text(docs),
            "token" => it.token = Some(text(docs)),
            "flags" => it.flags.extend((0..children(docs)).map(|_| text(docs))),
            "arguments" => {
                it.parts.extend((0..children(docs)).map(|_| read_fields(docs, commands)));
            }
            "subcommands" => read_commands(docs, commands),
            _ => drop(Frame::read_whole(docs)),
        }
    }
    it
}

fn children(docs: &mut &[u8]) -> usize {
    Frame::read(docs).expect("the reply is whole").children()
}

fn text(docs: &mut &[u8]) -> String {
    match Frame::read(docs) {
        Ok(Frame::Bulk(text) | Frame::Status(text)) => String::from_utf8_lossy(text).into(),
        other => panic!("COMMAND DOCS has {other:?} for a word"),
    }
}

impl Syntax {
    pub fn request(&self, words: &Words, choices: &mut Choices) -> Request {
        let written = self.name.split('|').map(Vec::from).collect();
        let mut writer = Writer { words, choices, written, count: None, command: &self.name };
        self.parts.iter().for_each(|part| writer.argument(part));
        writer.garble();
        writer.written.into_iter().collect()
    }

    fn is(&self, flag: &str) -> bool {
        self.flags.iter().any(|it| it == flag)
    }
}

struct Writer<'a, 'b> {
    words: &'a Words,
    choices: &'a mut Choices<'b>,
    command: &'a str,
    written: Vec<Vec<u8>>,
    /// How often the next list repeats, if a word such as `numkeys` has just said so.
    count: Option<usize>,
}

impl Writer<'_, '_> {
    fn argument(&mut self, syntax: &Syntax) {
        let repeats = syntax.is("multiple");
        let count = self.count.take_if(|_| repeats);
        if count.is_none() && syntax.is("optional") && !self.choices.one_in(3) {
            return;
        }
        let count = count.unwrap_or_else(|| if repeats { 1 + self.choices.below(3) } else { 1 });
        for index in 0..count {
            if index == 0 || syntax.is("multiple_token") {
                self.written.extend(syntax.token.clone().map(Vec::from));
            }
            self.value(syntax);
        }
    }

    fn value(&mut self, syntax: &Syntax) {
        match (syntax.kind.as_str(), syntax.name.as_str()) {
            ("pure-token", _) => {}
            ("block", _) => syntax.parts.iter().for_each(|part| self.argument(part)),
            ("oneof", _) => {
                let choice = self.choices.pick(&syntax.parts);
                self.argument(choice);
            }
            (_, "numkeys" | "numfields" | "numids") => {
                let count = *self.count.insert(1 + self.choices.below(3));
                self.written.push(count.to_string().into());
            }
            (kind, name) => {
                self.written.push(self.words.draw(self.command, kind, name, self.choices));
            }
        }
    }

    /// Now and then leaves out, repeats or replaces a word.
    fn garble(&mut self) {
        while self.written.len() > 1 && self.choices.one_in(8) {
            let [at, other] = [(); 2].map(|()| 1 + self.choices.below(self.written.len() - 1));
            match self.choices.below(4) {
                0 => drop(self.written.remove(at)),
                1 => self.written.truncate(at),
                2 => self.written.insert(at, self.written[other].clone()),
                _ => self.written[at] = self.words.any(self.choices),
            }
        }
    }
}
