//! The list of the files that make up the log, in Redis's format.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::{fs, mem};

use darter_config::Settings;
use darter_resp::split_words;

use crate::atomic_file::{AtomicFile, sync_folder_of};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    name: String,
    number: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Manifest {
    /// Absolute, so that it outlasts a change of `dir`.
    folder: PathBuf,
    stem: String,
    pub base: Option<Part>,
    pub increments: Vec<Part>,
    /// Parts that Redis had yet to delete.
    history: Vec<Part>,
}

impl Manifest {
    /// A manifest that does not exist reads as empty.
    pub fn read(settings: &Settings) -> io::Result<Self> {
        let folder = std::path::absolute(&settings.appenddirname)?;
        let stem = settings.appendfilename.clone();
        let mut manifest = Manifest { folder, stem, ..Manifest::default() };
        let path = manifest.own_path();
        let text = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(manifest),
            text => text.and_then(|text| manifest.parse(&text).map_err(io::Error::other)),
        };
        let failure = |error| io::Error::other(format!("cannot load {}: {error}", path.display()));
        text.map(|()| manifest).map_err(failure)
    }

    /// Moves the one file of Redis before 7.0 into the folder, as the base.
    pub fn adopt(settings: &Settings, single_log: &Path) -> io::Result<Self> {
        let mut manifest = Manifest::read(settings)?;
        let base = Part { name: manifest.stem.clone(), number: 1 };
        let path = manifest.path(&base);
        manifest.create_folder()?;
        manifest.replace(Some(base), Vec::new())?;
        fs::rename(single_log, &path)?;
        sync_folder_of(&path)?;
        sync_folder_of(&manifest.folder)?;
        Ok(manifest)
    }

    /// Whether the manifest lists nothing, or only the file that [`Manifest::adopt`] had yet to
    /// move.
    pub fn awaits_single_log(&self) -> bool {
        self.parts().all(|part| part.name == self.stem && !self.path(part).exists())
    }

    fn parse(&mut self, text: &[u8]) -> Result<(), String> {
        for (line, number) in text.split(|byte| *byte == b'\n').zip(1..) {
            if !line.trim_ascii().is_empty() && !line.starts_with(b"#") {
                self.parse_line(line).ok_or_else(|| format!("line {number} is not valid"))?;
            }
        }
        self.parts().next().map(drop).ok_or_else(|| "it names no file".into())
    }

    fn parse_line(&mut self, line: &[u8]) -> Option<()> {
        let words = split_words(line)?;
        let field = |name: &str| {
            let (_, value) = words.args().pairs().find(|(key, _)| *key == name.as_bytes())?;
            str::from_utf8(value).ok()
        };
        let name = field("file").filter(|name| !name.contains('/'))?.to_owned();
        let part = Part { name, number: field("seq")?.parse::<u32>().ok()?.into() };
        match field("type")? {
            "b" if self.base.is_none() => self.base = Some(part),
            "i" if self.increments.last().is_none_or(|last| last.number < part.number) => {
                self.increments.push(part);
            }
            "h" => self.history.push(part),
            _ => return None,
        }
        Some(())
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn create_folder(&self) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        sync_folder_of(&self.folder)
    }

    pub fn path(&self, part: &Part) -> PathBuf {
        self.folder.join(&part.name)
    }

    /// In the order of loading.
    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        self.parts().map(|part| self.path(part))
    }

    pub fn total_bytes(&self) -> u64 {
        self.paths().filter_map(|path| path.metadata().ok()).map(|it| it.len()).sum()
    }

    pub fn next_base(&self) -> Part {
        self.part_after(self.base.as_ref(), "base.rdb")
    }

    pub fn next_increment(&self) -> Part {
        self.part_after(self.increments.last(), "incr.aof")
    }

    /// Lists these parts on disk, and returns the files that are no longer needed.
    pub fn replace(
        &mut self,
        base: Option<Part>,
        increments: Vec<Part>,
    ) -> io::Result<Vec<PathBuf>> {
        let new = Manifest { base, increments, history: Vec::new(), ..self.clone() };
        let mut file = AtomicFile::new(&self.own_path())?;
        file.write_all(new.text().as_bytes())?;
        file.commit()?;
        let old = mem::replace(self, new);
        let is_unlisted = |old: &&Part| self.parts().all(|part| part.name != old.name);
        Ok(old.parts().chain(&old.history).filter(is_unlisted).map(|part| old.path(part)).collect())
    }

    fn text(&self) -> String {
        let line = |part: &Part, kind| {
            let is_plain =
                part.name.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(&byte));
            let escaped = part.name.as_bytes().escape_ascii();
            let name = if is_plain { part.name.clone() } else { format!("\"{escaped}\"") };
            format!("file {name} seq {} type {kind}\n", part.number)
        };
        let base = self.base.iter().map(|part| line(part, 'b'));
        base.chain(self.increments.iter().map(|part| line(part, 'i'))).collect()
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.increments)
    }

    fn part_after(&self, last: Option<&Part>, suffix: &str) -> Part {
        let number = last.map_or(1, |last| last.number + 1);
        Part { name: format!("{}.{number}.{suffix}", self.stem), number }
    }

    fn own_path(&self) -> PathBuf {
        self.folder.join(format!("{}.manifest", self.stem))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str) -> Result<String, String> {
        let mut manifest = Manifest::default();
        manifest.parse(text.as_bytes()).map(|()| manifest.text())
    }

    #[test]
    fn a_manifest_is_read_in_any_order_and_with_unknown_fields() {
        let text = "# note\nfile old seq 1 type h\ntype i file \"a b\" seq 2 startoffset 0\nfile c seq 2 type b\n";
        assert_eq!(parsed(text).unwrap(), "file c seq 2 type b\nfile \"a b\" seq 2 type i\n");
    }

    #[test]
    fn a_bad_manifest_is_refused() {
        assert_eq!(parsed("").unwrap_err(), "it names no file");
        for line in ["file b seq 1 type i", "file ../b seq 2 type i", "file b seq 2", "file \"b"] {
            assert_eq!(
                parsed(&format!("file a seq 1 type i\n{line}")).unwrap_err(),
                "line 2 is not valid"
            );
        }
    }
}
