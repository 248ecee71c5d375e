//! A small set of integers: sorted, and each as wide as the widest needs.

use std::cmp::Ordering;

#[derive(Clone, Debug)]
pub struct Ints {
    bytes: Vec<u8>,
    width: Width,
}

/// Each discriminant is the base-two logarithm of its size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Width {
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

impl Default for Ints {
    fn default() -> Self {
        Ints { bytes: Vec::new(), width: Width::I16 }
    }
}

impl Ints {
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() >> self.width as u8
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline]
    pub fn at(&self, position: usize) -> i64 {
        match self.width {
            Width::I16 => i16::from_le_bytes(self.bytes.as_chunks().0[position]).into(),
            Width::I32 => i32::from_le_bytes(self.bytes.as_chunks().0[position]).into(),
            Width::I64 => i64::from_le_bytes(self.bytes.as_chunks().0[position]),
        }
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
            self.widen(Width::of(value));
        }
        let size = self.width.bytes();
        self.bytes.reserve_exact(size);
        let at = position * size;
        self.bytes.splice(at..at, value.to_le_bytes()[..size].iter().copied());
    }

    pub fn remove_at(&mut self, position: usize) {
        let size = self.width.bytes();
        self.bytes.drain(position * size..(position + 1) * size);
    }

    fn widen(&mut self, width: Width) {
        let mut bytes = Vec::with_capacity((self.len() + 1) * width.bytes());
        for position in 0..self.len() {
            bytes.extend_from_slice(&self.at(position).to_le_bytes()[..width.bytes()]);
        }
        *self = Ints { bytes, width };
    }
}
