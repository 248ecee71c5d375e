//! All that the engine asks of the world outside it.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use darter_config::{Invalid, Settings};
use darter_resp::Reply;
use darter_sequencer::ShardId;

use crate::peer::Peer;

/// The process that the cores run in, or a simulation of it. Methods that wait for a file or a
/// socket must be called inside [`Platform::offload`].
pub trait Platform: Send + Sync {
    /// Microseconds since the Unix epoch.
    fn now_us(&self) -> i64;

    /// Nanoseconds on a clock that is cheap to read and never goes back.
    fn ticks_ns(&self) -> u64;

    fn now_ms(&self) -> i64 {
        self.now_us() / 1000
    }

    /// Blocks the calling thread.
    fn sleep(&self, time: Duration);

    /// Fills `bytes` so that nobody can guess them.
    fn fill_random(&self, bytes: &mut [u8]);

    /// Reads a small file, such as the configuration.
    fn read_file(&self, path: &Path) -> io::Result<Vec<u8>>;

    /// Writes a small file durably. A failure leaves the old one as it was.
    fn replace_file(&self, path: &Path, contents: &[u8]) -> io::Result<()>;

    /// Sends commands to another server and reads a one-line reply to each.
    fn exchange(&self, exchange: Exchange) -> Result<Vec<Vec<u8>>, ExchangeError>;

    /// How many connections [`Platform::exchange`] is keeping for later.
    fn kept_connections(&self) -> usize {
        0
    }

    /// Runs work that may wait for a file or a socket, on a thread that is not a core.
    fn offload(&self, device: Device, work: Box<dyn FnOnce() + Send>);

    fn process(&self) -> Process;

    /// Whether a client's end of its socket is closed. Any core may ask, and it never waits.
    fn has_hung_up(&self, peer: &Peer) -> bool;

    /// Acts on the settings that concern the process and not the engine, or vetoes them.
    fn reconfigure(&self, _old: &Settings, _new: &Settings) -> Result<(), Veto> {
        Ok(())
    }

    /// Wakes a core that has parked.
    fn wake(&self, core: ShardId);

    /// Drops a large value somewhere other than on a core.
    fn dispose(&self, garbage: Box<dyn Send>);

    /// The bytes that all threads have on the heap.
    fn heap_bytes(&self) -> usize {
        0
    }

    /// What the calling thread has allocated minus what it has freed, in bytes.
    fn thread_heap_bytes(&self) -> isize {
        0
    }

    /// Has the heap's unused pages handed back to the operating system, without waiting for that.
    fn trim_heap(&self) {}

    /// The resident bytes that are neither in a slab nor in a counted block of the heap. If that is
    /// more than `tolerated`, unused pages are handed back first. It must not be called on a core.
    fn heap_gaps(&self, _tolerated: usize) -> usize {
        0
    }

    /// The unused bytes between the blocks of collections, which belong to no one shard.
    fn pool_gaps(&self) -> usize {
        0
    }

    /// Ends the process.
    fn shut_down(&self);
}

/// What offloaded work waits for. Work for the disk is done in the order given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Device {
    Disk,
    Network,
}

/// What the operating system knows of the server.
#[derive(Clone, Debug, Default)]
pub struct Process {
    pub id: u32,
    pub os: String,
    pub executable: PathBuf,
    pub io_backend: &'static str,
    pub user_time: Duration,
    pub system_time: Duration,
    pub resident_bytes: usize,
    /// The memory of the whole machine.
    pub system_bytes: usize,
}

pub fn random_hex(platform: &dyn Platform, digits: usize) -> String {
    let mut bytes = vec![0; digits];
    platform.fill_random(&mut bytes);
    bytes.iter().map(|byte| char::from(b"0123456789abcdef"[usize::from(byte % 16)])).collect()
}

/// A pipeline for another server.
pub struct Exchange {
    pub host: String,
    pub port: u16,
    /// Applies to each connect, write and read separately.
    pub timeout: Duration,
    pub requests: Reply,
    pub request_count: usize,
}

#[derive(Debug)]
pub enum ExchangeError {
    Writing,
    /// Reading failed after these replies had arrived.
    Reading(Vec<Vec<u8>>),
}

impl ExchangeError {
    pub fn is_unanswered(&self) -> bool {
        match self {
            ExchangeError::Writing => true,
            ExchangeError::Reading(lines) => lines.is_empty(),
        }
    }
}

/// Why a valid value cannot be put into effect.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Veto {
    pub setting: &'static str,
    pub reason: Invalid,
}
