//! Each server was given `fixtures/commands.txt`, and refused the commands that it lacks.

use darter_rdb::*;
use darter_store::Value;

use crate::contents::{Contents, describe, limits};

pub const REDIS_6: &[u8] = include_bytes!("../fixtures/redis-6.0.rdb");
pub const REDIS_7: &[u8] = include_bytes!("../fixtures/redis-7.0.rdb");
pub const REDIS_8: &[u8] = include_bytes!("../fixtures/redis-8.10.rdb");
pub const VALKEY: &[u8] = include_bytes!("../fixtures/valkey-9.1.rdb");
pub const DARTER: &[u8] = include_bytes!("../fixtures/darter.rdb");
pub const ALL: [&[u8]; 5] = [REDIS_6, REDIS_7, REDIS_8, VALKEY, DARTER];

type Expected = &'static [(&'static str, &'static str)];

const EVERYWHERE: Expected = &[
    ("0 text", "string hello @4000000000000"),
    ("0 number", "string -70000"),
    ("0 compressed", "string LONG"),
    ("0 list", "list a 1 -200 70000 -9000000 3000000000 LONG"),
    ("0 integers", "set -1 5 70000"),
    ("0 set", "set 7 a b"),
    ("0 large-set", "set LONG a"),
    ("0 zset", "zset a=1 b=2.5 c=inf"),
    ("0 large-zset", "zset a=-inf LONG=0.1"),
    ("0 hash", "hash a=1 b=two"),
    ("0 large-hash", "hash a=1 b=LONG"),
    (
        "0 stream",
        "stream 1-5 a=1 3-0 a=3 4-0 b=4 c=5 group/owner/1-5@1000x4 group/owner/3-0@1000x4",
    ),
    ("2 other", "string database"),
    ("3 template", "hash a=1 b=two"),
    ("3 large-template", "hash a=1 b=LONG"),
];

const FIELD_DEADLINES: Expected = &[
    ("3 timed", "hash a=1@4000000000000 b=2"),
    ("3 large-timed", "hash a=1@4000000000000 b=2@4000000000007 c=LONG"),
];

fn read(file: &[u8]) -> Contents {
    Contents::read(file, Checksum::On).unwrap()
}

fn expect(file: &[u8], expected: Expected) {
    let found = read(file).describe();
    for (key, value) in expected {
        assert_eq!(found[*key], *value, "{key} in {}", file[..9].escape_ascii());
    }
}

#[test]
fn every_version_is_read() {
    for file in ALL {
        expect(file, EVERYWHERE);
        assert_eq!(read(file).extras.functions.len(), usize::from(file != REDIS_6));
    }
    expect(DARTER, FIELD_DEADLINES);
    expect(VALKEY, FIELD_DEADLINES);
    expect(REDIS_8, FIELD_DEADLINES);
    expect(REDIS_8, &[("3 released", "stream 4000000000000-0 a=1 group//4000000000000-0@0x4")]);
}

#[test]
fn what_is_written_reads_the_same() {
    for (file, format) in ALL.into_iter().zip([
        Format::Common,
        Format::Common,
        Format::Redis,
        Format::Valkey,
        Format::Redis,
    ]) {
        let original = read(file);
        let copy = read(&original.write(format));
        assert_eq!(copy.describe(), original.describe());
        assert_eq!(copy.extras.functions, original.extras.functions);
    }
}

#[test]
fn what_is_dumped_is_restored() {
    let contents = read(REDIS_8);
    contents.each(|_, entry| {
        let copy = payload::restore(&payload::dump(entry.value(), Compression::On), &limits());
        assert_eq!(describe(Value::Object(&copy.unwrap())), describe(entry.value()));
    });
    let functions = payload::dump_functions(&contents.extras.functions, Compression::On);
    assert_eq!(payload::restore_functions(&functions).unwrap(), contents.extras.functions);
}

#[test]
fn a_template_travels_in_its_payload() {
    let dumped = b"\x1d\x00\x12\x12\x00\x00\x00\x02\x00\x83age\x04\x84name\x05\xff\x0f\x0f\x00\x00\
                   \x00\x03\x00\x00\x01\x01\x01\x82n1\x03\xff\x0f\x00\xbe\xdd*\xeb\xf5\xe2\xc7\xe7";
    let hash = payload::restore(dumped, &limits()).unwrap();
    assert_eq!(describe(Value::Object(&hash)), "hash age=1 name=n1");
}

#[test]
fn commands_after_a_file_are_left_unread() {
    let file = [REDIS_7, b"*1"].concat();
    let mut rest = &file[..];
    let mut reader = Reader::new(&mut rest, Checksum::On).unwrap();
    while reader.next_batch().unwrap().is_some() {}
    assert_eq!(rest, b"*1");
}
