//! What is run: GET and SET, and the applications of the load generator.

use darter_config::ScriptConfinement::{self, Enforce, Prove};
use darter_load::client::{Batch, Role};
use darter_load::mix::Mix;
use fastrand::Rng;

const KEYS: u32 = 1_000_000;
const VALUE: &[u8] = &[b'x'; 32];

#[derive(Clone, Copy)]
pub struct Workload {
    pub name: &'static str,
    pub mix: fn() -> Option<&'static Mix>,
    pub connections_per_core: usize,
    pub confinement: ScriptConfinement,
    /// How many batches each connection sends, on average, while the run is measured.
    pub batches: u64,
}

const fn unpipelined(name: &'static str, mix: fn() -> Option<&'static Mix>) -> Workload {
    Workload { name, mix, connections_per_core: 48, confinement: Prove, batches: 60 }
}

pub const WORKLOADS: [Workload; 8] = [
    unpipelined("get-set-p1", || Some(&GetAndSet::<1>::MIX)),
    Workload {
        connections_per_core: 24,
        batches: 30,
        ..unpipelined("get-set-p32", || Some(&GetAndSet::<32>::MIX))
    },
    unpipelined("sidekiq", || Mix::named("sidekiq")),
    unpipelined("sidekiq-spread", || Mix::named("sidekiq-spread")),
    Workload { batches: 20, ..unpipelined("bullmq", || Mix::named("bullmq")) },
    Workload {
        confinement: Enforce,
        batches: 20,
        ..unpipelined("bullmq-enforced", || Mix::named("bullmq"))
    },
    unpipelined("sessions", || Mix::named("sessions")),
    unpipelined("limiter", || Mix::named("limiter")),
];

/// One SET to nine GETs, in pipelines of `DEPTH`. An operation is one command.
struct GetAndSet<const DEPTH: u64>(Rng);

impl<const DEPTH: u64> GetAndSet<DEPTH> {
    const MIX: Mix = Mix {
        name: "",
        prepare: |batch| (0..KEYS).for_each(|key| set(key, batch)),
        role: |_, random| Box::new(Self(random)),
    };
}

impl<const DEPTH: u64> Role for GetAndSet<DEPTH> {
    fn advance(&mut self, reply: &[u8], batch: &mut Batch) -> u64 {
        for _ in 0..DEPTH {
            match (self.0.u8(..10), self.0.u32(..KEYS)) {
                (0, key) => set(key, batch),
                (_, key) => batch.add(format_args!("GET key:{key:012}")),
            }
        }
        if reply.is_empty() { 0 } else { DEPTH }
    }
}

fn set(key: u32, batch: &mut Batch) {
    batch.add_with(format_args!("SET key:{key:012}"), &[VALUE]);
}
