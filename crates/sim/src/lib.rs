//! A whole server on one thread, with a seed in place of the scheduler, the network and the clock.

#![forbid(unsafe_code)]

mod faults;
mod link;
mod world;

use std::collections::{BTreeSet, VecDeque};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use darter_base::{ConnectionId, Endpoint, Peer, Platform};
use darter_commands::shard_of;
use darter_config::Settings;
use darter_connection::{Output, Token};
use darter_engine::{Connections, Engine, Mail, Next, Server, Sockets, StartError, new_server};
use darter_resp::{Args, Frame, Reply, split_words};
use darter_sequencer::{ShardId, ShardSet};
use darter_write_log::Runner;
use fastrand::Rng;

use crate::link::{HangUp, Link};
pub use crate::world::World;

/// Where the clock starts, in milliseconds since the Unix epoch.
pub const START_MS: i64 = 1_700_000_000_000;

/// The most bytes that a core reads from one client in a turn.
const MAX_READ: usize = 1 << 20;

struct NoSockets;

impl Sockets for NoSockets {
    fn exchange(&mut self, _: &mut Connections) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientId(usize);

pub struct Simulation {
    server: Arc<Server>,
    engines: Vec<Engine>,
    links: Vec<Link>,
    /// For each core, the batches that are held back, as if their sender had stalled between taking
    /// a ticket and sending.
    delayed: Vec<Vec<Mail>>,
    /// The cores that get no turns for now.
    frozen: ShardSet,
    world: Arc<World>,
    /// Whether offloaded work is left undone for now.
    is_disk_stalled: bool,
    sockets: Box<dyn Sockets>,
    rng: Rng,
}

impl Simulation {
    pub fn new(settings: Settings, shards: usize, seed: u64) -> Self {
        Simulation::with_files(settings, shards, seed, &[]).expect("the settings are valid")
    }

    /// Starts with these paths and contents on its disk.
    pub fn with_files(
        settings: Settings,
        shards: usize,
        seed: u64,
        files: &[(&str, &[u8])],
    ) -> Result<Self, StartError> {
        let files = files.iter().map(|(path, text)| (path.into(), text.to_vec())).collect();
        let world = Arc::new(World { files: Mutex::new(files), ..World::new(seed) });
        let server = new_server(settings, shards, world.clone())?;
        let mut rng = Rng::with_seed(seed);
        let engine = |index| Engine::new(server.clone(), ShardId::new(index), rng.u64(..));
        Ok(Simulation {
            engines: (0..shards).map(engine).collect(),
            server,
            links: Vec::new(),
            delayed: (0..shards).map(|_| Vec::new()).collect(),
            frozen: ShardSet::NONE,
            world,
            is_disk_stalled: false,
            sockets: Box::new(NoSockets),
            rng,
        })
    }

    pub fn platform(&self) -> Arc<dyn Platform> {
        self.world.clone()
    }

    pub fn server(&self) -> &Arc<Server> {
        &self.server
    }

    pub fn now_ms(&self) -> i64 {
        self.world.clock.load(Ordering::Relaxed)
    }

    pub fn advance_clock(&mut self, milliseconds: i64) {
        self.world.clock.fetch_add(milliseconds, Ordering::Relaxed);
    }

    /// Lets scripts run long: every reading of the clock takes a millisecond from now on, and a
    /// busy core talks to `sockets`.
    pub fn slow_down(&mut self, sockets: Box<dyn Sockets>) {
        self.world.drift.store(1, Ordering::Relaxed);
        self.sockets = sockets;
    }

    /// Gives a core no more turns, as if a command kept it busy.
    pub fn freeze(&mut self, core: ShardId) {
        self.engines[core.index()].withdraw_offer();
        self.frozen |= core;
    }

    pub fn thaw(&mut self) {
        self.frozen = ShardSet::NONE;
        self.is_disk_stalled = false;
    }

    /// Gives the write log's background thread a turn.
    pub fn flush_log(&self) {
        self.server.flush_log(Runner::Background);
    }

    /// Leaves offloaded work undone until [`Simulation::thaw`].
    pub fn stall_disk(&mut self) {
        self.is_disk_stalled = true;
    }

