//! The file and the command line.

use darter_config::{Setting, Settings};

use crate::{get, load, load_files};

#[test]
fn a_file_may_come_from_any_editor() {
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        "\u{feff}# caf\u{e9}\r\nport 7\r\n".encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    for text in [
        &b"port 7"[..],
        b"\xef\xbb\xbfport 7\r\n",
        b"# it's caf\xe9\n\n\t PORT\t \"7\" \n",
        b"# comment\rport 7\r",
        &utf16(u16::to_le_bytes),
        &utf16(u16::to_be_bytes),
    ] {
        assert_eq!(load(text).unwrap().port, 7, "{}", text.escape_ascii());
    }
}

#[test]
fn lines_mean_what_they_do_in_redis() {
    for (text, name, value) in [
        ("maxmemory 2GB", "maxmemory", "2147483648"),
        ("requirepass \"a b\\x21#\"", "requirepass", "a b!#"),
        ("requirepass 'it\\'s'", "requirepass", "it's"),
        ("slaveof host 1", "replicaof", "host 1"),
        ("hash-max-ziplist-entries 5", "hash-max-listpack-entries", "5"),
        ("timeout 1\ntimeout 2", "timeout", "2"),
        ("bind 127.0.0.1 -::1", "bind", "127.0.0.1 -::1"),
        ("unixsocketperm 770", "unixsocketperm", "770"),
        ("save 900 1\nsave 300 10", "save", "900 1 300 10"),
        ("save 900 1\nsave \"\"\nsave 5 5", "save", "5 5"),
        ("save \"\"", "save", ""),
        ("oom-score-adj-values 1 2 3", "oom-score-adj-values", "1 2 3"),
        (
            "client-output-buffer-limit normal 1k 0 0\nclient-output-buffer-limit replica 0 2 3",
            "client-output-buffer-limit",
            "normal 1000 0 0 slave 0 2 3 pubsub 33554432 8388608 60",
        ),
    ] {
        assert_eq!(get(&load(text).unwrap(), name), value, "{text}");
    }
}

#[test]
fn users_and_renamed_commands_are_kept() {
    let settings = load("user a off\nuser a on >pw\nrename-command KEYS \"\"").unwrap();
    assert_eq!(settings.user, [[&b"a"[..], b"on", b">pw"]]);
    assert_eq!(settings.rename_command, [(b"KEYS".to_vec(), Vec::new())]);
}

#[test]
fn a_bad_line_is_named_with_its_value_unless_that_is_secret() {
    for (line, complaint) in [
        ("prot 1", "unknown setting 'prot'"),
        ("port 65536", "port '65536': argument must be between 0 and 65535 inclusive"),
        ("port", "port: wrong number of arguments"),
        ("requirepass two words", "requirepass: wrong number of arguments"),
        ("requirepass \"open", "unbalanced quotes"),
        ("dbfilename ../x", "dbfilename '../x': dbfilename can't be a path, just a filename"),
        ("cluster-enabled yes", "cluster-enabled 'yes': not supported: there is no cluster mode"),
        ("loadmodule x.so", "loadmodule 'x.so': not supported: there are no modules"),
        ("include @/main.conf", "include: files include each other without end"),
        ("include @/none", "cannot read @/none: No such file or directory (os error 2)"),
    ] {
        let error = load(format!("# first\r\n\r\n{line}")).unwrap_err();
        assert_eq!(error, format!("@/main.conf:3: {complaint}"));
    }
}

#[test]
fn every_error_is_listed_once_up_to_fifty() {
    let files = [("main.conf", &b"include @/bad\ninclude @/bad\nport x"[..]), ("bad", b"nope")];
    let errors = load_files(&files, &["--timeout"]).unwrap_err();
    let places: Vec<_> = errors.lines().map(|line| line.split(": ").next().unwrap()).collect();
    assert_eq!(places, ["@/bad:1", "@/main.conf:3", "command line"]);
    assert_eq!(load("nope\n".repeat(51)).unwrap_err().lines().count(), 50);
    assert_eq!(load("include @/main.conf\n".repeat(10)).unwrap_err().lines().count(), 1);
}

#[test]
fn inert_settings_share_one_warning_unless_they_have_their_default() {
    let file = b"io-threads 4\nhz 20\nio-threads 8\ncluster-enabled no\nactivedefrag NO";
    let loaded = load_files(&[("main.conf", file)], &[]).unwrap();
    assert_eq!(loaded.warnings, ["these settings have no effect in Darter: hz, io-threads"]);
    assert_eq!(get(&loaded.settings, "io-threads"), "8");
    assert_eq!(loaded.settings.inert_warning(&loaded.settings), None);
    assert_eq!(Settings::default().inert_warning(&loaded.settings), None);
}

#[test]
fn a_module_that_comes_with_redis_is_passed_over() {
    let loaded = load_files(&[], &["--loadmodule", "/usr/local/lib/redis/modules//rejson.so"]);
    let warning = "the module rejson is not loaded, so its commands are unknown";
    assert_eq!(loaded.unwrap().warnings, [warning]);
}

