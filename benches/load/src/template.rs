//! Requests encoded once, with fixed-width holes for the numbers that vary.

use std::io::Write;

const DIGITS: usize = 12;

/// What fills a hole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hole {
    Key,
    AnyKey,
    Member,
}

#[derive(Debug)]
pub struct Template {
    bytes: Vec<u8>,
    holes: Vec<(usize, Hole)>,
    /// The replies that one request gets.
    pub commands: usize,
    pub weight: u8,
}

impl Template {
    pub fn parse(text: &str, value_bytes: usize) -> Result<Self, String> {
        let words: Vec<&str> = text.split_whitespace().collect();
        let (weight, words) = match words.first().map(|word| word.parse()) {
            Some(Ok(weight @ 1..)) => (weight, &words[1..]),
            _ => (1, &words[..]),
        };
        let mut template = Self { bytes: Vec::new(), holes: Vec::new(), commands: 0, weight };
        for command in words.split(|&word| word == ";") {
            if command.is_empty() {
                return Err(format!("'{text}' has an empty command"));
            }
            template.commands += 1;
            template.header('*', command.len());
            command.iter().for_each(|word| template.argument(word, value_bytes));
        }
        Ok(template)
    }

    fn header(&mut self, kind: char, length: usize) {
        write!(self.bytes, "{kind}{length}\r\n").expect("a Vec accepts every write");
    }

    fn argument(&mut self, word: &str, value_bytes: usize) {
        let (mut body, mut holes) = (Vec::new(), Vec::new());
        for piece in word.split_inclusive('}') {
            let (literal, placeholder) = piece.split_at(piece.rfind('{').unwrap_or(piece.len()));
            body.extend(literal.bytes());
            let hole = match placeholder {
                "{key}" => Hole::Key,
                "{any}" => Hole::AnyKey,
                "{member}" => Hole::Member,
                "{value}" => {
                    body.resize(body.len() + value_bytes, b'x');
                    continue;
                }
                hash_tag => {
                    body.extend(hash_tag.bytes());
                    continue;
                }
            };
            holes.push((body.len(), hole));
            body.extend([b'0'; DIGITS]);
        }
        self.header('$', body.len());
        let start = self.bytes.len();
        self.holes.extend(holes.into_iter().map(|(at, hole)| (start + at, hole)));
        self.bytes.extend(body);
        self.bytes.extend(b"\r\n");
    }

    /// Appends one request. Numbers must fit in twelve digits.
    #[inline]
    pub fn render(&self, out: &mut Vec<u8>, mut fill: impl FnMut(Hole) -> u64) {
        let start = out.len();
        out.extend_from_slice(&self.bytes);
        for &(at, hole) in &self.holes {
            let mut number = fill(hole);
            for digit in out[start + at..][..DIGITS].iter_mut().rev() {
                if number == 0 {
                    break;
                }
                *digit = b'0' + (number % 10) as u8;
                number /= 10;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holes_are_filled_and_hash_tags_kept() {
        let template = Template::parse("3 SET {t}{key} {value} ; GET k{member}", 2).unwrap();
        let mut out = Vec::new();
        template.render(&mut out, |hole| if hole == Hole::Key { 42 } else { 7 });
        assert_eq!(
            str::from_utf8(&out).unwrap(),
            "*3\r\n$3\r\nSET\r\n$15\r\n{t}000000000042\r\n$2\r\nxx\r\n\
             *2\r\n$3\r\nGET\r\n$13\r\nk000000000007\r\n"
        );
        assert_eq!((template.commands, template.weight), (2, 3));
        assert!(Template::parse("GET k ;", 0).is_err());
    }
}
