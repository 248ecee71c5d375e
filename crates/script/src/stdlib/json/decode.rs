//! `cjson.decode`, which by default also takes the numbers that C's `strtod` does.

use super::{Setting, check_one_argument};
use crate::lua::{Buffer, Fallible, Index, Lua, MAX_NESTING, Raised, Slot};
use crate::text::until_nul;

pub fn decode(lua: &mut Lua<'_>) -> Fallible<Index> {
    check_one_argument(lua)?;
    let json = lua.check_bytes(1)?;
    if json.first_chunk::<2>().is_some_and(|start| start.contains(&0)) {
        return Err(lua.error("JSON parser does not support UTF-16 or UTF-32"));
    }
    let mut decoder = Decoder {
        json: until_nul(json),
        at: 0,
        token_at: 0,
        text: lua.buffer(),
        max_depth: Setting::DecodeDepth.get(lua)?.min(MAX_NESTING),
        takes_invalid_numbers: Setting::DecodeInvalid.get(lua)? == 1,
        marks_arrays: Setting::MarkArrays.get(lua)? == 1,
        lua,
    };
    let first = decoder.token()?;
    decoder.value(first, 0)?;
    decoder.expect(Token::End, "the end")?;
    Ok(1)
}

#[derive(Clone, Copy, PartialEq)]
enum Token {
    /// One of `{}[]:,`.
    Punctuation(u8),
    /// A string, whose contents are in the decoder's `text`.
    String,
    Number(f64),
    Boolean(bool),
    Null,
    End,
    Invalid(&'static str),
}

impl Token {
    fn name(self) -> &'static str {
        match self {
            Self::Punctuation(b'{') => "T_OBJ_BEGIN",
            Self::Punctuation(b'}') => "T_OBJ_END",
            Self::Punctuation(b'[') => "T_ARR_BEGIN",
            Self::Punctuation(b']') => "T_ARR_END",
            Self::Punctuation(b':') => "T_COLON",
            Self::Punctuation(_) => "T_COMMA",
            Self::String => "T_STRING",
            Self::Number(_) => "T_NUMBER",
            Self::Boolean(_) => "T_BOOLEAN",
            Self::Null => "T_NULL",
            Self::End => "T_END",
            Self::Invalid(reason) => reason,
        }
    }
}

struct Decoder<'a, 'call> {
    lua: &'a mut Lua<'call>,
    json: &'a [u8],
    at: usize,
    /// Where the last token began, or where it went wrong.
    token_at: usize,
    text: Buffer<'call>,
    max_depth: usize,
    takes_invalid_numbers: bool,
    marks_arrays: bool,
}

/// The grammar.
impl Decoder<'_, '_> {
    fn value(&mut self, token: Token, depth: usize) -> Fallible {
        let lua = &mut *self.lua;
        match token {
            Token::String => lua.push_counted(&self.text)?,
            Token::Number(number) => lua.push_number(number)?,
            Token::Boolean(value) => lua.push_boolean(value)?,
            Token::Null => lua.push_null()?,
            Token::Punctuation(b'[') => self.array(depth + 1)?,
            Token::Punctuation(b'{') => self.object(depth + 1)?,
            _ => return Err(self.unexpected(token, "value")),
        }
        self.lua.count_steps(1)
    }

    fn array(&mut self, depth: usize) -> Fallible {
        let mut next = self.open(depth, b']')?;
        if self.marks_arrays {
            self.lua.push_slot(Slot::JsonArrayMetatable)?;
            self.lua.set_metatable(-2);
        }
        let mut position = 0;
        while let Some(token) = next {
            self.value(token, depth)?;
            position += 1;
            self.lua.set_item(-2, position)?;
            next = self.after_member(b']', "comma or array end")?;
        }
        Ok(())
    }

    fn object(&mut self, depth: usize) -> Fallible {
        let mut next = self.open(depth, b'}')?;
        while let Some(key) = next {
            if key != Token::String {
                return Err(self.unexpected(key, "object key string"));
            }
            self.value(key, depth)?;
            self.expect(Token::Punctuation(b':'), "colon")?;
            let token = self.token()?;
            self.value(token, depth)?;
            self.lua.set(-3)?;
            next = self.after_member(b'}', "comma or object end")?;
        }
        Ok(())
    }

    /// Pushes a table, and returns the first token of its first member.
    fn open(&mut self, depth: usize, close: u8) -> Fallible<Option<Token>> {
        if depth > self.max_depth || !self.lua.reserve(8) {
            let at = self.at;
            let message =
                format!("Found too many nested data structures ({depth}) at character {at}");
            return Err(self.lua.error(message));
        }
        self.lua.push_table(0, 0)?;
        Ok(Some(self.token()?).filter(|&token| token != Token::Punctuation(close)))
    }

    /// Returns the first token of the next member.
    fn after_member(&mut self, close: u8, expected: &str) -> Fallible<Option<Token>> {
        match self.token()? {
            Token::Punctuation(b',') => Ok(Some(self.token()?)),
            Token::Punctuation(mark) if mark == close => Ok(None),
            token => Err(self.unexpected(token, expected)),
        }
    }

