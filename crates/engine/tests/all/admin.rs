//! Administration that depends on start-up settings, files or who is connecting.

use darter_base::Endpoint;
use darter_config::{Enable, Settings};
use darter_sim::{ClientId, Simulation};

use crate::cases::render;

const USERS: &str = "users.acl";

/// A simulation, and the client that is speaking.
struct Session(Simulation, ClientId);

impl Session {
    fn try_start(
        files: &[(&str, &[u8])],
        edit: impl FnOnce(&mut Settings),
    ) -> Result<Self, String> {
        let mut settings = Settings::default();
        edit(&mut settings);
        let mut sim = Simulation::with_files(settings, 4, 1, files).map_err(|it| it.to_string())?;
        let client = sim.connect();
        Ok(Session(sim, client))
    }

    fn start(edit: impl FnOnce(&mut Settings)) -> Self {
        Session::try_start(&[], edit).unwrap()
    }

    fn with_users(file: &[u8]) -> Result<Self, String> {
        Session::try_start(&[(USERS, file)], |it| it.aclfile = Some(USERS.into()))
    }

    fn connect_from(&mut self, remote: Endpoint) {
        self.1 = self.0.connect_from(remote);
    }

    fn ask(&mut self, line: &str) -> String {
        self.0.send_line(self.1, line);
        self.0.settle();
        self.0.reply(self.1).map(|reply| render(&mut &reply[..])).unwrap_or_default()
    }

    fn read(&self, path: &str) -> String {
        String::from_utf8(self.0.platform().read_file(path.as_ref()).unwrap()).unwrap()
    }

    fn write(&self, path: &str, text: &str) {
        self.0.platform().replace_file(path.as_ref(), text.as_bytes()).unwrap();
    }
}

/// An address reserved for documentation. It exists only in the simulator.
fn stranger() -> Endpoint {
    Endpoint::Tcp(([192, 0, 2, 1], 4000).into())
}

fn words(line: &str) -> Vec<Vec<u8>> {
    line.split(' ').map(Vec::from).collect()
}

#[test]
fn protected_mode_turns_strangers_away_until_there_is_a_password() {
    let mut session = Session::start(|_| {});
    let local = session.1;
    session.connect_from(stranger());
    assert!(session.ask("SET k v").starts_with("-DENIED Redis is running in protected mode"));
    assert!(session.0.is_closed(session.1));
    session.1 = local;
    assert_eq!(session.ask("EXISTS k"), "0");
    assert_eq!(session.ask("CONFIG SET requirepass secret"), "OK");
    session.connect_from(stranger());
    assert_eq!(session.ask("AUTH secret"), "OK");
}

#[test]
fn dangerous_features_can_be_kept_for_local_clients() {
    let mut session = Session::start(|it| {
        it.protected_mode = false;
        it.enable_debug_command = Enable::Local;
        it.enable_protected_configs = Enable::Local;
    });
    assert_eq!(session.ask("DEBUG SLEEP 0"), "OK");
    assert_eq!(session.ask("CONFIG SET dbfilename other.rdb"), "OK");
    session.connect_from(stranger());
    assert!(session.ask("DEBUG SLEEP 0").starts_with("-ERR DEBUG command not allowed"));
    assert!(session.ask("CONFIG SET dbfilename x.rdb").ends_with("can't set protected config"));
}

#[test]
fn a_connection_that_speaks_http_is_dropped_before_its_body() {
    for head in ["POST / HTTP/1.1\r\n", "PUT / HTTP/1.1\r\nHost: localhost\r\n"] {
        let mut session = Session::start(|_| {});
        let browser = session.0.connect();
        session.0.send_bytes(browser, format!("{head}\r\nSET k v\r\n").as_bytes());
        session.0.settle();
        assert!(session.0.is_closed(browser));
        assert_eq!(session.ask("EXISTS k"), "0");
    }
}

