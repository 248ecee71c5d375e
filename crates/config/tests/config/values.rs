//! CONFIG GET and CONFIG SET.

use std::collections::HashSet;

use darter_config::{Privilege, Setting, Settings};

use crate::get;

fn set(changes: &[(&str, &str)], privilege: Privilege) -> Result<Settings, String> {
    let changes = changes.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes()));
    Settings::default().with_changes(changes, privilege).map_err(|error| error.to_string())
}

#[test]
fn names_are_unique_and_defaults_canonical() {
    let mut names = HashSet::new();
    let mut settings = Settings::default();
    for setting in Setting::all() {
        assert!(setting.names().all(|name| names.insert(name)), "{}", setting.name);
        setting.set(&mut settings, setting.default.as_bytes()).unwrap();
        assert_eq!(get(&settings, &setting.name), setting.default);
    }
}

#[test]
fn values_come_back_in_their_canonical_spelling() {
    for (name, given, shown) in [
        ("maxmemory", "1k", "1000"),
        ("maxmemory", "3Mb", "3145728"),
        ("maxmemory-policy", "ALLKEYS-lfu", "allkeys-lfu"),
        ("maxmemory-clients", "100%", "100%"),
        ("appendonly", "YES", "yes"),
        ("activedefrag", "YES", "yes"),
        ("notify-keyspace-events", "KEA", "AKE"),
        ("notify-keyspace-events", "Egx", "gxE"),
        ("notify-keyspace-events", "cmonEKdtexzhsl$", "$lshzxetdnocKEm"),
        ("shutdown-on-sigint", "force now save", "save now force"),
        ("latency-tracking-info-percentiles", "0.0 99.90", "0 99.9"),
        ("tls-protocols", "tlsv1.3", "TLSv1.3"),
    ] {
        assert_eq!(get(&set(&[(name, given)], Privilege::Ordinary).unwrap(), name), shown);
    }
}

#[test]
fn refusals_give_redis_reasons() {
    for (name, value, reason) in [
        ("timeout", "+1", "argument couldn't be parsed into an integer"),
        ("timeout", "2147483648", "argument must be between 0 and 2147483647 inclusive"),
        ("maxmemory", "-1", "argument must be a memory value"),
        ("maxmemory", "99999999999gb", "argument must be a memory value"),
        ("maxmemory-clients", "101%", "percentage argument must be less or equal to 100"),
        ("appendonly", "true", "argument must be 'yes' or 'no'"),
        ("appendfsync", "x", "argument(s) must be one of the following: everysec, always, no"),
        ("save", "1", "Invalid save parameters"),
        ("Databases", "16", "can't set immutable config"),
        ("dir", "/", "can't set protected config"),
        ("tls-ciphers", "HIGH", "not supported: the cipher suites are fixed"),
    ] {
        assert_eq!(
            set(&[(name, value)], Privilege::Ordinary).unwrap_err(),
            format!("CONFIG SET failed (possibly related to argument '{name}') - {reason}")
        );
    }
    assert_eq!(get(&set(&[("dir", "/")], Privilege::Trusted).unwrap(), "dir"), "/");
}

#[test]
fn names_are_checked_before_values() {
    let error = |changes| set(changes, Privilege::Ordinary).unwrap_err();
    assert_eq!(
        error(&[("hz", "abc"), ("nope", "1")]),
        "Unknown option or number of arguments for CONFIG SET - 'nope'"
    );
    let twice = error(&[("slave-priority", "x"), ("replica-priority", "2")]);
    assert!(twice.ends_with("'replica-priority') - duplicate parameter"), "{twice}");
}

#[test]
fn each_name_is_selected_once() {
    let prefix = |pattern: &[u8], name: &[u8]| name.starts_with(&pattern[..pattern.len() - 1]);
    let patterns = ["LFU-log-factor", "lfu*", "nope", "slave-pri*"].map(str::as_bytes);
    let expected = [("LFU-log-factor", "10"), ("lfu-decay-time", "1"), ("slave-priority", "100")];
    assert_eq!(
        Settings::default().select(patterns, prefix),
        expected.map(|(name, value)| (name.as_bytes(), Vec::from(value)))
    );
}
