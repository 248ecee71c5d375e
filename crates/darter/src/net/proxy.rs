//! The PROXY protocol, versions 1 and 2, by which a load balancer says who its client is.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::str::FromStr;
use std::sync::Arc;

use super::acceptor::{self, Limits, Progress, Protocol};
use super::inbox::{Arrival, Inboxes, Route};

/// In bytes. Version 2 allows 64 KB of extensions, but balancers send a few hundred bytes.
const MAX_HEADER: usize = 4096;
/// In bytes, by the specification.
const MAX_LINE: usize = 107;

const TEXT_SIGNATURE: &[u8] = b"PROXY ";
const BINARY_SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";

/// Reads the header, and passes the connection on to a core.
pub struct ProxyHeaders(pub Arc<Inboxes>);

#[derive(Default)]
pub struct Preamble {
    bytes: Vec<u8>,
    route: Option<Route>,
}

impl Protocol for ProxyHeaders {
    const NAME: &str = "PROXY";
    const LIMITS: Limits = Limits::FOR_CLIENTS;

    type State = Preamble;

    fn begin(&self) -> io::Result<Preamble> {
        Ok(Preamble::default())
    }

    fn advance(&self, preamble: &mut Preamble, stream: &mut TcpStream) -> io::Result<Progress> {
        loop {
            acceptor::read_more(stream, &mut preamble.bytes, MAX_HEADER)?;
            match parse(&preamble.bytes) {
                Ok(Header { len, route }) => {
                    preamble.bytes.drain(..len);
                    preamble.route = route;
                    return Ok(Progress::Finished);
                }
                Err(ParseError::Incomplete) => {}
                Err(ParseError::Malformed) => {
                    return Err(io::Error::new(ErrorKind::InvalidData, "no valid header"));
                }
            }
        }
    }

    fn finish(&self, Preamble { bytes, route }: Preamble, stream: TcpStream) {
        self.0.admit_from_acceptor(Arrival { route, input: bytes, ..Arrival::new(stream.into()) });
    }
}

#[derive(Debug, PartialEq)]
struct Header {
    len: usize,
    /// `None` when the balancer speaks for itself, as in a health check.
    route: Option<Route>,
}

#[derive(Debug, PartialEq)]
enum ParseError {
    Incomplete,
    Malformed,
}

fn parse(bytes: &[u8]) -> Result<Header, ParseError> {
    if bytes.starts_with(TEXT_SIGNATURE) {
        let start = &bytes[..bytes.len().min(MAX_LINE)];
        let unended =
            if start.len() < MAX_LINE { ParseError::Incomplete } else { ParseError::Malformed };
        let len = start.iter().position(|byte| *byte == b'\n').ok_or(unended)? + 1;
        parse_line(&bytes[..len]).ok_or(ParseError::Malformed)
    } else if let Some(rest) = bytes.strip_prefix(BINARY_SIGNATURE) {
        parse_binary(rest)
    } else if TEXT_SIGNATURE.starts_with(bytes) || BINARY_SIGNATURE.starts_with(bytes) {
        Err(ParseError::Incomplete)
    } else {
        Err(ParseError::Malformed)
    }
}

fn parse_line(line: &[u8]) -> Option<Header> {
    fn route<Ip: FromStr + Into<IpAddr>>(words: &[&str]) -> Option<Route> {
        let [from, to, from_port, to_port] = words else { return None };
        let end = |ip: &str, port: &str| {
            Some(SocketAddr::new(ip.parse::<Ip>().ok()?.into(), port.parse().ok()?))
        };
        Some(Route { remote: end(from, from_port)?, local: end(to, to_port)? })
    }
    let words: Vec<_> = str::from_utf8(line).ok()?.strip_suffix("\r\n")?.split(' ').collect();
    let route = match &words[1..] {
        ["UNKNOWN", ..] => None,
        ["TCP4", ends @ ..] => Some(route::<Ipv4Addr>(ends)?),
        ["TCP6", ends @ ..] => Some(route::<Ipv6Addr>(ends)?),
        _ => return None,
    };
    Some(Header { len: line.len(), route })
}

