//! Reads certificates and keys from PEM files.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use darter_config::Settings;
use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// The certificate chain and key that one end of a connection presents.
pub struct Identity {
    pub chain: Vec<CertificateDer<'static>>,
    pub key: PrivateKeyDer<'static>,
}

impl Identity {
    pub fn of_server(settings: &Settings) -> anyhow::Result<Option<Self>> {
        Self::read("tls", &settings.tls_cert_file, &settings.tls_key_file)
    }

    /// The identity for connections to other servers: the server's own, unless there is a separate
    /// one.
    pub fn of_client(settings: &Settings) -> anyhow::Result<Option<Self>> {
        let (chain, key) = (&settings.tls_client_cert_file, &settings.tls_client_key_file);
        match Self::read("tls-client", chain, key)? {
            None => Self::of_server(settings),
            separate => Ok(separate),
        }
    }

    fn read(
        prefix: &str,
        chain: &Option<PathBuf>,
        key: &Option<PathBuf>,
    ) -> anyhow::Result<Option<Self>> {
        let (chain, key) = match (chain, key) {
            (Some(chain), Some(key)) => (chain, key),
            (None, None) => return Ok(None),
            _ => bail!("{prefix}-cert-file and {prefix}-key-file go together"),
        };
        let chain = certificates(chain)?;
        let context = || format!("cannot read an unencrypted private key from {}", key.display());
        Ok(Some(Identity { chain, key: PrivateKeyDer::from_pem_file(key).with_context(context)? }))
    }
}

/// The authorities in `tls-ca-cert-file` and `tls-ca-cert-dir`; at least one.
pub fn authorities(settings: &Settings) -> anyhow::Result<RootCertStore> {
    let mut store = RootCertStore::empty();
    if let Some(path) = &settings.tls_ca_cert_file {
        for certificate in certificates(path)? {
            store.add(certificate).with_context(|| format!("cannot trust {}", path.display()))?;
        }
    }
    if let Some(folder) = &settings.tls_ca_cert_dir {
        for entry in
            fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?
        {
            let path = entry?.path();
            // As in OpenSSL, a certificate without a hash name is not trusted.
            if is_hash_name(&path) {
                store.add_parsable_certificates(certificates(&path)?);
            }
        }
    }
    ensure!(!store.is_empty(), "no authority in tls-ca-cert-file or tls-ca-cert-dir");
    Ok(store)
}

/// Whether `openssl rehash` could have given this name, such as `9d66eef0.0`.
fn is_hash_name(path: &Path) -> bool {
    let parts = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
    parts.is_some_and(|(hash, serial)| {
        hash.len() == 8 && u32::from_str_radix(hash, 16).is_ok() && serial.parse::<u32>().is_ok()
    })
}

fn certificates(path: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let found: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .with_context(|| format!("cannot read certificates from {}", path.display()))?;
    ensure!(!found.is_empty(), "there is no certificate in {}", path.display());
    Ok(found)
}
