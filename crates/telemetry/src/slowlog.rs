//! The latest commands that took too long.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use darter_resp::{Reply, Request};

/// An entry keeps at most this many arguments of a request, and this many bytes of each.
const MAX_ARGUMENTS: usize = 32;

const MAX_ARGUMENT_BYTES: usize = 128;

pub struct SlowCall {
    /// In seconds since the Unix epoch.
    pub time: i64,
    pub microseconds: u64,
    pub address: String,
    pub client_name: Box<str>,
}

struct Entry {
    id: usize,
    call: SlowCall,
    request: Request,
    argument_count: usize,
}

#[derive(Default)]
struct Entries {
    /// Newest first.
    list: VecDeque<Entry>,
    next_id: usize,
}

/// Shared by all cores. The lock is taken only after a command that was slow anyway.
#[derive(Default)]
pub struct SlowLog(Mutex<Entries>);

impl SlowLog {
    /// Keeps `capacity` entries at most.
    #[cold]
    pub fn record<'a>(
        &self,
        call: SlowCall,
        request: impl ExactSizeIterator<Item = &'a [u8]>,
        capacity: usize,
    ) {
        let (argument_count, request) = (request.len(), truncated(request));
        let entries = &mut *self.lock();
        entries.list.push_front(Entry { id: entries.next_id, call, request, argument_count });
        entries.list.truncate(capacity);
        entries.next_id += 1;
    }

    /// The reply to SLOWLOG GET.
    pub fn write(&self, count: usize, reply: &mut Reply) {
        let entries = &self.lock().list;
        reply.array(entries.len().min(count));
        for Entry { id, call, request, argument_count } in entries.iter().take(count) {
            reply.array(7);
            reply.count(*id);
            reply.int(call.time);
            reply.int(call.microseconds as i64);
            reply.bulks(request.args());
            reply.bulk(&call.address);
            reply.bulk(&*call.client_name);
            reply.count(*argument_count);
        }
    }

    pub fn entry_count(&self) -> usize {
        self.lock().list.len()
    }

    pub fn clear(&self) {
        self.lock().list.clear();
    }

    fn lock(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().expect("a panic aborts")
    }
}

fn truncated<'a>(request: impl ExactSizeIterator<Item = &'a [u8]>) -> Request {
    let kept = if request.len() > MAX_ARGUMENTS { MAX_ARGUMENTS - 1 } else { request.len() };
    let shortened = |argument: &[u8]| match argument.split_at_checked(MAX_ARGUMENT_BYTES) {
        Some((start, rest @ [_, ..])) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => argument.to_vec(),
    };
    let left_out = request.len() - kept;
    let note = (left_out > 0).then(|| format!("... ({left_out} more arguments)").into_bytes());
    request.take(kept).map(shortened).chain(note).collect()
}
