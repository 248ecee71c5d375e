//! The one order: whatever racing clients see, one single-threaded Redis could have shown them, and
//! the write log replays to the same data.

mod command;
mod model;
mod search;

use std::fmt;

use darter_config::{EventClasses, Settings};
use darter_sim::{ClientId, Simulation};
use fastrand::Rng;

use crate::log_file::{LogFile, Replies};
use crate::seeds::{for_each_seed, shard_count};
use command::{Command, DATABASES, LISTS, Reply, STRINGS};
use search::{Call, History, Instant};

const PIPELINES: usize = 24;

/// No pipeline starts while more commands are unanswered, since the search is exponential in them.
const MAX_IN_FLIGHT: usize = 6;

/// Far more steps than any run needs, so one that takes them all is stuck.
const MAX_STEPS: usize = 20_000;

#[derive(Debug, PartialEq)]
enum Verdict {
    Sound,
    NoSerialOrder,
    Stuck,
    AcknowledgedBeforeLogged,
    LogDiffers,
    Leaked(Vec<&'static str>),
}

struct Client {
    id: ClientId,
    /// How many replies it has read; `None` once it has hung up.
    read: Option<usize>,
}

struct Run {
    seed: u64,
    rng: Rng,
    sim: Simulation,
    /// Called before each step.
    meddle: fn(&mut Simulation),
    /// The kinds of command in use. Leaving most out lets the rest meet more often, and keeps
    /// those that borrow every shard from hiding the races between batches.
    kinds: Vec<u8>,
    /// Whether clients are sent pushes. None then leaves, since PUBLISH would notice that at any time.
    listens: bool,
    clients: Vec<Client>,
    history: History,
    instant: Instant,
    last_value: i64,
    log: LogFile,
    has_unlogged_reply: bool,
}

impl Run {
    fn new(seed: u64, meddle: fn(&mut Simulation), kinds: Option<&[u8]>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (mut settings, listens) = (Settings::default(), rng.bool() || kinds.is_some());
        if listens {
            settings.notify_keyspace_events = [EventClasses::STRING, EventClasses::LIST]
                .into_iter()
                .fold(EventClasses::KEYEVENT, |all, class| all | class);
        }
        let mut sim = Simulation::new(settings, shard_count(seed), rng.u64(..));
        let log =
            LogFile::open(&mut sim, if rng.bool() { Replies::Wait } else { Replies::DoNotWait });
        let kinds = kinds.map_or_else(|| draw_kinds(&mut rng, listens), Vec::from);
        Run {
            seed,
            rng,
            sim,
            meddle,
            kinds,
            listens,
            clients: Vec::new(),
            history: History::default(),
            instant: Instant::default(),
            last_value: 0,
            log,
            has_unlogged_reply: false,
        }
    }

    fn verdict(&mut self) -> Verdict {
        if self.race().and_then(|()| self.read_everything()).is_none() {
            return Verdict::Stuck;
        }
        if !self.history.has_serial_order() {
            return Verdict::NoSerialOrder;
        }
        if self.has_unlogged_reply {
            return Verdict::AcknowledgedBeforeLogged;
        }
        if contents(&mut self.log.replay(&mut self.sim), self.seed)
            != contents(&mut self.sim, self.seed)
        {
            return Verdict::LogDiffers;
        }
        self.clients.iter().for_each(|client| self.sim.hang_up(client.id));
        // A bundle goes home only in time.
        for _ in 0..2 {
            self.sim.advance_clock(1000);
            if self.step_until(|run| run.sim.is_settled()).is_none() {
                return Verdict::Stuck;
            }
        }
        let leftovers = self.sim.leftovers();
        if leftovers.is_empty() { Verdict::Sound } else { Verdict::Leaked(leftovers) }
    }

