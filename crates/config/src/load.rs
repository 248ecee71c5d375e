//! Builds the settings at start-up, from the file, what it includes, and the command line.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};
use std::{fs, io};

use crate::arguments::Arguments;
use crate::{Effect, Invalid, Setting, Settings, lines};

/// How deeply includes may nest. Anything deeper is taken to be a loop.
const MAX_INCLUDE_DEPTH: usize = 16;

/// Why the server cannot start. No message repeats a value, which might be a password.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}:{number}: {cause}", path.display())]
    Line { path: PathBuf, number: usize, cause: Box<LoadError> },
    #[error("command line: {0}")]
    CommandLine(Box<LoadError>),
    #[error("unexpected '{}': options start with --", .0.escape_ascii())]
    Stray(Vec<u8>),
    #[error("unbalanced quotes")]
    Quotes,
    #[error("unknown setting '{}'", .0.escape_ascii())]
    Unknown(Vec<u8>),
    #[error("{0}: {1}")]
    Value(&'static str, Invalid),
}

/// The settings to start with.
#[derive(Debug)]
pub struct Loaded {
    pub settings: Settings,
    /// The one warning to log, if any setting was given that has no effect here, or any value that
    /// was passed over.
    pub warning: Option<String>,
}

/// Reads the arguments that follow the program's name: `[file] --name value...`. A file of `-` is
/// standard input. `dir` comes back absolute; other paths are relative to it.
pub fn load(arguments: impl IntoIterator<Item = OsString>) -> Result<Loaded, LoadError> {
    let on_command_line = |cause| LoadError::CommandLine(Box::new(cause));
    let Arguments { file, options } =
        Arguments::parse(arguments).map_err(|word| on_command_line(LoadError::Stray(word)))?;

    let mut loader = Loader::default();
    match file {
        Some(path) if path == Path::new("-") => loader.file(Path::new("/dev/stdin"))?,
        Some(path) => {
            loader.file(&path)?;
            loader.settings.config_file = Some(absolute(&path)?);
        }
        None => {}
    }
    for option in options {
        loader.directive(&option).map_err(on_command_line)?;
    }

    let Loader { mut settings, inert, mut warnings, .. } = loader;
    settings.dir = absolute(&settings.dir)?;
    if !inert.is_empty() {
        let names = Vec::from_iter(inert).join(", ");
        warnings.push(format!("these settings have no effect in Darter: {names}"));
    }
    let warning = (!warnings.is_empty()).then(|| warnings.join("; "));
    Ok(Loaded { settings, warning })
}

fn absolute(path: &Path) -> Result<PathBuf, LoadError> {
    match path::absolute(path) {
        Ok(path) => Ok(path.components().collect()),
        Err(cause) => Err(LoadError::Unreadable { path: path.into(), cause }),
    }
}

#[derive(Default)]
pub(crate) struct Loader {
    pub settings: Settings,
    inert: BTreeSet<&'static str>,
    warnings: Vec<String>,
    /// The first `save` line replaces the default rules, and later ones add to it.
    seen_save: bool,
    include_depth: usize,
}

impl Loader {
    fn file(&mut self, path: &Path) -> Result<(), LoadError> {
        let file =
            fs::read(path).map_err(|cause| LoadError::Unreadable { path: path.into(), cause })?;
        for (line, number) in lines::split(&file).iter().zip(1..) {
            let words = lines::words(line).ok_or(LoadError::Quotes);
            words.and_then(|words| self.directive(&words)).map_err(|cause| match cause {
                inner @ LoadError::Line { .. } => inner,
                cause => LoadError::Line { path: path.into(), number, cause: cause.into() },
            })?;
        }
        Ok(())
    }

    fn directive(&mut self, words: &[Vec<u8>]) -> Result<(), LoadError> {
        let Some((name, arguments)) = words.split_first() else { return Ok(()) };
        let refuse = |name, reason| Err(LoadError::Value(name, reason));
        match (name.to_ascii_lowercase().as_slice(), arguments) {
            (b"include", [pattern]) => self.include(Path::new(OsStr::from_bytes(pattern))),
            (b"include", _) => refuse("include", Invalid::Arity),
            (b"rename-command", [old, new]) => {
                self.settings.rename_command.push((old.clone(), new.clone()));
                Ok(())
            }
            (b"rename-command", _) => refuse("rename-command", Invalid::Arity),
            (b"user", [user, ..]) => {
                self.settings.user.retain(|line| line[0] != *user);
                self.settings.user.push(arguments.to_vec());
                Ok(())
            }
            (b"user", []) => refuse("user", Invalid::Arity),
            (b"loadmodule", _) => {
                refuse("loadmodule", Invalid::Unsupported("there are no modules"))
            }
            (b"sentinel", _) => {
                refuse("sentinel", Invalid::Unsupported("run Redis's own Sentinel"))
            }
            _ => {
                let setting =
                    Setting::named(name).ok_or_else(|| LoadError::Unknown(name.clone()))?;
                self.assign(setting, arguments).or_else(|reason| refuse(&setting.name, reason))
            }
        }
    }

    pub fn assign(
        &mut self,
        setting: &'static Setting,
        arguments: &[Vec<u8>],
    ) -> Result<(), Invalid> {
        let is_save = setting.name == "save";
        let takes_several = setting.is_multi_word || setting.is_lenient;
        if (arguments.is_empty() && !is_save) || (arguments.len() > 1 && !takes_several) {
            return Err(Invalid::Arity);
        }
        let mut value = arguments.join(&b' ');
        if is_save && std::mem::replace(&mut self.seen_save, true) && !value.is_empty() {
            value = [setting.get(&self.settings), value].join(&b' ');
        }
        match setting.set(&mut self.settings, &value) {
            Err(reason) if setting.is_lenient => {
                let Setting { name, default, .. } = setting;
                self.warnings.push(format!("{name}: {reason}, so it is '{default}'"));
                setting.set(&mut self.settings, default.as_bytes())?;
            }
            outcome => outcome?,
        }

        if setting.effect == Effect::Inert {
            self.inert.insert(&setting.name);
        }
        if self.include_depth > 0 {
            self.settings.included.insert(&setting.name);
        }
        Ok(())
    }

    /// A relative path starts from the `dir` given so far, as in Redis. A pattern may match nothing.
    fn include(&mut self, pattern: &Path) -> Result<(), LoadError> {
        let refuse = |reason| LoadError::Value("include", Invalid::Because(reason));
        if self.include_depth == MAX_INCLUDE_DEPTH {
            return Err(refuse("files include each other without end"));
        }
        let pattern = self.settings.dir.join(pattern);
        let paths = match pattern.to_str().filter(|text| text.contains(['*', '?', '['])) {
            None => vec![pattern],
            Some(text) => glob::glob(text)
                .map_err(|_| refuse("malformed pattern"))?
                .collect::<Result<_, _>>()
                .map_err(|error| LoadError::Unreadable {
                    path: error.path().into(),
                    cause: error.error().kind().into(),
                })?,
        };
        self.include_depth += 1;
        paths.iter().try_for_each(|path| self.file(path))?;
        self.include_depth -= 1;
        Ok(())
    }
}