#[test]
fn a_lenient_setting_takes_a_bad_value_for_its_default_at_start_up() {
    for (name, good, default) in [
        ("repl-diskless-load", "swapdb", "disabled"),
        ("propagation-error-behavior", "panic", "ignore"),
        ("log-format", "json", "legacy"),
        ("syslog-facility", "user", "local0"),
    ] {
        assert_eq!(get(&load(format!("{name} {good}")).unwrap(), name), good);
        for bad in ["yes", "\"\"", "two words"] {
            let file = format!("{name} {good}\n{name} {bad}");
            let loaded = load_files(&[("main.conf", file.as_bytes())], &[]).unwrap();
            assert_eq!(get(&loaded.settings, name), default);
            let warning = &loaded.warnings[0];
            assert!(warning.starts_with(name) && warning.ends_with(&format!("'{default}'")));
        }
        let setting = Setting::named(name.as_bytes()).unwrap();
        assert!(setting.set(&mut Settings::default(), b"yes").is_err());
    }
}

#[test]
fn included_files_are_read_in_place_and_in_order() {
    let main = ("main.conf", &b"port 1\ndir @\ninclude *.inc\ninclude *.none\ntimeout 3"[..]);
    let files = [main, ("b.inc", b"port 3\ntimeout 1"), ("a.inc", b"port 2")];
    let settings = load_files(&files, &[]).unwrap().settings;
    assert_eq!((settings.port, settings.timeout), (3, 3));

    let error = load_files(&[main, ("a.inc", b"\nnope")], &[]).unwrap_err();
    assert_eq!(error, "@/a.inc:2: unknown setting 'nope'");
}

#[test]
fn includes_nest_sixteen_deep() {
    let nested = |depth: usize| {
        let texts: Vec<_> = (0..depth).map(|n| format!("include @/{}", n + 1)).collect();
        let names: Vec<_> = (0..=depth).map(|n| n.to_string()).collect();
        let texts = texts.iter().map(String::as_bytes).chain([&b""[..]]);
        load_files(&names.iter().map(String::as_str).zip(texts).collect::<Vec<_>>(), &[])
    };
    assert!(nested(16).is_ok());
    assert!(nested(17).is_err());
}

#[test]
fn options_override_the_file() {
    for (options, name, value) in [
        (&["--port", "2"][..], "port", "2"),
        (&["--port=2"], "port", "2"),
        (&["--port 2"], "port", "2"),
        (&["--replicaof", "host", "2"], "replicaof", "host 2"),
        (&["--replicaof", "host 2"], "replicaof", "host 2"),
        (&["--requirepass", "--secret"], "requirepass", "--secret"),
        (&["--list-max-listpack-size", "-1"], "list-max-listpack-size", "-1"),
        (&["--save", ""], "save", ""),
        (&["--save", "--port", "2"], "save", ""),
        (&["--save", "2 2"], "save", "1 1 2 2"),
        (&["--save \"\""], "save", ""),
        (&["--save", "''"], "save", ""),
        (&["--requirepass \"a b\"\n"], "requirepass", "a b"),
        (&["port", "2"], "port", "2"),
        // Redis refuses these.
        (&["--requirepass a b"], "requirepass", "a b"),
        (&["--requirepass a\nb"], "requirepass", "a\nb"),
        (&["--requirepass it's"], "requirepass", "it's"),
        (&["--requirepass='a'"], "requirepass", "'a'"),
        (&["--requirepass ", "--port", "2"], "requirepass", ""),
        (&["--requirepass", "-"], "requirepass", "-"),
    ] {
        let loaded = load_files(&[("main.conf", b"port 1\nsave 1 1")], options).unwrap();
        assert_eq!(get(&loaded.settings, name), value, "{options:?}");
    }
}

#[test]
fn a_bad_option_is_named() {
    let error = |options| load_files(&[("main.conf", b"")], options).unwrap_err();
    assert_eq!(error(&["--nope", "1"]), "command line: unknown setting 'nope'");
    assert_eq!(error(&["port"]), "command line: port: wrong number of arguments");
}

#[test]
fn a_relative_dir_starts_from_the_one_before_if_it_is_there() {
    assert_eq!(get(&load("dir /\ndir tmp\ndir ./").unwrap(), "dir"), "/tmp");
    let own = std::env::current_dir().unwrap().join("tests/config");
    assert_eq!(load("dir @\ndir tests/config").unwrap().dir, own);
}

#[test]
fn a_file_name_keeps_its_quotes_if_only_that_file_is_there() {
    let name = |files: &[(&str, &[u8])]| {
        let loaded = load_files(files, &["--dbfilename 'a.rdb'"]).unwrap();
        (loaded.settings.dbfilename, loaded.warnings.len())
    };
    let main = ("main.conf", &b"dir @"[..]);
    assert_eq!(name(&[main]), ("a.rdb".into(), 0));
    assert_eq!(name(&[main, ("'a.rdb'", b"")]), ("'a.rdb'".into(), 1));
}

#[test]
fn a_password_that_has_slipped_into_another_option_is_not_repeated() {
    for options in [
        &["--maxmemory 1gb --requirepass SECRET"][..],
        &["--appendonly", "--requirepass", "SECRET"],
        &["--appendonly", "--requirepass=SECRET"],
        &["--appendonly", "yes", "-requirepass", "SECRET"],
    ] {
        assert!(!load_files(&[], options).unwrap_err().contains("SECRET"), "{options:?}");
    }
}

#[test]
fn a_relative_dir_stays_where_it_has_data() {
    let own = std::env::current_dir().unwrap();
    assert_eq!(load("dir @\ndir .\ndbfilename Cargo.toml").unwrap().dir, own);
    assert_ne!(load("dir @\ndir .\ndir @\ndbfilename Cargo.toml").unwrap().dir, own);
}
