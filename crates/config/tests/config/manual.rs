//! What is written about the settings must be what the table says.

use std::{env, fs};

use darter_config::{Access, Effect, Setting};

use crate::{assert_same_values, load, load_files};

const MANUAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/configuration.md");
const EXAMPLE: &str = include_str!("../../../../config/darter.conf");
const MARKER: &str = "<!-- The rest is generated: UPDATE_DOCS=1 cargo test -p darter-config -->\n";

fn names(setting: &Setting) -> String {
    setting.names().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(" or ")
}

fn row(setting: &Setting) -> String {
    let Setting { values, default, description, .. } = setting;
    let default = if default.is_empty() { String::new() } else { format!("`{default}`") };
    let access = match setting.access {
        Access::Mutable => "yes",
        Access::Immutable => "no",
        Access::Protected => "protected",
    };
    format!("| {} | {values} | {default} | {access} | {description} |\n", names(setting))
}

fn reference() -> String {
    let (mut tables, mut refused, mut inert) = (String::new(), String::new(), Vec::new());
    let mut group = "";
    for setting in Setting::all() {
        match setting.effect {
            Effect::Honoured => {
                if std::mem::replace(&mut group, setting.group) != setting.group {
                    tables += &format!("\n## {group}\n\n");
                    tables += "| Setting | Values | Default | CONFIG SET | Meaning |\n";
                    tables += "|---|---|---|---|---|\n";
                }
                tables += &row(setting);
            }
            Effect::Refused(reason) => {
                refused +=
                    &format!("| {} | `{:?}` | {reason} |\n", names(setting), setting.default);
            }
            Effect::Inert => inert.push(names(setting)),
        }
    }
    format!(
        "{tables}\n## Refused\n\n| Setting | Only value | Why |\n|---|---|---|\n{refused}\n\
         ## Accepted with no effect\n\n{}.\n",
        inert.join(", ")
    )
}

#[test]
fn the_manual_is_current() {
    let manual = fs::read_to_string(MANUAL).unwrap();
    let (introduction, _) = manual.split_once(MARKER).unwrap();
    let current = format!("{introduction}{MARKER}{}", reference());
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(MANUAL, &current).unwrap();
    } else {
        assert!(manual == current, "run UPDATE_DOCS=1 cargo test -p darter-config");
    }
}

#[test]
fn help_lists_every_honoured_setting() {
    let help = darter_config::help();
    for setting in Setting::all() {
        let listed = help.contains(&format!("  --{} <", setting.name));
        assert_eq!(listed, setting.effect == Effect::Honoured, "{}", setting.name);
    }
}

#[test]
fn the_example_file_loads_with_every_suggestion_taken_up() {
    let loaded = load_files(&[("darter.conf", EXAMPLE.as_bytes())], &[]).unwrap();
    assert_eq!(loaded.warnings, [""; 0]);
    let departures = "bind 127.0.0.1 -::1\ndir /var/lib/darter\nsupervised auto";
    assert_same_values(&loaded.settings, &load(departures).unwrap());

    // Prose follows `# `, and a setting that is switched off follows a bare `#`.
    let uncommented = EXAMPLE.lines().map(|line| match line.strip_prefix('#') {
        Some(setting) if !setting.starts_with(' ') => setting,
        _ => line,
    });
    assert_eq!(load(uncommented.collect::<Vec<_>>().join("\n")).unwrap().tls_port, 6380);
}
