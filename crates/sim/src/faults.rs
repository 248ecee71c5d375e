//! Bugs that can be planted before each step, to show that a checker finds them.

use std::mem;

use darter_engine::{Engine, Mail};

use crate::Simulation;

impl Simulation {
    /// The batches on their way to a shard trade tickets, as if
    /// shards ran them on arrival. Loans keep their places, or the server would only deadlock.
    pub fn scramble_tickets(&mut self) {
        for (engine, delayed) in self.engines.iter().zip(&mut self.delayed) {
            let mut mail = engine.take_mail();
            let mut tickets: Vec<_> =
                mail.iter_mut().chain(delayed).filter_map(Mail::ticket).collect();
            if let [first, .., last] = &mut tickets[..] {
                mem::swap(*first, *last);
            }
            mail.into_iter().for_each(|message| engine.put_mail(message));
        }
    }

    /// Listeners are sent what other cores have for them as it arrives.
    pub fn hurry_deliveries(&mut self) {
        self.change_mail(|mail| mail.for_each(Mail::hurry_deliveries));
    }

    /// The rounds that have asked for the bundle trade places.
    pub fn scramble_heirs(&mut self) {
        self.change_mail(|mail| {
            if let [first, .., last] = &mut mail.filter_map(Mail::heir).collect::<Vec<_>>()[..] {
                mem::swap(*first, *last);
            }
        });
    }

    /// A write borrows nothing for the waiters that span shards.
    pub fn forget_spanning_waits(&mut self) {
        self.engines[0].forget_spanning_waits();
    }

    /// A message goes to those who have subscribed by the time that its shard gets round to it.
    pub fn backdate_subscriptions(&mut self) {
        self.engines[0].backdate_subscriptions();
    }

    fn change_mail(&mut self, change: fn(&mut dyn Iterator<Item = &mut Mail>)) {
        let mut all: Vec<_> = self.engines.iter().map(Engine::take_mail).collect();
        change(&mut all.iter_mut().flatten());
        for (engine, mail) in self.engines.iter().zip(all) {
            mail.into_iter().for_each(|message| engine.put_mail(message));
        }
    }
}