#[test]
fn the_servers_own_callers_ignore_passwords_rules_and_renaming() {
    let mut session = Session::start(|it| {
        it.user = vec![words("default on >secret ~* +@all -incr")];
        it.rename_command = vec![(b"SET".into(), b"put".into()), (b"flushall".into(), Vec::new())];
    });
    assert_eq!(session.ask("AUTH secret"), "OK");
    assert!(session.ask("SET k 1").starts_with("-ERR unknown command"));
    assert!(session.ask("FLUSHALL").starts_with("-ERR unknown command"));
    assert_eq!(session.ask("COMMAND INFO flushall"), "[nil]");
    assert_eq!(session.ask("PUT k 1"), "OK");
    session.connect_from(Endpoint::Internal);
    assert_eq!(session.ask("SET k 5"), "OK");
    assert_eq!(session.ask("INCR k"), "6");
}

#[test]
fn bad_users_and_renames_stop_start_up() {
    let failure = |edit: fn(&mut Settings)| Session::try_start(&[], edit).err().unwrap();
    let renaming = failure(|it| it.rename_command = vec![(b"nothing".into(), b"x".into())]);
    assert_eq!(renaming, "rename-command: there is no command 'nothing'");
    assert!(
        failure(|it| it.rename_command = vec![(b"get".into(), b"SET".into())]).contains("another")
    );
    assert!(failure(|it| it.user = vec![words("ann +nothing")]).contains("'ann'"));
    assert!(failure(|it| it.aclfile = Some(USERS.into())).contains("opening file 'users.acl'"));
    let mistake = Session::with_users(b"user ann on\nuser bob >two words\n").err().unwrap();
    assert!(mistake.starts_with("users.acl:2: Syntax error") && !mistake.contains("words"));
}

#[test]
fn an_acl_file_reads_the_same_from_any_editor() {
    let plain = "user ann on >pw ~a* +get (~b* +set)\nuser bob on\n";
    let wide = [0xFEFF].into_iter().chain(plain.encode_utf16()).flat_map(u16::to_le_bytes);
    let variants = [
        format!("\u{FEFF}{}", plain.replace('\n', "\r\n")).into_bytes(),
        format!("# Users\n\n{}", plain.replace(' ', " \t").trim_end()).into_bytes(),
        wide.collect(),
    ];
    let expected = Session::with_users(plain.as_bytes()).unwrap().ask("ACL LIST");
    assert!(expected.contains("~a* resetchannels -@all +get (~b* resetchannels -@all +set)"));
    for variant in variants {
        assert_eq!(Session::with_users(&variant).unwrap().ask("ACL LIST"), expected);
    }
}

#[test]
fn users_survive_saving_and_a_bad_file_changes_nothing() {
    let mut session = Session::with_users(b"").unwrap();
    let rules = "on >pw %RW~* %R~a &news +@read -get +select|0 +config|get (+set ~b) ()";
    assert_eq!(session.ask(&format!("ACL SETUSER ann {rules}")), "OK");
    let users = session.ask("ACL LIST");
    assert_eq!(session.ask("ACL SAVE"), "OK");
    assert_eq!(session.ask("ACL SETUSER bob on nopass +ping"), "OK");
    let (admin, bob) = (session.1, session.0.connect());
    session.1 = bob;
    assert_eq!(session.ask("AUTH bob any"), "OK");
    session.1 = admin;
    assert_eq!(session.ask("ACL LOAD"), "OK");
    assert!(session.0.is_closed(bob));
    assert_eq!(session.ask("ACL LIST"), users);
    session.write(USERS, "user cy on\nuser cy off\n");
    assert!(session.ask("ACL LOAD").starts_with("-ERR users.acl:2: Duplicate user 'cy'"));
    assert_eq!(session.ask("ACL LIST"), users);
}

#[test]
fn requirepass_guards_a_default_user_that_the_acl_file_leaves_out() {
    let edit = |it: &mut Settings| {
        it.aclfile = Some(USERS.into());
        it.requirepass = b"pw".into();
    };
    let mut session = Session::try_start(&[(USERS, b"user ann on\n")], edit).unwrap();
    assert_eq!(session.ask("PING"), "-NOAUTH Authentication required.");
    assert_eq!(session.ask("AUTH pw"), "OK");
}

