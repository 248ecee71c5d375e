//! The connections that MIGRATE makes. They are kept for a while, since keys are often moved one at
//! a time, and a connection for each would use up the local ports.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::net::TcpStream;
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use darter_base::{Exchange, ExchangeError};

use crate::net::hangup::has_hung_up;
use crate::system;
use crate::tls::{Stream, Tls};

/// A connection is closed once it has been idle for this long.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);

const MAX_CONNECTIONS: usize = 64;

/// The most of an answer that is read, in bytes. Each is a status or an error.
const MAX_ANSWER: u64 = 1024;

type Address = (String, u16);

pub struct Targets {
    tls: Arc<Tls>,
    idle: Mutex<HashMap<Address, Connection>>,
}

impl Targets {
    pub fn new(tls: Arc<Tls>) -> Self {
        Targets { tls, idle: Mutex::default() }
    }

    pub fn exchange(&self, exchange: &Exchange) -> Result<Vec<Vec<u8>>, ExchangeError> {
        let address = (exchange.host.clone(), exchange.port);
        let kept = self.idle().remove(&address);
        if let Some(mut connection) = kept {
            match connection.exchange(exchange) {
                // The other server has closed it meanwhile, as it does when it restarts.
                Err(error) if connection.has_hung_up() && error.is_unanswered() => {}
                Err(error) => return Err(error),
                Ok(answers) => {
                    self.keep(address, connection);
                    return Ok(answers);
                }
            }
        }
        let mut connection =
            Connection::open(exchange, &self.tls).or(Err(ExchangeError::Writing))?;
        let answers = connection.exchange(exchange)?;
        self.keep(address, connection);
        Ok(answers)
    }

    fn keep(&self, address: Address, mut connection: Connection) {
        connection.used_at = Instant::now();
        let mut idle = self.idle();
        if idle.len() < MAX_CONNECTIONS {
            idle.insert(address, connection);
        }
    }

    pub fn idle_count(&self) -> usize {
        self.idle().len()
    }

    pub fn close_idle(&self) {
        self.idle().retain(|_, connection| connection.used_at.elapsed() < IDLE_TIMEOUT);
    }

    fn idle(&self) -> MutexGuard<'_, HashMap<Address, Connection>> {
        self.idle.lock().expect("a panic aborts")
    }
}

struct Connection {
    socket: TcpStream,
    /// The same socket, under TLS if that is on.
    stream: BufReader<Box<dyn Stream>>,
    used_at: Instant,
}

impl Connection {
    fn open(exchange: &Exchange, tls: &Tls) -> io::Result<Self> {
        let socket = system::connect(&exchange.host, exchange.port, exchange.timeout)?;
        let stream = BufReader::new(tls.secure(socket.try_clone()?)?);
        Ok(Connection { socket, stream, used_at: Instant::now() })
    }

    fn has_hung_up(&self) -> bool {
        has_hung_up(self.socket.as_raw_fd())
    }

    fn exchange(&mut self, exchange: &Exchange) -> Result<Vec<Vec<u8>>, ExchangeError> {
        self.send(exchange).or(Err(ExchangeError::Writing))?;
        let mut answers = Vec::new();
        while answers.len() < exchange.request_count {
            match self.read_answer() {
                Ok(answer) => answers.push(answer),
                Err(_) => return Err(ExchangeError::Reading(answers)),
            }
        }
        Ok(answers)
    }

    fn send(&mut self, exchange: &Exchange) -> io::Result<()> {
        self.socket.set_read_timeout(Some(exchange.timeout))?;
        self.socket.set_write_timeout(Some(exchange.timeout))?;
        exchange.requests.chunks().try_for_each(|chunk| self.stream.get_mut().write_all(chunk))
    }

    fn read_answer(&mut self) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        (&mut self.stream).take(MAX_ANSWER).read_until(b'\n', &mut line)?;
        let answer = line.strip_suffix(b"\r\n").filter(|it| matches!(it, [b'+' | b'-', ..]));
        answer.map(<[u8]>::to_vec).ok_or(ErrorKind::InvalidData.into())
    }
}
