//! All that a core does because time has passed, and not because it was asked.

use super::Engine;
use crate::execution::Row;
use crate::round::{Driver, Sockets};

struct Task {
    /// When it next has work, in milliseconds since the Unix epoch.
    due: fn(&Engine) -> Option<i64>,
    /// Does a short part of that work.
    step: fn(&mut Engine, &mut dyn Sockets),
}

const TASKS: [Task; 9] = [
    Task { due: |it| it.core.timeouts.earliest(), step: |it, _| it.core.fire_timeouts() },
    // Any step ends with a review of the waits.
    Task { due: |it| it.core.waits.due(), step: |_, _| {} },
    Task { due: end_of_pause, step: |it, _| it.core.connections.wake_postponed() },
    Task { due: |it| it.core.connections.next_check(), step: check_connections },
    Task {
        due: |it| it.core.connections.next_hold_end(),
        step: |it, _| it.core.connections.end_brief_holds(it.core.clock),
    },
    Task { due: |it| it.core.upkeep.due().filter(|_| !it.core.has_shut_down), step: upkeep },
    Task { due: |it| it.core.sweeper.due(), step: sweep },
    Task { due: |it| it.rounds.keeper.due().filter(|_| !it.core.has_shut_down), step: end_bundle },
    // Any step withdraws the offer, and then looks at what others have done with the shard.
    Task { due: |it| it.home.queue.offer_end(), step: |_, _| {} },
];

impl Engine {
    #[inline]
    pub fn is_background_due(&self) -> bool {
        self.background_due().is_some_and(|due| due <= self.core.clock)
    }

    /// Takes one step of each background task that is due. [`Engine::commit`] has to follow.
    pub fn background_step(&mut self, sockets: &mut dyn Sockets) {
        self.begin();
        for task in &TASKS {
            if (task.due)(self).is_some_and(|due| due <= self.core.clock) {
                (task.step)(self, sockets);
            }
        }
        self.read_mail(sockets);
        self.deliver(sockets);
        self.end();
    }

    #[inline]
    pub(super) fn background_due(&self) -> Option<i64> {
        TASKS.iter().filter_map(|task| (task.due)(self)).min()
    }
}

#[inline]
fn end_of_pause(Engine { core, .. }: &Engine) -> Option<i64> {
    if !core.connections.any_postponed() {
        return None;
    }
    if core.pause.is_in_force(core.clock) { core.pause.end(core.clock) } else { Some(0) }
}

fn check_connections(Engine { core, .. }: &mut Engine, _: &mut dyn Sockets) {
    let only_reads = |name: &[u8]| core.server.names.get(name).is_some_and(Row::only_reads);
    core.connections.check(core.clock, only_reads);
}

fn upkeep(Engine { core, rounds, .. }: &mut Engine, sockets: &mut dyn Sockets) {
    Driver { rounds, sockets }.start_upkeep(core);
}

fn end_bundle(Engine { core, rounds, .. }: &mut Engine, sockets: &mut dyn Sockets) {
    Driver { rounds, sockets }.end_bundle(core);
}

fn sweep(Engine { core, home, rounds, .. }: &mut Engine, sockets: &mut dyn Sockets) {
    home.sweep(core);
    // The shard may have ended a rest.
    home.advance(core, &mut Driver { rounds, sockets });
}