#[test]
fn a_rewrite_keeps_comments_and_adds_settings_and_users() {
    let mut session = Session::start(|it| it.config_file = Some("darter.conf".into()));
    session.write("darter.conf", "# Mine\ntimeout 5\n");
    for line in ["CONFIG SET timeout 7", "ACL SETUSER ann on +get", "CONFIG REWRITE"] {
        assert_eq!(session.ask(line), "OK");
    }
    let expected = "# Mine\ntimeout 7\n# Generated by CONFIG REWRITE\n\
                    user ann on sanitize-payload resetchannels -@all +get\n";
    assert_eq!(session.read("darter.conf"), expected);
}

#[test]
fn a_slow_command_shows_in_the_slow_log_and_the_latency_monitor() {
    let mut session = Session::start(|it| {
        it.enable_debug_command = Enable::Yes;
        it.latency_monitor_threshold = 100;
    });
    for seconds in ["0.009", "0.25"] {
        assert_eq!(session.ask(&format!("DEBUG SLEEP {seconds}")), "OK");
    }
    let entry = r#"[[0, 1700000000, 250000, ["DEBUG", "SLEEP", "0.25"], "127.0.0.1:0", "", 3]]"#;
    assert_eq!(session.ask("SLOWLOG GET"), entry);
    assert_eq!(session.ask("LATENCY LATEST"), r#"[["command", 1700000000, 250, 250]]"#);
    assert_eq!(session.ask("LATENCY HISTORY command"), "[[1700000000, 250]]");
    assert!(session.ask("INFO commandstats").contains("cmdstat_debug:calls=2,usec=259000,"));
    assert_eq!(session.ask("LATENCY RESET"), "1");
    assert_eq!(session.ask("DEBUG SLEEP 60"), "OK");
    assert_eq!(session.ask("DEBUG SLEEP 60.001"), "-ERR DEBUG SLEEP takes at most 60 seconds");
}

#[test]
fn digests_depend_on_contents_alone() {
    let mut session = Session::start(|it| it.enable_debug_command = Enable::Yes);
    assert_eq!(session.ask("DEBUG DIGEST"), "0".repeat(40));
    let long = "x".repeat(100);
    for line in
        ["HSET a f 1 g 2", &format!("HSET b g 2 f 1 h {long}"), "HDEL b h", "HSET c f 2 g 1"]
    {
        session.ask(line);
    }
    let [a, b, c] = ["a", "b", "c"].map(|key| session.ask(&format!("DEBUG DIGEST-VALUE {key}")));
    assert!(a == b && b != c);
    let before = session.ask("DEBUG DIGEST");
    assert_eq!(session.ask("MOVE a 1"), "1");
    assert_ne!(session.ask("DEBUG DIGEST"), before);
}

#[test]
fn active_expiry_can_be_paused() {
    let mut session = Session::start(|it| it.enable_debug_command = Enable::Yes);
    for line in ["DEBUG SET-ACTIVE-EXPIRE 0", "DEBUG POPULATE 10", "SET key:3 v PX 1"] {
        assert_eq!(session.ask(line), "OK");
    }
    session.0.advance_clock(1000);
    session.0.settle();
    assert_eq!(session.ask("DBSIZE"), "10");
    assert_eq!(session.ask("DEBUG SET-ACTIVE-EXPIRE 1"), "OK");
    assert_eq!(session.ask("DBSIZE"), "9");
    assert!(session.ask("DEBUG POPULATE 9223372036854775807").contains("adds at most"));
}

#[test]
fn debug_object_has_the_length_that_redis_gives() {
    let mut session = Session::start(|it| it.enable_debug_command = Enable::Yes);
    session.ask("SET a hello");
    assert!(session.ask("DEBUG OBJECT a").contains(" encoding:embstr serializedlength:6 lru:"));
}
