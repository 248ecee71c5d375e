//! CLIENT TRACKING, CACHING, GETREDIR and TRACKINGINFO.

use std::collections::BTreeSet;
use std::sync::Arc;

use darter_base::{Client, Tracking, TrackingMode};
use darter_commands::{ClientError, echo};
use darter_observers::Registration;

use super::own::on_or_off;
use super::subcommand;
use crate::execution::Once;
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[
    Definition::session(
        tracking,
        subcommand("client|tracking", -3).docs(
            "6.0.0",
            "<ON | OFF> [REDIRECT client-id] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] \
             [OPTOUT] [NOLOOP]",
            "Turns invalidation messages for a client-side cache on or off.",
        ),
    ),
    Definition::session(
        caching,
        subcommand("client|caching", 3).docs(
            "6.0.0",
            "<YES | NO>",
            "Opts the next command's keys in to tracking, or out.",
        ),
    ),
    Definition::server(
        getredir,
        subcommand("client|getredir", 2).docs(
            "6.0.0",
            "",
            "Gives the id that invalidations are sent to.",
        ),
    ),
    Definition::session(
        trackinginfo,
        subcommand("client|trackinginfo", 2).docs(
            "6.2.0",
            "",
            "Describes the connection's tracking.",
        ),
    ),
];

/// The most prefixes that one connection may follow; each is compared with every other.
const MAX_PREFIXES: usize = 4096;

#[derive(Debug, thiserror::Error)]
enum TrackingError {
    #[error("ERR A client can only redirect to a single other client")]
    SecondRedirect,
    #[error("ERR The client ID you want redirect to does not exist")]
    NoSuchClient,
    #[error("ERR PREFIX option requires BCAST mode to be enabled")]
    PrefixWithoutBroadcast,
    #[error(
        "ERR You can't switch {0} before disabling tracking for this client, and then re-enabling \
         it with a different mode."
    )]
    Switch(&'static str),
    #[error("ERR OPTIN and OPTOUT are not compatible with BCAST")]
    OptWithBroadcast,
    #[error("ERR You can't specify both OPTIN mode and OPTOUT mode")]
    OptBoth,
    #[error(
        "ERR Prefix '{0}' overlaps with {1} prefix '{2}'. Prefixes for a single client must not overlap."
    )]
    Overlap(String, &'static str, String),
    #[error("ERR A client can follow at most {MAX_PREFIXES} prefixes")]
    TooManyPrefixes,
    #[error(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
         OPTOUT mode enabled"
    )]
    NotTracking,
    #[error("ERR CLIENT CACHING {0} is only valid when tracking is enabled in {1} mode.")]
    WrongMode(&'static str, &'static str),
}

impl ClientError for TrackingError {}

#[derive(Default)]
struct Options<'a> {
    redirect: Option<Arc<Client>>,
    prefixes: Vec<&'a [u8]>,
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    no_loop: bool,
}

impl<'a> Options<'a> {
    fn parse(call: &Call, mut args: Args<'a>) -> Result<Self> {
        let mut options = Options::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"REDIRECT" if !args.is_empty() && options.redirect.is_some() => {
                    Err(TrackingError::SecondRedirect)?
                }
                b"REDIRECT" => {
                    let target = call.core.server.clients.get(args.int()? as u64);
                    options.redirect = Some(target.ok_or(TrackingError::NoSuchClient)?);
                }
                b"PREFIX" => options.prefixes.push(args.bytes()?),
                b"BCAST" => options.broadcast = true,
                b"OPTIN" => options.opt_in = true,
                b"OPTOUT" => options.opt_out = true,
                b"NOLOOP" => options.no_loop = true,
                _ => return Err(Error::Syntax),
            }
        }
        Ok(options)
    }

    fn mode(&self, current: Option<&TrackingMode>) -> Result<TrackingMode, TrackingError> {
        if !self.broadcast && !self.prefixes.is_empty() {
            return Err(TrackingError::PrefixWithoutBroadcast);
        }
        if current.is_some_and(|mode| matches!(mode, TrackingMode::Broadcast(_)) != self.broadcast)
        {
            return Err(TrackingError::Switch("BCAST mode on/off"));
        }
        match (self.broadcast, self.opt_in, self.opt_out, current) {
            (true, false, false, Some(TrackingMode::Broadcast(known))) => self.with_prefixes(known),
            (true, false, false, _) => self.with_prefixes(&BTreeSet::new()),
            (true, ..) => Err(TrackingError::OptWithBroadcast),
            (_, true, true, _) => Err(TrackingError::OptBoth),
            (_, true, _, Some(TrackingMode::OptOut)) | (_, _, true, Some(TrackingMode::OptIn)) => {
                Err(TrackingError::Switch("OPTIN/OPTOUT mode"))
            }
            (_, true, ..) => Ok(TrackingMode::OptIn),
            (_, _, true, _) => Ok(TrackingMode::OptOut),
            _ => Ok(TrackingMode::Reads),
        }
    }

    fn with_prefixes(&self, known: &BTreeSet<Box<[u8]>>) -> Result<TrackingMode, TrackingError> {
        if known.len() + self.prefixes.len() > MAX_PREFIXES {
            return Err(TrackingError::TooManyPrefixes);
        }
        for (index, prefix) in self.prefixes.iter().enumerate() {
            let known = known.iter().map(|other| (&**other, "an existing"));
            let later = self.prefixes[index + 1..].iter().map(|other| (*other, "another provided"));
            let overlaps =
                |(other, _): &(&[u8], _)| other.starts_with(prefix) || prefix.starts_with(other);
            if let Some((other, whose)) = known.chain(later).find(overlaps) {
                return Err(TrackingError::Overlap(echo(prefix), whose, echo(other)));
            }
        }
        let given = if self.prefixes.is_empty() { &[&b""[..]][..] } else { &self.prefixes };
        Ok(TrackingMode::Broadcast(
            given.iter().map(|it| (*it).into()).chain(known.iter().cloned()).collect(),
        ))
    }
}

