//! Builds the settings at start-up, from the file, what it includes, and the command line.

use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};
use std::{fs, io};

use crate::arguments::{Arguments, Directive};
use crate::former::FormerReading;
use crate::load_error::{LoadError, LoadErrors};
use crate::{Effect, Invalid, Setting, Settings, lines};

/// How deeply includes may nest. Anything deeper is taken to be a loop.
const MAX_INCLUDE_DEPTH: usize = 16;

/// The files of the modules that come with Redis 8, which its image loads whether they are used or not.
const BUNDLED_MODULES: [&str; 4] = ["redisbloom", "redisearch", "redistimeseries", "rejson"];

/// The settings to start with.
#[derive(Debug)]
pub struct Loaded {
    pub settings: Settings,
    /// What to log about values that have no effect here, or that were passed over.
    pub warnings: Vec<String>,
}

/// Reads the arguments that follow the program's name. `dir` comes back absolute; other paths are
/// relative to it.
pub fn load(arguments: impl IntoIterator<Item = OsString>) -> Result<Loaded, LoadErrors> {
    let mut loader = Loader::default();
    if let Err(error) = loader.read_all(Arguments::parse(arguments)) {
        loader.errors.add(format_args!("{error}"));
    }
    let Loader { settings, mut warnings, errors, .. } = loader;
    warnings.extend(settings.inert_warning(&Settings::default()));
    if errors.is_empty() { Ok(Loaded { settings, warnings }) } else { Err(errors) }
}

fn absolute(path: &Path) -> Result<PathBuf, LoadError> {
    Ok(path::absolute(path).map_err(unreadable(path))?.components().collect())
}

fn unreadable(path: &Path) -> impl FnOnce(io::Error) -> LoadError {
    |cause| LoadError::Unreadable { path: path.into(), cause }
}

fn as_path(word: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(word))
}

#[derive(Default)]
pub(crate) struct Loader {
    pub settings: Settings,
    warnings: Vec<String>,
    errors: LoadErrors,
    /// The first `save` line replaces the default rules, and later ones add to it.
    seen_save: bool,
    include_depth: usize,
    /// Once files are known to include each other, no more are read.
    has_include_loop: bool,
    former: FormerReading,
}

impl Loader {
    fn read_all(&mut self, arguments: Arguments) -> Result<(), LoadError> {
        if let Some(path) = arguments.file {
            self.file(&path)?;
            self.settings.config_file = Some(absolute(&path)?);
        }
        if arguments.reads_stdin {
            let (path, mut text) = (Path::new("standard input"), Vec::new());
            io::stdin().read_to_end(&mut text).map_err(unreadable(path))?;
            self.text(path, &text);
        }
        for Directive { words, verbatim } in arguments.options {
            if let Err(error) = self.directive(&words) {
                self.errors.add(format_args!("command line: {error}"));
            }
            if let (Some(name), Some(value)) = (words.first(), verbatim) {
                self.former.note(name, Some(&value));
            }
        }
        self.warnings.extend(self.former.follow_data(&mut self.settings));
        self.settings.dir = absolute(&self.settings.dir)?;
        Ok(())
    }

    fn file(&mut self, path: &Path) -> Result<(), LoadError> {
        self.text(path, &fs::read(path).map_err(unreadable(path))?);
        Ok(())
    }

    fn text(&mut self, source: &Path, text: &[u8]) {
        for (line, number) in lines::split(text).iter().zip(1..) {
            let words = lines::words(line).ok_or(LoadError::Quotes);
            if let Err(error) = words.and_then(|words| self.directive(&words)) {
                self.errors.add(format_args!("{}:{number}: {error}", source.display()));
            }
        }
    }

    fn directive(&mut self, words: &[Vec<u8>]) -> Result<(), LoadError> {
        let Some((name, arguments)) = words.split_first() else { return Ok(()) };
        let refuse = |name, reason| Err(LoadError::Setting(name, reason));
        match (name.to_ascii_lowercase().as_slice(), arguments) {
            (b"include", [pattern]) => self.include(as_path(pattern)),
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
            (b"loadmodule", [path, ..]) => self.pass_over_module(as_path(path)),
            (b"loadmodule", []) => refuse("loadmodule", Invalid::Arity),
            (b"dir", [path]) if let Some(inner) = self.inside_dir(as_path(path)) => {
                self.settings.dir = inner;
                self.former.note(name, Some(path));
                self.settings.included.extend((self.include_depth > 0).then_some("dir"));
                Ok(())
            }
            (b"sentinel", _) => {
                refuse("sentinel", Invalid::Unsupported("run Redis's own Sentinel"))
            }
            _ => {
                let setting =
                    Setting::named(name).ok_or_else(|| LoadError::Unknown(name.clone()))?;
                // Among several words, or after dashes, there may be a password that has slipped.
                let is_safe = |word: &[u8]| {
                    !setting.sensitive && !word.contains(&b' ') && !word.starts_with(b"--")
                };
                self.assign(setting, arguments).map_err(|reason| match arguments {
                    [word] if is_safe(word) => {
                        LoadError::Value(&setting.name, word.clone(), reason)
                    }
                    _ => LoadError::Setting(&setting.name, reason),
                })
            }
        }
    }

    fn pass_over_module(&mut self, path: &Path) -> Result<(), LoadError> {
        let Some(name) = BUNDLED_MODULES.iter().find(|it| path.file_stem() == Some(it.as_ref()))
        else {
            let reason = Invalid::Unsupported("there are no modules");
            return Err(LoadError::Value("loadmodule", path.as_os_str().as_bytes().into(), reason));
        };
        self.warnings.push(format!("the module {name} is not loaded, so its commands are unknown"));
        Ok(())
    }

    /// Redis enters each `dir` as it comes, so a relative one starts from the one before.
    fn inside_dir(&self, path: &Path) -> Option<PathBuf> {
        let is_relative = path.is_relative() && !path.as_os_str().is_empty();
        Some(self.settings.dir.join(path)).filter(|inner| is_relative && inner.is_dir())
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
        let mut value = match arguments {
            // Several words may be given as one, quotes and all.
            [all]
                if setting.is_multi_word
                    && setting.effect == Effect::Honoured
                    && let Some(words) = darter_resp::split_words(all) =>
            {
                Vec::from_iter(words.args()).join(&b' ')
            }
            _ => arguments.join(&b' '),
        };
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
        self.former.note(setting.name.as_bytes(), None);
        if self.include_depth > 0 {
            self.settings.included.insert(&setting.name);
        }
        Ok(())
    }

    /// A relative path starts from the `dir` given so far, as in Redis. A pattern may match nothing.
    fn include(&mut self, pattern: &Path) -> Result<(), LoadError> {
        let refuse = |reason| LoadError::Setting("include", Invalid::Because(reason));
        if self.has_include_loop {
            return Ok(());
        } else if self.include_depth == MAX_INCLUDE_DEPTH {
            self.has_include_loop = true;
            return Err(refuse("files include each other without end"));
        }
        let places = [&self.settings, &self.former.applied_to(&self.settings)];
        let [usual, former] = places.map(|it| it.dir.join(pattern));
        let pattern = if former.exists() && !usual.exists() { former } else { usual };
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
        let outcome = paths.iter().try_for_each(|path| self.file(path));
        self.include_depth -= 1;
        outcome
    }
}
