//! CONFIG GET and CONFIG SET.

use crate::{Access, Invalid, Setting, Settings, TlsRevision};

/// Whether `enable-protected-configs` lets this client change protected settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Privilege {
    Ordinary,
    Trusted,
}

/// Why CONFIG SET changed nothing. It displays as Redis's error, without the leading `ERR`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetError {
    #[error("Unknown option or number of arguments for CONFIG SET - '{0}'")]
    Unknown(String),
    #[error("CONFIG SET failed (possibly related to argument '{name}') - {reason}")]
    Failed { name: String, reason: Invalid },
}

impl Settings {
    /// The port that the server is known by: `port`, or `tls-port` if that is off.
    pub fn main_port(&self) -> u16 {
        if self.port == 0 { self.tls_port } else { self.port }
    }

    /// The names and values that CONFIG GET gives for `patterns`, each once. `glob` takes a pattern
    /// and a name, and should ignore case. A name asked for in full keeps the client's spelling.
    pub fn select<'a>(
        &self,
        patterns: impl IntoIterator<Item = &'a [u8]>,
        glob: impl Fn(&[u8], &[u8]) -> bool,
    ) -> Vec<(&'a [u8], Vec<u8>)> {
        let mut found: Vec<(&[u8], Vec<u8>)> = Vec::new();
        for pattern in patterns {
            let is_glob = pattern.iter().any(|byte| b"*?[".contains(byte));
            for setting in Setting::all() {
                for name in setting.names().map(str::as_bytes) {
                    let wanted = if is_glob {
                        glob(pattern, name)
                    } else {
                        pattern.eq_ignore_ascii_case(name)
                    };
                    if wanted && !found.iter().any(|(seen, _)| seen.eq_ignore_ascii_case(name)) {
                        found.push((if is_glob { name } else { pattern }, setting.get(self)));
                    }
                }
            }
        }
        found
    }

    /// These settings with all of the changes made, given as names and values.
    pub fn with_changes<'a>(
        &self,
        changes: impl IntoIterator<Item = (&'a [u8], &'a [u8])>,
        privilege: Privilege,
    ) -> Result<Settings, SetError> {
        // Redis checks all the names before any of the values.
        let mut accepted: Vec<(&Setting, String, &[u8])> = Vec::new();
        for (name, value) in changes {
            let spelled = String::from_utf8_lossy(name).into_owned();
            let Some(setting) = Setting::named(name) else {
                return Err(SetError::Unknown(spelled));
            };
            let reason = match (setting.access, privilege) {
                (Access::Immutable, _) => "can't set immutable config",
                (Access::Protected, Privilege::Ordinary) => "can't set protected config",
                _ if accepted.iter().any(|(other, ..)| other.name == setting.name) => {
                    "duplicate parameter"
                }
                _ => {
                    accepted.push((setting, spelled.to_ascii_lowercase(), value));
                    continue;
                }
            };
            return Err(SetError::Failed { name: spelled, reason: Invalid::Because(reason) });
        }

        let mut changed = self.clone();
        for (setting, name, value) in accepted {
            setting.set(&mut changed, value).map_err(|reason| SetError::Failed { name, reason })?;
            if setting.group == "TLS" {
                let count = self.tls_revision.count + 1;
                changed.tls_revision = TlsRevision { count, setting: &setting.name };
            }
        }
        changed.dir = self.dir.join(&changed.dir).components().collect();
        Ok(changed)
    }
}
