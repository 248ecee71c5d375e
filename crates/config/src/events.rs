//! The classes of keyspace notification, and their letters in `notify-keyspace-events`.

use std::ops::BitOr;

use crate::syntax::{Invalid, Syntax};

/// A set of event classes, and of the two kinds of channel that carry them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EventClasses(u32);

impl EventClasses {
    pub const NONE: Self = Self(0);
    pub const KEYSPACE: Self = Self(1);
    pub const KEYEVENT: Self = Self(1 << 1);
    pub const GENERIC: Self = Self(1 << 2);
    pub const STRING: Self = Self(1 << 3);
    pub const LIST: Self = Self(1 << 4);
    pub const SET: Self = Self(1 << 5);
    pub const HASH: Self = Self(1 << 6);
    pub const ZSET: Self = Self(1 << 7);
    pub const EXPIRED: Self = Self(1 << 8);
    pub const EVICTED: Self = Self(1 << 9);
    pub const STREAM: Self = Self(1 << 10);
    /// Darter has neither modules nor arrays, but Redis counts both in `A`.
    const MODULE: Self = Self(1 << 11);
    const ARRAY: Self = Self(1 << 12);
    pub const KEY_MISS: Self = Self(1 << 13);
    pub const NEW: Self = Self(1 << 14);
    pub const OVERWRITTEN: Self = Self(1 << 15);
    pub const TYPE_CHANGED: Self = Self(1 << 16);
    /// What `A` stands for: every class from `GENERIC` to `ARRAY`.
    const ALL: Self = Self((Self::ARRAY.0 << 1) - Self::GENERIC.0);

    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub const fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl BitOr for EventClasses {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// In the order in which CONFIG GET prints them.
const LETTERS: [(u8, EventClasses); 18] = [
    (b'A', EventClasses::ALL),
    (b'g', EventClasses::GENERIC),
    (b'$', EventClasses::STRING),
    (b'l', EventClasses::LIST),
    (b's', EventClasses::SET),
    (b'h', EventClasses::HASH),
    (b'z', EventClasses::ZSET),
    (b'x', EventClasses::EXPIRED),
    (b'e', EventClasses::EVICTED),
    (b't', EventClasses::STREAM),
    (b'd', EventClasses::MODULE),
    (b'a', EventClasses::ARRAY),
    (b'n', EventClasses::NEW),
    (b'o', EventClasses::OVERWRITTEN),
    (b'c', EventClasses::TYPE_CHANGED),
    (b'K', EventClasses::KEYSPACE),
    (b'E', EventClasses::KEYEVENT),
    (b'm', EventClasses::KEY_MISS),
];

pub(crate) struct EventLetters;

impl Syntax<EventClasses> for EventLetters {
    fn parse(&self, text: &[u8]) -> Result<EventClasses, Invalid> {
        text.iter().try_fold(EventClasses::NONE, |classes, given| {
            match LETTERS.iter().find(|(letter, _)| letter == given) {
                Some(&(_, class)) => Ok(classes | class),
                None => Err(Invalid::Because(
                    "Invalid event class character. Use 'Ag$lshzxeKEtmdnocaSTIV'.",
                )),
            }
        })
    }

    fn show(&self, value: &EventClasses) -> Vec<u8> {
        let mut left = *value;
        let mut text = Vec::new();
        for (letter, class) in LETTERS {
            if left.contains(class) {
                left.0 &= !class.0;
                text.push(letter);
            }
        }
        text
    }

    fn describe(&self) -> String {
        "letters of KEAg$lshzxetmnoc".into()
    }
}
