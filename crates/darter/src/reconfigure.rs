//! The process's part in CONFIG SET.

use std::io::ErrorKind;

use darter_base::Veto;
use darter_config::{Invalid, Settings};

use crate::tls::Tls;
use crate::{capacity, heap, logging, title};

/// Puts all of the changes into effect, or none.
pub fn apply(tls: &Tls, old: &Settings, new: &Settings) -> Result<(), Veto> {
    let moves = old.dir != new.dir;
    if moves {
        enter_dir(new)?;
    }
    if old.tls_revision != new.tls_revision
        && let Err(error) = tls.load(new)
    {
        log::warn!("Keeping the old TLS configuration: {error:#}");
        if moves {
            enter_dir(old)?;
        }
        let reason = Invalid::Because("Unable to update TLS configuration. Check server logs.");
        return Err(Veto { setting: new.tls_revision.setting, reason });
    }
    logging::configure(new);
    heap::fit_spare(new.maxmemory);
    if old.proc_title_template != new.proc_title_template {
        title::update(new);
    }
    if let Some(warning) = new.inert_warning(old) {
        log::warn!("{warning}");
    }
    Ok(())
}

pub fn admit_more_clients(old: &Settings, new: &Settings, cores: usize) -> Result<(), Veto> {
    match capacity::make_room_for(new, cores) {
        room if room < new.maxclients && new.maxclients > old.maxclients => {
            Err(Veto { setting: "maxclients", reason: Invalid::TooManyClients(room) })
        }
        _ => Ok(()),
    }
}

fn enter_dir(settings: &Settings) -> Result<(), Veto> {
    std::env::set_current_dir(&settings.dir).map_err(|error| {
        let reason = match error.kind() {
            ErrorKind::NotFound => "No such file or directory",
            ErrorKind::NotADirectory => "Not a directory",
            ErrorKind::PermissionDenied => "Permission denied",
            _ => "Invalid argument",
        };
        Veto { setting: "dir", reason: Invalid::Because(reason) }
    })
}
