//! The adaptive eviction policy: evict the key from which the fewest hits are to be expected for its
//! size and for the time that it would stay.
//!
//! A key's [`History`] puts it in a class. The [`HitModel`] learns from this shard's own traffic how
//! often keys of each class are hit at each age, and [`Ghosts`] remember keys that were evicted.

mod ghosts;
mod model;

use fastrand::Rng;
use ghosts::Ghosts;
use model::{HitModel, Worth};

use crate::table::{KeyHash, Scope};
use crate::usage::history::{History, Turnover};
use crate::{Entry, Usage};

/// Each victim has one part in this many in [`Adaptive::victim_density`].
const DENSITY_SMOOTHING: f32 = 16.0;

/// That stays within this many doublings of the latest victim's, so that a shard which has run out of cold
/// keys stops evicting at once.
const MAX_DENSITY_LAG: f32 = 2.0;

/// The usual size of a victim is an average over this many times that size of evicted bytes.
const SIZE_SMOOTHING: f32 = 16.0;

#[derive(Default)]
pub struct Adaptive {
    now: Turnover,
    /// Made at the first eviction.
    learned: Option<Box<Learned>>,
}

struct Learned {
    /// The keys that it is about.
    scope: Scope,
    model: HitModel,
    ghosts: Ghosts,
    /// A moving average of the logarithm of the victims' density.
    log_density: Option<f32>,
    /// The usual size of a victim, with each weighted by its size.
    victim_bytes: f32,
}

impl Adaptive {
    /// The keys that the policy last chose from.
    #[inline]
    pub fn scope(&self) -> Scope {
        self.learned.as_ref().map_or(Scope::All, |it| it.scope)
    }

    /// For a store that has so many keys in [`Adaptive::scope`].
    #[inline]
    pub fn advance(&mut self, now: Turnover, keys: usize) {
        self.now = now;
        if let Some(learned) = &mut self.learned {
            learned.ghosts.shrink_to(keys);
        }
    }

    pub fn forget(&mut self) {
        self.learned = None;
    }

    pub fn usage_of_new_key(&mut self, hash: impl FnOnce() -> KeyHash) -> Usage {
        let uses = self.learned.as_mut().and_then(|it| it.ghosts.take(hash()));
        History::new(uses.unwrap_or(0) + 1, self.now).into()
    }

    #[inline]
    pub fn after_use(&mut self, entry: Entry, rng: &mut Rng) -> Usage {
        let history = History::from(entry.usage());
        if let Some(learned) = &mut self.learned
            && (learned.scope == Scope::All || entry.deadline().is_some())
        {
            learned.model.count_hit(history.cell(self.now));
        }
        history.after_use(self.now, rng).into()
    }

    /// Comes before a store with so many keys in `scope` is sampled.
    pub fn prepare(&mut self, scope: Scope, keys: usize) {
        self.learned.take_if(|it| it.scope != scope);
        let learned = self.learned.get_or_insert_with(|| {
            let (model, ghosts) = (HitModel::new(self.now), Ghosts::default());
            Box::new(Learned { scope, model, ghosts, log_density: None, victim_bytes: 1.0 })
        });
        learned.ghosts.grow_to(keys);
        learned.model.update(self.now, keys);
    }

    /// The entry must have been drawn at random.
    #[inline]
    pub fn count_sample(&mut self, entry: Entry) {
        if let Some(learned) = &mut self.learned {
            learned.model.count_sample(History::from(entry.usage()).cell(self.now));
        }
    }

    /// The hits to be expected of a key, for each byte and turnover. It is positive once
    /// [`Adaptive::prepare`] has been called.
    #[inline]
    pub fn density(&self, entry: Entry) -> f32 {
        let Some(learned) = &self.learned else { return 0.0 };
        let (history, bytes) = (History::from(entry.usage()), entry.bytes() as f32);
        let Worth { proven, hoped } = learned.model.worth(history.cell(self.now));
        // Its size is not held against a busy queue, which would make way for short strings.
        if history.is_in_use(self.now) {
            return hoped;
        }
        // Only proven hits let a small key outrank large ones, or dead ones would stay for ages.
        (proven / bytes).max(hoped / bytes.max(learned.victim_bytes))
    }

    /// Adds the best candidate for eviction to [`Adaptive::victim_density`].
    pub fn note_victim(&mut self, entry: Entry) {
        let latest = self.density(entry).log2();
        if let Some(learned) = &mut self.learned {
            let mean = learned.log_density.get_or_insert(latest);
            let lag = (*mean - latest) * (1.0 - DENSITY_SMOOTHING.recip());
            *mean = latest + lag.clamp(-MAX_DENSITY_LAG, MAX_DENSITY_LAG);
        }
    }

    /// The usual density of recent victims.
    pub fn victim_density(&self) -> Option<f32> {
        self.learned.as_ref()?.log_density.map(f32::exp2)
    }

    pub fn remember(&mut self, hash: KeyHash, victim: Entry) {
        if let Some(Learned { ghosts, victim_bytes: usual, .. }) = self.learned.as_deref_mut() {
            ghosts.add(hash, History::from(victim.usage()).uses());
            let bytes = victim.bytes() as f32;
            *usual += (bytes - *usual) * (bytes / (SIZE_SMOOTHING * *usual)).min(1.0);
        }
    }
}
