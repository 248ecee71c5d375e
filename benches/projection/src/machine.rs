//! A server on simulated cores. The core whose clock is furthest behind takes the next step.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use darter_base::{ConnectionId, Endpoint, Peer};
use darter_config::Settings;
use darter_connection::{Output, Token};
use darter_engine::{Connections, Engine, Next, Server, Sockets, new_server};
use darter_load::client::{Batch, Client, Role, Tally};
use darter_sequencer::ShardId;
use darter_sim::{START_MS, World};

use crate::core::{Account, Core, Packet, Step};
use crate::costs::*;
use crate::report::Report;
use crate::shared::Shared;
use crate::stopwatch::Stopwatch;
use crate::workload::Workload;

const MILLISECOND: Nanoseconds = 1_000_000;

/// A run in which no client has heard anything for this long has hung.
const MAX_SILENCE: Nanoseconds = 10_000 * MILLISECOND;

/// A client's first batch, which may load a million keys, comes in pieces of this size, this far apart.
const PIECE_BYTES: usize = 1 << 20;
const PIECE_GAP: Nanoseconds = 20 * MILLISECOND;

pub struct Machine {
    costs: Costs,
    stopwatch: Stopwatch,
    world: Arc<World>,
    server: Arc<Server>,
    cores: Vec<Core>,
    /// By token.
    clients: Vec<(Client, ConnectionId)>,
    tail: Shared,
    shards: Vec<Shared>,
    tally: Tally,
    /// The time and the counts when measuring began.
    start: (Nanoseconds, [u64; 3]),
    /// When the last step began.
    now: Nanoseconds,
    last_reply_at: Nanoseconds,
}

/// A core talks to its sockets in the middle of a turn only during a script of several seconds.
struct NoSockets;

impl Sockets for NoSockets {
    fn exchange(&mut self, _: &mut Connections) {}
}

/// Sends one batch, which is its one operation.
struct Preparer(Option<Batch>);

impl Role for Preparer {
    fn advance(&mut self, _: &[u8], batch: &mut Batch) -> u64 {
        self.0.take().map_or(1, |own| {
            *batch = own;
            0
        })
    }
}

impl Machine {
    pub fn new(workload: Workload, count: usize, costs: Costs) -> Result<Self, String> {
        let (world, mut settings) = (Arc::new(World::new(1)), Settings::default());
        settings.script_confinement = workload.confinement;
        let server = new_server(settings, count, world.clone()).map_err(|it| it.to_string())?;
        let core =
            |index| Core::new(Engine::new(server.clone(), ShardId::new(index), index as u64));
        let mut machine = Machine {
            costs,
            stopwatch: Stopwatch::new(),
            cores: (0..count).map(core).collect(),
            world,
            server,
            clients: Vec::new(),
            tail: Shared::default(),
            shards: vec![Shared::default(); count],
            tally: Tally::default(),
            start: (0, [0; 3]),
            now: 0,
            last_reply_at: 0,
        };
        machine.connect(Box::new(Preparer(Some(workload.preparation()))));
        while machine.tally.operations == 0 {
            machine.step()?;
        }
        workload.roles(count).into_iter().for_each(|role| machine.connect(role));
        machine.begin_measuring();
        Ok(machine)
    }

    /// Forgets all that has been counted.
    pub fn begin_measuring(&mut self) {
        self.cores.iter_mut().for_each(|core| core.spent.fill(0));
        self.shards.iter_mut().chain([&mut self.tail]).for_each(|shared| shared.busy = 0);
        self.tally = Tally::default();
        self.start = (self.now, self.counts());
    }

    pub fn report(&self) -> Report {
        let ((started, before), after) = (self.start, self.counts());
        Report {
            elapsed: self.now - started,
            operations: self.tally.operations,
            spent: self.cores.iter().map(|core| core.spent).collect(),
            tail: self.tail.busy,
            busiest_shard: self.shards.iter().map(|shard| shard.busy).max().unwrap_or(0),
            counts: std::array::from_fn(|at| after[at] - before[at]),
        }
    }

    /// How long it has been measured.
    pub fn elapsed(&self) -> Nanoseconds {
        self.now - self.start.0
    }

