//! A rate limiter. Half of its checks are a token bucket in a script, and half a fixed window in a
//! transaction. An operation is one check.

use fastrand::Rng;

use super::{LazyScript, Script};
use crate::client::{Batch, Role};

const USERS: u32 = 10_000;

static BUCKET: LazyScript = LazyScript::new(|| Script::new(include_str!("lua/token_bucket.lua")));

pub fn prepare(batch: &mut Batch) {
    BUCKET.load(batch);
}

pub fn role(_: usize, random: Rng) -> Box<dyn Role> {
    Box::new(Gateway(random))
}

struct Gateway(Rng);

impl Role for Gateway {
    fn advance(&mut self, reply: &[u8], batch: &mut Batch) -> u64 {
        let user = self.0.u32(..USERS);
        if self.0.bool() {
            batch.add(format_args!("EVALSHA {} 1 bucket:{user} 100 10", BUCKET.sha));
        } else {
            batch.add(format_args!("MULTI"));
            batch.add(format_args!("INCR window:{user}"));
            batch.add(format_args!("EXPIRE window:{user} 60 NX"));
            batch.add(format_args!("EXEC"));
        }
        (!reply.is_empty()).into()
    }
}
