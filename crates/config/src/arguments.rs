//! The command line, as redis-server reads it: `[file] --name value... --name value... [-]`.
//!
//! Some arguments that Redis refuses have a meaning here: `--name=value`, and a name and its only value
//! in one argument without the quotes that the value would need.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use crate::Setting;
use crate::lines::{self, Words};

pub(crate) struct Arguments {
    pub file: Option<PathBuf>,
    /// Whether standard input has lines to follow those of the file.
    pub reads_stdin: bool,
    /// They count as lines after all of those.
    pub options: Vec<Directive>,
}

#[derive(Default)]
pub(crate) struct Directive {
    pub words: Words,
    /// All that followed the name, if that was in the same argument.
    pub verbatim: Option<Vec<u8>>,
}

impl Arguments {
    pub fn parse(arguments: impl IntoIterator<Item = OsString>) -> Self {
        let mut arguments = arguments.into_iter().map(OsString::into_vec).peekable();
        let mut reads_stdin = arguments.next_if(|first| first == b"-").is_some();
        let file = arguments.next_if(|first| !reads_stdin && !first.starts_with(b"--"));
        let mut options = vec![Directive::default()];
        while let Some(argument) = arguments.next() {
            let last = &mut options.last_mut().expect("there is one from the start").words;
            // A password may start with dashes. Only `--save` can go without a value.
            let awaits_value = matches!(&last[..], [name] if !name.eq_ignore_ascii_case(b"save"));
            match argument.strip_prefix(b"--") {
                _ if awaits_value => last.push(argument),
                Some([]) => options.push(Directive::default()),
                Some(text) => {
                    let value_follows = arguments.peek().is_some_and(|it| !it.starts_with(b"--"));
                    let whole = name_and_rest(text);
                    let mut verbatim = whole.get(1).cloned();
                    for words in as_lines(text, value_follows).unwrap_or(vec![whole]) {
                        options.push(Directive { words, verbatim: verbatim.take() });
                    }
                }
                None if argument == b"-" && arguments.peek().is_none() => reads_stdin = true,
                None => last.push(argument),
            }
        }
        Self { file: file.map(|file| OsString::from_vec(file).into()), reads_stdin, options }
    }
}

/// What follows an option's dashes is text of the file, unless it would be wrong there.
fn as_lines(text: &[u8], value_follows: bool) -> Option<Vec<Words>> {
    let is_right = |words: &Words| match &words[..] {
        [name, ..] if name.contains(&b'=') => false,
        [] | [_, _] => true,
        [_] => value_follows || !text.ends_with(b" "),
        [name, ..] if name.eq_ignore_ascii_case(b"include") => false,
        [name, ..] => Setting::named(name).is_none_or(|setting| setting.is_multi_word),
    };
    let lines = lines::split(text).into_iter().map(|line| lines::words(&line).filter(is_right));
    let is_setting = |name: &Vec<u8>| Setting::named(name).is_some() || name == b"include";
    let go_on =
        |lines: &Vec<Words>| lines.iter().skip(1).all(|it| it.first().is_none_or(is_setting));
    lines.collect::<Option<_>>().filter(go_on)
}

fn name_and_rest(text: &[u8]) -> Words {
    text.splitn(2, |byte| b"= ".contains(byte)).map(Vec::from).collect()
}
