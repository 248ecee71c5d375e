//! The mixes: what each application sends, on which connections.

mod bullmq;
mod limiter;
mod sessions;
mod sidekiq;

use std::sync::LazyLock;

use fastrand::Rng;

use crate::client::{Batch, Role};

/// A job's arguments, or the attributes of a session.
const PAYLOAD: [u8; 200] = [b'x'; 200];

/// One of this many connections to a job queue adds jobs, so that workers are often left waiting.
const PRODUCER_EVERY: usize = 4;

pub struct Mix {
    pub name: &'static str,
    /// Adds the commands that have to be answered before any connection starts.
    pub prepare: fn(&mut Batch),
    /// What the connection with this number does.
    pub role: fn(usize, Rng) -> Box<dyn Role>,
}

pub const MIXES: [Mix; 5] = [
    Mix { name: "sidekiq", prepare: sidekiq::prepare, role: sidekiq::in_one_application },
    Mix { name: "sidekiq-spread", prepare: sidekiq::prepare, role: sidekiq::in_many_applications },
    Mix { name: "bullmq", prepare: bullmq::prepare, role: bullmq::role },
    Mix { name: "sessions", prepare: sessions::prepare, role: sessions::role },
    Mix { name: "limiter", prepare: limiter::prepare, role: limiter::role },
];

impl Mix {
    pub fn named(name: &str) -> Option<&'static Mix> {
        MIXES.iter().find(|mix| mix.name == name)
    }

    /// In a random order, since a server deals connections to its cores in turn.
    pub fn roles(&self, connections: usize, seed: u64) -> Vec<Box<dyn Role>> {
        let mut random = Rng::with_seed(seed);
        let mut roles: Vec<_> = (0..connections).map(|at| (self.role)(at, random.fork())).collect();
        random.shuffle(&mut roles);
        roles
    }
}

struct Script {
    source: &'static str,
    sha: String,
}

type LazyScript = LazyLock<Script>;

impl Script {
    fn new(source: &'static str) -> Script {
        Script { source, sha: sha1_smol::Sha1::from(source).digest().to_string() }
    }

    fn load(&self, batch: &mut Batch) {
        batch.add_with(format_args!("SCRIPT LOAD"), &[self.source.as_bytes()]);
    }
}
