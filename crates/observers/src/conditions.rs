//! Counts what makes routing stricter for the whole server.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

/// Holds while any of its guards lives.
#[derive(Default)]
pub struct Condition(Arc<AtomicUsize>);

#[derive(Debug)]
pub struct ConditionGuard(Arc<AtomicUsize>);

impl Condition {
    pub fn hold(&self) -> ConditionGuard {
        self.0.fetch_add(1, SeqCst);
        ConditionGuard(self.0.clone())
    }

    #[inline]
    pub fn holds(&self) -> bool {
        self.0.load(SeqCst) > 0
    }
}

impl Drop for ConditionGuard {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}
