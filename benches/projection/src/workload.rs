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
    pub load: Load,
    pub connections_per_core: usize,
    pub confinement: ScriptConfinement,
    /// How many batches each connection sends, on average, while the run is measured.
    pub batches: u64,
}

#[derive(Clone, Copy)]
pub enum Load {
    GetAndSet { depth: u64, keys: u32 },
    Mix(&'static str),
}

const fn usual(name: &'static str, load: Load) -> Workload {
    Workload { name, load, connections_per_core: 48, confinement: Prove, batches: 60 }
}

pub const WORKLOADS: [Workload; 8] = [
    usual("get-set-p1", Load::GetAndSet { depth: 1, keys: KEYS }),
    Workload {
        connections_per_core: 24,
        batches: 20,
        ..usual("get-set-p32", Load::GetAndSet { depth: 32, keys: KEYS })
    },
    usual("sidekiq", Load::Mix("sidekiq")),
    usual("sidekiq-spread", Load::Mix("sidekiq-spread")),
    Workload { batches: 16, ..usual("bullmq", Load::Mix("bullmq")) },
    Workload { confinement: Enforce, batches: 16, ..usual("bullmq-enforced", Load::Mix("bullmq")) },
    usual("sessions", Load::Mix("sessions")),
    usual("limiter", Load::Mix("limiter")),
];

impl Workload {
    /// The workload of each of `servers` that share its keys out among them.
    pub fn divided(mut self, servers: usize) -> Workload {
        if let Load::GetAndSet { keys, .. } = &mut self.load {
            *keys /= servers as u32;
        }
        self
    }

    /// The commands that have to be answered before any connection starts.
    pub fn preparation(&self) -> Batch {
        let mut batch = Batch::default();
        match self.load {
            Load::GetAndSet { keys, .. } => (0..keys).for_each(|key| set(key, &mut batch)),
            Load::Mix(name) => (mix(name).prepare)(&mut batch),
        }
        batch
    }

    pub fn roles(&self, cores: usize) -> Vec<Box<dyn Role>> {
        let connections = cores * self.connections_per_core;
        match self.load {
            Load::GetAndSet { depth, keys } => {
                let role = |seed| GetAndSet { depth, keys, random: Rng::with_seed(seed as u64) };
                (0..connections).map(|seed| Box::new(role(seed)) as _).collect()
            }
            Load::Mix(name) => mix(name).roles(connections, 1),
        }
    }
}

fn mix(name: &str) -> &'static Mix {
    Mix::named(name).expect("the load generator has it")
}

/// One SET to nine GETs, in pipelines. An operation is one command.
struct GetAndSet {
    depth: u64,
    keys: u32,
    random: Rng,
}

impl Role for GetAndSet {
    fn advance(&mut self, reply: &[u8], batch: &mut Batch) -> u64 {
        for _ in 0..self.depth {
            match (self.random.u8(..10), self.random.u32(..self.keys)) {
                (0, key) => set(key, batch),
                (_, key) => batch.add(format_args!("GET key:{key:012}")),
            }
        }
        if reply.is_empty() { 0 } else { self.depth }
    }
}

fn set(key: u32, batch: &mut Batch) {
    batch.add_with(format_args!("SET key:{key:012}"), &[VALUE]);
}
