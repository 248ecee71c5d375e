//! Flags, the log, and life as a service.

use std::fs;
use std::os::unix::net::UnixDatagram;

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
        assert_eq!(run(&[flag]), (0, format!("darter {}\n", env!("CARGO_PKG_VERSION"))));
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
    assert!(darter.log().ends_with(&format!(" * {READY}\n")));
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
