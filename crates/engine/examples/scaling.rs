//! Counts what cores ask of each other for each command, at up to 64 shards, in the simulator.
//!
//! `benches/compare --suite scaling` makes tables of its lines. Each has a workload, a pipeline
//! depth, a shard count, and then messages, log entries and loans per command.

use darter_config::Settings;
use darter_resp::Request;
use darter_sim::Simulation;
use fastrand::Rng;

const CONNECTIONS_PER_CORE: usize = 25;
const KEYS: u32 = 1_000_000;

/// The words that a command starts with, and how many random keys follow.
type Workload = fn(&mut Rng) -> (&'static [&'static str], usize);

const WORKLOADS: [(&str, Workload); 4] = [
    // A SET's value is as good as a key.
    ("GET and SET", |rng| if rng.bool() { (&["GET"], 1) } else { (&["SET"], 2) }),
    ("MGET of 10", |_| (&["MGET"], 10)),
    ("Confined script", |_| (&["EVAL", "return redis.call('GET', KEYS[1])", "1"], 1)),
    ("Other script", |_| (&["EVAL", "return redis.call('GET', ARGV[1]:lower())", "0"], 1)),
];

fn main() {
    for (name, workload) in WORKLOADS {
        for depth in [1, 32] {
            for shards in [2, 4, 8, 16, 32, 64] {
                let [messages, rounds, loans] = costs(workload, depth, shards);
                println!("{name}\t{depth}\t{shards}\t{messages}\t{rounds}\t{loans}");
            }
        }
    }
}

fn costs(workload: Workload, depth: usize, shards: usize) -> [f64; 3] {
    let (mut sim, mut rng) = (Simulation::new(Settings::default(), shards, 1), Rng::with_seed(2));
    let clients: Vec<_> = (0..shards * CONNECTIONS_PER_CORE).map(|_| sim.connect()).collect();
    // Each connection sends its next pipeline as soon as the last is answered.
    let mut totals_after = |commands: usize, depth: usize| {
        let mut active: Vec<_> = clients.iter().map(|client| (*client, commands, 0)).collect();
        while !active.is_empty() {
            active.retain_mut(|(client, unsent, owed)| {
                while !sim.unread(*client).is_empty() {
                    assert_ne!(sim.reply(*client).expect("replies arrive whole")[0], b'-');
                    *owed -= 1;
                }
                if *owed == 0 && *unsent > 0 {
                    (0..depth).for_each(|_| sim.send(*client, request(workload, &mut rng).args()));
                    (*unsent, *owed) = (*unsent - depth, depth);
                }
                *owed > 0
            });
            sim.step_promptly();
        }
        let counts = &sim.server().telemetry;
        [
            counts.total(|it| &it.messages),
            counts.total(|it| &it.rounds),
            counts.total(|it| &it.loans),
        ]
    };
    // The first call of a script is not counted, since nobody knows yet whether it is confined.
    let commands = (2 * depth).max(16);
    let (before, after) = (totals_after(1, 1), totals_after(commands, depth));
    std::array::from_fn(|at| (after[at] - before[at]) as f64 / (commands * clients.len()) as f64)
}

fn request(workload: Workload, rng: &mut Rng) -> Request {
    let (words, keys) = workload(rng);
    let mut request: Request = words.iter().collect();
    (0..keys).for_each(|_| request.push(format!("key:{}", rng.u32(..KEYS)).as_bytes()));
    request
}
