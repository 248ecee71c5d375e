//! Splits Lua 5.1 source, already known to compile, into tokens.

const KEYWORDS: [&str; 21] = [
    "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "if", "in", "local",
    "nil", "not", "or", "repeat", "return", "then", "true", "until", "while",
];

/// Longer ones come before their prefixes.
const OPERATORS: [&str; 26] = [
    "...", "..", "==", "~=", "<=", ">=", "+", "-", "*", "/", "%", "^", "#", "<", ">", "=", "(",
    ")", "{", "}", "[", "]", ";", ":", ",", ".",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Token<'a> {
    Name(&'a [u8]),
    /// A keyword or an operator.
    Symbol(&'static str),
    /// A string, with its text if it is quoted and has no escapes.
    String(Option<&'a [u8]>),
    /// A number, with its value if it is written as a plain integer.
    Number(Option<u32>),
    End,
}

#[derive(Clone)]
pub struct Lexer<'a>(pub &'a [u8]);

impl<'a> Lexer<'a> {
    /// The next token, or nothing if the source is not Lua after all.
    pub fn token(&mut self) -> Option<Token<'a>> {
        loop {
            self.take_while(|byte| matches!(byte, b' ' | b'\t'..=b'\r'));
            let Some(comment) = self.0.strip_prefix(b"--") else { break };
            self.0 = comment;
            if self.long_bracket().is_none() {
                self.take_while(|byte| !matches!(byte, b'\n' | b'\r'));
            }
        }
        match self.0 {
            [] => Some(Token::End),
            [b'"' | b'\'', ..] => self.quoted(),
            [b'[', b'[' | b'=', ..] => self.long_bracket().map(|()| Token::String(None)),
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
                let start = self.0;
                self.take_while(|byte| byte.is_ascii_digit() || byte == b'.');
                if let [b'e' | b'E', b'+' | b'-', rest @ ..] = self.0 {
                    self.0 = rest;
                }
                self.word();
                let text = str::from_utf8(&start[..start.len() - self.0.len()]).ok()?;
                Some(Token::Number(text.parse().ok()))
            }
            [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
                let word = self.word();
                let keyword = KEYWORDS.into_iter().find(|keyword| keyword.as_bytes() == word);
                Some(keyword.map_or(Token::Name(word), Token::Symbol))
            }
            rest => {
                let operator =
                    OPERATORS.into_iter().find(|symbol| rest.starts_with(symbol.as_bytes()))?;
                self.0 = &rest[operator.len()..];
                Some(Token::Symbol(operator))
            }
        }
    }

    fn quoted(&mut self) -> Option<Token<'a>> {
        let (&quote, rest) = self.0.split_first()?;
        let mut end = 0;
        while *rest.get(end)? != quote {
            end += if rest[end] == b'\\' { 2 } else { 1 };
        }
        self.0 = &rest[end + 1..];
        Some(Token::String(Some(&rest[..end]).filter(|text| !text.contains(&b'\\'))))
    }

    /// Skips `[==[ ... ]==]` if that comes next.
    fn long_bracket(&mut self) -> Option<()> {
        let mut inside = Self(self.0.strip_prefix(b"[")?);
        let level = inside.take_while(|byte| byte == b'=');
        let body = inside.0.strip_prefix(b"[")?;
        let close = [b"]", level, b"]"].concat();
        self.0 = &body[memchr::memmem::find(body, &close)? + close.len()..];
        Some(())
    }

    fn word(&mut self) -> &'a [u8] {
        self.take_while(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    }

    fn take_while(&mut self, belongs: impl Fn(u8) -> bool) -> &'a [u8] {
        let length = self.0.iter().take_while(|&&byte| belongs(byte)).count();
        let (taken, rest) = self.0.split_at(length);
        self.0 = rest;
        taken
    }
}
