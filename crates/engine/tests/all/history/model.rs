//! A single-threaded Redis for the commands of a history, which shares no code with the engine.

use std::collections::VecDeque;
use std::{mem, slice};

use super::command::{CHANNELS, Command, Condition, DATABASES, Key, LISTS, Push, Reply};

type Place = (usize, Key);

/// A string is a list of one number, and a missing key is an empty one.
#[derive(Clone, Default, Hash)]
struct Entry {
    items: VecDeque<i64>,
    deadline: Option<i64>,
}

#[derive(Clone, Default, Hash)]
struct Session {
    db: usize,
    queued: Option<Vec<Command>>,
    watched: Vec<Place>,
    is_spoiled: bool,
}

#[derive(Clone, Default, Hash)]
struct Listener {
    channels: [bool; CHANNELS],
    hears_events: bool,
    is_tracking: bool,
    /// The keys that it has read since they last changed, in any database.
    cached: [bool; LISTS.end],
}

/// One command's reply, and then the pushes that it causes, each with the client that gets it.
pub struct Effect {
    pub client: usize,
    pub reply: Reply,
    pub pushes: Vec<(usize, Push)>,
}

#[derive(Clone, Hash)]
struct Waiter {
    client: usize,
    command: Command,
    until: i64,
}

#[derive(Clone, Hash)]
pub struct Model {
    now: i64,
    paused_until: i64,
    data: [[Entry; LISTS.end]; DATABASES],
    sessions: Vec<Session>,
    listeners: Vec<Listener>,
    /// What the current command has pushed.
    pushes: Vec<(usize, Push)>,
    /// In the order that they blocked.
    waiters: Vec<Waiter>,
    /// The lists that the current command has written to.
    written: VecDeque<Place>,
}

impl Model {
    pub fn new(clients: usize, now: i64) -> Self {
        let sessions = vec![Session::default(); clients];
        Model {
            now,
            paused_until: 0,
            data: Default::default(),
            sessions,
            listeners: vec![Listener::default(); clients],
            pushes: Vec::new(),
            waiters: Vec::new(),
            written: [].into(),
        }
    }

    pub fn set_clock(&mut self, now: i64) {
        self.now = now;
        for place in (0..DATABASES).flat_map(|db| (0..LISTS.end).map(move |key| (db, key))) {
            if self.entry(place).deadline.is_some_and(|deadline| deadline < now) {
                self.take(place);
            }
        }
    }

    pub fn is_blocked(&self, client: usize) -> bool {
        self.waiters.iter().any(|waiter| waiter.client == client)
    }

    pub fn is_tracking(&self, client: usize) -> bool {
        self.listeners[client].is_tracking
    }

    pub fn may_time_out(&self, client: usize) -> bool {
        self.waiters.iter().any(|waiter| waiter.client == client && waiter.until <= self.now)
    }

    pub fn holds_back(&self, client: usize, command: Command) -> bool {
        let writes = match &self.sessions[client].queued {
            Some(queued) => command == Command::Exec && queued.iter().any(|it| it.may_write()),
            None => command.may_write(),
        };
        writes && self.now < self.paused_until
    }

    pub fn unblock(&mut self, client: usize) {
        self.waiters.retain(|waiter| waiter.client != client);
    }

    /// Returns the effects of the command, and of those of the clients that it wakes.
    pub fn apply(&mut self, client: usize, command: Command) -> Vec<Effect> {
        if let Some(queued) = &mut self.sessions[client].queued
            && command != Command::Exec
        {
            queued.push(command);
            return vec![self.effect(client, Reply::Queued)];
        }
        let reply = self.run(client, command);
        if let Command::Blpop { timeout_ms, .. } | Command::Blmove { timeout_ms, .. } = command
            && reply == Reply::Nil
        {
            self.waiters.push(Waiter { client, command, until: self.now + timeout_ms });
            return Vec::new();
        }
        let mut replies = vec![self.effect(client, reply)];
        while let Some(place) = self.written.pop_front() {
            while !self.entry(place).items.is_empty()
                && let Some(first) = self.waiters.iter().position(|it| self.awaits(it, place))
            {
                let Waiter { client, command, .. } = self.waiters.remove(first);
                let reply = self.run(client, command);
                replies.push(self.effect(client, reply));
            }
        }
        replies
    }