    /// A key with this prefix that `shard` owns.
    pub fn key_on(&self, shard: ShardId, prefix: &str) -> String {
        let mut keys = (0..).map(|number| format!("{prefix}{number}"));
        keys.find(|key| shard_of(key.as_bytes(), self.engines.len()) == shard)
            .expect("the candidates are endless")
    }

    /// Connects to a core chosen by the seed.
    pub fn connect(&mut self) -> ClientId {
        self.connect_from(loopback(self.links.len() as u16))
    }

    pub fn connect_from(&mut self, remote: Endpoint) -> ClientId {
        let core = self.rng.usize(..self.engines.len());
        self.open(core, remote)
    }

    pub fn connect_to(&mut self, core: ShardId) -> ClientId {
        self.open(core.index(), loopback(self.links.len() as u16))
    }

    fn open(&mut self, core: usize, remote: Endpoint) -> ClientId {
        let index = self.links.len();
        let peer = Peer { remote, local: loopback(6379), descriptor: index as i32 };
        let connection = self.engines[core].connections().connect(Token(index as u32), peer);
        self.links.push(Link {
            core,
            connection,
            unsent: VecDeque::new(),
            received: Vec::new(),
            is_closed: false,
            is_paused: false,
            hang_up: HangUp::None,
            stuck: None,
        });
        ClientId(index)
    }

    /// What its core calls the client.
    pub fn connection(&self, client: ClientId) -> ConnectionId {
        self.links[client.0].connection
    }

    /// Closes the client's end at once.
    pub fn hang_up(&mut self, client: ClientId) {
        let link = &mut self.links[client.0];
        link.unsent.clear();
        self.engines[link.core].connections().end_input(link.connection);
    }

    /// Closes the client's end after what it has sent. Its core finds out in a later turn, and
    /// every send to it fails.
    pub fn close(&mut self, client: ClientId) {
        self.links[client.0].hang_up = HangUp::Unnoticed;
        self.world.hung_up.lock().expect("a panic aborts").insert(client.0 as i32);
        self.resume_reading(client);
    }

    /// The bytes that the client has sent and the server has not read.
    pub fn unsent_bytes(&self, client: ClientId) -> usize {
        self.links[client.0].unsent.len()
    }

    pub fn stop_reading(&mut self, client: ClientId) {
        self.links[client.0].stuck.get_or_insert(None);
    }

    pub fn resume_reading(&mut self, client: ClientId) {
        let link = &mut self.links[client.0];
        if let Some(reply) = link.stuck.take().flatten() {
            link.receive(reply, self.engines[link.core].connections());
        }
    }

    pub fn is_closed(&self, client: ClientId) -> bool {
        self.links[client.0].is_closed
    }

    /// Queues bytes, which later steps deliver in pieces.
    pub fn send_bytes(&mut self, client: ClientId, bytes: &[u8]) {
        self.links[client.0].unsent.extend(bytes);
    }

    pub fn send(&mut self, client: ClientId, request: Args) {
        let mut encoded = Reply::default();
        request.encode(&mut encoded);
        self.send_bytes(client, &encoded.contiguous());
    }

    /// Sends a command that is quoted as in redis-cli.
    pub fn send_line(&mut self, client: ClientId, line: &str) {
        self.send(client, split_words(line.as_bytes()).expect("its quotes balance").args());
    }

    /// Takes the next whole reply that has reached the client.
    pub fn reply(&mut self, client: ClientId) -> Option<Vec<u8>> {
        let received = &mut self.links[client.0].received;
        let len = Frame::read_whole(&mut &received[..]).ok()?.len();
        Some(received.drain(..len).collect())
    }

    /// What has reached the client and was not taken as a reply.
    pub fn unread(&self, client: ClientId) -> &[u8] {
        &self.links[client.0].received
    }

    /// Gives one core, chosen by the seed, some of its input and messages, and a turn, after
    /// which it may offer its shard.
    pub fn step(&mut self) {
        let core = self.choose_core();
        self.shuffle_mail(core);
        self.turn(core, |rng, waiting| if rng.bool() { waiting } else { rng.usize(..=waiting) });
        if self.rng.bool() {
            self.engines[core].offer_shard();
        }
    }

