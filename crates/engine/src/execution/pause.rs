//! Pauses: requests stay in their connections' input until one ends.

use darter_base::ClientKind;
use darter_commands::spec::{Flag, Flags};
use darter_resp::Args;

use super::admission;
use super::core::Core;
use super::mail::Message;
use super::row::Row;
use super::server::Server;
use super::session::Session;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Paused {
    Writes,
    Everything,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Pause {
    /// What CLIENT PAUSE holds back, and until when in milliseconds since the Unix epoch.
    by_client: Option<(Paused, i64)>,
    /// Whether a FAILOVER holds back writes.
    pub for_failover: bool,
    /// Whether a shutdown does, while it waits for replicas.
    pub for_shutdown: bool,
    /// Whether a connection has raised the fence.
    pub is_fenced: bool,
}

impl Pause {
    #[inline]
    pub fn at(&self, now: i64) -> Option<Paused> {
        let by_client = self.by_client.filter(|(_, until)| now < *until);
        let by_server = (self.for_failover || self.for_shutdown).then_some(Paused::Writes);
        by_client.map(|(paused, _)| paused).or(by_server)
    }

    /// Whether a pause or the fence may hold back some request.
    #[inline]
    pub fn is_in_force(&self, now: i64) -> bool {
        self.is_fenced || self.at(now).is_some()
    }

    /// CLIENT PAUSE. A second one never shortens or narrows the first.
    pub fn begin(&mut self, paused: Paused, until: i64, now: i64) {
        let paused = self.at(now).map_or(paused, |earlier| earlier.max(paused));
        self.by_client = Some((paused, self.end(now).map_or(until, |end| end.max(until))));
    }

    /// CLIENT UNPAUSE.
    pub fn lift(&mut self) {
        self.by_client = None;
    }

    /// When it next ends by itself.
    pub fn end(&self, now: i64) -> Option<i64> {
        self.by_client.map(|(_, until)| until).filter(|until| now < *until)
    }
}

impl Paused {
    pub fn holds_back(
        self,
        core: &Core,
        session: &Session,
        row: &'static Row,
        request: Args,
    ) -> bool {
        let is_link = matches!(
            session.caller.client.profile().kind,
            ClientKind::Replica | ClientKind::Primary
        );
        let writes = Flags::of(&[Flag::Write, Flag::MayReplicate]);
        !is_link
            && (self == Paused::Everything
                || admission::flags(core, session, row, request).has_any(writes))
    }
}

impl Server {
    pub(crate) fn change_pause(&self, change: impl FnOnce(&mut Pause)) {
        self.pause.update(change);
        self.all_shards().iter().for_each(|core| self.post(core, Message::PauseChanged));
    }
}
