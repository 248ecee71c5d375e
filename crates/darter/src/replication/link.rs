//! Follows a primary: the handshake, a full or partial sync, and then the stream.

use std::convert::Infallible;
use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use darter_engine::replication::{LinkInput, PrimaryLink};
use darter_replication::{LinkState, ReplicationPosition};

use super::wire::Wire;
use crate::persistence::Storage;
use crate::tls::Tls;

/// The size of one read, and so the most that is applied in one barrier task.
const READ_BYTES: usize = 128 << 10;

/// The longest line that a primary may answer with, in bytes.
const MAX_LINE: u64 = 4096;

/// The pause between attempts starts at this, and doubles with each failure.
const MIN_BACK_OFF: Duration = Duration::from_millis(50);
/// The longest pause between attempts. A link that stayed up for longer resets the pause.
const MAX_BACK_OFF: Duration = Duration::from_secs(1);

/// After a full sync that failed, the pause doubles up to this, since each one costs the primary a
/// snapshot.
const MAX_FULL_SYNC_BACK_OFF: Duration = Duration::from_secs(30);

const ACK_PERIOD: Duration = Duration::from_secs(1);

/// How often the stream is tried again while CLIENT PAUSE holds it back.
const RETRY_PERIOD: Duration = Duration::from_millis(10);

/// Valkey sends hash fields with deadlines only to a replica that claims this version.
const VALKEY_VERSION: &str = "9.0.0";

pub type Input<'a> = BufReader<Wire<'a>>;

pub struct Follower {
    pub link: PrimaryLink,
    pub storage: Arc<Storage>,
    pub tls: Arc<Tls>,
    /// Whether the last full sync failed because its snapshot could not be written to a file.
    pub lacks_disk: AtomicBool,
}

/// How far one connection came.
#[derive(Default)]
struct Attempt {
    began_full_sync: bool,
    up_at: Option<Instant>,
}

impl Follower {
    /// Returns when the server no longer follows this primary.
    pub fn follow(self) {
        let primary = &self.link.primary;
        let (mut pause, mut last_failure) = (MIN_BACK_OFF, String::new());
        while self.link.is_wanted() {
            let mut attempt = Attempt::default();
            let Err(error) = self.connect(&mut attempt);
            self.link.set_state(LinkState::Connect);
            let failure = format!("{error:#}");
            if (attempt.up_at.is_some() || failure != last_failure) && self.link.is_wanted() {
                log::warn!("No link to MASTER {}:{}: {failure}", primary.host, primary.port);
            }
            last_failure = failure;
            pause = match attempt {
                Attempt { up_at: Some(up_at), .. } if up_at.elapsed() > MAX_BACK_OFF => {
                    MIN_BACK_OFF
                }
                Attempt { began_full_sync: true, .. } => MAX_FULL_SYNC_BACK_OFF.min(2 * pause),
                _ => MAX_BACK_OFF.min(2 * pause),
            };
            thread::sleep(pause);
        }
    }

    fn connect(&self, attempt: &mut Attempt) -> anyhow::Result<Infallible> {
        let link = &self.link;
        ensure!(link.can_log(), "the append-only file cannot be written");
        link.set_state(LinkState::Connecting);
        let mut input = BufReader::with_capacity(READ_BYTES, Wire::connect(link, &self.tls)?);
        link.set_state(LinkState::Handshake);
        self.handshake(&mut input)?;
        let answer = ask(&mut input, &link.request())?;
        let id = match answer.split(' ').collect::<Vec<_>>()[..] {
            ["+CONTINUE"] => None,
            ["+CONTINUE", id] if ReplicationPosition::is_id(id) => Some(id),
            ["+FULLRESYNC", id, offset]
                if let Some(position) = ReplicationPosition::parse(id, offset) =>
            {
                link.note_granted();
                attempt.began_full_sync = true;
                self.take_snapshot(&mut input, position).context("the full sync failed")?;
                None
            }
            _ => {
                link.note_refused();
                bail!("it answered PSYNC with {answer}");
            }
        };
        link.note_granted();
        let stream = link.open(input.get_ref().peer.clone(), id);
        let stream = stream.context("it offered a stream that the server cannot continue")?;
        attempt.up_at = Some(Instant::now());
        let kind = if attempt.began_full_sync { "Full" } else { "Partial" };
        log::info!("MASTER <-> REPLICA sync: {kind} resynchronization finished with success");
        relay(input, stream)
    }

