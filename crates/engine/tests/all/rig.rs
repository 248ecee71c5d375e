//! A simulated server and an administrator's connection to it.

use darter_config::{Enable, Settings};
use darter_sequencer::ShardId;
use darter_sim::{ClientId, Simulation};

use crate::cases::render;

pub struct Rig {
    pub sim: Simulation,
    pub admin: ClientId,
}

impl Rig {
    /// Its administrator is on the first core, and may use DEBUG.
    pub fn new(shards: usize, seed: u64) -> Self {
        let mut settings = Settings::default();
        settings.enable_debug_command = Enable::Yes;
        let mut sim = Simulation::new(settings, shards, seed);
        Rig { admin: sim.connect_to(ShardId::new(0)), sim }
    }

    /// Runs `test` on one shard and on four, after a CONFIG SET of `settings`.
    pub fn each(settings: &str, test: impl Fn(&mut Rig)) {
        for shards in [1, 4] {
            let mut rig = Rig::new(shards, 7);
            assert_eq!(rig.ask(&format!("CONFIG SET {settings}")), "OK");
            test(&mut rig);
        }
    }

    /// Sends the commands as one pipeline, and returns the replies that come.
    pub fn pipe(
        &mut self,
        client: ClientId,
        commands: impl IntoIterator<Item: AsRef<str>>,
    ) -> Vec<String> {
        for command in commands {
            self.sim.send_line(client, command.as_ref());
        }
        self.replies(client)
    }

    /// Sends a pipeline that its core reads whole, and lets the server settle.
    pub fn send_in_one_read<const N: usize>(&mut self, client: ClientId, commands: [&str; N]) {
        commands.iter().for_each(|command| self.sim.send_line(client, command));
        while !self.sim.is_settled() {
            self.sim.step_promptly();
        }
    }

    pub fn replies(&mut self, client: ClientId) -> Vec<String> {
        self.sim.settle();
        std::iter::from_fn(|| self.sim.reply(client)).map(|it| render(&mut &it[..])).collect()
    }

    pub fn ask_all(&mut self, commands: impl IntoIterator<Item: AsRef<str>>) -> Vec<String> {
        self.pipe(self.admin, commands)
    }

    pub fn ask(&mut self, command: &str) -> String {
        self.ask_all([command]).concat()
    }

    pub fn info(&mut self, field: &str) -> usize {
        let info = self.ask("INFO");
        let rest = info.split_once(&format!("\\n{field}:")).unwrap().1;
        rest.split_once('\\').unwrap().0.parse().unwrap()
    }

    /// Lets time pass, a second at a time.
    pub fn wait(&mut self, seconds: usize) {
        for _ in 0..seconds {
            self.sim.advance_clock(1000);
            self.sim.settle();
        }
    }
}
