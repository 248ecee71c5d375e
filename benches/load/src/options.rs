//! The command line.

use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::error::ErrorKind;
use clap::{Arg, ArgMatches, Command, arg, value_parser};
use darter_load::mix::{MIXES, Mix};

use crate::driver::{MAX_DURATION, Plan};
use crate::template::Template;
use crate::workload::{Order, Workload};

const TEMPLATES: &str = "\
A template is a command with placeholders, or several joined by ' ; ':
  {key}     12 digits below --keys, the same throughout one request
  {any}     12 digits below --keys, drawn anew each time
  {member}  12 digits below --members
  {value}   --value-bytes of filler
A leading weight, as in '9 GET key:{key}', sets its share of the requests.";

/// What to send.
pub enum Load {
    Commands(Box<Workload>),
    Mix { mix: &'static Mix, seed: u64 },
}

fn number(arg: Arg, default: &'static str, range: std::ops::RangeInclusive<u64>) -> Arg {
    arg.default_value(default).value_parser(value_parser!(u64).range(range))
}

fn seconds(text: &str) -> Result<Duration, String> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration
        .filter(|duration| *duration <= MAX_DURATION)
        .ok_or(format!("expected 0 to {} seconds", MAX_DURATION.as_secs()))
}

fn command() -> Command {
    const MAX: u64 = u32::MAX as u64;
    Command::new("darter-load").about(env!("CARGO_PKG_DESCRIPTION")).after_help(TEMPLATES).args([
        number(arg!(--port <PORT> "The server's port on 127.0.0.1"), "6379", 1..=65535),
        number(arg!(--connections <N> "Connections that send requests"), "50", 1..=50_000),
        number(arg!(--pipeline <N> "Requests sent before waiting for replies"), "32", 1..=10_000),
        number(arg!(--idle <N> "Further connections that send one PING"), "0", 0..=50_000),
        arg!(--seconds <S> "How long to run").default_value("5").value_parser(seconds),
        arg!(--requests <N> "Stop after so many requests instead")
            .value_parser(value_parser!(u64))
            .conflicts_with("seconds"),
        arg!(--fill "Visit each key and member once, in order; by default with SET")
            .conflicts_with_all(["seconds", "requests", "zipf"]),
        arg!(--rate <N> "Requests a second. Latency then counts from when each was due")
            .value_parser(value_parser!(u64).range(1..=MAX)),
        arg!(--command <TEMPLATE> ... "What to send [default: 1 SET to 9 GETs]"),
        arg!(--mix <NAME> "Act as an application. --requests then counts its operations")
            .value_parser(PossibleValuesParser::new(MIXES.map(|mix| mix.name)))
            .conflicts_with_all(["command", "on-miss", "fill", "rate", "zipf", "pipeline", "idle"])
            .conflicts_with_all(["keys", "members", "value-bytes"]),
        arg!(--"on-miss" <TEMPLATE> "What to send for a key whose reply was null"),
        number(arg!(--keys <N> "Distinct keys"), "1000000", 1..=MAX),
        number(arg!(--members <N> "Distinct members of a key"), "1", 1..=MAX),
        number(arg!(--"value-bytes" <N> "The size of a value"), "32", 0..=16 << 20),
        arg!(--zipf "Favour some keys, with a Zipf exponent of 0.99"),
        number(arg!(--scan <N> "After every 3N requests, visit N new keys"), "0", 0..=MAX)
            .requires("zipf"),
        number(arg!(--seed <N> "The seed of every choice"), "1", 0..=u64::MAX),
    ])
}

/// Exits with a message if the arguments are wrong.
pub fn parse() -> (Plan, Load) {
    interpret(&command().get_matches())
        .unwrap_or_else(|complaint| command().error(ErrorKind::InvalidValue, complaint).exit())
}

fn interpret(matches: &ArgMatches) -> Result<(Plan, Load), String> {
    let number = |name| *matches.get_one::<u64>(name).expect("it has a default");
    let template = |text: &str| Template::parse(text, number("value-bytes") as usize);
    let fill = matches.get_flag("fill");

    let mix = match matches.get_many::<String>("command") {
        Some(texts) => texts.map(String::as_str).collect(),
        None if fill => vec!["SET key:{key} {value}"],
        None => vec!["1 SET key:{key} {value}", "9 GET key:{key}"],
    };
    let order = match (fill, matches.get_flag("zipf")) {
        (true, _) => Order::Sequential,
        (_, true) => Order::Zipf { scan: number("scan") },
        _ => Order::Uniform,
    };
    let workload = Workload::new(
        mix.into_iter().map(template).collect::<Result<_, _>>()?,
        matches.get_one::<String>("on-miss").map(|text| template(text)).transpose()?,
        order,
        (number("keys"), number("members")),
        number("seed"),
    );

    let everything = fill.then(|| number("keys") * number("members"));
    let requests = everything.or(matches.get_one("requests").copied());
    let plan = Plan {
        port: number("port") as u16,
        connections: number("connections") as usize,
        idle: number("idle") as usize,
        pipeline: number("pipeline"),
        duration: requests.map_or(*matches.get_one("seconds").expect("default"), |_| MAX_DURATION),
        requests: requests.unwrap_or(u64::MAX),
        rate: matches.get_one("rate").copied(),
    };
    let load = match matches.get_one::<String>("mix").and_then(|name| Mix::named(name)) {
        Some(_) if plan.connections < 2 => return Err("a mix needs two connections".into()),
        Some(mix) => Load::Mix { mix, seed: number("seed") },
        None => Load::Commands(Box::new(workload)),
    };
    Ok((plan, load))
}