    /// The messages, rounds and loans so far.
    fn counts(&self) -> [u64; 3] {
        let all = &self.server.telemetry;
        [all.total(|it| &it.messages), all.total(|it| &it.rounds), all.total(|it| &it.loans)]
    }

    fn connect(&mut self, role: Box<dyn Role>) {
        let (token, now) = (self.clients.len(), self.now);
        let (address, count) = (Endpoint::Tcp(([127, 0, 0, 1], 6379).into()), self.cores.len());
        let peer = Peer { remote: address.clone(), local: address, descriptor: token as i32 };
        let core = &mut self.cores[token % count];
        let connection = core.engine.connections().connect(Token(token as u32), peer);
        let mut client = Client::start(role);
        for (number, piece) in (0..).zip(mem::take(&mut client.output).bytes.chunks(PIECE_BYTES)) {
            let (arrival, bytes) = (now + number * PIECE_GAP, piece.to_vec());
            core.packets.push_back(Packet { arrival, connection, bytes, commands: 0 });
        }
        core.wake_by(now);
        self.clients.push((client, connection));
    }

    /// Returns how many batches the step has made clients send.
    pub fn step(&mut self) -> Result<u64, String> {
        let clocks = self.cores.iter().map(|core| core.clock);
        let ((now, index), before) = (clocks.zip(0..).min().expect("there is a core"), self.tally);
        if now.saturating_sub(self.last_reply_at) > MAX_SILENCE {
            return Err("the server stopped answering".into());
        }
        self.now = self.now.max(now);
        self.world.clock.store(START_MS + (self.now / MILLISECOND) as i64, Relaxed);
        self.cores[index].step = self.take_step(index)?;
        Ok(self.tally.batches - before.batches)
    }

    /// Returns the core's next step.
    fn take_step(&mut self, index: usize) -> Result<Step, String> {
        let (core, costs) = (&mut self.cores[index], self.costs);
        Ok(match core.step {
            Step::Sleep => {
                core.spend(Account::WakeUps, costs.wake_up);
                Step::Receive
            }
            Step::Receive => {
                let arrived = core.packets.partition_point(|packet| packet.arrival <= core.clock);
                core.received.extend(core.packets.drain(..arrived));
                let each = core.received.iter().map(|it| costs.of_bytes(it.bytes.len()));
                core.spend(Account::Sockets, costs.receive * arrived as u64 + each.sum::<u64>());
                Step::ReadMail
            }
            Step::ReadMail => {
                core.is_parked = false;
                if self.deliver_mail(index) {
                    self.run(index, |engine| _ = engine.turn(&mut NoSockets));
                }
                Step::ReadRequests
            }
            Step::ReadRequests => {
                self.read_requests(index);
                Step::Send
            }
            Step::Send => self.send(index)?,
        })
    }

    /// Returns whether there was any.
    fn deliver_mail(&mut self, index: usize) -> bool {
        let core = &mut self.cores[index];
        let messages = core.deliver_mail();
        self.world.take_wake_ups();
        core.spend(Account::CacheLines, messages * LINES_TO_READ * self.costs.cache_line);
        messages > 0
    }

    fn read_requests(&mut self, index: usize) {
        let (packets, count) =
            (mem::take(&mut self.cores[index].received), self.cores.len() as u64);
        self.deliver_mail(index);
        self.run(index, |engine| {
            packets.iter().for_each(|it| engine.connections().receive(it.connection, &it.bytes));
            engine.turn(&mut NoSockets);
            if engine.is_background_due() {
                engine.background_step(&mut NoSockets);
            }
        });
        let commands: usize = packets.iter().map(|packet| packet.commands).sum();
        let lines = commands as u64 * LINES_PER_COMMAND * (count - 1) / count;
        self.cores[index].spend(Account::CacheLines, lines * self.costs.cache_line);
    }

