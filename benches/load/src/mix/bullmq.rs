//! Job queues as BullMQ uses them: a `{tag}` for each queue, a script for each step of a job, a stream of
//! events, and workers in a BZPOPMIN on a marker. An operation is a job that is finished.
//!
//! As in BullMQ, adding and finishing a job can touch a parent whose key is not in the request, so no
//! proof can confine those two scripts.

use fastrand::Rng;

use super::{LazyScript, PAYLOAD, PRODUCER_EVERY, Script};
use crate::client::{Batch, Role, first_string};

const CONNECTIONS_PER_QUEUE: usize = 8;
const KEYS: [&str; 10] = [
    "wait",
    "active",
    "delayed",
    "completed",
    "stalled",
    "meta",
    "id",
    "events",
    "marker",
    "prioritized",
];
const NOW: &str = "1700000000000";

macro_rules! with_helpers {
    ($file:literal) => {
        LazyScript::new(|| Script::new(concat!(include_str!("lua/queue.lua"), include_str!($file))))
    };
}

static ADD: LazyScript = with_helpers!("lua/add_job.lua");
static TAKE: LazyScript = with_helpers!("lua/take_job.lua");
static FINISH: LazyScript = with_helpers!("lua/finish_job.lua");

pub fn prepare(batch: &mut Batch) {
    [&ADD, &TAKE, &FINISH].into_iter().for_each(|script| script.load(batch));
}

pub fn role(number: usize, _: Rng) -> Box<dyn Role> {
    let prefix = format!("bull:{{queue{}}}:", number / CONNECTIONS_PER_QUEUE);
    let keys = KEYS.map(|name| format!("{prefix}{name}")).join(" ");
    let inputs = format!("{} {keys} {prefix} {NOW}", KEYS.len());
    if number.is_multiple_of(PRODUCER_EVERY) {
        let options = pack(&[("name", "send-mail"), ("attempts", "3"), ("backoff", "1000")]);
        return Box::new(Producer { inputs, options });
    }
    let token = format!("worker-{number}");
    let options = pack(&[("token", &token), ("lockDuration", "30000"), ("keep", "100")]);
    Box::new(Worker { prefix, inputs, options, step: Step::Starting })
}

/// A MessagePack map of short strings.
fn pack(fields: &[(&str, &str)]) -> Vec<u8> {
    let mut bytes = vec![0x80 | fields.len() as u8];
    for text in fields.iter().flat_map(|(name, value)| [name, value]) {
        bytes.push(0xa0 | text.len() as u8);
        bytes.extend(text.bytes());
    }
    bytes
}

struct Producer {
    /// The keys, and the arguments that all the scripts start with.
    inputs: String,
    options: Vec<u8>,
}

impl Role for Producer {
    fn advance(&mut self, _: &[u8], batch: &mut Batch) -> u64 {
        let more = [&self.options, &PAYLOAD[..]];
        batch.add_with(format_args!("EVALSHA {} {}", ADD.sha, self.inputs), &more);
        0
    }
}

struct Worker {
    prefix: String,
    inputs: String,
    options: Vec<u8>,
    step: Step,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Starting,
    Waiting,
    Taking,
    Finishing,
}

impl Role for Worker {
    fn advance(&mut self, reply: &[u8], batch: &mut Batch) -> u64 {
        let (inputs, has_finished) = (&self.inputs, self.step == Step::Finishing);
        self.step = match (self.step, first_string(reply)) {
            (Step::Starting | Step::Waiting, _) => {
                batch.add_with(format_args!("EVALSHA {} {inputs}", TAKE.sha), &[&self.options]);
                Step::Taking
            }
            (_, Some(id)) => {
                let more = [&self.options, id, b"{\"sent\":true}"];
                batch.add_with(format_args!("EVALSHA {} {inputs}", FINISH.sha), &more);
                Step::Finishing
            }
            (_, None) => {
                batch.add(format_args!("BZPOPMIN {}marker 5", self.prefix));
                Step::Waiting
            }
        };
        has_finished.into()
    }
}
