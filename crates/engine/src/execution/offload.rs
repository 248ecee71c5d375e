//! Commands that have to wait for a file or for another server, such as CONFIG REWRITE and MIGRATE.
//!
//! Such a command has a round to itself. That round keeps its shards and its place while another thread
//! does the waiting, so the command is as atomic as any other and the core goes on serving.

use std::mem;

use darter_base::{Device, Platform};
use darter_commands::{ClientError, Result};
use darter_resp::{Args, Reply, Request};

use super::call::Call;
use super::row::Row;
use super::timing::Stopwatch;

/// The rest of a command.
pub type Continuation = Box<dyn FnOnce(&mut Call, &mut Reply) -> Result + Send>;

/// Work for another thread, which gives what to go on with.
pub struct Offload {
    pub device: Device,
    work: Box<Work>,
}

type Work = dyn FnOnce(&dyn Platform) -> Continuation + Send;

/// Takes a command that has offloaded work out through its callers. No client ever sees it.
#[derive(Debug, thiserror::Error)]
#[error("ERR the command is waiting")]
struct Suspended;

impl ClientError for Suspended {}

impl Offload {
    pub fn run(self, platform: &dyn Platform) -> Continuation {
        (self.work)(platform)
    }

    /// Has `rest` run in the place of the continuation, which it is given.
    fn wrap(
        self,
        rest: impl FnOnce(&mut Call, Continuation, &mut Reply) -> Result + Send + 'static,
    ) -> Self {
        let device = self.device;
        let work: Box<Work> = Box::new(|platform| {
            let inner = self.run(platform);
            Box::new(|call, reply| rest(call, inner, reply))
        });
        Offload { device, work }
    }
}

impl Call<'_> {
    /// Does `work` off the core and goes on with `then`. The handler has to return what this does, and
    /// its row needs the flag `Offloads`. A script cannot be suspended, so there the core itself waits.
    pub fn offload<T: Send + 'static>(
        &mut self,
        device: Device,
        reply: &mut Reply,
        work: impl FnOnce(&dyn Platform) -> T + Send + 'static,
        then: impl FnOnce(&mut Call, T, &mut Reply) -> Result + Send + 'static,
    ) -> Result {
        if !self.may_offload || self.in_script {
            let outcome = work(self.core.server.platform());
            return then(self, outcome, reply);
        }
        // For the command, and for any transaction around it, the wait takes no time.
        let (moment, wall_clock, headroom) = (self.moment, self.wall_clock, self.headroom);
        let work: Box<Work> = Box::new(move |platform| {
            let outcome = work(platform);
            Box::new(move |call, reply| {
                call.moment = moment;
                call.wall_clock = wall_clock;
                call.headroom = headroom;
                then(call, outcome, reply)
            })
        });
        self.offload = Some(Offload { device, work });
        Err(Suspended.into())
    }

    /// For a transaction, one of whose commands has offloaded work. `rest` is given the rest of that
    /// command. Blocked clients are not served until all is done.
    pub fn suspend_transaction(
        &mut self,
        offload: Offload,
        rest: impl FnOnce(&mut Call, Continuation, &mut Reply) -> Result + Send + 'static,
    ) -> Result {
        let (ready_keys, after_nesting) =
            (mem::take(&mut self.ready_keys), self.after_nesting.take());
        self.offload = Some(offload.wrap(move |call, inner, reply| {
            call.ready_keys = ready_keys;
            call.after_nesting = after_nesting;
            rest(call, inner, reply)
        }));
        Err(Suspended.into())
    }

    /// Has the usual end of a command follow its continuation.
    pub fn conclude_later(
        &mut self,
        row: &'static Row,
        request: Args,
        stopwatch: Option<Stopwatch>,
    ) {
        let request: Request = request.collect();
        self.offload = self.offload.take().map(|offload| {
            offload.wrap(move |call, inner, reply| {
                let (start, outcome) = (reply.mark(), inner(call, reply));
                call.catch_up_after(row);
                call.spread_changes();
                call.conclude(row, request.args(), outcome, start, stopwatch, reply);
                call.show_to_monitors(row, request.args());
                Ok(())
            })
        });
    }

    /// Goes on with the request whose work is done.
    pub fn resume(&mut self, continuation: Continuation, reply: &mut Reply) {
        continuation(self, reply).expect("a concluded command has answered for its errors");
        self.end_request();
        self.make_room();
    }
}
