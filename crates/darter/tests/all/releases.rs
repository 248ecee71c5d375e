//! Files that earlier releases wrote must open whole. docs/persistence.md says how they were made.

use std::fs;
use std::path::Path;

use crate::server::Darter;

/// A command, and the strings and numbers of its reply.
type Expected = &'static [(&'static str, &'static str)];

/// What `types.txt` leaves.
const TYPES: Expected = &[
    ("GET text", "hello"),
    ("PEXPIRETIME text", "4000000000000"),
    ("GET number", "-70000"),
    ("PEXPIRETIME number", "-1"),
    ("GETRANGE compressed 98 200", "\0x"),
    ("LRANGE list 0 -1", "a 1 -200 70000"),
    ("SORT set ALPHA", "7 a b"),
    ("ZRANGE zset 0 -1 WITHSCORES", "a 1 b 2.5 c inf"),
    ("HGETALL hash", "a 1 b two"),
    ("PEXPIRETIME hash", "4000000000001"),
    ("BITPOS bitmap 1", "9"),
    ("PFCOUNT counter", "3"),
    ("GEOHASH places Palermo", "sqc8b49rny0"),
    ("XRANGE stream - +", "1-5 a 1 3-0 b 3 c 4"),
    ("XPENDING stream group", "1 1-5 1-5 owner 1"),
    ("EVAL return(redis.call('XPENDING','stream','group','-','+',1)[1][4]) 0", "4"),
    ("EVAL return(redis.call('XINFO','STREAM','stream')[10]) 0", "2-0"),
    ("EVAL return(redis.call('XINFO','GROUPS','stream')[1][10]) 0", "1"),
    ("FCALL one 0", "1"),
    ("SELECT 15", "OK"),
    ("GET other", "database"),
];

/// What `fields.txt` adds.
const FIELDS: Expected = &[
    ("SELECT 0", "OK"),
    ("HGETALL timed", "a 1 b 2"),
    ("HPEXPIRETIME timed FIELDS 2 a b", "4000000000007 -1"),
];

/// What `writes.txt` adds.
const WRITES: Expected = &[
    ("EXISTS gone", "0"),
    ("GET overdue", "1"),
    ("LRANGE queue 0 -1", "second"),
    ("LRANGE taken 0 -1", "first"),
    ("SMEMBERS later-set", "a"),
    ("ZRANGE later-zset 0 -1 WITHSCORES", "a 3"),
    ("HPEXPIRETIME later-hash FIELDS 1 a", "4000000000009"),
    ("XRANGE later-stream - +", "7-0 a 1"),
    ("XPENDING later-stream group", "1 7-0 7-0 reader 1"),
    ("FCALL two 0", "2"),
    ("GET renamed", "1"),
    ("SELECT 1", "OK"),
    ("GET float", "1.5"),
];

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() { copy_folder(&from, &to) } else { _ = fs::copy(from, to).unwrap() }
    }
}

fn open(folder: &str, arguments: &[&str]) -> Darter {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(folder);
    Darter::start_with(arguments, |command| {
        copy_folder(&folder, command.get_current_dir().unwrap());
    })
}

/// `boundaries` are the streams whose listpack has a back length of the older form.
fn expect(darter: &Darter, keys: usize, boundaries: &[&str], parts: &[Expected]) {
    let mut client = darter.client();
    let mut ask = |command: &str| {
        let reply = client.call(&Vec::from_iter(command.split(' ')));
        let lines = reply.lines().filter(|line| !line.starts_with(['*', '$']));
        Vec::from_iter(lines.map(|line| line.trim_start_matches([':', '+']))).join(" ")
    };
    assert_eq!(ask("DBSIZE"), keys.to_string());
    for key in boundaries {
        let entries = ask(&format!("XRANGE {key} - +"));
        assert!(entries == format!("1-1 f {} g after", "x".repeat(16_378)), "{key}");
    }
    for (command, expected) in parts.concat() {
        assert_eq!(ask(command), expected, "{command}");
    }
}

#[test]
fn a_snapshot_of_version_11_opens() {
    expect(&open("0e3a7b9/rdb-11", &[]), 12, &["boundary"], &[TYPES]);
}

#[test]
fn a_snapshot_of_version_12_opens() {
    expect(&open("0e3a7b9/rdb-12", &[]), 13, &["boundary"], &[TYPES, FIELDS]);
}

/// The log has the original names, and goes on in a form that opens again.
#[test]
fn an_append_only_folder_opens_whatever_is_renamed() {
    for renames in
        ["--rename-command incr bump", "--rename-command incr bump --rename-command decr incr"]
    {
        let arguments =
            Vec::from_iter(["--appendonly", "yes"].into_iter().chain(renames.split(' ')));
        let first = open("0e3a7b9/aof", &arguments);
        let mut client = first.client();
        assert_eq!(client.call(&["BUMP", "added"]), ":1\r\n");
        assert_eq!(client.call(&["WAITAOF", "1", "0", "0"]), "*2\r\n:1\r\n:0\r\n");
        let second = Darter::start_with(&arguments, |command| {
            let folder = command.get_current_dir().unwrap();
            copy_folder(&first.path("appendonlydir"), &folder.join("appendonlydir"));
        });
        for darter in [first, second] {
            expect(&darter, 23, &["boundary", "restored"], &[TYPES, FIELDS, WRITES]);
            assert_eq!(darter.client().call(&["GET", "added"]), "$1\r\n1\r\n");
        }
    }
}
