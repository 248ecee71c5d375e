//! The adaptive eviction policy: evict the key from which the fewest hits are to be expected for its
//! size and for the time that it would stay.
//!
//! A key's [`History`] puts it in a class. The [`HitModel`] learns from this shard's own traffic how
//! often keys of each class are hit at each age, and [`Ghosts`] remember keys that were evicted.

mod ghosts;
mod model;

use ghosts::Ghosts;
use model::HitModel;

use crate::table::KeyHash;
use crate::usage::history::{History, Turnover};
use crate::{Entry, Usage};

/// Each victim has one part in this many in [`Adaptive::victim_density`].
const DENSITY_SMOOTHING: f32 = 16.0;

/// That stays within this many doublings of the latest victim's, so that a shard which has run out of cold
/// keys stops evicting at once.
const MAX_DENSITY_LAG: f32 = 2.0;

#[derive(Default)]
pub struct Adaptive {
    now: Turnover,
    /// Made at the first eviction.
    learned: Option<Box<Learned>>,
}

struct Learned {
    model: HitModel,
    ghosts: Ghosts,
    /// A moving average of the logarithm of the victims' density.
    log_density: Option<f32>,
}

impl Adaptive {
    /// For a store that has so many keys.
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
    pub fn after_use(&mut self, usage: Usage) -> Usage {
        let history = History::from(usage);
        if let Some(learned) = &mut self.learned {
            learned.model.count_hit(history.cell(self.now));
        }
        history.after_use(self.now).into()
    }

    /// Comes before a store of so many keys is sampled.
    pub fn prepare(&mut self, keys: usize) {
        let learned = self.learned.get_or_insert_with(|| {
            let (model, ghosts) = (HitModel::new(self.now), Ghosts::default());
            Box::new(Learned { model, ghosts, log_density: None })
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
    /// [`Adaptive::prepare`] has been called. The size of a key that is in use is not held against it,
    /// or a busy queue would make way for short strings.
    #[inline]
    pub fn density(&self, entry: Entry) -> f32 {
        let history = History::from(entry.usage());
        let bytes = if history.is_in_use(self.now) { 1 } else { entry.bytes() };
        self.learned.as_ref().map_or(0.0, |it| it.model.value(history.cell(self.now)))
            / bytes as f32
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

    pub fn remember(&mut self, evicted: KeyHash, usage: Usage) {
        if let Some(learned) = &mut self.learned {
            learned.ghosts.add(evicted, History::from(usage).uses());
        }
    }
}
