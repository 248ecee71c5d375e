//! `tls-port` and `tls-replication`, with certificates made for each test.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::version::{TLS12, TLS13};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned, SupportedProtocolVersion,
};
use tempfile::TempDir;

use crate::client::{Client, bulk, connect, large_value, request};
use crate::flow::{check_requests_behind_a_long_reply, check_timeout_spares_a_slow_reader};
use crate::server::{Darter, SECOND_PORT, on_both, wait_until};

type Secure = Client<StreamOwned<ClientConnection, TcpStream>>;

/// An authority and one certificate that it signed for `localhost`, as PEM files.
struct Authority {
    own: String,
    /// The certificate and its key.
    identity: String,
    folder: TempDir,
}

impl Authority {
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let params = CertificateParams::new(["localhost".into()]);
        let key = KeyPair::generate().unwrap();
        let certificate = params.unwrap().signed_by(&key, &issuer).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let write = |name, text| {
            let path = folder.path().join(name);
            fs::write(&path, text).unwrap();
            path.display().to_string()
        };
        let own = write("authority.pem", issuer.pem());
        let identity = write("identity.pem", certificate.pem() + &key.serialize_pem());
        Authority { own, identity, folder }
    }

    fn arguments<'a>(&'a self, more: &[&'a str]) -> Vec<&'a str> {
        let identity = ["--tls-cert-file", &self.identity, "--tls-key-file", &self.identity];
        [&identity[..], &["--tls-port", SECOND_PORT, "--tls-ca-cert-file", &self.own], more]
            .concat()
    }
}

#[derive(Clone, Copy)]
struct Visitor<'a> {
    trusts: &'a Authority,
    shows: Option<&'a Authority>,
    speaks: &'static SupportedProtocolVersion,
}

impl<'a> Visitor<'a> {
    fn of(authority: &'a Authority) -> Self {
        Visitor { trusts: authority, shows: Some(authority), speaks: &TLS13 }
    }

    fn connect(self, darter: &Darter) -> Secure {
        let certificate = |path: &str| CertificateDer::from_pem_file(path).unwrap();
        let mut roots = RootCertStore::empty();
        roots.add(certificate(&self.trusts.own)).unwrap();
        #[expect(deprecated, reason = "it is the provider that the server has")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider);
        let builder = builder.with_protocol_versions(&[self.speaks]).unwrap();
        let builder = builder.with_root_certificates(roots);
        let config = match self.shows {
            None => builder.with_no_client_auth(),
            Some(Authority { identity, .. }) => {
                let key = PrivateKeyDer::from_pem_file(identity).unwrap();
                builder.with_client_auth_cert(vec![certificate(identity)], key).unwrap()
            }
        };
        let session = ClientConnection::new(config.into(), "localhost".try_into().unwrap());
        Client::new(StreamOwned::new(session.unwrap(), connect(darter.second_port)))
    }

    fn is_served(self, darter: &Darter) -> bool {
        self.connect(darter).try_call(&["PING"]).is_ok_and(|reply| reply == "+PONG\r\n")
    }
}

#[test]
fn large_values_and_pipelines_pass_and_the_close_is_clean() {
    let (ours, value) = (Authority::new("ours"), large_value(6 << 20));
    on_both(&ours.arguments(&["--port", "0"]), |darter| {
        for speaks in [&TLS12, &TLS13] {
            let mut client = Visitor { speaks, ..Visitor::of(&ours) }.connect(darter);
            client.ok(&["SET", "key", &value]);
            client.send("GET key\r\nPING\r\n".repeat(2) + &"PING\r\n".repeat(5000) + "QUIT\r\n");
            let replies = (bulk(&value) + "+PONG\r\n").repeat(2) + &"+PONG\r\n".repeat(5000);
            assert!(client.rest() == replies + "+OK\r\n");
        }
    });
}

#[test]
fn requests_behind_a_long_reply_are_served() {
    let ours = Authority::new("ours");
    on_both(&ours.arguments(&["--threads", "2"]), |darter| {
        check_requests_behind_a_long_reply(Visitor::of(&ours).connect(darter));
    });
}

#[test]
fn timeout_spares_a_slow_reader() {
    let ours = Authority::new("ours");
    on_both(&ours.arguments(&[]), |darter| {
        check_timeout_spares_a_slow_reader(darter, || Visitor::of(&ours).connect(darter));
    });
}

#[test]
fn requests_before_a_broken_record_are_served() {
    let ours = Authority::new("ours");
    on_both(&ours.arguments(&[]), |darter| {
        let (mut client, mut records) = (Visitor::of(&ours).connect(darter), Vec::new());
        assert_eq!(client.call(&["PING"]), "+PONG\r\n");
        client.stream.conn.writer().write_all(b"SET key value\r\n").unwrap();
        client.stream.conn.write_tls(&mut records).unwrap();
        records.extend(b"not a record");
        client.stream.sock.write_all(&records).unwrap();
        let mut watcher = darter.client();
        wait_until(|| watcher.call(&["GET", "key"]) == bulk("value"));
        wait_until(|| watcher.call(&["CLIENT", "LIST"]).matches(" laddr=").count() == 1);
    });
}

#[test]
fn requests_that_come_with_the_handshake_or_the_close_are_served() {
    let ours = Authority::new("ours");
    on_both(&ours.arguments(&[]), |darter| {
        let mut client = Visitor::of(&ours).connect(darter);
        client.stream.conn.writer().write_all(b"PING\r\n").unwrap();
        assert_eq!(client.read(), "+PONG\r\n");
        client.stream.conn.writer().write_all(b"ECHO last\r\n").unwrap();
        client.stream.conn.send_close_notify();
        assert_eq!(client.rest(), bulk("last"));
    });
}

