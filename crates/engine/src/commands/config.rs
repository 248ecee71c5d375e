//! CONFIG.

use std::io;

use darter_base::{Device, Platform, Veto};
use darter_commands::{ClientError, glob};
use darter_config::{Privilege, SetError, Settings};

use super::{TO_ALL_NODES, administrative, container, help};
use crate::execution::Message;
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
    // CONFIG SET holds every shard, so a setting changes at one point of the order.
    Definition::session(
        set,
        administrative("config|set", -4)
            .secrets(is_secret)
            .reach(Reach::Everything)
            .tips(TO_ALL_NODES)
            .docs(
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
        administrative("config|rewrite", 2).also(&[Offloads]).tips(TO_ALL_NODES).docs(
            "2.8.0",
            "",
            "Brings the configuration file in line with the current settings.",
        ),
    ),
    help("config|help", "5.0.0"),
];

/// Applies new settings to one feature, given the old and the new, or vetoes them. It runs with
/// every shard held, before the settings are published. If a later reaction vetoes, this one is run
/// again with old and new swapped.
type Reaction = fn(&mut Call, &Settings, &Settings) -> Result<(), Veto>;

/// Every feature for which a change takes more than reading the new value.
const REACTIONS: &[Reaction] = &[
    |call, old, new| call.core.server.platform.reconfigure(old, new),
    crate::persistence::reconfigure,
    super::memory::reconfigure,
    |call, old, new| {
        let cores = call.core.server.all_shards().iter().filter(|_| old.timeout != new.timeout);
        cores.for_each(|core| call.core.server.post(core, Message::CheckClients));
        Ok(())
    },
    |call, _, new| {
        call.trim_readers(new.tracking_table_max_keys);
        Ok(())
    },
    // This comes last, because the passwords that it replaces could not be put back.
    |call, old, new| {
        if old.requirepass != new.requirepass {
            call.core.server.acl.users.update(|users| users.require_password(&new.requirepass));
        }
        Ok(())
    },
];

#[derive(Debug, thiserror::Error)]
enum ConfigError {
    #[error("ERR {0}")]
    Set(SetError),
    #[error("ERR The server is running without a config file")]
    NoFile,
    #[error("ERR Rewriting config file: {0}")]
    Rewrite(io::Error),
}

impl ClientError for ConfigError {}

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
    let outcome = server.settings.try_update(|settings| {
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
    call.core.publish_tally();
    call.core.server.telemetry.reset();
    call.core.server.scripting.unconfined.reset();
    reply.ok();
    Ok(())
}

fn rewrite(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let mut settings = Settings::clone(&call.core.server.settings());
    settings.user = call.core.users.config_lines(&settings);
    let path = settings.config_file.clone().ok_or(ConfigError::NoFile)?;
    let write = move |platform: &dyn Platform| {
        let old = match platform.read_file(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            read => read?,
        };
        platform.replace_file(&path, &darter_config::rewrite(&old, &settings))
    };
    call.offload(Device::Disk, reply, write, |_, outcome, reply| {
        outcome.map_err(ConfigError::Rewrite)?;
        log::info!("CONFIG REWRITE executed with success.");
        reply.ok();
        Ok(())
    })
}

/// The value of an unknown setting is secret too, since the name may be a mistyped `requirepass`.
fn is_secret(request: Args, position: usize) -> bool {
    let is_value = position >= 3 && position % 2 == 1;
    is_value && darter_config::Setting::named(&request[position - 1]).is_none_or(|it| it.sensitive)
}
