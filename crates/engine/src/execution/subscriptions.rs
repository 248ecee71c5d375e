//! Keeps a connection's subscriptions and the server's subscribers in step.

use darter_observers::{Position, Subscriptions, Topic};
use darter_sequencer::Sequence;

use super::call::Call;
use super::core::Core;
use super::internal::InternalCommand;

/// Subscriptions that have been ended, and that rounds before `first_round` may still publish to.
pub struct EndedSubscriptions {
    first_round: Sequence,
    client_id: u64,
    topic: Topic,
    names: Vec<Box<[u8]>>,
}

impl Core {
    /// Removes the subscriptions that had ended by the end of round `through`, which is closed.
    pub fn forget_subscriptions(&mut self, through: Sequence) {
        while let Some(ended) =
            self.ended_subscriptions.pop_front_if(|it| it.first_round <= through.next())
        {
            for name in &ended.names {
                self.server.channels.of(name).remove(ended.topic, name, ended.client_id);
            }
        }
    }
}

impl Call<'_> {
    /// Returns the count that each name's confirmation reports.
    pub fn subscribe(&mut self, topic: Topic, names: &[&[u8]]) -> Vec<usize> {
        let (server, client) = (self.core.server.clone(), self.caller.client.clone());
        // A connection that closed while this waited for its shards has been cleaned up already.
        if self.session().subscriptions.is_none() && client.is_gone() {
            self.core.queue_internal(client.connection, InternalCommand::Unsubscribe);
        }
        let Changed { counts, in_shards, plain } =
            self.change_own(topic, names, Subscriptions::add);
        for name in in_shards {
            self.held.for_each_state(|it| {
                it.observers.subscribers.add(topic, name, &client, Sequence(0))
            });
        }
        let mut channels = server.channels.lock(plain.iter().copied());
        let first_round = self.first_round_to_see().unwrap_or_default();
        plain.iter().for_each(|name| channels.of(name).add(topic, name, &client, first_round));
        counts
    }

    /// Returns the count that each name's confirmation reports.
    pub fn unsubscribe(&mut self, topic: Topic, names: &[&[u8]]) -> Vec<usize> {
        let (server, client_id) = (self.core.server.clone(), self.caller.client.id);
        let Changed { counts, in_shards, plain } =
            self.change_own(topic, names, Subscriptions::remove);
        for name in in_shards {
            self.held.for_each_state(|it| it.observers.subscribers.remove(topic, name, client_id));
        }
        let mut channels = server.channels.lock(plain.iter().copied());
        match self.first_round_to_see().filter(|_| !plain.is_empty()) {
            None => plain.iter().for_each(|name| channels.of(name).remove(topic, name, client_id)),
            Some(first_round) => {
                plain
                    .iter()
                    .for_each(|name| channels.of(name).end(topic, name, client_id, first_round));
                let names = plain.into_iter().map(Into::into).collect();
                self.core.ended_subscriptions.push_back(EndedSubscriptions {
                    first_round,
                    client_id,
                    topic,
                    names,
                });
            }
        }
        counts
    }

    pub fn subscribed_to(&mut self, topic: Topic) -> Vec<Box<[u8]>> {
        self.session().subscriptions.iter().flat_map(|own| own.of(topic)).cloned().collect()
    }

    /// Ends every subscription of the caller's, without a word.
    pub fn unsubscribe_from_all(&mut self) {
        for topic in Topic::ALL {
            let names = self.subscribed_to(topic);
            self.unsubscribe(topic, &names.iter().map(|name| &**name).collect::<Vec<_>>());
        }
    }

    /// The first round to see a change to channels that are locked now. The running command moves to
    /// just before that round. With every shard held nobody else is publishing, and this gives `None`.
    fn first_round_to_see(&mut self) -> Option<Sequence> {
        if self.held.shards() == self.core.server.all_shards() {
            return None;
        }
        let last = self.core.server.sequencer.order.tail().sequence();
        self.core.outbox.position = Position::after(last);
        Some(last.next())
    }

    fn change_own<'n>(
        &mut self,
        topic: Topic,
        names: &[&'n [u8]],
        change: fn(&mut Subscriptions, Topic, &[u8], usize) -> bool,
    ) -> Changed<'n> {
        let (mut own, mut changed) =
            (self.session().subscriptions.take().unwrap_or_default(), Changed::default());
        for name in names {
            if change(&mut own, topic, name, self.core.server.shard_count()) {
                let list = if topic.is_in_shards(name) {
                    &mut changed.in_shards
                } else {
                    &mut changed.plain
                };
                list.push(name);
            }
            changed.counts.push(own.count(topic));
        }
        self.caller.to_mut().is_subscribed = !own.is_empty();
        self.session().subscriptions = Some(own).filter(|own| !own.is_empty());
        changed
    }
}

/// The count of subscriptions after each name, and the names whose subscription has changed.
#[derive(Default)]
struct Changed<'n> {
    counts: Vec<usize>,
    in_shards: Vec<&'n [u8]>,
    plain: Vec<&'n [u8]>,
}
