//! Acts on the messages of other cores and threads.

use darter_connection::Phase;

use super::Engine;
use crate::execution::{Fence, InternalCommand, Message};
use crate::round::{Driver, Sockets};

/// How many messages a core takes beyond those that were waiting when it looked. Its own rounds
/// need a few; the limit keeps busy peers from starving its sockets.
const FURTHER_MESSAGES: usize = 16;

impl Engine {
    /// Returns whether there was any.
    #[inline]
    pub(super) fn read_mail(&mut self, sockets: &mut dyn Sockets) -> bool {
        let has_mail = !self.mailbox().is_empty();
        if has_mail {
            self.read_messages(sockets);
        }
        has_mail
    }

    #[inline(never)]
    fn read_messages(&mut self, sockets: &mut dyn Sockets) {
        for _ in 0..self.mailbox().len() + FURTHER_MESSAGES {
            let Some(message) = self.mailbox().pop() else { break };
            let Engine { core, home, rounds, .. } = self;
            let mut driver = Driver { rounds, sockets };
            core.refresh();
            match message {
                Message::Run(batch) => home.enqueue(batch),
                Message::Return(shard) => home.take_back(core, shard),
                Message::Logged(connection, logged) => core.note_logged(connection, logged),
                Message::LogFlushed | Message::RoundClosed | Message::ReviewWaits => {}
                Message::Stream(connection, bytes) => {
                    core.connections.push(connection, |output| output.shared_raw(&bytes))
                }
                Message::EndWait(connection, error) => core.waits.end(connection, error),
                Message::HangUp(connection) => core.connections.end(connection, Phase::Closing),
                Message::Task(task) => core.barrier_tasks.waiting.push_back(task),
                Message::Resume(slot, continuation) => driver.resume(core, slot, continuation),
                Message::Done(batch, loan) => driver.collect(core, batch, loan),
                Message::BundleWanted(round, heir) => {
                    driver.rounds.keeper.bequeath(core, round, heir)
                }
                Message::Bundle(slot, bundle) => driver.receive_bundle(core, slot, *bundle),
                Message::RetryAt(connection, time) => core.retry_at(connection, time),
                Message::Deliveries(deliveries) => core.accept_deliveries(*deliveries),
                Message::Kill(connection) => core.connections.disconnect(connection),
                Message::MemoryShort => core.reclaimer.request_eviction(),
                Message::CheckClients => core.connections.schedule_check(),
                Message::PauseChanged => core.connections.wake_postponed(),
                Message::FenceRaised(origin, connection) => {
                    core.server.post(origin, Message::FenceSeen(connection))
                }
                Message::FenceSeen(connection) => Fence::note_seen(core, connection),
                Message::Retry(connection) => {
                    core.queue_internal(connection, InternalCommand::Retry)
                }
            }
            home.advance(core, &mut driver);
        }
    }
}
