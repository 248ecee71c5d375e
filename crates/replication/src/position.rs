//! The position in a stream at which a snapshot was taken, as RDB files carry it.

use std::str::FromStr;

use darter_rdb::Extras;
use darter_store::DbIndex;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReplicationPosition {
    pub id: String,
    pub offset: u64,
    /// The database that the stream has selected there.
    pub db: DbIndex,
}

impl ReplicationPosition {
    /// The length of an id, in hexadecimal digits.
    pub const ID_LEN: usize = 40;

    /// Returns `None` unless the id and the offset are both well formed.
    pub fn parse(id: &str, offset: &str) -> Option<Self> {
        let offset = offset.parse::<i64>().ok()?.try_into().ok()?;
        Self::is_id(id).then(|| ReplicationPosition { id: id.into(), offset, db: DbIndex(0) })
    }

    pub fn is_id(text: &str) -> bool {
        text.len() == Self::ID_LEN && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
    }

    pub fn read(extras: &Extras) -> Option<Self> {
        let (id, offset): (String, String) =
            (aux_field(extras, "repl-id")?, aux_field(extras, "repl-offset")?);
        Some(Self::parse(&id, &offset)?.in_database_of(extras))
    }

    pub fn in_database_of(self, extras: &Extras) -> Self {
        ReplicationPosition {
            db: DbIndex(aux_field(extras, "repl-stream-db").unwrap_or(0)),
            ..self
        }
    }

    pub fn aux_fields(&self) -> [(&'static str, String); 3] {
        [
            ("repl-stream-db", self.db.0.to_string()),
            ("repl-id", self.id.clone()),
            ("repl-offset", self.offset.to_string()),
        ]
    }
}

fn aux_field<T: FromStr>(extras: &Extras, name: &str) -> Option<T> {
    let (_, value) = extras.aux.iter().find(|(it, _)| it == name.as_bytes())?;
    str::from_utf8(value).ok()?.parse().ok()
}
