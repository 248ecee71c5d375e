//! Finds data that an earlier release has kept elsewhere under the same configuration.
//!
//! That release starts every relative `dir` from the working folder, and keeps the quotes of an option
//! that is given in one argument.

use std::collections::BTreeMap;
use std::fs;
use std::time::SystemTime;

use crate::{Setting, Settings};

/// The settings that say where the data is.
const PLACES: [&str; 4] = ["dir", "dbfilename", "appenddirname", "appendfilename"];

/// What the earlier release would have read for those settings, where that may differ.
#[derive(Default)]
pub(crate) struct FormerReading(BTreeMap<&'static str, Vec<u8>>);

impl FormerReading {
    /// With no value, both readings agree again.
    pub fn note(&mut self, name: &[u8], value: Option<&[u8]>) {
        let Some(place) = PLACES.into_iter().find(|it| name.eq_ignore_ascii_case(it.as_bytes()))
        else {
            return;
        };
        match value {
            Some(value) => self.0.insert(place, value.into()),
            None => self.0.remove(place),
        };
    }

    pub fn applied_to(&self, settings: &Settings) -> Settings {
        let mut former = settings.clone();
        for (name, value) in &self.0 {
            // A value that is refused cannot have led to any data.
            Setting::named(name.as_bytes()).expect("it is a setting").set(&mut former, value).ok();
        }
        former
    }

    /// Takes the former reading if it leads to newer files, and then returns a warning.
    pub fn follow_data(&self, settings: &mut Settings) -> Option<String> {
        let former = self.applied_to(settings);
        if self.0.is_empty() || last_write(&former) <= last_write(settings) {
            return None;
        }
        *settings = former;
        let values =
            self.0.iter().map(|(name, value)| format!("{name} '{}'", value.escape_ascii()));
        let values = Vec::from_iter(values).join(" and ");
        Some(format!("the newest data is at {values}, which Redis would read otherwise"))
    }
}

/// Of the data files, and after them of the ACL file.
fn last_write(settings: &Settings) -> [Option<SystemTime>; 2] {
    let Settings { dir, appendfilename, .. } = settings;
    let logs = fs::read_dir(dir.join(&settings.appenddirname)).into_iter().flatten().flatten();
    let logs = logs.filter(|it| it.file_name().to_string_lossy().starts_with(appendfilename));
    let data = logs.map(|it| it.path()).chain([dir.join(&settings.dbfilename)]);
    let modified = |path| fs::metadata(path).and_then(|it| it.modified()).ok();
    [
        data.filter_map(modified).max(),
        settings.aclfile.as_ref().map(|it| dir.join(it)).and_then(modified),
    ]
}
