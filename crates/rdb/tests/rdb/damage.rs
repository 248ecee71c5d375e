//! Damaged and unsupported input.

use darter_rdb::*;

use crate::contents::{Contents, limits};
use crate::fixtures::{ALL, REDIS_8};

fn refusal(file: &[u8]) -> String {
    Contents::read(file, Checksum::On).err().expect("the file is bad").to_string()
}

#[test]
fn a_refusal_says_where_and_why() {
    let cases: [(&[u8], &str); 12] = [
        (b"REDIS0011\xf7\x00\x06", "at offset 12: corrupt module record"),
        (
            b"REDIS0013\xf3\x01\x00\x82\x10\x04",
            "at offset 15: a key has metadata of the class 'BBCC', whose module forbids dropping it",
        ),
        (b"REDIS0002\x09\x01k\x07\x02\x01a\x01\x00b\xff\xff", "at offset 20: corrupt zipmap"),
        (
            b"REDIS0004\x14\x01k\x0a\x0a\x00\x00\x00\x01\x00\x81a\x03\xff\xff",
            "at offset 23: corrupt listpack",
        ),
        (b"something else", "at offset 0: this is not an RDB file"),
        (b"REDIS0016", "at offset 9: RDB version 16 is not supported"),
        (b"REDIS0015\x1c", "at offset 10: the arrays of Redis 8.8 are not supported"),
        (b"REDIS0011\x63", "at offset 10: unknown type 99"),
        (b"REDIS0011\xff12345678", "at offset 18: the checksum is wrong"),
        (
            b"REDIS0011\x00\x01k\x81\xff\xff\xff\xff\xff\xff\xff\xffv",
            "at offset 22: the data ends too soon",
        ),
        (
            b"REDIS0004\x02\x01k\x02\x01a\x01a\xff",
            "at offset 17: corrupt set: a member appears twice",
        ),
        (
            b"REDIS0011\x07\x01k\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03",
            "at offset 21: data of the module 'ReJSON-RL' is not supported, as in the key 'k'",
        ),
    ];
    for (file, expected) in cases {
        assert_eq!(refusal(file), expected);
    }
}

#[test]
fn every_truncation_is_noticed() {
    for len in 0..REDIS_8.len() {
        assert_eq!(refusal(&REDIS_8[..len]), format!("at offset {len}: the data ends too soon"));
    }
}

#[test]
fn a_string_may_be_as_long_as_the_limit() {
    let dumped = payload::dump(darter_store::Value::Inline(&[0; 100]), Compression::On);
    let restore = |string_bytes| payload::restore(&dumped, &Limits { string_bytes, ..limits() });
    assert!(restore(100).is_ok());
    assert!(matches!(restore(99), Err(Error { cause: Cause::TooLong(100), .. })));
}

/// `MUTATIONS=1000000` makes a longer run.
#[test]
fn a_mutated_file_is_refused_or_holds_sound_values() {
    let rounds = std::env::var("MUTATIONS").map_or(2000, |rounds| rounds.parse().unwrap());
    for seed in 0..rounds {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut file = ALL[rng.usize(..ALL.len())].to_vec();
        for _ in 0..rng.usize(1..4) {
            let (at, other) = (rng.usize(9..file.len()), rng.usize(..file.len()));
            match rng.u8(..6) {
                0 => file[at] ^= 1 << rng.u8(..8),
                1 => file[at] = rng.u8(..),
                2 => file[at] = file[other],
                3 => file[at] = [0, 1, 0x7f, 0x80, 0x81, 0xc3, 0xff][rng.usize(..7)],
                4 => drop(file.splice(at..=at, [0x81].into_iter().chain([0xff; 8]))),
                _ => _ = file.remove(at),
            }
        }
        if let Ok(contents) = Contents::read(&file, Checksum::Off) {
            let copy = Contents::read(&contents.write(Format::Redis), Checksum::On);
            assert_eq!(
                copy.map(|copy| copy.describe()).ok(),
                Some(contents.describe()),
                "seed {seed}"
            );
        }
    }
}
