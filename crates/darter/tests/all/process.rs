//! Flags, the log, and life as a service.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::process::Command;

use darter_config::{Effect, Setting};
use nix::sys::signal::Signal;

use crate::client::{Client, bulk};
use crate::server::{Darter, READY, TIMEOUT, binary, on_both, wait_until};

/// The exit status, and all that was printed.
fn run(arguments: &[&str]) -> (i32, String) {
    let output = binary().args(arguments).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

#[test]
fn help_lists_every_setting() {
    let (status, help) = run(&["--help"]);
    assert_eq!(status, 0);
    for setting in Setting::all().iter().filter(|it| it.effect == Effect::Honoured) {
        assert!(help.contains(&format!("  --{} <", setting.name)), "{}", setting.name);
    }
}

#[test]
fn the_version_has_both_of_redis_s_flags() {
    for flag in ["-v", "--version"] {
        assert_eq!(run(&[flag]), (0, format!("darter {} v=8.4.0\n", env!("CARGO_PKG_VERSION"))));
    }
}

#[test]
fn the_version_has_the_form_of_the_name_that_it_runs_under() {
    for (name, form) in [("/usr/bin/redis-server", "Redis"), ("valkey-server", "Valkey")] {
        let line = binary().arg0(name).arg("--version").output().unwrap().stdout;
        assert!(line.starts_with(format!("{form} server v=8.4.0 sha=").as_bytes()));
    }
}

#[test]
fn ps_shows_a_title_and_no_password() {
    let shown = |darter: &Darter| {
        let line = fs::read_to_string(format!("/proc/{}/cmdline", darter.child.id())).unwrap();
        line.trim_end_matches('\0').to_owned()
    };
    let darter = Darter::start(&["--masterauth", "secret"]);
    let program = env!("CARGO_BIN_EXE_darter");
    assert_eq!(shown(&darter), format!("{program} 127.0.0.1:{}", darter.port));
    darter.client().ok(&["CONFIG", "SET", "proc-title-template", "cache {tls-port}"]);
    assert_eq!(shown(&darter), "cache 0");
    darter.client().ok(&["CONFIG", "SET", "proc-title-template", &"x".repeat(5000)]);
    assert_eq!(shown(&darter), program);
    assert!(shown(&Darter::start(&["--set-proc-title", "no"])).contains("--port"));
}

#[test]
fn a_second_interrupt_ends_a_shutdown_that_has_to_wait() {
    let mut darter = Darter::start(&[]);
    darter.client().send("EVAL \"redis.log(redis.LOG_WARNING, 'spins') while 1 do end\" 0\r\n");
    for milestone in ["spins", "shutting down"] {
        wait_until(|| darter.log().contains(milestone));
        darter.signal(Signal::SIGINT);
    }
    assert_eq!(darter.exit_status().code(), Some(1));
}

#[test]
fn config_set_changes_the_log_s_format_and_warns_of_a_setting_without_effect() {
    let darter = Darter::start(&[]);
    darter.client().ok(&["CONFIG", "SET", "log-format", "json", "hz", "20", "dynamic-hz", "yes"]);
    let end = r#""level":"warning","message":"these settings have no effect in Darter: hz"}"#;
    assert!(darter.log().trim_end().ends_with(end));
}

#[test]
fn an_unknown_command_in_the_log_is_named_without_its_arguments() {
    let write_log = |command: &mut Command| {
        let log = command.get_current_dir().unwrap().join("appendonly.aof");
        fs::write(log, "*2\r\n$4\r\nNOPE\r\n$6\r\nsecret\r\n").unwrap();
    };
    let darter = Darter::launch(&["--appendonly", "yes"], write_log, "unknown command 'NOPE'\n");
    assert!(!darter.log().contains("secret"));
}

#[test]
fn hidden_user_data_stays_out_of_the_log() {
    for (hide, is_shown) in [("no", true), ("yes", false)] {
        let arguments = ["--appendonly", "yes", "--hide-user-data-from-log", hide];
        let darter = Darter::start_with(&arguments, |command| {
            let claim = "*6\r\n$6\r\nXCLAIM\r\n$6\r\nsecret\r\n$1\r\ng\r\n$1\r\nc\r\n$1\r\n0\r\n$1\r\n1\r\n";
            fs::write(command.get_current_dir().unwrap().join("appendonly.aof"), claim).unwrap();
        });
        assert!(darter.log().contains("'xclaim' failed: NOGROUP"));
        assert_eq!(darter.log().contains("secret"), is_shown);
    }
}

#[test]
fn check_config_judges_the_settings_and_starts_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("darter.conf").display().to_string();
    let check = |text: &str| {
        fs::write(&file, format!("dir {}\n{text}\n", folder.path().display())).unwrap();
        let verdict = run(&[&file, "--check-config"]);
        assert_eq!(run(&["--check-config", &file]), verdict);
        verdict
    };
    assert_eq!(check("logfile log\npidfile pid"), (0, "The configuration is valid.\n".into()));
    assert_eq!(check("prot 1"), (1, format!("darter: {file}:2: unknown setting 'prot'\n")));
    for (line, complaint) in [
        ("tls-port 1", "tls-port needs tls-cert-file"),
        ("supervised upstart", "upstart is not supported"),
        ("user alice on +nonsense", "alice"),
    ] {
        let (status, text) = check(line);
        assert!(status == 1 && text.contains(complaint), "{line}: {text}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

fn log_from_a_script(client: &mut Client, level: &str, text: &str) {
    let script = format!("redis.log(redis.LOG_{level}, ARGV[1])");
    assert_eq!(client.call(&["EVAL", &script, "0", text]), "$-1\r\n");
}

#[test]
fn the_log_file_follows_loglevel_and_survives_rotation() {
    let darter = Darter::start(&["--logfile", "log"]);
    let mut client = darter.client();
    assert!(darter.log().ends_with(&format!(" * {READY} tcp\n")));
    fs::rename(darter.path("log"), darter.path("log.1")).unwrap();
    darter.signal(Signal::SIGHUP);

    log_from_a_script(&mut client, "VERBOSE", "unseen");
    client.ok(&["CONFIG", "SET", "loglevel", "verbose"]);
    log_from_a_script(&mut client, "VERBOSE", "two\nlines");
    client.ok(&["CONFIG", "SET", "loglevel", "nothing"]);
    log_from_a_script(&mut client, "WARNING", "unseen");

    let log = darter.log();
    assert!(log.starts_with(&format!("{}:M ", darter.child.id())), "{log}");
    assert!(
        log.contains(" - two") && log.ends_with("lines\n") && log.lines().count() == 1,
        "{log}"
    );
}

#[test]
fn a_daemon_leaves_its_id_in_the_pidfile_until_it_exits() {
    on_both(&["--daemonize", "yes", "--pidfile", "pid", "--logfile", "log"], |darter| {
        let (mut client, id) = (darter.client(), fs::read_to_string(darter.path("pid")));
        let info = client.call(&["INFO", "server"]);
        client.send("SHUTDOWN\r\n");
        assert!(darter.exit_status().success());
        let id: u32 = id.unwrap().trim_end().parse().unwrap();
        assert!(id != darter.child.id() && info.contains(&format!("process_id:{id}\r\n")));
        wait_until(|| !darter.path("pid").exists());
    });
}

#[test]
fn systemd_hears_of_readiness_and_of_stopping() {
    for mode in ["systemd", "auto"] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("notify");
        let systemd = UnixDatagram::bind(&path).unwrap();
        systemd.set_read_timeout(Some(TIMEOUT)).unwrap();
        let hears = |news: &str| {
            let mut message = [0; 256];
            let len = systemd.recv(&mut message).unwrap();
            str::from_utf8(&message[..len]).unwrap().lines().any(|line| line == news)
        };
        let mut darter = Darter::start_with(&["--supervised", mode], |command| {
            command.env("NOTIFY_SOCKET", &path);
        });
        assert!(hears("READY=1"));
        darter.signal(Signal::SIGTERM);
        assert!(hears("STOPPING=1"));
        assert!(darter.exit_status().success());
    }
}

#[test]
fn dir_moves_only_where_that_is_allowed() {
    let refusal = Darter::start(&[]).client().call(&["CONFIG", "SET", "dir", "."]);
    assert!(refusal.ends_with("can't set protected config\r\n"));

    let darter = Darter::start(&["--enable-protected-configs", "local"]);
    let mut client = darter.client();
    let refusal = client.call(&["CONFIG", "SET", "dir", "data"]);
    assert!(refusal.ends_with("'dir') - No such file or directory\r\n"), "{refusal}");
    fs::create_dir(darter.path("data")).unwrap();
    client.ok(&["CONFIG", "SET", "dir", "data"]);
    let dir = darter.path("data").canonicalize().unwrap();
    assert!(client.call(&["CONFIG", "GET", "dir"]).ends_with(&bulk(dir.to_str().unwrap())));
    client.ok(&["SAVE"]);
    assert!(dir.join("dump.rdb").exists());
}
