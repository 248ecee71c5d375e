//! What other clients get while a script runs past `busy-reply-threshold`.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use darter_base::{ConnectionId, Endpoint, Peer};
use darter_config::Settings;
use darter_connection::{Output, Token};
use darter_engine::{Connections, Sockets};
use darter_resp::Request;
use darter_sim::Simulation;

use crate::cases::{fits, render};
use crate::rig::Rig;

const BUSY: &str = "-BUSY Redis is busy running a script. You can only call SCRIPT KILL or ...";
const KILLED: &str = "-ERR Script killed by user with SCRIPT KILL... script: ...";

/// Commands, each with the reply that it must get.
type Dialogue = Rc<RefCell<VecDeque<(&'static str, &'static str)>>>;

/// A client that connects to the busy core, and sends a command each time that core listens.
struct Bystander {
    dialogue: Dialogue,
    connection: Option<ConnectionId>,
}

impl Sockets for Bystander {
    fn exchange(&mut self, connections: &mut Connections) {
        let remote = Endpoint::Tcp(([127, 0, 0, 1], 1).into());
        let peer = Peer { remote, ..Peer::default() };
        let id = *self.connection.get_or_insert_with(|| connections.connect(Token(1), peer));
        let mut dialogue = self.dialogue.borrow_mut();
        while let Some(Output::Send(_, reply)) = connections.next_output() {
            let (command, expected) = dialogue.pop_front().unwrap();
            let actual = render(&mut &reply.contiguous()[..]);
            assert!(fits(expected, &actual), "{command}: {actual}");
            connections.sent(id, reply);
        }
        if let Some((command, _)) = dialogue.front() {
            connections.receive(id, format!("{command}\r\n").as_bytes());
        }
    }
}

/// Sends `requests`, of which the last runs long and must end in `outcome`. A last command in
/// `dialogue` that gets OK is checked by that outcome, since no exchange follows it.
fn check(requests: &[&[&str]], dialogue: &[(&'static str, &'static str)], outcome: &str) {
    for shards in [1, 4] {
        let mut settings = Settings::default();
        settings.busy_reply_threshold = 10;
        let mut sim = Simulation::new(settings, shards, 0);
        let (client, left) = (sim.connect(), Dialogue::new(RefCell::new(dialogue.to_vec().into())));
        // This takes token 1, and so the reply that the bystander gets after its last exchange.
        sim.connect();
        sim.slow_down(Box::new(Bystander { dialogue: left.clone(), connection: None }));
        let mut ask = |request: &[&str]| {
            sim.send(client, Request::from_iter(request).args());
            sim.settle();
            render(&mut &sim.reply(client).unwrap()[..])
        };
        let last = requests.iter().map(|request| ask(request)).last().unwrap();
        assert!(fits(outcome, &last), "{last}");
        assert!(left.borrow().iter().all(|(_, reply)| *reply == "OK"), "{left:?}");
        assert_eq!(ask(&["SCRIPT", "KILL"]), "-NOTBUSY No scripts in execution right now.");
    }
}

#[test]
fn a_script_that_has_not_written_is_killed() {
    let dialogue = [
        ("PING", BUSY),
        ("GET other", BUSY),
        ("SHUTDOWN", BUSY),
        ("FUNCTION KILL", BUSY),
        ("SCRIPT KILL", "OK"),
    ];
    check(&[&["EVAL", "while true do pcall(error) end", "1", "k"]], &dialogue, KILLED);
}

#[test]
fn a_function_is_shown_and_killed() {
    let library = "#!lua name=lib\nredis.register_function('f', function() while 1 do end end)";
    let stats = r#"["running_script", ["name", "f", "command", ["fcall", "f", "1", "k"], ..."#;
    let dialogue = [
        ("FUNCTION STATS", stats),
        ("SCRIPT KILL", "-BUSY ... FUNCTION KILL or SHUTDOWN NOSAVE."),
        ("FUNCTION KILL", "OK"),
    ];
    check(&[&["FUNCTION", "LOAD", library], &["FCALL", "f", "1", "k"]], &dialogue, KILLED);
}

#[test]
fn a_script_that_has_written_runs_to_its_end() {
    let script = "redis.call('set', KEYS[1], 1) for i = 1, 1e5 do end return 7";
    check(
        &[&["EVAL", script, "1", "k"]],
        &[("SCRIPT KILL", "-UNKILLABLE ..."), ("PING", BUSY)],
        "7",
    );
}

#[test]
fn a_library_that_never_registers_times_out() {
    let outcome = "-ERR Error registering functions: ERR FUNCTION LOAD timeout";
    check(&[&["FUNCTION", "LOAD", "#!lua name=lib\nwhile 1 do end"]], &[], outcome);
}

#[test]
fn a_caching_client_is_answered_before_the_script_ends() {
    let mut rig = Rig::new(1, 1);
    let cache = rig.sim.connect();
    rig.ask("CONFIG SET busy-reply-threshold 10");
    rig.pipe(cache, ["HELLO 3", "CLIENT TRACKING ON"]);
    let dialogue = [("SCRIPT KILL", "-UNKILLABLE ..."), ("UNWATCH", "OK"), ("PING", BUSY)];
    let (left, connection) =
        (Dialogue::new(RefCell::new(dialogue.into())), rig.sim.connection(cache));
    rig.sim.slow_down(Box::new(Bystander { dialogue: left.clone(), connection: Some(connection) }));
    rig.ask("EVAL \"redis.call('set', KEYS[1], 1) for i = 1, 1e5 do end\" 1 k");
    assert!(left.borrow().is_empty(), "{left:?}");
}
