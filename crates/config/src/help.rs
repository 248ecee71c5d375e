//! The list of settings that `--help` prints.

use crate::{Effect, Setting};

/// Every setting that has an effect, by group, with its values and its default.
pub fn help() -> String {
    let honoured: Vec<_> =
        Setting::all().iter().filter(|setting| setting.effect == Effect::Honoured).collect();
    let mut text = String::new();
    for group in honoured.chunk_by(|a, b| a.group == b.group) {
        text += &format!("{}:\n", group[0].group);
        for Setting { name, values, default, description, .. } in group {
            text +=
                &format!("  --{name} <{values}>  [default: {default:?}]\n      {description}\n");
        }
        text += "\n";
    }
    text + "Other settings of Redis and Valkey are ignored with a warning, or refused where that\n\
            would weaken security or durability.\n"
}
