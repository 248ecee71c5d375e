//! Users in files: the ACL file, and the `user` lines of the configuration.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use darter_base::Platform;
use darter_commands::echo;
use darter_config::Settings;

use crate::catalog::Catalog;
use crate::rule_error::{BadRule, RuleError};
use crate::selector::{RuleContext, is_separator};
use crate::user::User;
use crate::users::Users;

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("Error loading ACLs, opening file '{0}': {1}")]
    Unreadable(PathBuf, io::Error),
    #[error(
        "{0}:{1}: {2}. WARNING: ACL errors detected, no change to the previously active ACL rules was performed"
    )]
    Line(PathBuf, usize, LineError),
    #[error("Error in user declaration '{0}': {1}")]
    Declaration(String, LineError),
    #[error("users are given both by `user` lines and by an aclfile; keep to one of the two")]
    TwoSources,
}

/// An error quotes only rules about commands, since any other rule might hold a password.
#[derive(Debug, thiserror::Error)]
pub enum LineError {
    #[error("should start with user keyword followed by the username")]
    NotAUser,
    #[error("Usernames can't contain spaces or null characters")]
    BadName,
    #[error("Duplicate user '{0}' found")]
    Duplicate(String),
    #[error("Error in applying operation '{0}': {1}")]
    Command(String, RuleError),
    #[error("{0}")]
    Rule(RuleError),
}

impl Users {
    pub(crate) fn at_start(
        catalog: Catalog,
        settings: &Settings,
        platform: &dyn Platform,
    ) -> Result<Users, FileError> {
        let mut users = Users::new(catalog, settings);
        match &settings.aclfile {
            Some(_) if !settings.user.is_empty() => return Err(FileError::TwoSources),
            Some(path) => users.load(path, platform.read_file(path), settings)?,
            None => {
                for words in &settings.user {
                    let rules = words[1..].iter().map(Vec::as_slice);
                    let user = declare(&words[0], rules, users.rule_context(settings));
                    users
                        .put(user.map_err(|error| FileError::Declaration(echo(&words[0]), error))?);
                }
            }
        }
        Ok(users)
    }

    /// Replaces every user with those that were read from `path`. If the file has no default user,
    /// `requirepass` still applies to the default user.
    pub fn load(
        &mut self,
        path: &Path,
        text: io::Result<Vec<u8>>,
        settings: &Settings,
    ) -> Result<(), FileError> {
        let text = text.map_err(|error| FileError::Unreadable(path.into(), error))?;
        let mut declared = BTreeMap::new();
        for (line, number) in darter_config::lines(&text).iter().zip(1..) {
            let in_line = |error| FileError::Line(path.into(), number, error);
            if let Some(user) = parse_line(line, self.rule_context(settings)).map_err(in_line)?
                && let Some(duplicate) = declared.insert(user.name.clone(), user)
            {
                return Err(in_line(LineError::Duplicate(echo(&duplicate.name))));
            }
        }
        let names = self.iter().map(|user| user.name.clone());
        for name in names.filter(|name| !declared.contains_key(name)).collect::<Vec<_>>() {
            self.remove(&name);
        }
        self.put(self.initial_default(settings));
        declared.into_values().for_each(|user| self.put(user));
        Ok(())
    }

    /// The contents of the ACL file.
    pub fn file_text(&self) -> Vec<u8> {
        self.iter().flat_map(|user| [user.line(), vec![b'\n']]).flatten().collect()
    }
}

/// Words are not quoted here, unlike in the configuration.
fn parse_line(line: &[u8], context: RuleContext) -> Result<Option<User>, LineError> {
    let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    match (words.next(), words.next()) {
        (None | Some([b'#', ..]), _) => Ok(None),
        (Some(keyword), Some(name)) if keyword.eq_ignore_ascii_case(b"user") => {
            declare(name, words, context).map(Some)
        }
        _ => Err(LineError::NotAUser),
    }
}

fn declare<'a>(
    name: &[u8],
    rules: impl Iterator<Item = &'a [u8]>,
    context: RuleContext,
) -> Result<User, LineError> {
    check_name(name)?;

    let mut user = User::new(name, context);
    user.apply_all(rules, context).map_err(|BadRule { rule, error }| match error {
        RuleError::UnknownCommand => LineError::Command(echo(&rule), error),
        _ => LineError::Rule(error),
    })?;
    Ok(user)
}

/// A name is one word, so that its line reads back as it was written.
pub fn check_name(name: &[u8]) -> Result<(), LineError> {
    let is_word = !name.is_empty() && !name.iter().any(|byte| is_separator(*byte));
    if is_word { Ok(()) } else { Err(LineError::BadName) }
}
