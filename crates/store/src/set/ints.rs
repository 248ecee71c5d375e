//! A small set of integers: sorted, and each as wide as the widest needs.

use std::cmp::Ordering;

use crate::shared::{SharedVec, Walk};

#[derive(Clone, Debug, Default)]
pub struct Ints {
    bytes: SharedVec<u8>,
    width: Width,
}

/// Each discriminant is the base-two logarithm of its size in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Width {
    #[default]
    I16 = 1,
    I32,
    I64,
}

impl Width {
    fn of(value: i64) -> Width {
        match value {
            _ if i16::try_from(value).is_ok() => Width::I16,
            _ if i32::try_from(value).is_ok() => Width::I32,
            _ => Width::I64,
        }
    }

    fn bytes(self) -> usize {
        1 << self as u8
    }
}

impl Ints {
    /// The values are in ascending order.
    pub fn of(values: impl ExactSizeIterator<Item = i64> + Clone) -> Ints {
        Ints::with_width(values.clone().map(Width::of).max().unwrap_or_default(), values)
    }

    fn with_width(width: Width, values: impl ExactSizeIterator<Item = i64>) -> Ints {
        let mut bytes = SharedVec::default();
        let room = bytes.extend(values.len() * width.bytes()).chunks_exact_mut(width.bytes());
        room.zip(values).for_each(|(room, value)| write(value, room));
        Ints { bytes, width }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() >> self.width as u8
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.heap_bytes()
    }

    /// The size of each integer, and all of them in little-endian order.
    pub fn encoded(&self) -> (usize, &[u8]) {
        (self.width.bytes(), &self.bytes)
    }

    #[inline]
    pub fn at(&self, position: usize) -> i64 {
        match self.width {
            Width::I16 => i16::from_le_bytes(self.bytes.as_chunks().0[position]).into(),
            Width::I32 => i32::from_le_bytes(self.bytes.as_chunks().0[position]).into(),
            Width::I64 => i64::from_le_bytes(self.bytes.as_chunks().0[position]),
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = i64> + Clone {
        (0..self.len()).map(|position| self.at(position))
    }

    /// Where `value` is, or else where it belongs.
    pub fn search(&self, value: i64) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.at(middle).cmp(&value) {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(middle),
                Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }

    pub fn insert_at(&mut self, position: usize, value: i64) {
        if Width::of(value) > self.width {
            *self = Ints::with_width(Width::of(value), self.iter());
        }
        let (at, size) = (position * self.width.bytes(), self.width.bytes());
        write(value, self.bytes.splice(at..at, size));
    }

    pub fn remove_at(&mut self, position: usize) {
        let size = self.width.bytes();
        self.bytes.remove_range(position * size..(position + 1) * size);
    }

    pub fn compact(&mut self, walk: &mut Walk) {
        walk.visit(&mut self.bytes);
    }
}

#[inline]
fn write(value: i64, room: &mut [u8]) {
    room.iter_mut().zip(value.to_le_bytes()).for_each(|(target, byte)| *target = byte);
}
