//! Gives a command that changes what may be admitted, such as CLIENT PAUSE, an exact place in the order.
//!
//! A request is admitted before its round takes a place, so one that was admitted under the old rules
//! could come after the change. Such a command therefore raises a fence, behind which no request that
//! needs a shard is admitted. It runs once every core has seen the fence, and so has placed all that
//! it admitted before.

use std::mem;
use std::sync::Arc;

use darter_base::ConnectionId;

use super::core::Core;
use super::mail::Message;
use super::pause::Pause;
use super::server::Server;

/// The server's one fence, which is up until this is dropped.
pub struct Fence {
    server: Arc<Server>,
    /// How many cores have yet to see it.
    unseen: usize,
}

impl Fence {
    /// Returns `None` if another connection has the fence.
    pub fn raise(core: &mut Core, connection: ConnectionId) -> Option<Fence> {
        let server = core.server.clone();
        let was_up = |pause: &mut Pause| mem::replace(&mut pause.is_fenced, true);
        server.pause.try_update(|pause| if was_up(pause) { Err(()) } else { Ok(()) }).ok()?;
        core.refresh();
        for other in server.all_shards().iter() {
            server.post(other, Message::FenceRaised(core.id, connection));
        }
        Some(Fence { unseen: server.shard_count(), server })
    }

    pub fn is_seen_by_all(&self) -> bool {
        self.unseen == 0
    }

    pub fn note_seen(core: &mut Core, id: ConnectionId) {
        let connection = core.connections.get_mut(id);
        let Some(fence) = connection.and_then(|it| it.session.fence.as_mut()) else { return };
        fence.unseen -= 1;
        if fence.is_seen_by_all() {
            core.connections.wake(id);
        }
    }
}

impl Drop for Fence {
    fn drop(&mut self) {
        self.server.change_pause(|pause| pause.is_fenced = false);
    }
}