fn tracking(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let options = Options::parse(call, args.after(1))?;
    if !on_or_off(&mut args)? {
        stop_tracking(call);
        reply.ok();
        return Ok(());
    }
    let client = call.caller.client.clone();
    let mode = options.mode(client.tracking().as_deref().map(|tracking| &tracking.mode))?;
    let Options { redirect, no_loop, .. } = options;
    let tracking = Tracking::new(mode, redirect, no_loop);
    call.caller.to_mut().tracks_reads = tracking.tracks_by_default();
    client.set_tracking(Some(tracking));
    if let Some(tracking) = client.tracking().filter(|it| it.is_broadcast()) {
        let all = call.core.server.global_observers.clone();
        let registration = call
            .session()
            .broadcasts
            .get_or_insert_with(|| Registration::new(&all, &client).into());
        registration.follow(tracking.prefixes());
    }
    reply.ok();
    Ok(())
}

pub fn stop_tracking(call: &mut Call) {
    call.caller.client.set_tracking(None);
    call.caller.to_mut().tracks_reads = false;
    let session = call.session();
    session.broadcasts = None;
    session.caching = Once::Off;
}

fn caching(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let tracking = call.caller.client.tracking().ok_or(TrackingError::NotTracking)?;
    match (args.keyword().as_deref(), &tracking.mode) {
        (Some(b"YES"), TrackingMode::OptIn) | (Some(b"NO"), TrackingMode::OptOut) => {}
        (Some(b"YES"), _) => Err(TrackingError::WrongMode("YES", "OPTIN"))?,
        (Some(b"NO"), _) => Err(TrackingError::WrongMode("NO", "OPTOUT"))?,
        _ => return Err(Error::Syntax),
    }
    call.caller.to_mut().tracks_reads = !tracking.tracks_by_default();
    call.session().caching = Once::Armed;
    reply.ok();
    Ok(())
}

fn getredir(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.int(call.caller.client.tracking().map_or(-1, |tracking| tracking.redirect_id()));
    Ok(())
}

fn trackinginfo(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let tracking = call.caller.client.tracking();
    let is_caching = call.session().caching != Once::Off;
    let mode = tracking.as_ref().map(|tracking| &tracking.mode);
    let flags = [
        ("off", mode.is_none()),
        ("on", mode.is_some()),
        ("bcast", matches!(mode, Some(TrackingMode::Broadcast(_)))),
        ("optin", mode == Some(&TrackingMode::OptIn)),
        ("caching-yes", mode == Some(&TrackingMode::OptIn) && is_caching),
        ("optout", mode == Some(&TrackingMode::OptOut)),
        ("caching-no", mode == Some(&TrackingMode::OptOut) && is_caching),
        ("noloop", tracking.as_ref().is_some_and(|tracking| tracking.no_loop)),
        (
            "broken_redirect",
            tracking.as_ref().is_some_and(|tracking| tracking.is_redirect_broken()),
        ),
    ];
    reply.map(3);
    reply.bulk("flags");
    reply.counted(Reply::set, |reply| {
        flags.iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| reply.bulk(flag)).count()
    });
    reply.bulk("redirect");
    getredir(call, Args::default(), reply)?;
    reply.bulk("prefixes");
    match mode {
        Some(TrackingMode::Broadcast(prefixes)) => reply.bulks(prefixes),
        _ => reply.array(0),
    }
    Ok(())
}
