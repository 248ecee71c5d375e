//! Job queues as Sidekiq uses them: lists without tags, and workers in a BRPOP on all four. One job in
//! ten is scheduled, and is moved to its queue by a script. An operation is a job that a worker gets.

use fastrand::Rng;

use super::{LazyScript, PAYLOAD, PRODUCER_EVERY, Script};
use crate::client::{Batch, Role, first_string};

const QUEUES: [&str; 4] = ["critical", "default", "mailers", "low"];
const CONNECTIONS_PER_APPLICATION: usize = 24;

static POP_DUE: LazyScript = LazyScript::new(|| Script::new(include_str!("lua/pop_due.lua")));

pub fn prepare(batch: &mut Batch) {
    POP_DUE.load(batch);
}

pub fn in_one_application(number: usize, random: Rng) -> Box<dyn Role> {
    role(0, number, random)
}

pub fn in_many_applications(number: usize, random: Rng) -> Box<dyn Role> {
    role(number / CONNECTIONS_PER_APPLICATION, number, random)
}

fn role(application: usize, number: usize, random: Rng) -> Box<dyn Role> {
    if number.is_multiple_of(PRODUCER_EVERY) {
        Box::new(Producer { application, random, has_scheduled: false })
    } else {
        Box::new(Worker { application })
    }
}

struct Producer {
    application: usize,
    random: Rng,
    has_scheduled: bool,
}

impl Role for Producer {
    fn advance(&mut self, reply: &[u8], batch: &mut Batch) -> u64 {
        let (app, due) = (self.application, first_string(reply));
        if std::mem::take(&mut self.has_scheduled) {
            batch.add(format_args!("EVALSHA {} 1 {app}:schedule 2000000000", POP_DUE.sha));
        } else if due.is_none() && self.random.u8(..10) == 0 {
            let job = [&self.random.u64(..).to_le_bytes()[..], &PAYLOAD].concat();
            let time = 1_700_000_000 + self.random.u32(..1000);
            batch.add_with(format_args!("ZADD {app}:schedule {time}"), &[&job]);
            self.has_scheduled = true;
        } else {
            let queue = QUEUES[self.random.usize(..QUEUES.len())];
            batch.add(format_args!("SADD {app}:queues {queue}"));
            batch.add_with(format_args!("LPUSH {app}:queue:{queue}"), &[due.unwrap_or(&PAYLOAD)]);
        }
        0
    }
}

struct Worker {
    application: usize,
}

impl Role for Worker {
    fn advance(&mut self, reply: &[u8], batch: &mut Batch) -> u64 {
        let (app, [a, b, c, d]) = (self.application, QUEUES);
        batch.add(format_args!(
            "BRPOP {app}:queue:{a} {app}:queue:{b} {app}:queue:{c} {app}:queue:{d} 2"
        ));
        first_string(reply).is_some().into()
    }
}
