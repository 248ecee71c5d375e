//! The command line, in Redis's form: `[file] --name value... --name value...`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use crate::lines::Words;

pub(crate) struct Arguments {
    pub file: Option<PathBuf>,
    /// Each option, as if it were a line at the end of the file.
    pub options: Vec<Words>,
}

impl Arguments {
    /// Fails with a word that is neither the file nor part of an option.
    pub fn parse(arguments: impl IntoIterator<Item = OsString>) -> Result<Self, Vec<u8>> {
        let mut arguments = arguments.into_iter().map(OsString::into_vec).peekable();
        let file = arguments.next_if(|first| !first.starts_with(b"--"));
        let mut options: Vec<Words> = Vec::new();
        for argument in arguments {
            match (argument.strip_prefix(b"--"), options.last_mut()) {
                // A password may start with two dashes. Only `--save` can go without a value.
                (Some(_), Some(option)) if option.len() == 1 && option[0] != b"save" => {
                    option.push(argument);
                }
                (Some(option), _) => options
                    .push(option.splitn(2, |byte| b"= ".contains(byte)).map(Vec::from).collect()),
                (None, Some(option)) => option.push(argument),
                (None, None) => return Err(argument),
            }
        }
        Ok(Self { file: file.map(|file| OsString::from_vec(file).into()), options })
    }
}
