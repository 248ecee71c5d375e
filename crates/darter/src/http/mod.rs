//! `http-port`: one GET or HEAD a connection, for probes and for Prometheus.

mod metrics;

use std::io::{self, ErrorKind, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use darter_engine::Server;

use crate::net::acceptor::{self, Limits, Progress, Protocol};
use crate::service::{self, Stage};

/// The request line and headers, in bytes: what common servers allow.
const MAX_REQUEST: usize = 8192;

const UNAVAILABLE: &str = "503 Service Unavailable";
const PLAIN_TEXT: &str = "text/plain; charset=utf-8";

pub struct Endpoints(pub Arc<Server>);

pub enum Exchange {
    Request(Vec<u8>),
    /// What is yet to be sent.
    Response(Vec<u8>),
}

impl Protocol for Endpoints {
    const NAME: &str = "HTTP";
    /// Probes and scrapers are few and quick.
    const LIMITS: Limits = Limits {
        pending: 256,
        timeout: Duration::from_secs(10),
        timeout_when_full: Duration::from_secs(1),
    };

    type State = Exchange;

    fn begin(&self) -> io::Result<Exchange> {
        Ok(Exchange::Request(Vec::new()))
    }

    fn advance(&self, exchange: &mut Exchange, stream: &mut TcpStream) -> io::Result<Progress> {
        loop {
            match exchange {
                Exchange::Request(request) => {
                    acceptor::read_more(stream, request, MAX_REQUEST)?;
                    if has_blank_line(request) {
                        *exchange = Exchange::Response(self.respond(request));
                    }
                }
                Exchange::Response(rest) if rest.is_empty() => return Ok(Progress::Finished),
                Exchange::Response(rest) => match stream.write(rest) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {
                        return Ok(Progress::AwaitsWrite);
                    }
                    written => drop(rest.drain(..written?)),
                },
            }
        }
    }

    fn finish(&self, _: Exchange, _: TcpStream) {}
}

impl Endpoints {
    fn respond(&self, request: &[u8]) -> Vec<u8> {
        let request = String::from_utf8_lossy(request);
        let words: Vec<_> = request.lines().take(1).flat_map(|line| line.split(' ')).collect();
        let (status, kind, body) = match words[..] {
            ["GET" | "HEAD", target, "HTTP/1.0" | "HTTP/1.1"] => {
                self.get(target.split_once('?').map_or(target, |(path, _)| path))
            }
            [_, _, "HTTP/1.0" | "HTTP/1.1"] => plain("405 Method Not Allowed", "use GET"),
            _ => plain("400 Bad Request", "not HTTP/1"),
        };
        let len = body.len();
        let body = if words.first() == Some(&"HEAD") { "" } else { &body };
        let headers = format!(
            "Content-Type: {kind}\r\nContent-Length: {len}\r\n\
             Allow: GET, HEAD\r\nConnection: close\r\n"
        );
        format!("HTTP/1.1 {status}\r\n{headers}\r\n{body}").into()
    }

    fn is_loading(&self) -> bool {
        self.0.persistence.is_loading()
    }

    /// Whether it is a replica without a link that has no data, or may not serve what it has.
    fn awaits_primary(&self) -> bool {
        let health = self.0.replication_health();
        let is_empty = self.0.telemetry.total(|it| &it.keys) == 0;
        health.is_replica
            && !health.is_linked
            && (is_empty || !self.0.settings().replica_serve_stale_data)
    }

    fn get(&self, path: &str) -> Response {
        match path {
            "/metrics" => ("200 OK", metrics::CONTENT_TYPE, metrics::page(&self.0)),
            "/healthz" => plain("200 OK", "ok"),
            "/readyz" => match service::stage() {
                Stage::Starting => plain(UNAVAILABLE, "loading"),
                Stage::Serving if self.is_loading() => plain(UNAVAILABLE, "loading"),
                Stage::Serving if self.awaits_primary() => {
                    plain(UNAVAILABLE, "waiting for the primary")
                }
                Stage::Serving => plain("200 OK", "ready"),
                Stage::ShutdownRequested | Stage::Stopping => plain(UNAVAILABLE, "shutting down"),
            },
            _ => plain("404 Not Found", "try /metrics, /healthz or /readyz"),
        }
    }
}

/// A status, a content type and a body.
type Response = (&'static str, &'static str, String);

fn plain(status: &'static str, line: &str) -> Response {
    (status, PLAIN_TEXT, format!("{line}\n"))
}

fn has_blank_line(request: &[u8]) -> bool {
    request.split_inclusive(|byte| *byte == b'\n').any(|line| matches!(line, b"\r\n" | b"\n"))
}
