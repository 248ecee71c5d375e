//! A snapshot of every shard at one point of the order, read out while traffic goes on.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, Weak};

use darter_rdb::{Extras, Format};

use super::image::{Head, KeyEncoder};
use super::sweep::Sink;
use crate::Server;
use crate::call::Call;
use crate::write_log::{Consumer, Sequence};

/// What happens when writes displace entries faster than the cut is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// The writes are slowed down. This is for a local file.
    Throttled,
    /// The entries pile up, at worst to the size of the data.
    Free,
}

pub struct CutRequest {
    pub pace: Pace,
    /// The format to use if any hash field has a deadline.
    pub timed_format: Format,
    /// Is given the write log from the cut on.
    pub follower: Option<Box<dyn Consumer>>,
}

impl CutRequest {
    pub fn for_file(follower: Option<Box<dyn Consumer>>) -> Self {
        CutRequest { pace: Pace::Throttled, timed_format: Format::Redis, follower }
    }
}

/// A store has one snapshot at a time, so requests take turns.
#[derive(Default)]
pub(super) struct Cuts {
    /// The latest to be made.
    current: Weak<Flow>,
    /// The latest that is for the snapshot file.
    save: Weak<Flow>,
    waiting: VecDeque<(CutRequest, Sender<Cut>)>,
}

/// The chunks on their way from the shards to the reader of a cut.
#[derive(Default)]
pub(super) struct Flow {
    state: Mutex<FlowState>,
    changed: Condvar,
}

#[derive(Default)]
struct FlowState {
    chunks: VecDeque<Vec<u8>>,
    bytes: usize,
    unfinished_shards: usize,
    is_cancelled: bool,
}

impl Flow {
    fn state(&self) -> MutexGuard<'_, FlowState> {
        self.state.lock().expect("a panic aborts")
    }

    /// The bytes waiting to be read, or `None` if nobody will read them.
    pub fn backlog(&self) -> Option<usize> {
        let state = self.state();
        (!state.is_cancelled).then_some(state.bytes)
    }

    pub fn push(&self, chunk: Vec<u8>) {
        let mut state = self.state();
        if !state.is_cancelled {
            state.bytes += chunk.len();
            state.chunks.push_back(chunk);
        }
        drop(state);
        self.changed.notify_one();
    }

    /// One more shard has ended its snapshot. After the last, the next request has its turn.
    pub fn finish_shard(&self, server: &Server) {
        let mut state = self.state();
        state.unfinished_shards -= 1;
        if state.unfinished_shards == 0 {
            drop(state);
            self.changed.notify_one();
            if !server.cuts().waiting.is_empty() {
                server.errand(|call| call.serve_cut_request());
            }
        }
    }

    fn cancel(&self) {
        let mut state = self.state();
        (state.is_cancelled, state.chunks) = (true, VecDeque::new());
        self.changed.notify_one();
    }

    fn next(&self) -> io::Result<Option<Vec<u8>>> {
        let is_dry = |state: &mut FlowState| {
            state.chunks.is_empty() && state.unfinished_shards > 0 && !state.is_cancelled
        };
        let mut state = self.changed.wait_while(self.state(), is_dry).expect("a panic aborts");
        if state.is_cancelled {
            return Err(io::Error::new(io::ErrorKind::Interrupted, "the snapshot was cancelled"));
        }
        Ok(state.chunks.pop_front().inspect(|chunk| state.bytes -= chunk.len()))
    }
}

/// The reading end of a snapshot. Dropping it cancels what is left.
pub struct Cut {
    /// The round in which it was made. For a [`CutRequest`], the write log goes on from the next.
    pub position: Sequence,
    /// How many changes had been made by then.
    pub changes: u64,
    head: Head,
    flow: Arc<Flow>,
}

impl Cut {
    /// Adds a fact to the head of the file.
    pub fn note(&mut self, name: &str, value: impl ToString) {
        self.head.extras.aux.push((name.into(), value.to_string().into()));
    }

    pub(crate) fn extras(&self) -> &Extras {
        &self.head.extras
    }

    /// Writes an RDB file with the functions and no keys.
    pub(crate) fn write_head_to(&self, output: impl Write) -> io::Result<()> {
        self.head.write_to(output)?.finish().map(drop)
    }

    /// Writes a whole RDB file, blocking while the shards catch up.
    pub fn write_to(&self, output: impl Write) -> io::Result<()> {
        let mut writer = self.head.write_to(output)?;
        while let Some(chunk) = self.flow.next()? {
            writer.chunk(&chunk)?;
        }
        writer.finish().map(drop)
    }
}

impl Drop for Cut {
    fn drop(&mut self) {
        self.flow.cancel();
    }
}

impl Server {
    /// Makes a cut once those before it have left the shards.
    pub fn request_cut(&self, request: CutRequest) -> Receiver<Cut> {
        let (sender, cut) = mpsc::channel();
        self.cuts().waiting.push_back((request, sender));
        self.errand(|call| call.serve_cut_request());
        cut
    }

    /// Makes the reading of the latest cut fail.
    pub fn cancel_cut(&self) {
        let current = self.cuts().current.upgrade();
        current.inspect(|flow| flow.cancel());
    }

    /// Makes the reading of a cut for the snapshot file fail, with [`io::ErrorKind::Interrupted`].
    pub(super) fn cancel_save(&self) {
        let save = self.cuts().save.upgrade();
        if let Some(flow) = save {
            flow.cancel();
        }
    }

    fn cuts(&self) -> MutexGuard<'_, Cuts> {
        self.persistence.cuts.lock().expect("a panic aborts")
    }
}

/// These are for a call that holds every shard.
impl Call<'_> {
    pub(super) fn is_being_cut(&mut self) -> bool {
        self.held.stores.iter_mut().flatten().any(|store| store.snapshot_sink::<Sink>().is_some())
    }

    /// Only an errand may pass a follower.
    pub(super) fn cut(&mut self, request: CutRequest) -> Cut {
        let (head, flow) = (Head::new(self, request.timed_format), Arc::new(Flow::default()));
        let server = &self.core.server;
        flow.state().unfinished_shards = server.shard_count();
        server.cuts().current = Arc::downgrade(&flow);
        if request.pace == Pace::Throttled && request.follower.is_none() {
            server.cuts().save = Arc::downgrade(&flow);
        }
        for store in self.held.stores.iter_mut().flatten() {
            let keys = KeyEncoder::new(head.format, &self.core.settings, self.moment.now);
            let (server, flow) = (server.clone(), flow.clone());
            store.begin_snapshot(Box::new(Sink { server, keys, flow, pace: request.pace }));
        }
        if let Some(follower) = request.follower {
            self.follow_log(follower);
        }
        Cut { position: self.moment.sequence, changes: self.changes(), head, flow }
    }

    fn serve_cut_request(&mut self) {
        if !self.is_being_cut() {
            let Some((request, sender)) = self.core.server.cuts().waiting.pop_front() else {
                return;
            };
            sender.send(self.cut(request)).ok();
        }
    }
}
