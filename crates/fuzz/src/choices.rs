//! A fuzzer's input, read as a series of decisions.

/// Once the bytes run out, every decision is its first option.
pub struct Choices<'a>(pub &'a [u8]);

impl<'a> Choices<'a> {
    pub fn is_spent(&self) -> bool {
        self.0.is_empty()
    }

    /// `bound` is from 1 to 65,536.
    pub fn below(&mut self, bound: usize) -> usize {
        let bytes = self.bytes(if bound > 256 { 2 } else { 1 });
        bytes.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)) % bound
    }

    pub fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == odds - 1
    }

    pub fn pick<'b, T>(&mut self, options: &'b [T]) -> &'b T {
        &options[self.below(options.len())]
    }

    pub fn bytes(&mut self, max_len: usize) -> &'a [u8] {
        self.0.split_off(..max_len.min(self.0.len())).unwrap_or_default()
    }
}
