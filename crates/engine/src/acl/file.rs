//! Users in files: the ACL file, and the `user` lines of the configuration.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use darter_commands::echo;
use darter_config::Settings;

use super::Users;
use super::selector::is_separator;
use super::user::{BadRule, RuleError, User};
use crate::Platform;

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

/// It quotes only rules about commands, since another might be a password or part of one.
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

pub fn users_at_start(settings: &Settings, platform: &dyn Platform) -> Result<Users, FileError> {
    let mut users = Users::new(settings);
    match &settings.aclfile {
        Some(_) if !settings.user.is_empty() => return Err(FileError::TwoSources),
        Some(path) => load(&mut users, path, settings, platform)?,
        None => {
            for words in &settings.user {
                let user = declare(&words[0], words[1..].iter().map(Vec::as_slice), settings);
                users.put(user.map_err(|error| FileError::Declaration(echo(&words[0]), error))?);
            }
        }
    }
    Ok(users)
}

/// Replaces every user. If the file has no default user, `requirepass` still guards that one.
pub fn load(
    users: &mut Users,
    path: &Path,
    settings: &Settings,
    platform: &dyn Platform,
) -> Result<(), FileError> {
    let text =
        platform.read_file(path).map_err(|error| FileError::Unreadable(path.into(), error))?;
    let mut declared = BTreeMap::new();
    for (line, number) in darter_config::lines(&text).iter().zip(1..) {
        let in_line = |error| FileError::Line(path.into(), number, error);
        if let Some(user) = parse_line(line, settings).map_err(in_line)?
            && let Some(twin) = declared.insert(user.name.clone(), user)
        {
            return Err(in_line(LineError::Duplicate(echo(&twin.name))));
        }
    }
    let names = users.iter().map(|user| user.name.clone());
    for name in names.filter(|name| !declared.contains_key(name)).collect::<Vec<_>>() {
        users.remove(&name);
    }
    users.put(Users::initial_default(settings));
    declared.into_values().for_each(|user| users.put(user));
    Ok(())
}

pub fn save(users: &Users, path: &Path, platform: &dyn Platform) -> io::Result<()> {
    let text: Vec<u8> =
        users.iter().flat_map(|user| [user.line(), vec![b'\n']]).flatten().collect();
    platform.replace_file(path, &text)
}

/// Words are not quoted here, unlike in the configuration.
fn parse_line(line: &[u8], settings: &Settings) -> Result<Option<User>, LineError> {
    let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    match (words.next(), words.next()) {
        (None | Some([b'#', ..]), _) => Ok(None),
        (Some(keyword), Some(name)) if keyword.eq_ignore_ascii_case(b"user") => {
            declare(name, words, settings).map(Some)
        }
        _ => Err(LineError::NotAUser),
    }
}

fn declare<'a>(
    name: &[u8],
    rules: impl Iterator<Item = &'a [u8]>,
    settings: &Settings,
) -> Result<User, LineError> {
    check_name(name)?;
    let channels = settings.acl_pubsub_default;
    let mut user = User::new(name, channels);
    user.apply_all(rules, channels).map_err(|BadRule { rule, error }| match error {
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