/// What follows the signature: a command, a family, a length, and that many bytes.
fn parse_binary(bytes: &[u8]) -> Result<Header, ParseError> {
    const LOCAL: u8 = 0x20;
    const PROXY: u8 = 0x21;
    const UNSPECIFIED: u8 = 0x00;
    const TCP4: u8 = 0x11;
    const TCP6: u8 = 0x21;
    const UNIX: u8 = 0x31;

    fn route<const N: usize>(body: &[u8]) -> Option<Route>
    where
        IpAddr: From<[u8; N]>,
    {
        let (from, rest) = body.split_first_chunk::<N>()?;
        let (to, rest) = rest.split_first_chunk::<N>()?;
        let (from_port, rest) = rest.split_first_chunk()?;
        let end = |ip: &[u8; N], port: &_| SocketAddr::new((*ip).into(), u16::from_be_bytes(*port));
        Some(Route { remote: end(from, from_port), local: end(to, rest.first_chunk()?) })
    }

    let (fixed @ &[command, family, high, low], rest) =
        bytes.split_first_chunk().ok_or(ParseError::Incomplete)?;
    let body_len = usize::from(u16::from_be_bytes([high, low]));
    let body = rest.get(..body_len).ok_or(ParseError::Incomplete)?;
    let route = match (command, family) {
        (LOCAL, _) | (PROXY, UNSPECIFIED | UNIX) => None,
        (PROXY, TCP4) => Some(route::<4>(body).ok_or(ParseError::Malformed)?),
        (PROXY, TCP6) => Some(route::<16>(body).ok_or(ParseError::Malformed)?),
        _ => return Err(ParseError::Malformed),
    };
    Ok(Header { len: BINARY_SIGNATURE.len() + fixed.len() + body_len, route })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn binary(command: u8, family: u8, body: &[u8]) -> Vec<u8> {
        [BINARY_SIGNATURE, &[command, family], &(body.len() as u16).to_be_bytes(), body].concat()
    }

    fn unknown(len: usize) -> Vec<u8> {
        format!("{:<1$}\r\n", "PROXY UNKNOWN", len - 2).into()
    }

    #[test]
    fn a_header_is_incomplete_until_its_last_byte() {
        let route = |remote: &str, local: &str| {
            Some(Route { remote: remote.parse().unwrap(), local: local.parse().unwrap() })
        };
        let (v4, v6) = (route("192.0.2.1:258", "192.0.2.2:3"), route("[::2]:258", "[::3]:3"));
        let v6_body = [&2u128.to_be_bytes()[..], &3u128.to_be_bytes(), &[1, 2, 0, 3]].concat();
        for (header, route) in [
            (b"PROXY TCP4 192.0.2.1 192.0.2.2 258 3\r\n".into(), v4),
            (b"PROXY TCP6 ::2 ::3 258 3\r\n".into(), v6),
            (unknown(MAX_LINE), None),
            (binary(0x21, 0x11, b"\xc0\0\x02\x01\xc0\0\x02\x02\x01\x02\0\x03\x04\0\0"), v4),
            (binary(0x21, 0x21, &v6_body), v6),
            (binary(0x20, 0x21, &v6_body), None),
            (binary(0x20, 0x00, b""), None),
        ] {
            for len in 0..header.len() {
                assert_eq!(parse(&header[..len]), Err(ParseError::Incomplete));
            }
            let followed = [&header[..], b"PING\r\n"].concat();
            assert_eq!(parse(&followed), Ok(Header { len: header.len(), route }));
        }
    }

    #[test]
    fn malformed_headers_are_refused() {
        for header in [
            b"PING\r\n".into(),
            b"PROXY \r\n".into(),
            b"PROXY TCP4 ::2 ::3 258 3\r\n".into(),
            b"PROXY TCP4 192.0.2.1 192.0.2.2 65536 3\r\n".into(),
            b"PROXY TCP4 192.0.2.1 192.0.2.2 258\r\n".into(),
            b"PROXY TCP4 192.0.2.1 192.0.2.2 258 3\n".into(),
            unknown(MAX_LINE + 1),
            binary(0x21, 0x11, &[0; 11]),
            binary(0x21, 0x12, &[0; 12]),
            binary(0x11, 0x11, &[0; 12]),
        ] {
            assert_eq!(parse(&header), Err(ParseError::Malformed), "{}", header.escape_ascii());
        }
    }
}