    /// Gives one core, chosen by the seed, all of its input and messages, and a turn. It does not
    /// offer its shard, so all work goes through messages.
    pub fn step_promptly(&mut self) {
        let core = self.choose_core();
        self.turn(core, |_, waiting| waiting);
    }

    fn choose_core(&mut self) -> usize {
        let running = ShardSet::all(self.engines.len()) - self.frozen;
        running.iter().nth(self.rng.usize(..running.len())).expect("it is in range").index()
    }

    /// `portion` says how many of a connection's waiting bytes arrive first.
    fn turn(&mut self, core: usize, portion: fn(&mut Rng, usize) -> usize) {
        if !self.is_disk_stalled {
            let work = self.world.offloaded.lock().expect("a panic aborts").pop_front();
            work.into_iter().for_each(|work| work());
        }
        let engine = &mut self.engines[core];
        for link in self.links.iter_mut().filter(|link| link.core == core && link.is_readable()) {
            let len = portion(&mut self.rng, link.unsent.len().min(MAX_READ));
            engine.connections().receive(link.connection, &link.unsent.make_contiguous()[..len]);
            link.unsent.drain(..len);
            if len == 0 && link.unsent.is_empty() {
                link.hang_up = HangUp::Noticed;
                engine.connections().end_input(link.connection);
            }
        }
        engine.turn(&mut *self.sockets);
        if engine.is_background_due() {
            engine.background_step(&mut *self.sockets);
        }
        self.send_output(core);
    }

    /// Gives a core a background step and no turn, as its task queues may.
    pub fn step_in_background(&mut self, core: ShardId) {
        self.engines[core.index()].background_step(&mut *self.sockets);
        self.send_output(core.index());
    }

    fn send_output(&mut self, core: usize) {
        let engine = &mut self.engines[core];
        engine.commit();
        while let Some(output) = engine.connections().next_output() {
            match output {
                Output::Close(token) => self.links[token.0 as usize].is_closed = true,
                Output::PauseInput(token) => self.links[token.0 as usize].is_paused = true,
                Output::ResumeInput(token) => self.links[token.0 as usize].is_paused = false,
                Output::Send(token, reply) => {
                    self.links[token.0 as usize].receive(reply, engine.connections());
                }
            }
        }
    }

    /// Steps until nothing more can happen without new input or a later time.
    pub fn settle(&mut self) {
        while !self.is_settled() {
            self.step();
        }
    }

    pub fn is_settled(&mut self) -> bool {
        let now = self.now_ms();
        let is_idle = |engine: &mut Engine| match engine.next() {
            Next::Now => false,
            Next::At(due) if due <= now => false,
            _ => !engine.connections().has_output(),
        };
        let running = ShardSet::all(self.engines.len()) - self.frozen;
        let is_disk_idle =
            self.is_disk_stalled || self.world.offloaded.lock().expect("a panic aborts").is_empty();
        is_disk_idle
            && running.iter().map(ShardId::index).all(|core| {
                is_idle(&mut self.engines[core])
                    && self.delayed[core].is_empty()
                    && !self.links.iter().any(|link| link.core == core && link.is_readable())
            })
    }

    /// The kinds of thing that the server holds on behalf of clients. Once they have all left and
    /// the server has settled, each is a leak.
    pub fn leftovers(&mut self) -> Vec<&'static str> {
        let kinds: BTreeSet<_> = self.engines.iter_mut().flat_map(Engine::leftovers).collect();
        kinds.into_iter().collect()
    }

    /// Holds some batches back and lets others through. Other messages keep their order, as they
    /// do on the real channel.
    fn shuffle_mail(&mut self, core: usize) {
        let (engine, delayed) = (&self.engines[core], &mut self.delayed[core]);
        let mut mail = engine.take_mail();
        self.rng.shuffle(delayed);
        mail.append(delayed);
        for message in mail {
            if message.is_batch() && self.rng.u8(..3) == 0 {
                delayed.push(message);
            } else {
                engine.put_mail(message);
            }
        }
    }
}

fn loopback(port: u16) -> Endpoint {
    Endpoint::Tcp(([127, 0, 0, 1], port).into())
}
