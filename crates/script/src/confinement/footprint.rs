//! The keys that code can touch besides those that it is given, for routing to work out from a
//! request.

use std::sync::Arc;

use ahash::AHashSet;
use darter_commands::hash_tag;

use super::command::{Command, KeyAccessOf};
use super::template::Template;
use crate::invocation::Invocation;

/// Bounds the work of routing a request, in templates to fill in.
const MAX_COST: usize = 128;

/// The cost of a template that is filled in for each key, or for each argument.
const REPEATED_COST: usize = 24;

#[derive(Debug, Default)]
pub struct Footprint {
    keys: Vec<Arc<Template>>,
    /// The commands whose names come with the request.
    computed: Vec<Command>,
}

impl Footprint {
    pub(super) fn of(commands: Vec<Command>, key_access: KeyAccessOf<'_>) -> Option<Footprint> {
        let (mut footprint, mut seen) = (Footprint::default(), AHashSet::new());
        for command in commands {
            let names = command.names(0)?;
            if names.iter().any(|name| name.repeats_over().is_some()) {
                return None;
            }
            if names.iter().any(|name| name.literal().is_none()) {
                footprint.computed.push(command);
                continue;
            }
            for name in names.iter().filter_map(|name| name.literal()) {
                command.for_each_key(name, key_access, &mut |key| {
                    if !key.is_declared_key() && seen.insert(Arc::as_ptr(key)) {
                        footprint.add_key(key);
                    }
                    (footprint.keys.len() <= MAX_COST).then_some(())
                })?;
            }
        }
        (footprint.cost() <= MAX_COST).then_some(footprint)
    }

    fn add_key(&mut self, key: &Arc<Template>) {
        if !self.keys.iter().any(|known| known.covers(key)) {
            self.keys.retain(|known| !key.covers(known));
            self.keys.push(key.clone());
        }
    }

    fn cost(&self) -> usize {
        let cost = |template: &Arc<Template>| template.repeats_over().map_or(1, |_| REPEATED_COST);
        let computed = self.computed.iter().map(|command| {
            let names = command.names(0).map_or(0, <[_]>::len);
            names * command.templates().map(cost).sum::<usize>()
        });
        self.keys.iter().map(cost).chain(computed).sum()
    }

    /// Reports, for each undeclared key that a request can touch, a name that has the same shard.
    /// Returns `None` if for this request that could be any shard.
    #[inline]
    pub fn for_each_key(
        &self,
        invocation: Invocation<'_>,
        key_access: KeyAccessOf<'_>,
        found: &mut dyn FnMut(&[u8]),
    ) -> Option<()> {
        let mut report = |key: &Arc<Template>| {
            if key.is_declared_key() {
                return Some(());
            }
            // Nothing that follows a whole tag has a say in a key's shard.
            key.fill(invocation, &mut |text, is_open| {
                (!is_open || hash_tag(text).is_some()).then(|| found(text))
            })
        };
        self.keys.iter().try_for_each(&mut report)?;
        for command in &self.computed {
            for name in command.names(0)? {
                name.fill(invocation, &mut |name, is_open| {
                    if is_open { None } else { command.for_each_key(name, key_access, &mut report) }
                })?;
            }
        }
        Some(())
    }
}