#[test]
fn broken_and_stalled_connections_harm_nobody_else() {
    let ours = Authority::new("ours");
    on_both(&ours.arguments(&[]), |darter| {
        let _stalled = connect(darter.second_port);
        let mut plain = Client::new(connect(darter.second_port));
        assert!(plain.try_call(&["SET", "key", "value"]).is_err());

        let mut broken = Visitor::of(&ours).connect(darter);
        assert_eq!(broken.call(&["PING"]), "+PONG\r\n");
        broken.stream.sock.write_all(request(&["SET", "key", "value"]).as_bytes()).unwrap();
        assert!(broken.try_call(&["PING"]).is_err());
        assert_eq!(Visitor::of(&ours).connect(darter).call(&["DBSIZE"]), ":0\r\n");
    });
}

#[test]
fn many_handshakes_at_once_are_all_served() {
    let ours = Authority::new("ours");
    let darter = Darter::start(&ours.arguments(&[]));
    std::thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| assert!((0..4).all(|_| Visitor::of(&ours).is_served(&darter))));
        }
    });
}

#[test]
fn tls_auth_clients_decides_who_is_served() {
    let (ours, theirs) = (Authority::new("ours"), Authority::new("theirs"));
    on_both(&ours.arguments(&[]), |darter| {
        let served = || {
            [Some(&ours), None, Some(&theirs)]
                .map(|shows| Visitor { shows, ..Visitor::of(&ours) }.is_served(darter))
        };
        assert_eq!(served(), [true, false, false]);
        darter.client().ok(&["CONFIG", "SET", "tls-auth-clients", "optional"]);
        assert_eq!(served(), [true, true, false]);
        darter.client().ok(&["CONFIG", "SET", "tls-auth-clients", "no"]);
        assert_eq!(served(), [true, true, true]);
    });
}

#[test]
fn a_folder_of_authorities_counts_by_hashed_names() {
    let (ours, theirs) = (Authority::new("ours"), Authority::new("theirs"));
    let folder = theirs.folder.path();
    let darter = Darter::start(&ours.arguments(&["--tls-ca-cert-dir", folder.to_str().unwrap()]));
    let visitor = Visitor { shows: Some(&theirs), ..Visitor::of(&ours) };
    assert!(!visitor.is_served(&darter));
    fs::copy(&theirs.own, folder.join("9d66eef0.0")).unwrap();
    darter.client().ok(&["CONFIG", "SET", "tls-ca-cert-file", ""]);
    assert!(visitor.is_served(&darter) && !Visitor::of(&ours).is_served(&darter));
}

#[test]
fn tls_protocols_limits_the_versions() {
    let ours = Authority::new("ours");
    let darter = Darter::start(&ours.arguments(&[]));
    for (protocols, expected) in [("TLSv1.2", [true, false]), ("TLSv1.3", [false, true])] {
        darter.client().ok(&["CONFIG", "SET", "tls-protocols", protocols]);
        let is_served = |speaks| Visitor { speaks, ..Visitor::of(&ours) }.is_served(&darter);
        assert_eq!([&TLS12, &TLS13].map(is_served), expected);
    }
}

#[test]
fn naming_a_file_again_reloads_it_and_a_bad_one_changes_nothing() {
    let (old, new) = (Authority::new("old"), Authority::new("new"));
    let darter = Darter::start(&old.arguments(&["--tls-auth-clients", "no"]));
    let mut veteran = Visitor::of(&old).connect(&darter);
    let served =
        || [&old, &new].map(|it| Visitor { shows: None, ..Visitor::of(it) }.is_served(&darter));

    for bad in ["absent.pem", "log", &new.identity] {
        assert_eq!(
            veteran.call(&["CONFIG", "SET", "tls-cert-file", bad]),
            "-ERR CONFIG SET failed (possibly related to argument 'tls-cert-file') - \
             Unable to update TLS configuration. Check server logs.\r\n"
        );
    }
    fs::copy(&new.identity, &old.identity).unwrap();
    assert_eq!(served(), [true, false]);
    veteran.ok(&["CONFIG", "SET", "tls-cert-file", &old.identity]);
    assert_eq!(served(), [false, true]);
    assert_eq!(veteran.call(&["PING"]), "+PONG\r\n");
}

#[test]
fn another_server_is_judged_by_its_authority_and_not_its_name() {
    let (ours, theirs) = (Authority::new("ours"), Authority::new("theirs"));
    let target = Darter::start(&ours.arguments(&[]));
    let identity =
        ["--tls-client-cert-file", &ours.identity, "--tls-client-key-file", &ours.identity];
    let source = Darter::start(&theirs.arguments(&identity));
    let (mut client, port) = (source.client(), target.second_port.to_string());
    let migrate = ["MIGRATE", "127.0.0.1", &port, "key", "0", "60000"];
    client.ok(&["SET", "key", "value"]);
    client.ok(&["CONFIG", "SET", "tls-replication", "yes"]);
    assert!(client.call(&migrate).starts_with("-IOERR"));
    client.ok(&["CONFIG", "SET", "tls-ca-cert-file", &ours.own]);
    client.ok(&migrate);
    assert_eq!(target.client().call(&["GET", "key"]), bulk("value"));
}
