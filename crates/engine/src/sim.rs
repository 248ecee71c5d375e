//! A whole server on one thread, with a seed in place of the scheduler, the network and the clock.

use std::collections::{HashMap, HashSet, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, iter, mem};

use darter_commands::ShardSet;
use darter_config::Settings;
use darter_resp::{Args, Frame, Reply, split_words};
use fastrand::Rng;

use crate::mail::Message;
use crate::{
    ConnectionId, Connections, Endpoint, Engine, Next, Output, Peer, Platform, Process, Server,
    ShardId, Sockets, StartError, Token,
};

/// Where the clock starts, in milliseconds since the Unix epoch.
pub const START_MS: i64 = 1_700_000_000_000;

/// The most bytes that a core reads from one client in a turn.
const MAX_READ: usize = 1 << 20;

struct World {
    /// In milliseconds since the Unix epoch.
    clock: Arc<AtomicI64>,
    drift: Arc<AtomicI64>,
    rng: Mutex<Rng>,
    files: Mutex<HashMap<PathBuf, Vec<u8>>>,
    /// The descriptors whose other end is closed.
    hung_up: Arc<Mutex<HashSet<i32>>>,
}

impl Platform for World {
    fn now_us(&self) -> i64 {
        self.clock.fetch_add(self.drift.load(Ordering::Relaxed), Ordering::Relaxed) * 1000
    }

    fn ticks_ns(&self) -> u64 {
        self.clock.load(Ordering::Relaxed) as u64 * 1_000_000
    }

    fn sleep(&self, time: Duration) {
        self.clock.fetch_add(time.as_millis() as i64, Ordering::Relaxed);
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        self.rng.lock().expect("a panic aborts").fill(bytes);
    }

    fn read_file(&self, path: &Path) -> io::Result<Vec<u8>> {
        let files = self.files.lock().expect("a panic aborts");
        files.get(path).cloned().ok_or(io::ErrorKind::NotFound.into())
    }

    fn replace_file(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        self.files.lock().expect("a panic aborts").insert(path.into(), contents.into());
        Ok(())
    }

    fn process(&self) -> Process {
        Process::default()
    }

    fn has_hung_up(&self, peer: &Peer) -> bool {
        self.hung_up.lock().expect("a panic aborts").contains(&peer.descriptor)
    }

    fn wake(&self, _: ShardId) {}

    fn dispose(&self, _: Box<dyn Send>) {}

    fn shut_down(&self) {}
}

struct NoSockets;

impl Sockets for NoSockets {
    fn exchange(&mut self, _: &mut Connections) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientId(usize);

struct Link {
    core: usize,
    connection: ConnectionId,
    unsent: VecDeque<u8>,
    received: Vec<u8>,
    /// Whether the server has closed it.
    is_closed: bool,
    /// Whether the server has stopped reading it.
    is_paused: bool,
    departure: Departure,
    /// While the client is not reading, the send that is stuck, once there is one.
    stuck: Option<Option<Reply>>,
}

/// How far the client's closing of its end has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Departure {
    None,
    /// The server sees the end once it has read all that was sent.
    Unnoticed,
    Noticed,
}

impl Link {
    fn has_news(&self) -> bool {
        let has_input = !self.unsent.is_empty() || self.departure == Departure::Unnoticed;
        has_input && !self.is_paused && !self.is_closed
    }

    fn receive(&mut self, reply: Reply, connections: &mut Connections) {
        if self.departure != Departure::None {
            return connections.send_failed(self.connection, reply);
        }
        if let Some(stuck) = &mut self.stuck {
            *stuck = Some(reply);
            return;
        }
        self.received.extend_from_slice(&reply.contiguous());
        connections.sent(self.connection, reply);
    }
}

