//! Numeric settings at the ends of their ranges.

use darter_config::{Access, Effect, Setting, Settings};

use crate::client::{Client, bulk};
use crate::server::{Darter, wait_until};

/// The ends of every range that a setting has, in rising order.
const ENDS: [i128; 12] = [
    i64::MIN as i128,
    i32::MIN as i128,
    -1,
    0,
    1,
    64,
    1 << 20,
    i32::MAX as i128,
    2 << 30,
    u32::MAX as i128,
    i64::MAX as i128,
    u64::MAX as i128,
];

/// Commands that read most of the numeric settings. Any reply will do, since a limit may refuse
/// them.
const WORK: &str = "SET s v EX 100; APPEND s w; GET s; SETBIT b 99 1; LCS s b; HSET h a 1 b 2; \
    HRANDFIELD h -3; RPUSH l 3 1 2; LINSERT l BEFORE 1 4; SORT l; SADD i 1 2; SADD t a b; \
    ZADD z 1 a 2 b; PFADD p a b; XADD x MAXLEN ~ 1 * a 1; XTRIM x MAXLEN ~ 0; COPY l m; \
    OBJECT FREQ s; EVAL return(1) 0; AUTH nobody nothing; CLIENT TRACKING ON; GET s; \
    CLIENT TRACKING OFF; MEMORY STATS; MEMORY DOCTOR; LATENCY DOCTOR; INFO everything; \
    DEBUG RELOAD; FLUSHALL";

fn work(client: &mut Client) {
    for command in WORK.split("; ") {
        client.call(&command.split(' ').collect::<Vec<_>>());
    }
}

/// The values that `setting` accepts, with each of [`ENDS`] for its numbers.
fn extremes(setting: &Setting) -> Vec<String> {
    let pattern = match setting.name.as_str() {
        "save" => "# #",
        "client-output-buffer-limit" => "normal # # # pubsub # # # replica # # #",
        "latency-tracking-info-percentiles" => "#",
        name if name == "threads" || name.ends_with("port") => return Vec::new(),
        _ if setting.effect == Effect::Honoured && setting.default.parse::<i64>().is_ok() => "#",
        _ => return Vec::new(),
    };
    let values = ENDS.iter().map(|end| pattern.replace('#', &end.to_string()));
    values.filter(|value| setting.set(&mut Settings::default(), value.as_bytes()).is_ok()).collect()
}

const BASE: [&str; 4] = ["--enable-debug-command", "yes", "--maxmemory-policy", "allkeys-lfu"];

#[test]
fn it_starts_and_replicates_with_every_setting_at_its_lowest_or_its_highest() {
    for end in [<[String]>::first, <[String]>::last] {
        let flags = Setting::all().iter().filter_map(|setting| {
            Some([format!("--{}", setting.name), end(&extremes(setting))?.clone()])
        });
        let flags: Vec<String> = flags.flatten().collect();
        let mut arguments: Vec<&str> = flags.iter().map(String::as_str).collect();
        // A replica is a second client.
        let lowest = arguments.windows(2).position(|pair| pair == ["--maxclients", "1"]);
        arguments.extend(lowest.map(|_| ["--maxclients", "10"]).into_iter().flatten());
        arguments.extend(BASE.into_iter().chain(["--appendonly", "yes"]));
        let (primary, replica) = (Darter::start(&arguments), Darter::start(&arguments));
        let (mut writer, mut reader) = (primary.client(), replica.client());
        reader.ok(&["REPLICAOF", "127.0.0.1", &primary.port.to_string()]);
        wait_until(|| reader.info("master_link_status") == "up");
        work(&mut writer);
        writer.ok(&["CONFIG", "SET", "min-replicas-to-write", "0"]);
        writer.ok(&["SET", "key", "value"]);
        wait_until(|| reader.call(&["GET", "key"]) == bulk("value"));
    }
}

#[test]
fn config_set_takes_or_refuses_every_extreme() {
    let darter = Darter::start(&BASE);
    let mut client = darter.client();
    for setting in Setting::all().iter().filter(|it| it.access == Access::Mutable) {
        let original = String::from_utf8(setting.get(&Settings::default())).unwrap();
        let values = extremes(setting);
        for value in values.iter().take(2).chain(values.last()) {
            println!("{} {value}", setting.name);
            let reply = client.call(&["CONFIG", "SET", &setting.name, value]);
            assert!(reply == "+OK\r\n" || reply.contains(&setting.name), "{reply}");
            work(&mut client);
            client.call(&["CONFIG", "SET", &setting.name, &original]);
        }
    }
}

#[test]
fn the_last_of_two_billion_databases_is_like_any_other() {
    let darter = Darter::start(&[&BASE[..], &["--databases", "2147483647"]].concat());
    let mut client = darter.client();
    assert!(client.call(&["SELECT", "2147483647"]).starts_with("-ERR DB index is out of range"));
    client.ok(&["SELECT", "2147483646"]);
    client.ok(&["SET", "key", "value"]);
    let digest = client.call(&["DEBUG", "DIGEST"]);
    client.ok(&["DEBUG", "RELOAD"]);
    assert_eq!(client.call(&["DEBUG", "DIGEST"]), digest);
    assert!(client.info("db2147483646").starts_with("keys=1,"));
    assert!(client.call(&["MEMORY", "STATS"]).contains("db.2147483646"));
    client.ok(&["SWAPDB", "0", "2147483646"]);
    assert_eq!(darter.client().call(&["MOVE", "key", "5000"]), ":1\r\n");
    assert!(client.info("db5000").starts_with("keys=1,"));
    client.ok(&["FLUSHALL"]);
    assert!(!client.call(&["INFO", "keyspace"]).contains("keys="));
}
