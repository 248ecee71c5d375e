//! Values made of several parts: addresses, save rules, buffer limits and the like.

use crate::choices::choose;
use crate::syntax::{Invalid, Syntax, integer, size, utf8};

/// The syntax of every type in this file.
pub(crate) struct Compound;

fn words(text: &[u8]) -> Result<Vec<&str>, Invalid> {
    Ok(utf8(text)?.split_ascii_whitespace().collect())
}

fn join(words: impl IntoIterator<Item = impl Into<String>>) -> Vec<u8> {
    words.into_iter().map(Into::into).collect::<Vec<_>>().join(" ").into()
}

/// One address to listen on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    /// An address, a host name, `*` for all of IPv4, or `::*` for all of IPv6.
    pub host: String,
    /// Written with a leading `-`: the server starts even if the host lacks this address.
    pub optional: bool,
}

impl Syntax<Vec<BindAddress>> for Compound {
    const IS_MULTI_WORD: bool = true;

    fn parse(&self, text: &[u8]) -> Result<Vec<BindAddress>, Invalid> {
        let address = |word: &str| BindAddress {
            host: word.strip_prefix('-').unwrap_or(word).into(),
            optional: word.starts_with('-'),
        };
        Ok(words(text)?.into_iter().map(address).collect())
    }

    fn show(&self, value: &Vec<BindAddress>) -> Vec<u8> {
        join(value.iter().map(|at| format!("{}{}", if at.optional { "-" } else { "" }, at.host)))
    }

    fn describe(&self) -> String {
        "addresses".into()
    }
}

/// Take a snapshot once `seconds` have passed with at least `changes` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    pub seconds: u64,
    pub changes: u64,
}

impl Syntax<Vec<SaveRule>> for Compound {
    const IS_MULTI_WORD: bool = true;

    fn parse(&self, text: &[u8]) -> Result<Vec<SaveRule>, Invalid> {
        let rule = |pair: &[&str]| {
            let seconds = pair[0].parse().ok().filter(|&seconds| seconds > 0)?;
            Some(SaveRule { seconds, changes: pair.get(1)?.parse().ok()? })
        };
        let rules: Option<_> = words(text)?.chunks(2).map(rule).collect();
        rules.ok_or(Invalid::Because("Invalid save parameters"))
    }

    fn show(&self, value: &Vec<SaveRule>) -> Vec<u8> {
        join(value.iter().map(|rule| format!("{} {}", rule.seconds, rule.changes)))
    }

    fn describe(&self) -> String {
        "pairs of seconds and changes".into()
    }
}

/// The server that a replica follows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Primary {
    pub host: String,
    pub port: u16,
}

impl Syntax<Option<Primary>> for Compound {
    const IS_MULTI_WORD: bool = true;

    fn parse(&self, text: &[u8]) -> Result<Option<Primary>, Invalid> {
        match words(text)?[..] {
            [] => Ok(None),
            [no, one] if no.eq_ignore_ascii_case("no") && one.eq_ignore_ascii_case("one") => {
                Ok(None)
            }
            [host, port] => {
                let port = port.parse().map_err(|_| Invalid::Because("Invalid master port"))?;
                Ok(Some(Primary { host: host.into(), port }))
            }
            _ => Err(Invalid::Arity),
        }
    }

    fn show(&self, value: &Option<Primary>) -> Vec<u8> {
        join(value.iter().map(|primary| format!("{} {}", primary.host, primary.port)))
    }

    fn describe(&self) -> String {
        "host and port".into()
    }
}

/// How many unsent bytes a client may have. Zero means no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputBufferLimit {
    pub hard: usize,
    /// May be exceeded for up to `soft_seconds`.
    pub soft: usize,
    pub soft_seconds: u64,
}

/// The output limit of each class of client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputBufferLimits {
    pub normal: OutputBufferLimit,
    pub replica: OutputBufferLimit,
    pub pubsub: OutputBufferLimit,
}

impl Syntax<OutputBufferLimits> for Compound {
    const IS_MULTI_WORD: bool = true;

    fn parse(&self, text: &[u8]) -> Result<OutputBufferLimits, Invalid> {
        let mut limits = OutputBufferLimits::default();
        self.update(&mut limits, text).map(|()| limits)
    }

    fn update(&self, value: &mut OutputBufferLimits, text: &[u8]) -> Result<(), Invalid> {
        const COUNT: &str = "Wrong number of arguments in buffer limit configuration.";
        const CLASS: &str = "Invalid client class specified in buffer limit configuration.";
        const NUMBER: &str =
            "Error in hard, soft or soft_seconds setting in buffer limit configuration.";

        let words = words(text)?;
        let (groups, []) = words.as_chunks() else { return Err(Invalid::Because(COUNT)) };
        let mut limits = *value;
        for [class, hard, soft, seconds] in groups {
            let limit = match class.to_ascii_lowercase().as_str() {
                "normal" => &mut limits.normal,
                "replica" | "slave" => &mut limits.replica,
                "pubsub" => &mut limits.pubsub,
                _ => return Err(Invalid::Because(CLASS)),
            };
            let (Some(hard), Some(soft), Ok(soft_seconds)) =
                (size(hard.as_bytes()), size(soft.as_bytes()), seconds.parse())
            else {
                return Err(Invalid::Because(NUMBER));
            };
            *limit = OutputBufferLimit { hard, soft, soft_seconds };
        }
        *value = limits;
        Ok(())
    }