    fn handshake(&self, input: &mut Input) -> anyhow::Result<()> {
        let settings = self.link.server.settings();
        let answer = ask(input, &["PING"])?;
        let is_alive = ["+", "-NOAUTH", "-NOPERM"].iter().any(|start| answer.starts_with(start));
        ensure!(is_alive, "it answered PING with {answer}");
        if !settings.masterauth.is_empty() {
            let words = [b"AUTH", &*settings.masteruser, &settings.masterauth];
            let words: Vec<_> = words.into_iter().filter(|word| !word.is_empty()).collect();
            let answer = ask(input, &words)?;
            ensure!(answer.starts_with('+'), "Unable to AUTH to MASTER: {answer}");
        }
        let tls_port = if settings.tls_replication { settings.tls_port } else { 0 };
        let mut ports = [settings.replica_announce_port, tls_port].into_iter();
        let port = ports.find(|port| *port != 0).unwrap_or(settings.port).to_string();
        let options = [
            ("listening-port", &*port),
            ("ip-address", &settings.replica_announce_ip),
            ("capa", "eof"),
            ("capa", "psync2"),
            ("version", VALKEY_VERSION),
        ];
        // A primary that does not know an option can do without it.
        for (option, value) in options.into_iter().filter(|(_, value)| !value.is_empty()) {
            ask(input, &["REPLCONF", option, value])?;
        }
        Ok(())
    }
}

/// Applies the stream, and acknowledges it when asked, when more is on disk, and every second.
fn relay(input: Input, mut stream: LinkInput) -> anyhow::Result<Infallible> {
    let mut is_asked = stream.feed(input.buffer());
    let (mut wire, mut buffer) = (input.into_inner(), vec![0; READ_BYTES]);
    // When the last ACK was sent, and the synced offset that it gave.
    let mut last_ack: Option<(Instant, Option<u64>)> = None;
    let (mut is_idle, mut was_fed) = (false, false);
    loop {
        // A primary may miss the first ACK after a snapshot, and sends nothing until it has one.
        let is_due = last_ack.is_none_or(|(at, _)| at.elapsed() >= ACK_PERIOD || !was_fed);
        if is_asked || is_due || is_idle {
            let (applied, synced) = stream.progress();
            if is_asked || is_due || last_ack.is_some_and(|(_, acked)| acked != synced) {
                let mut words = vec!["REPLCONF".into(), "ACK".into(), applied.to_string()];
                words.extend(synced.into_iter().flat_map(|it| ["FACK".into(), it.to_string()]));
                wire.send(&words)?;
                last_ack = Some((Instant::now(), synced));
            }
        }
        ensure!(stream.is_open(), "the link was closed");
        if stream.is_held_back() {
            thread::sleep(RETRY_PERIOD);
            stream.apply_next();
            (is_idle, is_asked) = (true, false);
            continue;
        }
        let len = wire.poll(&mut buffer)?;
        is_idle = len == 0;
        was_fed |= len > 0;
        is_asked = !is_idle && stream.feed(&buffer[..len]);
    }
}

fn ask(input: &mut Input, command: &[impl AsRef<[u8]>]) -> io::Result<String> {
    input.get_mut().send(command)?;
    read_line(input)
}

/// Skips the empty lines that a primary sends to show that it is alive.
pub fn read_line(input: &mut Input) -> io::Result<String> {
    loop {
        let mut line = Vec::new();
        input.take(MAX_LINE).read_until(b'\n', &mut line)?;
        match line.strip_suffix(b"\n").map(<[u8]>::trim_ascii_end) {
            None => return Err(io::Error::other("its answer is too long")),
            Some([]) => {}
            Some(line) => return Ok(String::from_utf8_lossy(line).into()),
        }
    }
}