    fn race(&mut self) -> Option<()> {
        let mut racers: Vec<_> = (0..self.rng.usize(2..=4)).map(|_| self.connect()).collect();
        for _ in 0..PIPELINES {
            // A client mostly waits for its replies, and sometimes sends on with a few to come.
            let max_owed = if self.rng.u8(..4) == 0 { 3 } else { 0 };
            self.rng.shuffle(&mut racers);
            let ready = |run: &Run| racers.iter().copied().find(|it| run.owed(*it) <= max_owed);
            let in_flight = |run: &Run| racers.iter().map(|it| run.owed(*it)).sum::<usize>();
            self.step_until(|run| ready(run).is_some() && in_flight(run) <= MAX_IN_FLIGHT)?;
            let client = ready(self)?;
            for command in self.pipeline() {
                self.send(client, command);
            }
            (0..self.rng.usize(..=self.sim.server().shard_count())).for_each(|_| self.step());
            if self.rng.u8(..16) == 0 && !self.listens {
                self.leave(racers[0]);
                racers[0] = self.connect();
            }
        }
        let is_done =
            |run: &Run, client: &Client| client.read.is_some() || run.sim.is_closed(client.id);
        self.step_until(|run| {
            racers.iter().all(|it| run.owed(*it) == 0)
                && run.clients.iter().all(|it| is_done(run, it))
        })
    }

    /// A client either vanishes with some of its requests unsent, or closes after them.
    fn leave(&mut self, client: usize) {
        let (id, vanishes) = (self.clients[client].id, self.rng.bool());
        if vanishes {
            self.sim.hang_up(id)
        } else {
            self.sim.close(id)
        }
        let may_be_lost = vanishes || self.kinds.contains(&Command::PAUSE);
        self.history.calls[client].iter_mut().for_each(|call| call.may_be_lost = may_be_lost);
        self.clients[client].read = None;
    }

    fn read_everything(&mut self) -> Option<()> {
        let client = self.connect();
        for db in 0..DATABASES {
            let reads = STRINGS.map(Command::Get).chain(LISTS.map(Command::Lrange));
            [Command::Select(db)].into_iter().chain(reads).for_each(|it| self.send(client, it));
        }
        self.step_until(|run| run.owed(client) == 0 && run.sim.is_settled())
    }

    fn pipeline(&mut self) -> Vec<Command> {
        let mut commands: Vec<_> = (0..self.rng.usize(1..5)).map(|_| self.draw()).collect();
        // Transactions are in a third of the runs.
        if self.seed.is_multiple_of(3) && self.rng.bool() {
            commands.insert(self.rng.usize(..commands.len()), Command::Multi);
            commands.push(Command::Exec);
            let watch = Command::Watch([(); 2].map(|()| self.rng.usize(..LISTS.end)));
            commands.splice(..0, self.rng.bool().then_some(watch));
        }
        commands
    }

    fn draw(&mut self) -> Command {
        self.last_value += 100;
        let kind = self.kinds[self.rng.usize(..self.kinds.len())];
        Command::draw(kind, &mut self.rng, self.last_value, self.sim.now_ms())
    }

    fn connect(&mut self) -> usize {
        let id = self.sim.connect();
        if self.listens {
            self.sim.send_line(id, "HELLO 3");
            while self.sim.reply(id).is_none() {
                self.step();
            }
        }
        self.clients.push(Client { id, read: Some(0) });
        self.history.pushes.push(Vec::new());
        self.history.calls.push(Vec::new());
        self.clients.len() - 1
    }

    fn send(&mut self, client: usize, command: Command) {
        self.instant += 1;
        let call = Call {
            command,
            sent: self.instant,
            ended: Instant::MAX,
            reply: None,
            pushes_before: 0,
            may_be_lost: false,
        };
        self.history.calls[client].push(call);
        self.sim.send(self.clients[client].id, command.request(self.seed).args());
    }

    fn owed(&self, client: usize) -> usize {
        self.clients[client].read.map_or(0, |read| self.history.calls[client].len() - read)
    }

    fn step_until(&mut self, mut is_over: impl FnMut(&mut Run) -> bool) -> Option<()> {
        for _ in 0..MAX_STEPS {
            if is_over(self) {
                return Some(());
            }
            self.step();
        }
        None
    }