    fn show(&self, value: &OutputBufferLimits) -> Vec<u8> {
        let classes =
            [("normal", value.normal), ("slave", value.replica), ("pubsub", value.pubsub)];
        join(classes.map(|(class, limit)| {
            format!("{class} {} {} {}", limit.hard, limit.soft, limit.soft_seconds)
        }))
    }

    fn describe(&self) -> String {
        "class, hard size, soft size, seconds".into()
    }
}

/// A limit on the buffers of all clients together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientMemoryLimit {
    Bytes(usize),
    PercentOfMaxmemory(u8),
}

impl ClientMemoryLimit {
    /// The limit in bytes. Zero means none.
    pub fn bytes(self, maxmemory: usize) -> usize {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::PercentOfMaxmemory(percent) => maxmemory / 100 * usize::from(percent),
        }
    }
}

impl Syntax<ClientMemoryLimit> for Compound {
    fn parse(&self, text: &[u8]) -> Result<ClientMemoryLimit, Invalid> {
        match text.strip_suffix(b"%").and_then(integer) {
            Some(percent @ 1..=100) => Ok(ClientMemoryLimit::PercentOfMaxmemory(percent as u8)),
            Some(0) => Ok(ClientMemoryLimit::Bytes(0)),
            Some(101..) => {
                Err(Invalid::Because("percentage argument must be less or equal to 100"))
            }
            _ => size(text)
                .map(ClientMemoryLimit::Bytes)
                .ok_or(Invalid::Because("argument must be a memory or percent value")),
        }
    }

    fn show(&self, value: &ClientMemoryLimit) -> Vec<u8> {
        match value {
            ClientMemoryLimit::Bytes(bytes) => bytes.to_string().into(),
            ClientMemoryLimit::PercentOfMaxmemory(percent) => format!("{percent}%").into(),
        }
    }

    fn describe(&self) -> String {
        "size or percentage".into()
    }
}

/// Percentiles, from 0 to 100.
impl Syntax<Vec<f64>> for Compound {
    const IS_MULTI_WORD: bool = true;

    fn parse(&self, text: &[u8]) -> Result<Vec<f64>, Invalid> {
        let percentile = |word: &str| match word.parse() {
            Ok(percentile @ 0.0..=100.0) => Ok(percentile),
            Ok(_) => Err(Invalid::Because(
                "latency-tracking-info-percentiles parameters should sit between [0.0,100.0]",
            )),
            Err(_) => Err(Invalid::Because("Invalid latency-tracking-info-percentiles parameters")),
        };
        words(text)?.into_iter().map(percentile).collect()
    }

    fn show(&self, value: &Vec<f64>) -> Vec<u8> {
        join(value.iter().map(f64::to_string))
    }

    fn describe(&self) -> String {
        "percentiles".into()
    }
}

/// Which of `known` appear in `text`.
fn present<const N: usize>(known: [&'static str; N], text: &[u8]) -> Result<[bool; N], Invalid> {
    let mut present = [false; N];
    for word in words(text)? {
        present[choose(&known, word.as_bytes())?] = true;
    }
    Ok(present)
}

fn show_present<const N: usize>(known: [&'static str; N], present: [bool; N]) -> Vec<u8> {
    join(known.into_iter().zip(present).filter_map(|(word, present)| present.then_some(word)))
}

/// The options of SHUTDOWN that a signal implies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShutdownFlags {
    pub save: bool,
    pub nosave: bool,
    pub now: bool,
    pub force: bool,
}

const SHUTDOWN_WORDS: [&str; 5] = ["default", "save", "nosave", "now", "force"];

impl Syntax<ShutdownFlags> for Compound {
    const IS_MULTI_WORD: bool = true;

    fn parse(&self, text: &[u8]) -> Result<ShutdownFlags, Invalid> {
        match present(SHUTDOWN_WORDS, text)? {
            [_, true, true, ..] => Err(Invalid::Because(
                "shutdown options SAVE and NOSAVE can't be used simultaneously",
            )),
            [_, save, nosave, now, force] => Ok(ShutdownFlags { save, nosave, now, force }),
        }
    }

    fn show(&self, value: &ShutdownFlags) -> Vec<u8> {
        let default = *value == ShutdownFlags::default();
        show_present(SHUTDOWN_WORDS, [default, value.save, value.nosave, value.now, value.force])
    }

    fn describe(&self) -> String {
        format!("any of {}", SHUTDOWN_WORDS.join(", "))
    }
}

/// The TLS versions that were asked for by name. Naming none allows both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TlsProtocols([bool; 2]);

const TLS_WORDS: [&str; 2] = ["TLSv1.2", "TLSv1.3"];

impl TlsProtocols {
    pub fn allows_1_2(self) -> bool {
        self.0 != [false, true]
    }

    pub fn allows_1_3(self) -> bool {
        self.0 != [true, false]
    }
}

impl Syntax<TlsProtocols> for Compound {
    const IS_MULTI_WORD: bool = true;

    fn parse(&self, text: &[u8]) -> Result<TlsProtocols, Invalid> {
        present(TLS_WORDS, text).map(TlsProtocols)
    }

    fn show(&self, value: &TlsProtocols) -> Vec<u8> {
        show_present(TLS_WORDS, value.0)
    }

    fn describe(&self) -> String {
        format!("any of {}", TLS_WORDS.join(", "))
    }
}