    fn effect(&mut self, client: usize, reply: Reply) -> Effect {
        Effect { client, reply, pushes: mem::take(&mut self.pushes) }
    }

    fn awaits(&self, waiter: &Waiter, (db, key): Place) -> bool {
        self.sessions[waiter.client].db == db
            && match waiter.command {
                Command::Blpop { keys, .. } => keys.contains(&key),
                Command::Blmove { from, .. } => from == key,
                _ => false,
            }
    }

    fn run(&mut self, client: usize, command: Command) -> Reply {
        let db = self.sessions[client].db;
        let number = |number: Option<i64>| number.map_or(Reply::Nil, Reply::Number);
        let read = match &command {
            Command::Get(key) | Command::Lrange(key) => slice::from_ref(key),
            Command::Mget(keys) => keys,
            _ => &[],
        };
        let listener = &mut self.listeners[client];
        read.iter().for_each(|key| listener.cached[*key] |= listener.is_tracking);
        match command {
            Command::Get(key) => return number(self.get((db, key))),
            Command::Set { key, value, condition, deadline } => {
                let old = self.get((db, key));
                let holds = match condition {
                    Condition::Always => true,
                    Condition::Missing => old.is_none(),
                    Condition::Present => old.is_some(),
                    Condition::Equal(expected) => old == Some(expected),
                };
                if !holds {
                    return Reply::Nil;
                }
                self.take((db, key));
                if deadline.is_none_or(|deadline| deadline > self.now) {
                    *self.fill((db, key)) = Entry { items: [value].into(), deadline };
                }
            }
            Command::Incr(key) => {
                let value = self.get((db, key)).unwrap_or(0) + 1;
                self.fill((db, key)).items = [value].into();
                return Reply::Number(value);
            }
            Command::Del(keys) => {
                let deleted = keys.into_iter().filter_map(|key| self.take((db, key)));
                return Reply::Number(deleted.count() as i64);
            }
            Command::Mget(keys) => {
                return Reply::Array(keys.map(|key| number(self.get((db, key)))).into());
            }
            Command::Mset(keys, value) => self.set_all(db, &keys, value),
            Command::Msetnx(keys, value) => {
                let are_free = keys.iter().all(|key| self.get((db, *key)).is_none());
                self.set_all(db, if are_free { &keys } else { &[] }, value);
                return Reply::Number(are_free.into());
            }
            Command::Rename(from, _) if self.get((db, from)).is_none() => return Reply::Error,
            Command::Rename(from, to) if from == to => {}
            Command::Rename(from, to) => *self.write((db, to)) = self.take((db, from)).unwrap(),
            Command::Copy(from, to) if from == to => return Reply::Error,
            Command::Copy(from, to) => {
                let exists = self.get((db, from)).is_some();
                if exists {
                    *self.write((db, to)) = self.entry((db, from)).clone();
                }
                return Reply::Number(exists.into());
            }
            Command::Pause(milliseconds) => {
                self.paused_until = self.paused_until.max(self.now + milliseconds);
            }
            Command::Unpause => self.paused_until = 0,
            Command::Rpush(key, value) => {
                let items = &mut self.fill((db, key)).items;
                items.push_back(value);
                return Reply::Number(items.len() as i64);
            }
            Command::Lrange(key) => {
                let items = self.entry((db, key)).items.iter();
                return Reply::Array(items.copied().map(Reply::Number).collect());
            }
            Command::Lmove(from, to) | Command::Blmove { from, to, .. } => {
                let moved = self.pop((db, from));
                if let Some(item) = moved {
                    self.fill((db, to)).items.push_back(item);
                }
                return number(moved);
            }
            Command::Blpop { keys, .. } => {
                let popped = keys.iter().find_map(|key| Some([*key as i64, self.pop((db, *key))?]));
                return popped.map_or(Reply::Nil, |it| Reply::Array(it.map(Reply::Number).into()));
            }
            Command::Eval { counter, list, value, .. } => {
                return self
                    .run_all(client, &[Command::Incr(counter), Command::Rpush(list, value)]);
            }
            Command::Dbsize => {
                return Reply::Number(
                    (0..LISTS.end).filter_map(|key| self.get((db, key))).count() as i64
                );
            }
            Command::Ping => {}
            Command::Publish(channel, value) => {
                return Reply::Number(self.push(Push::Message(value), |it| it.channels[channel]));
            }
            Command::Announce { counter, channel, value } => {
                return self
                    .run_all(client, &[Command::Incr(counter), Command::Publish(channel, value)]);
            }
            Command::Subscribe(channel) => self.listeners[client].channels[channel] = true,
            Command::Unsubscribe(channel) => self.listeners[client].channels[channel] = false,
            Command::Listen => self.listeners[client].hears_events = true,
            Command::Track => self.listeners[client].is_tracking = true,
            Command::Select(db) => self.sessions[client].db = db,
            Command::Flushdb => (0..LISTS.end).for_each(|key| drop(self.take((db, key)))),
            Command::Watch(keys) => self.sessions[client].watched.extend(keys.map(|key| (db, key))),
            Command::Multi => self.sessions[client].queued = Some(Vec::new()),
            Command::Exec => {
                let fresh = Session { db, ..Session::default() };
                let ended = mem::replace(&mut self.sessions[client], fresh);
                let queued = ended.queued.filter(|_| !ended.is_spoiled);
                return queued.map_or(Reply::Nil, |queued| self.run_all(client, &queued));
            }
        }
        Reply::Ok
    }

