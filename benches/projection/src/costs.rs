//! What the model charges for all that it does not run.

use clap::{Arg, ArgMatches, value_parser};

/// A time or a duration in the model.
pub type Nanoseconds = u64;

/// The cache lines that move when a message is posted: the mailbox's tail and its slot.
pub const LINES_TO_POST: u64 = 2;
/// And when it is read: those two, and a batch with its list of commands, its plan and its replies.
pub const LINES_TO_READ: u64 = 6;
/// For each command whose shard is another core's, to read the request or its data.
pub const LINES_PER_COMMAND: u64 = 1;
/// When a shard is used by another core than the last time: its slot, and the roots of its tables.
pub const LINES_PER_SHARD: u64 = 4;
/// One after another, to take a place in the order: read the tail, copy its state, and exchange it.
pub const LINES_PER_PLACE: u64 = 3;

macro_rules! costs {
    ($(#[doc = $help:literal] $name:ident $option:literal = $default:literal;)*) => {
        #[derive(Clone, Copy)]
        pub struct Costs {
            $(#[doc = $help] pub $name: Nanoseconds,)*
        }

        impl Costs {
            pub fn options() -> Vec<Arg> {
                let option = |name, help: &'static str, default| {
                    let option = Arg::new(name).long(name).value_name("NS").help(help.trim());
                    option.default_value(default).value_parser(value_parser!(u64).range(..=1 << 30))
                };
                vec![$(option($option, $help, $default)),*]
            }

            pub fn from_options(matches: &ArgMatches) -> Costs {
                Costs { $($name: *matches.get_one($option).expect("it has a default")),* }
            }
        }
    };
}

costs! {
    /// Entering and leaving the kernel
    system_call "system-call" = "500";
    /// Taking what one socket has received
    receive "receive" = "1000";
    /// Sending on one socket, over loopback
    send "send" = "4000";
    /// Each kilobyte that is received or sent
    kilobyte "kilobyte" = "300";
    /// Waking a sleeping core, for the waker and again for the sleeper
    wake_up "wake-up" = "3000";
    /// Fetching a cache line that another core has written
    cache_line "cache-line" = "100";
    /// From a reply's leaving until its client's next request arrives
    round_trip "round-trip" = "30000";
}

impl Costs {
    pub fn of_bytes(&self, bytes: usize) -> Nanoseconds {
        self.kilobyte * bytes as u64 / 1024
    }
}