pub struct Simulation {
    server: Arc<Server>,
    engines: Vec<Engine>,
    links: Vec<Link>,
    /// For each core, batches whose sender stalled between taking a ticket and sending.
    delayed: Vec<Vec<Message>>,
    /// The cores that get no turns for now.
    frozen: ShardSet,
    clock: Arc<AtomicI64>,
    drift: Arc<AtomicI64>,
    hung_up: Arc<Mutex<HashSet<i32>>>,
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
        let files =
            Mutex::new(files.iter().map(|(path, text)| (path.into(), text.to_vec())).collect());
        let (clock, mut rng) = (Arc::new(AtomicI64::new(START_MS)), Rng::with_seed(seed));
        let (drift, sockets) = (Arc::<AtomicI64>::default(), Box::new(NoSockets));
        let hung_up = Arc::<Mutex<_>>::default();
        let world = World {
            clock: clock.clone(),
            drift: drift.clone(),
            rng: Rng::with_seed(seed).into(),
            files,
            hung_up: hung_up.clone(),
        };
        let server = Server::new(settings, shards, Box::new(world))?;
        let engine = |index| Engine::new(server.clone(), ShardId::new(index), rng.u64(..));
        let engines = (0..shards).map(engine).collect();
        let delayed = (0..shards).map(|_| Vec::new()).collect();
        Ok(Simulation {
            server,
            engines,
            links: Vec::new(),
            delayed,
            frozen: ShardSet::NONE,
            clock,
            drift,
            hung_up,
            sockets,
            rng,
        })
    }

    pub fn platform(&self) -> &dyn Platform {
        &*self.server.platform
    }

    pub fn server(&self) -> &Arc<Server> {
        &self.server
    }

    pub fn now_ms(&self) -> i64 {
        self.clock.load(Ordering::Relaxed)
    }

    pub fn advance_clock(&mut self, milliseconds: i64) {
        self.clock.fetch_add(milliseconds, Ordering::Relaxed);
    }

    /// Lets scripts run long: every reading of the clock takes a millisecond from now on, and a busy
    /// core talks to `sockets`.
    pub fn slow_down(&mut self, sockets: Box<dyn Sockets>) {
        self.drift.store(1, Ordering::Relaxed);
        self.sockets = sockets;
    }

    /// Gives a core no more turns, as if a command kept it busy.
    pub fn freeze(&mut self, core: ShardId) {
        let Engine { core: state, lane, .. } = &mut self.engines[core.index()];
        lane.withdraw_offer(state);
        self.frozen |= core;
    }

    pub fn thaw(&mut self) {
        self.frozen = ShardSet::NONE;
    }

    /// A key with this prefix that `shard` owns.
    pub fn key_on(&self, shard: ShardId, prefix: &str) -> String {
        let mut keys = (0..).map(|number| format!("{prefix}{number}"));
        keys.find(|key| self.server.shard_of(key.as_bytes()) == shard).expect("there is no end")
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
            departure: Departure::None,
            stuck: None,
        });
        ClientId(index)
    }

    /// Closes the client's end at once.
    pub fn hang_up(&mut self, client: ClientId) {
        let link = &mut self.links[client.0];
        link.unsent.clear();
        self.engines[link.core].connections().end_input(link.connection);
    }

    /// Closes the client's end after what it has sent. Its core finds out in a later turn, and every
    /// send to it fails.
    pub fn close(&mut self, client: ClientId) {
        self.links[client.0].departure = Departure::Unnoticed;
        self.hung_up.lock().expect("a panic aborts").insert(client.0 as i32);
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
    /// offer its shard, so everything takes the way of messages.
    pub fn step_promptly(&mut self) {
        let core = self.choose_core();
        self.turn(core, |_, waiting| waiting);
    }

    fn choose_core(&mut self) -> usize {
        let running = self.server.all_shards() - self.frozen;
        running.iter().nth(self.rng.usize(..running.len())).expect("it is in range").index()
    }

    /// `portion` says how many of a connection's waiting bytes arrive first.
    fn turn(&mut self, core: usize, portion: fn(&mut Rng, usize) -> usize) {
        let engine = &mut self.engines[core];
        for link in self.links.iter_mut().filter(|link| link.core == core && link.has_news()) {
            let len = portion(&mut self.rng, link.unsent.len().min(MAX_READ));
            engine.connections().receive(link.connection, &link.unsent.make_contiguous()[..len]);
            link.unsent.drain(..len);
            if len == 0 && link.unsent.is_empty() {
                link.departure = Departure::Noticed;
                engine.connections().end_input(link.connection);
            }
        }
        engine.turn(&mut *self.sockets);
        engine.commit_log();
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
        let running = self.server.all_shards() - self.frozen;
        running.iter().map(ShardId::index).all(|core| {
            is_idle(&mut self.engines[core])
                && self.delayed[core].is_empty()
                && !self.links.iter().any(|link| link.core == core && link.has_news())
        })
    }

    /// The kinds of thing that the server holds on behalf of clients. Once they have all left and
    /// it has settled, each is a leak.
    pub fn leftovers(&mut self) -> Vec<&'static str> {
        self.engines.iter_mut().for_each(|engine| engine.lane.withdraw_offer(&engine.core));
        let (server, followers) = (&self.server, self.server.followers.snapshot());
        let any = |holds: fn(&Engine) -> bool| self.engines.iter().any(holds);
        let kinds = [
            ("rounds", any(Engine::awaits_peers)),
            ("loans", any(|it| it.lane.home.shards().is_empty())),
            ("waiters", any(|it| it.lane.home.audiences().any(|it| !it.waiters.is_empty()))),
            ("timeouts", any(|it| it.core.timeouts.earliest().is_some())),
            ("connection slots", any(|it| !it.core.connections.is_empty())),
            ("clients", server.clients.len() > 0),
            ("blocked clients", server.total(|it| &it.blocked_clients) > 0),
            ("followers", !followers.monitors.is_empty() || !followers.caches.is_empty()),
            ("the fence", server.pause.snapshot().is_fenced),
            ("conditions", server.conditions.any_held()),
        ];
        kinds.into_iter().filter_map(|(kind, is_left)| is_left.then_some(kind)).collect()
    }

    /// Plants a bug for a checker to find: the batches on their way to a shard trade tickets, as if
    /// shards ran them on arrival. Loans keep their places, or the server would only deadlock.
    pub fn scramble_tickets(&mut self) {
        for (core, delayed) in self.delayed.iter_mut().enumerate() {
            let mut mail: Vec<_> = iter::from_fn(|| self.server.mailboxes[core].pop()).collect();
            let mut tickets = Vec::new();
            for message in mail.iter_mut().chain(delayed) {
                if let Message::Run(batch) = message
                    && !batch.lends
                {
                    tickets.push(&mut batch.ticket);
                }
            }
            if let [first, .., last] = &mut tickets[..] {
                mem::swap(*first, *last);
            }
            mail.into_iter().for_each(|message| self.server.post(ShardId::new(core), message));
        }
    }

    /// Holds some batches back and lets others through. Other messages keep their order, as they
    /// do on the real channel.
    fn shuffle_mail(&mut self, core: usize) {
        let (mailbox, delayed) = (&self.server.mailboxes[core], &mut self.delayed[core]);
        let mut mail: Vec<Message> = iter::from_fn(|| mailbox.pop()).collect();
        self.rng.shuffle(delayed);
        mail.append(delayed);
        for message in mail {
            if matches!(message, Message::Run(_)) && self.rng.u8(..3) == 0 {
                delayed.push(message);
            } else {
                self.server.post(ShardId::new(core), message);
            }
        }
    }
}

fn loopback(port: u16) -> Endpoint {
    Endpoint::Tcp(([127, 0, 0, 1], port).into())
}
