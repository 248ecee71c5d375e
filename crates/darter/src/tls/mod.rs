//! The TLS settings as rustls takes them, replaced as a whole by CONFIG SET.

mod files;
mod verifier;

use std::io;
use std::net::TcpStream;
use std::sync::Arc;

use anyhow::Context;
use arc_swap::ArcSwapOption;
use darter_config::{Settings, TlsAuthClients};
use rustls::crypto::{CryptoProvider, ring};
use rustls::server::WebPkiClientVerifier;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ClientConnection, ServerConfig, StreamOwned, SupportedProtocolVersion};

use files::Identity;
use verifier::AnyName;

/// A blocking connection to another server, with or without TLS.
pub trait Stream: io::Read + io::Write + Send {}

impl<T: io::Read + io::Write + Send> Stream for T {}

/// Connections that are already open keep the configuration that they began with.
#[derive(Default)]
pub struct Tls {
    server: ArcSwapOption<ServerConfig>,
    client: ArcSwapOption<ClientConfig>,
}

impl Tls {
    /// Reads the files that `settings` name. A failure changes nothing.
    pub fn load(&self, settings: &Settings) -> anyhow::Result<()> {
        let server = (settings.tls_port != 0).then(|| server(settings)).transpose()?;
        let client = settings.tls_replication.then(|| client(settings)).transpose()?;
        self.server.store(server.map(Arc::new));
        self.client.store(client.map(Arc::new));
        Ok(())
    }

    /// For connections to `tls-port`, if there is one.
    pub fn server(&self) -> Option<Arc<ServerConfig>> {
        self.server.load_full()
    }

    /// For connections to other servers, if `tls-replication` is on. It takes any server name.
    pub fn client(&self) -> Option<Arc<ClientConfig>> {
        self.client.load_full()
    }

    /// Puts a blocking connection to another server under TLS, if `tls-replication` is on.
    pub fn secure(&self, stream: TcpStream) -> io::Result<Box<dyn Stream>> {
        let Some(config) = self.client() else { return Ok(Box::new(stream)) };
        let session = ClientConnection::new(config, stream.peer_addr()?.ip().into());
        Ok(Box::new(StreamOwned::new(session.map_err(io::Error::other)?, stream)))
    }
}

fn server(settings: &Settings) -> anyhow::Result<ServerConfig> {
    let identity = Identity::of_server(settings)?;
    let Identity { chain, key } =
        identity.context("tls-port needs tls-cert-file and tls-key-file")?;
    let verifier = || {
        let authorities = files::authorities(settings).context("tls-auth-clients")?;
        anyhow::Ok(WebPkiClientVerifier::builder_with_provider(authorities.into(), provider()))
    };
    let verifier = match settings.tls_auth_clients {
        TlsAuthClients::No => WebPkiClientVerifier::no_client_auth(),
        TlsAuthClients::Yes => verifier()?.build()?,
        TlsAuthClients::Optional => verifier()?.allow_unauthenticated().build()?,
    };
    let builder = ServerConfig::builder_with_provider(provider());
    let builder = builder.with_protocol_versions(&versions(settings))?;
    let config = builder.with_client_cert_verifier(verifier).with_single_cert(chain, key);
    config.context("cannot use tls-cert-file with tls-key-file")
}

fn client(settings: &Settings) -> anyhow::Result<ClientConfig> {
    let authorities = files::authorities(settings).context("tls-replication")?;
    let builder = ClientConfig::builder_with_provider(provider());
    let builder = builder.with_protocol_versions(&versions(settings))?;
    let algorithms = builder.crypto_provider().signature_verification_algorithms;
    let verifier = Arc::new(AnyName { authorities, algorithms });
    let builder = builder.dangerous().with_custom_certificate_verifier(verifier);
    let Some(Identity { chain, key }) = Identity::of_client(settings)? else {
        return Ok(builder.with_no_client_auth());
    };
    builder.with_client_auth_cert(chain, key).context("cannot use the client certificate and key")
}

#[expect(deprecated, reason = "it lacks post-quantum key exchange, but needs only a C compiler")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn versions(settings: &Settings) -> Vec<&'static SupportedProtocolVersion> {
    let allowed = settings.tls_protocols;
    let versions = [allowed.allows_1_3().then_some(&TLS13), allowed.allows_1_2().then_some(&TLS12)];
    versions.into_iter().flatten().collect()
}
