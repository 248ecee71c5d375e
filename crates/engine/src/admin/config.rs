//! CONFIG.

use std::io;

use darter_commands::spec::Reach;
use darter_commands::{Mistake, glob};
use darter_config::{Invalid, Privilege, SetError, Settings};

use super::{TO_ALL_NODES, administrative, container, help};
use crate::acl;
use crate::mail::Message;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    container("config", "2.0.0", "Reads and changes settings."),
    Definition::server(
        get,
        administrative("config|get", -3).docs(
            "2.0.0",
            "parameter [parameter ...]",
            "Reads the settings whose names match any of the patterns.",
        ),
    ),
    // It holds every shard, so a setting changes at one point of the order.
    Definition::session(
        set,
        administrative("config|set", -4).reach(Reach::Everything).tips(TO_ALL_NODES).docs(
            "2.0.0",
            "parameter value [parameter value ...]",
            "Changes settings, all of them or none.",
        ),
    ),
    Definition::server(
        reset_statistics,
        administrative("config|resetstat", 2).reach(Reach::Everything).tips(TO_ALL_NODES).docs(
            "2.0.0",
            "",
            "Starts the statistics of INFO again from zero.",
        ),
    ),
    Definition::server(
        rewrite,
        administrative("config|rewrite", 2).tips(TO_ALL_NODES).docs(
            "2.8.0",
            "",
            "Brings the configuration file in line with the current settings.",
        ),
    ),
    help("config|help", "5.0.0"),
];

/// Brings one feature in line with new settings, given the old and the new, or vetoes them. It
/// holds every shard, and runs before they are published. If a later one vetoes, it is run again
/// with the two swapped.
type Reaction = fn(&mut Call, &Settings, &Settings) -> Result<(), Veto>;

/// Every feature that has to do more about a change than read the new value.
const REACTIONS: &[Reaction] = &[
    |call, old, new| call.core.server.platform.reconfigure(old, new),
    crate::persistence::reconfigure,
    crate::memory::reconfigure,
    |call, old, new| {
        let cores = call.core.server.all_shards().iter().filter(|_| old.timeout != new.timeout);
        cores.for_each(|core| call.core.server.post(core, Message::Patrol));
        Ok(())
    },
    |call, _, new| {
        call.trim_readers(new.tracking_table_max_keys);
        Ok(())
    },
    // Last, because the passwords that it replaces could not be put back.
    acl::follow_requirepass,
];

/// Why a valid value cannot be put into effect.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Veto {
    pub setting: &'static str,
    pub reason: Invalid,
}

#[derive(Debug, thiserror::Error)]
enum ConfigError {
    #[error("ERR {0}")]
    Set(SetError),
    #[error("ERR The server is running without a config file")]
    NoFile,
    #[error("ERR Rewriting config file: {0}")]
    Rewrite(io::Error),
}

impl Mistake for ConfigError {}

fn get(call: &mut Call, patterns: Args, reply: &mut Reply) -> Result {
    call.core.refresh();
    let found = call.core.settings.select(patterns, glob::matches_ignoring_case);
    reply.map(found.len());
    for (name, value) in found {
        reply.bulk(name);
        reply.bulk(value);
    }
    Ok(())
}

fn set(call: &mut Call, changes: Args, reply: &mut Reply) -> Result {
    if !changes.len().is_multiple_of(2) {
        return Err(Error::Syntax);
    }
    let (server, peer) = (call.core.server.clone(), &call.caller.client.peer);
    let is_trusted = peer.remote.is_enabled_by(call.core.settings.enable_protected_configs);
    let privilege = if is_trusted { Privilege::Trusted } else { Privilege::Ordinary };
    let outcome = server.settings.update(|settings| {
        let new = settings.with_changes(changes.pairs(), privilege)?;
        react(call, settings, &new).map_err(|Veto { setting, reason }| SetError::Failed {
            name: setting.into(),
            reason,
        })?;
        *settings = new;
        Ok(())
    });
    outcome.map_err(ConfigError::Set)?;
    call.core.refresh();
    reply.ok();
    Ok(())
}

fn react(call: &mut Call, old: &Settings, new: &Settings) -> Result<(), Veto> {
    for (done, reaction) in REACTIONS.iter().enumerate() {
        let Err(veto) = reaction(call, old, new) else { continue };
        for undo in REACTIONS[..done].iter().rev() {
            if let Err(Veto { setting, reason }) = undo(call, new, old) {
                log::warn!("Could not restore {setting} after a failed CONFIG SET: {reason}");
            }
        }
        return Err(veto);
    }
    Ok(())
}

fn reset_statistics(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    call.core.stats().publish(&call.core.effects.tally);
    call.core.server.stats.iter().for_each(|stats| stats.reset());
    call.core.server.ledger.reset_statistics();
    call.core.server.acl.denials.reset_counts();
    reply.ok();
    Ok(())
}

fn rewrite(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let server = &call.core.server;
    let mut settings = Settings::clone(&server.settings());
    settings.user = call.core.users.config_lines(&settings);
    let path = settings.config_file.as_ref().ok_or(ConfigError::NoFile)?;
    let old = match server.platform.read_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        read => read.map_err(ConfigError::Rewrite)?,
    };
    let new = darter_config::rewrite(&old, &settings);
    server.platform.replace_file(path, &new).map_err(ConfigError::Rewrite)?;
    log::info!("CONFIG REWRITE executed with success.");
    reply.ok();
    Ok(())
}