    fn run_all(&mut self, client: usize, commands: &[Command]) -> Reply {
        Reply::Array(commands.iter().map(|command| self.run(client, *command)).collect())
    }

    fn entry(&self, (db, key): Place) -> &Entry {
        &self.data[db][key]
    }

    fn get(&self, place: Place) -> Option<i64> {
        self.entry(place).items.front().copied()
    }

    /// Returns how many get it.
    fn push(&mut self, push: Push, mut gets_it: impl FnMut(&mut Listener) -> bool) -> i64 {
        let before = self.pushes.len();
        for (client, listener) in self.listeners.iter_mut().enumerate() {
            self.pushes.extend(gets_it(listener).then_some((client, push)));
        }
        (self.pushes.len() - before) as i64
    }

    /// A write that is announced.
    fn fill(&mut self, place: Place) -> &mut Entry {
        self.push(Push::Notification(place.1), |it| it.hears_events);
        self.write(place)
    }

    fn write(&mut self, place @ (db, key): Place) -> &mut Entry {
        self.push(Push::Invalidation(key), |it| mem::take(&mut it.cached[key]));
        for session in &mut self.sessions {
            session.is_spoiled |= session.watched.contains(&place);
        }
        self.written.extend(LISTS.contains(&key).then_some(place));
        &mut self.data[db][key]
    }

    fn set_all(&mut self, db: usize, keys: &[Key], value: i64) {
        for key in keys {
            *self.fill((db, *key)) = Entry { items: [value].into(), deadline: None };
        }
    }

    fn take(&mut self, place: Place) -> Option<Entry> {
        self.get(place).map(|_| mem::take(self.write(place)))
    }

    fn pop(&mut self, place: Place) -> Option<i64> {
        self.get(place).and_then(|_| self.write(place).items.pop_front())
    }
}
