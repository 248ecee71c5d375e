//! `proxy-protocol-port`. The addresses in the headers are only words: nothing connects to them.

use crate::client::{Client, connect};
use crate::server::{Darter, SECOND_PORT, on_both};

const PORT: [&str; 2] = ["--proxy-protocol-port", SECOND_PORT];

const TEXT: &[u8] = b"PROXY TCP4 192.0.2.1 192.0.2.2 258 6379\r\n";

/// Version 2 of the same header, padded with an extension to `len` bytes.
fn binary(len: usize) -> Vec<u8> {
    let mut header = b"\r\n\r\n\0\r\nQUIT\n\x21\x11".to_vec();
    header.extend((len as u16 - 16).to_be_bytes());
    header.extend([192, 0, 2, 1, 192, 0, 2, 2, 1, 2, 0x18, 0xeb, 4]);
    header.extend((len as u16 - 31).to_be_bytes());
    header.resize(len, 0);
    header
}

fn through(darter: &Darter, opening: &[u8]) -> Client {
    let mut client = Client::new(connect(darter.second_port));
    client.send(opening);
    client
}

#[test]
fn client_info_shows_the_real_client() {
    on_both(&[&PORT[..], &["--protected-mode", "no"]].concat(), |darter| {
        for header in [TEXT, &binary(31), &binary(4096)] {
            let mut at_once = through(darter, &[header, b"CLIENT INFO\r\n"].concat());
            let mut bytewise = through(darter, b"");
            header.iter().for_each(|byte| bytewise.send([*byte]));
            for info in [at_once.read(), bytewise.call(&["CLIENT", "INFO"])] {
                assert!(info.contains(" addr=192.0.2.1:258 laddr=192.0.2.2:6379 "), "{info}");
            }
        }
    });
}

#[test]
fn protected_mode_judges_the_real_client() {
    on_both(&PORT, |darter| {
        assert!(through(darter, TEXT).read().starts_with("-DENIED"));
        assert_eq!(through(darter, b"PROXY UNKNOWN\r\nPING\r\n").read(), "+PONG\r\n");
    });
}

#[test]
fn a_connection_without_a_valid_header_runs_nothing() {
    on_both(&[&PORT[..], &["--protected-mode", "no"]].concat(), |darter| {
        for opening in [&b""[..], b"PROXY TCP4 nonsense\r\n", &binary(4097)] {
            assert!(through(darter, &[opening, b"SET key value\r\n"].concat()).is_dropped());
        }
        assert_eq!(darter.client().call(&["DBSIZE"]), ":0\r\n");
    });
}