    fn expect(&mut self, wanted: Token, name: &str) -> Fallible {
        let token = self.token()?;
        if token == wanted { Ok(()) } else { Err(self.unexpected(token, name)) }
    }

    fn unexpected(&self, token: Token, expected: &str) -> Raised {
        let (found, at) = (token.name(), self.token_at + 1);
        self.lua.error(format!("Expected {expected} but found {found} at character {at}"))
    }
}

/// The tokens.
impl Decoder<'_, '_> {
    fn token(&mut self) -> Fallible<Token> {
        self.at += run_length(&self.json[self.at..], |byte| b" \t\n\r".contains(byte));
        self.token_at = self.at;
        let rest = &self.json[self.at..];
        let (token, length) = match rest {
            [] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => {
                (Token::Punctuation(*mark), 1)
            }
            [b'"', ..] => return self.string(),
            [b't', b'r', b'u', b'e', ..] => (Token::Boolean(true), 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Token::Boolean(false), 5),
            [b'n', b'u', b'l', b'l', ..] => (Token::Null, 4),
            [b'-' | b'0'..=b'9', ..]
                if is_nonstandard_number(rest) && !self.takes_invalid_numbers =>
            {
                (Token::Invalid("invalid number"), 0)
            }
            [b'-' | b'0'..=b'9', ..] => number(rest),
            _ if is_nonstandard_number(rest) && self.takes_invalid_numbers => number(rest),
            _ => (Token::Invalid("invalid token"), 0),
        };
        self.at += length;
        Ok(token)
    }

    fn string(&mut self) -> Fallible<Token> {
        self.text.clear();
        self.at += 1;
        let reason = loop {
            let rest = &self.json[self.at..];
            let plain = memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len());
            self.text.extend(&rest[..plain])?;
            self.at += plain;
            let (character, length) = match &rest[plain..] {
                [] => break "unexpected end of string",
                [b'"', ..] => {
                    self.at += 1;
                    return Ok(Token::String);
                }
                [_, byte @ (b'"' | b'\\' | b'/'), ..] => (char::from(*byte), 2),
                [_, b'b', ..] => ('\x08', 2),
                [_, b't', ..] => ('\t', 2),
                [_, b'n', ..] => ('\n', 2),
                [_, b'f', ..] => ('\x0c', 2),
                [_, b'r', ..] => ('\r', 2),
                escape @ [_, b'u', ..] => match unicode_escape(escape) {
                    Some(character) => (character, 6 * character.len_utf16()),
                    None => break "invalid unicode escape code",
                },
                _ => break "invalid escape code",
            };
            self.text.extend(character.encode_utf8(&mut [0; 4]).as_bytes())?;
            self.at += length;
        };
        self.token_at = self.at;
        Ok(Token::Invalid(reason))
    }
}

/// Reads `\uXXXX`, or two of them that make a surrogate pair.
fn unicode_escape(text: &[u8]) -> Option<char> {
    let units = text.chunks_exact(6).map_while(|escape| {
        let mut digits = escape.strip_prefix(b"\\u")?.iter();
        digits.try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
    });
    char::decode_utf16(units).next()?.ok()
}

fn run_length(text: &[u8], belongs: impl Fn(&u8) -> bool) -> usize {
    text.iter().take_while(|byte| belongs(byte)).count()
}

fn begins_with(text: &[u8], word: &str) -> bool {
    text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
}

/// Whether the text begins like a number that C reads and JSON forbids.
fn is_nonstandard_number(text: &[u8]) -> bool {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    text.starts_with(b"+")
        || matches!(unsigned, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || begins_with(unsigned, "inf")
        || begins_with(unsigned, "nan")
}

/// Reads the longest number at the start of the text.
fn number(text: &[u8]) -> (Token, usize) {
    let sign_at = |at: usize| usize::from(matches!(text.get(at), Some(b'+' | b'-')));
    let digits_at = |at: usize| run_length(&text[at..], u8::is_ascii_digit);
    let mut end = sign_at(0);
    let unsigned = &text[end..];
    if begins_with(unsigned, "0x") && unsigned.get(2).is_some_and(u8::is_ascii_hexdigit) {
        let digits = unsigned[2..].iter().map_while(|&digit| char::from(digit).to_digit(16));
        let (value, count) = digits
            .fold((0.0, 0), |(value, count), digit| (value * 16.0 + f64::from(digit), count + 1));
        return (Token::Number(if text[0] == b'-' { -value } else { value }), end + 2 + count);
    }
    if let Some(word) = ["infinity", "inf", "nan"].iter().find(|word| begins_with(unsigned, word)) {
        end += word.len();
    } else {
        end += digits_at(end);
        if text.get(end) == Some(&b'.') {
            end += 1 + digits_at(end + 1);
        }
        if matches!(text.get(end), Some(b'e' | b'E')) {
            let exponent = end + 1 + sign_at(end + 1);
            if digits_at(exponent) > 0 {
                end = exponent + digits_at(exponent);
            }
        }
    }
    let parsed = str::from_utf8(&text[..end]).ok().and_then(|text| text.parse().ok());
    parsed.map_or((Token::Invalid("invalid number"), 0), |value| (Token::Number(value), end))
}
