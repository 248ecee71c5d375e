//! Finds where RESP2 replies end, without keeping their contents.

/// The kind of one whole reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyKind<'a> {
    Value,
    Null,
    Error(&'a [u8]),
}

/// How far into a reply the bytes seen so far reach.
#[derive(Default)]
pub struct Scanner {
    /// Bytes of a string that have yet to go by.
    body: usize,
    /// Elements of open arrays that have yet to start.
    elements: usize,
}

impl Scanner {
    /// Reports each reply that ends in `input`. Gives back an unfinished line, which must be
    /// offered again with what follows it.
    #[inline]
    pub fn scan<'a>(&mut self, mut input: &'a [u8], mut each: impl FnMut(ReplyKind)) -> &'a [u8] {
        loop {
            if self.body > 0 {
                let Some(rest) = input.get(self.body..) else {
                    self.body -= input.len();
                    return &[];
                };
                input = rest;
                self.body = 0;
                if self.elements == 0 {
                    each(ReplyKind::Value);
                }
            }
            let Some(end) = input.iter().position(|&byte| byte == b'\n') else { return input };
            let line = &input[..end.saturating_sub(1)];
            input = &input[end + 1..];

            let outermost = self.elements == 0;
            self.elements = self.elements.saturating_sub(1);
            let mut kind = ReplyKind::Value;
            match line {
                [b'$' | b'*', b'-', ..] if outermost => kind = ReplyKind::Null,
                [b'$' | b'*', b'-', ..] => {}
                [b'$', digits @ ..] => self.body = length(digits) + 2,
                [b'*', digits @ ..] => self.elements += length(digits),
                [b'-', message @ ..] => kind = ReplyKind::Error(message),
                _ => {}
            }
            if self.body == 0 && self.elements == 0 {
                each(kind);
            }
        }
    }
}

fn length(digits: &[u8]) -> usize {
    digits.iter().fold(0, |sum, digit| sum * 10 + usize::from(digit & 0x0f))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replies_are_found_wherever_reads_end() {
        let input =
            b"+OK\r\n$-1\r\n$3\r\na\nb\r\n*3\r\n$0\r\n\r\n*1\r\n:1\r\n$-1\r\n*0\r\n-OOM\r\n";
        for size in 1..=input.len() {
            let (mut scanner, mut held, mut seen) = (Scanner::default(), Vec::new(), String::new());
            for chunk in input.chunks(size) {
                held.extend(chunk);
                let rest = scanner.scan(&held, |kind| match kind {
                    ReplyKind::Value => seen += "v ",
                    ReplyKind::Null => seen += "null ",
                    ReplyKind::Error(message) => seen += str::from_utf8(message).unwrap(),
                });
                held = rest.to_vec();
            }
            assert_eq!(seen, "v null v v v OOM", "in reads of {size}");
        }
    }
}
