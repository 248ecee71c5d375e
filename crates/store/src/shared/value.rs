//! One value in a block of its own.

use std::ops::{Deref, DerefMut};

use super::SharedVec;

/// A value that is copied when it is changed while shared.
#[derive(Clone, Debug)]
pub struct Shared<T: Clone>(pub(super) SharedVec<T>);

impl<T: Clone> Shared<T> {
    pub fn new(value: T) -> Self {
        let mut block = SharedVec::default();
        block.push(value);
        Shared(block)
    }
}

impl<T: Clone + Default> Default for Shared<T> {
    fn default() -> Self {
        Shared::new(T::default())
    }
}

impl<T: Clone> Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0[0]
    }
}

impl<T: Clone> DerefMut for Shared<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0.make_mut()[0]
    }
}