    /// Sends the replies, each of which its client answers, and then sleeps if there is nothing to do.
    fn send(&mut self, index: usize) -> Result<Step, String> {
        let (mut replies, costs) = (Vec::new(), self.costs);
        self.run(index, |engine| {
            engine.offer_shard();
            engine.commit();
            replies.extend(std::iter::from_fn(|| engine.connections().next_output()));
        });
        let core = &mut self.cores[index];
        core.is_parked = core.engine.next() != Next::Now;
        core.spend(Account::Sockets, costs.system_call);
        for output in replies {
            let Output::Send(token, reply) = output else { continue };
            core.spend(Account::Sockets, costs.send + costs.of_bytes(reply.len()));
            let (client, connection) = &mut self.clients[token.0 as usize];
            client.receive(&reply.contiguous(), &mut self.tally)?;
            core.engine.connections().sent(*connection, reply);
            self.last_reply_at = core.clock;
            if client.output.commands > 0 {
                let (arrival, connection) = (core.clock + costs.round_trip, *connection);
                let Batch { bytes, commands, .. } = mem::take(&mut client.output);
                core.packets.push_back(Packet { arrival, connection, bytes, commands });
            }
        }
        let timer = match core.engine.next() {
            _ if core.engine.connections().has_output() => Some(0),
            Next::Now => Some(0),
            Next::At(due) => Some(((due - START_MS).max(0) as u64).saturating_mul(MILLISECOND)),
            Next::Never => None,
        };
        let due = timer.into_iter().chain(core.next_arrival()).min().unwrap_or(Nanoseconds::MAX);
        Ok(core.wait_until(due))
    }

    /// Runs the engine, and charges its core for that and for all that it shares with the others.
    fn run(&mut self, index: usize, work: impl FnOnce(&mut Engine)) {
        let (line, stats) = (self.costs.cache_line, self.server.telemetry.cores[index].clone());
        let (rounds, engine) = (stats.rounds.get(), &mut self.cores[index].engine);
        let lap = self.stopwatch.time(|| work(engine));
        // A parked mailbox tells the world of its next message, and so the time of that is known.
        engine.park();
        self.take_places(index, stats.rounds.get() - rounds);
        self.use_shards(index, lap.cpu);

        let mut start = self.cores[index].clock;
        self.cores[index].spend(Account::Engine, lap.cpu);
        for (other, posted) in self.world.take_wake_ups() {
            let Ok([core, other]) = self.cores.get_disjoint_mut([index, other.index()]) else {
                continue;
            };
            let (mail, before) = (other.engine.take_mail(), core.clock);
            other.engine.park();
            core.spend(Account::CacheLines, mail.len() as u64 * LINES_TO_POST * line);
            if mem::take(&mut other.is_parked) {
                let is_asleep = other.is_asleep_at(start + lap.offset_of(posted));
                let wake_up = if is_asleep { self.costs.wake_up } else { self.costs.system_call };
                core.spend(Account::WakeUps, wake_up);
            }
            start += core.clock - before;
            let arrivals =
                [start + lap.offset_of(posted)].into_iter().chain([core.clock].into_iter().cycle());
            arrivals.zip(mail).for_each(|(arrival, mail)| other.expect(arrival, mail));
        }
    }

    /// Each core that is queued for the tail makes an exchange that fails, and takes the line once more.
    fn take_places(&mut self, index: usize, rounds: u64) {
        let (line, others) = (self.costs.cache_line, self.cores.len() as u64 - 1);
        let core = &mut self.cores[index];
        if rounds > 0 && others > 0 {
            let own = rounds * LINES_PER_PLACE * line;
            let rivals = self.tail.queue_len(core.clock) as u64;
            core.spend(Account::Waiting, self.tail.hold(index, core.clock, own + rivals * line));
            core.spend(Account::CacheLines, own);
        }
    }

    /// Shards that were used together were held for the whole of `cpu`, and the others each for a share.
    fn use_shards(&mut self, index: usize, cpu: Nanoseconds) {
        let core = &mut self.cores[index];
        let used = core.engine.take_used_shards();
        let (used, together) = (used.all, used.together);
        let (mut wait, mut lines) = (0, 0);
        for id in (used | together).iter() {
            let shard = &mut self.shards[id.index()];
            let duration = if together.contains(id) { cpu } else { cpu / used.len() as u64 };
            lines += u64::from(used.contains(id) && shard.is_elsewhere(index)) * LINES_PER_SHARD;
            wait = shard.hold(index, core.clock, duration).max(wait);
        }
        core.spend(Account::Waiting, wait);
        core.spend(Account::CacheLines, lines * self.costs.cache_line);
    }
}
