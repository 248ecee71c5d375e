//! Settings as an operator meets them: in files, on the command line and through CONFIG.

mod files;
mod manual;
mod rewriting;
mod values;

use std::fs;

use darter_config::{Loaded, Setting, Settings};

/// Loads the first of `files` with `options`. `@` in a file stands for the folder that holds them,
/// and so it does in the error.
fn load_files(files: &[(&str, &[u8])], options: &[&str]) -> Result<Loaded, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_str().unwrap();
    for (name, text) in files {
        let parts: Vec<_> = text.split(|&byte| byte == b'@').collect();
        fs::write(folder.path().join(name), parts.join(path.as_bytes())).unwrap();
    }
    let file = files.first().map(|(name, _)| folder.path().join(name).into());
    let arguments = file.into_iter().chain(options.iter().map(Into::into));
    darter_config::load(arguments).map_err(|error| error.to_string().replace(path, "@"))
}

fn load(text: impl AsRef<[u8]>) -> Result<Settings, String> {
    load_files(&[("main.conf", text.as_ref())], &[]).map(|loaded| loaded.settings)
}

fn get(settings: &Settings, name: &str) -> String {
    String::from_utf8(Setting::named(name.as_bytes()).unwrap().get(settings)).unwrap()
}

fn assert_same_values(left: &Settings, right: &Settings) {
    for setting in Setting::all() {
        assert_eq!(setting.get(left), setting.get(right), "{}", setting.name);
    }
}
