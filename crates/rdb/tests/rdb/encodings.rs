//! Forms that no fixture has: those of the oldest servers, of modules, and of rare sizes.

use darter_rdb::*;
use darter_store::stream::{Id, NodeLimit};
use darter_store::{Item, Object, Stream, Value};

use crate::contents::{Contents, describe, limits};

/// A file whose checksum is zero. One of a version that has none ends before it.
fn file(version: u16, body: &[u8]) -> Vec<u8> {
    [format!("REDIS{version:04}").as_bytes(), body, b"\xff", &[0; 8]].concat()
}

/// The value of the key `k`.
fn value(version: u16, body: &[u8]) -> String {
    Contents::read(&file(version, body), Checksum::On).unwrap().describe().remove("0 k").unwrap()
}

#[test]
fn the_encodings_of_redis_2_are_read() {
    let cases: [(u16, &[u8], &str); 7] = [
        (1, b"\xfd\x00\x00\x00\x7f\x01\x01k\x02\x01a\xc0\x05", "list a 5 @2130706432000"),
        (1, b"\x03\x01k\x02\x01a\x031.5\x01b\xff", "zset b=-inf a=1.5"),
        (2, b"\x09\x01k\x12\x02\x01a\x01\x02b..\x01c\xfe\x01\0\0\0\0d\xff", "hash a=b c=d"),
        (2, b"\x09\x01k\x07\xfe\x01a\x01\x00b\xff", "hash a=b"),
        (2, b"\x0a\x01k\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf8\xff", "list a 7"),
        (2, b"\x0c\x01k\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf8\xff", "zset a=7"),
        (4, b"\x0d\x01k\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf8\xff", "hash a=7"),
    ];
    for (version, body, expected) in cases {
        assert_eq!(value(version, body), expected);
    }
}

#[test]
fn a_pending_entry_that_no_consumer_has_is_kept() {
    let id = u128::from(Id { ms: 1, seq: 1 }).to_be_bytes();
    let group = [&b"\x01g\x01\x01\x01"[..], &id, &5i64.to_le_bytes(), b"\x02\x00"].concat();
    let body = [b"\x0f\x01k\x00\x00\x01\x01\x01", &group[..]].concat();
    assert_eq!(value(9, &body), "stream g//1-1@5x2");
}

#[test]
fn records_of_modules_that_hold_no_key_are_skipped() {
    let items = b"\x02\x01\x01\x40\x80\x031234\x0412345678\x05\x02ab\x05\xc0\x07\x00";
    let record = [&b"\xf7\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03"[..], items].concat();
    let metadata = [&b"\xf3\x01\x01\x82\x10\x04"[..], items].concat();
    let key = [&b"\xfc\x07\0\0\0\0\0\0\0"[..], &metadata, b"\x00\x01k\x01v"].concat();
    let body = [&record[..], &key, &record].concat();
    assert_eq!(value(13, &body), "string v @7");

    let file = file(13, &body);
    let mut reader = Reader::new(&file[..], Checksum::On).unwrap();
    while reader.next_batch().unwrap().is_some() {}
    assert!(reader.skipped_modules().eq(["BBCC", "ReJSON-RL"]));
}

#[test]
fn a_payload_may_have_metadata_and_no_checksum() {
    let dumped = [&b"\xf3\x01\x01\x82\x10\x04\x02\x01\x00\x00\x01v\x0d\x00"[..], &[0; 8]].concat();
    assert_eq!(describe(Value::Object(&payload::restore(&dumped, &limits()).unwrap())), "string v");
}

/// The payload of a stream whose one value is a listpack item of `item_bytes`.
fn dumped_stream(item_bytes: usize) -> (Object, Vec<u8>) {
    const HEAD_BYTES: usize = 5;
    let (mut stream, text) = (Stream::default(), vec![b'x'; item_bytes - HEAD_BYTES]);
    let fields = [(&b"f"[..], &text[..]), (b"g", b"after")];
    let fields = fields.map(|(name, value)| (Item::of(name), Item::of(value)));
    stream.log.push(Id { ms: 1, seq: 1 }, fields.into_iter(), NodeLimit { entries: 0, bytes: 0 });
    let object = Object::from(stream);
    let payload = payload::dump(Value::Object(&object), Compression::Off);
    (object, payload)
}

#[test]
fn a_back_length_is_written_as_redis_8_does() {
    let cases: [(usize, &[u8]); 5] = [
        (16_382, b"\x7f\xfe"),
        (16_383, b"\x7f\xff"),
        (16_384, b"\x01\x80\x80"),
        (2_097_151, b"\x7f\xff\xff"),
        (2_097_152, b"\x01\x80\x80\x80"),
    ];
    for (item_bytes, back_length) in cases {
        let (object, payload) = dumped_stream(item_bytes);
        let expected = [b"x", back_length, b"\x85after"].concat();
        assert!(payload.windows(expected.len()).any(|it| it == expected), "{item_bytes}");
        let copy = payload::restore(&payload, &Limits { string_bytes: 4 << 20, ..limits() });
        assert!(describe(Value::Object(&copy.unwrap())) == describe(Value::Object(&object)));
    }
}

#[test]
fn a_back_length_is_read_in_both_forms() {
    let text = [b'y'; 16_378];
    for back_length in [&b"\x7f\xff"[..], b"\x00\xff\xff"] {
        let items = [b"\x02\0\xf0\xfa\x3f\0\0", &text[..], back_length, b"\x81a\x02\xff"].concat();
        let size = 4 + items.len() as u32;
        let node = [&size.to_be_bytes()[..], &size.to_le_bytes(), &items].concat();
        let found = value(11, &[b"\x12\x01k\x01\x02\x80", &node[..]].concat());
        assert!(found == format!("list {} a", text.escape_ascii()), "{back_length:?}");
    }
}
