//! Web sessions as Spring Session keeps them: hashes with deadlines, and a listener to their events.
//! One request in ten starts a session, and one in ten is its last. An operation is a web request,
//! which reads its session and then writes it.

use fastrand::Rng;

use super::PAYLOAD;
use crate::client::{Batch, Role, first_string};

const SESSIONS_PER_CONNECTION: usize = 64;
const LIFETIME_MS: u32 = 1_800_000;

/// A session's last request leaves it this long, so that it expires within even a short run.
const LAST_LIFETIME_MS: u32 = 2;

pub fn prepare(batch: &mut Batch) {
    batch.add(format_args!("CONFIG SET notify-keyspace-events Egx"));
}

pub fn role(number: usize, mut random: Rng) -> Box<dyn Role> {
    if number == 0 {
        return Box::new(Listener);
    }
    let ids = std::array::from_fn(|_| random.u64(..));
    Box::new(WebServer { ids, random, reading: None })
}

struct Listener;

impl Role for Listener {
    fn advance(&mut self, reply: &[u8], batch: &mut Batch) -> u64 {
        if reply.is_empty() {
            batch.add(format_args!("SUBSCRIBE __keyevent@0__:expired"));
            batch.add(format_args!("SUBSCRIBE __keyevent@0__:del"));
            batch.add(format_args!("PSUBSCRIBE event:created:*"));
        }
        0
    }
}

struct WebServer {
    ids: [u64; SESSIONS_PER_CONNECTION],
    random: Rng,
    /// Which session it has asked for.
    reading: Option<usize>,
}

impl Role for WebServer {
    fn advance(&mut self, reply: &[u8], batch: &mut Batch) -> u64 {
        let Some(slot) = self.reading.take() else {
            let slot = *self.reading.insert(self.random.usize(..SESSIONS_PER_CONNECTION));
            batch.add(format_args!("HGETALL session:{:016x}", self.ids[slot]));
            return (!reply.is_empty()).into();
        };
        let (id, now) = (self.ids[slot], 1_700_000_000_000 + self.random.u64(..1_000_000));
        if first_string(reply).is_some() {
            batch.add(format_args!("HSET session:{id:016x} accessed {now}"));
        } else {
            let times = format_args!("created {now} accessed {now} lifetime {LIFETIME_MS}");
            batch.add_with(format_args!("HSET session:{id:016x} {times} user"), &[&PAYLOAD]);
            batch.add(format_args!("PUBLISH event:created:{id:016x} {now}"));
        }
        let mut lifetime = LIFETIME_MS;
        if self.random.u8(..10) == 0 {
            (self.ids[slot], lifetime) = (self.random.u64(..), LAST_LIFETIME_MS);
        }
        batch.add(format_args!("PEXPIRE session:{id:016x} {lifetime}"));
        0
    }
}