    fn step(&mut self) {
        if self.rng.usize(..8 * self.sim.server().shard_count()) == 0 || self.sim.is_settled() {
            self.instant += 1;
            self.sim.advance_clock(2 * self.rng.i64(1..10));
            self.history.ticks.push((self.instant, self.sim.now_ms()));
        }
        (self.meddle)(&mut self.sim);
        self.sim.step();
        if self.rng.u8(..8) == 0 {
            self.sim.flush_log();
        }
        self.instant += 1;
        let History { calls, pushes, .. } = &mut self.history;
        for ((client, calls), pushes) in self.clients.iter_mut().zip(calls).zip(pushes) {
            while let Some(read) = &mut client.read
                && let Some(reply) = self.sim.reply(client.id)
            {
                let reply = Reply::read(&mut &reply[..]);
                if let Reply::Push(push) = reply {
                    pushes.push(push);
                    continue;
                }
                calls[*read].ended = self.instant;
                calls[*read].reply = Some(reply);
                calls[*read].pushes_before = pushes.len();
                if let Some(value) = calls[*read].acknowledged_value() {
                    self.has_unlogged_reply |= self.log.is_missing(&value.to_string());
                }
                *read += 1;
            }
            if self.sim.is_closed(client.id) {
                calls.iter_mut().for_each(|call| call.ended = call.ended.min(self.instant));
            }
        }
    }
}

fn draw_kinds(rng: &mut Rng, listens: bool) -> Vec<u8> {
    let choices: Vec<_> = if listens {
        Command::kinds_for_listeners().collect()
    } else {
        (0..Command::KINDS).collect()
    };
    let count = rng.usize(if listens { 0..8 } else { 3..16 });
    let mut kinds: Vec<_> = (0..count).map(|_| choices[rng.usize(..choices.len())]).collect();
    if listens {
        kinds.extend(Command::LISTENING[rng.usize(..Command::LISTENING.len())]);
    }
    // In these the shards travel as a bundle for much of the time.
    if rng.u8(..6) == 0 {
        kinds.extend(vec![Command::UNDECLARED_SCRIPT; kinds.len()]);
    }
    kinds
}

/// Every key's value and deadline, as replies.
fn contents(sim: &mut Simulation, salt: u64) -> Vec<Vec<u8>> {
    let client = sim.connect();
    for db in 0..DATABASES {
        sim.send_line(client, &format!("SELECT {db}"));
        for key in 0..LISTS.end {
            let read =
                if STRINGS.contains(&key) { Command::Get(key) } else { Command::Lrange(key) };
            sim.send(client, read.request(salt).args());
            sim.send_line(client, &format!("PEXPIRETIME {salt}:{key}"));
        }
    }
    sim.send_line(client, "QUIT");
    sim.settle();
    std::iter::from_fn(|| sim.reply(client)).collect()
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (client, calls) in self.calls.iter().enumerate() {
            calls.iter().try_for_each(|call| writeln!(f, "{client}> {call:?}"))?;
        }
        write!(f, "pushes: {:?}\nclock: {:?}", self.pushes, self.ticks)
    }
}

#[test]
fn every_history_has_a_serial_order_and_leaves_nothing_behind() {
    for_each_seed(128, |seed| {
        let mut run = Run::new(seed, |_| (), None);
        assert_eq!(run.verdict(), Verdict::Sound, "\n{}", run.history);
    });
}

/// Whether a fault gives this verdict in some run with these kinds of command.
fn is_caught(fault: fn(&mut Simulation), kinds: &[u8], verdict: Verdict) -> bool {
    let mut seeds = (0..200).filter(|seed| shard_count(*seed) > 2);
    seeds.any(|seed| Run::new(seed, fault, Some(kinds)).verdict() == verdict)
}

#[test]
fn shards_that_run_batches_as_they_arrive_are_caught() {
    assert!(is_caught(Simulation::scramble_tickets, &Command::SPLITTING, Verdict::NoSerialOrder));
}

#[test]
fn pushes_that_are_sent_as_they_arrive_are_caught() {
    assert!(is_caught(Simulation::hurry_deliveries, Command::LISTENING[1], Verdict::NoSerialOrder));
}

#[test]
fn waiters_that_are_served_late_are_caught() {
    assert!(is_caught(
        Simulation::forget_spanning_waits,
        &Command::QUEUEING,
        Verdict::NoSerialOrder
    ));
}

#[test]
fn subscriptions_that_have_no_place_in_the_order_are_caught() {
    assert!(is_caught(
        Simulation::backdate_subscriptions,
        Command::LISTENING[0],
        Verdict::NoSerialOrder
    ));
}

#[test]
fn a_bundle_that_goes_to_the_wrong_round_is_caught() {
    assert!(is_caught(Simulation::scramble_heirs, &[Command::UNDECLARED_SCRIPT], Verdict::Stuck));
}
