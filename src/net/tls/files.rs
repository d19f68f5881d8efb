//! Certificates and keys, from the files that directives name.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{RootCertStore, server::ParsedCertificate};

use super::Checked;
use crate::config::Config;

const LARGEST_FILE: u64 = 16 << 20;

/// A directive, and the file that it names.
#[derive(Clone, Copy)]
pub struct Named<'a>(pub &'static str, pub &'a Path);

impl Named<'_> {
    fn error(self, problem: impl Display) -> String {
        format!("{} {}: {problem}", self.0, self.1.display())
    }

    fn read(self) -> Checked<Vec<u8>> {
        // Opening a pipe would block the loop.
        if !fs::metadata(self.1).map_err(|error| self.error(error))?.is_file() {
            return Err(self.error("it is not a plain file"));
        }
        let mut bytes = Vec::new();
        let read = File::open(self.1).and_then(|file| file.take(LARGEST_FILE).read_to_end(&mut bytes));
        read.map(|_| bytes).map_err(|error| self.error(error))
    }

    fn certificates(self) -> Checked<Vec<CertificateDer<'static>>> {
        let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&self.read()?).collect();
        match found.map_err(|error| self.error(format_args!("it is not valid PEM: {error}")))? {
            none if none.is_empty() => Err(self.error("it has no certificate in PEM form")),
            found => Ok(found),
        }
    }

    fn key(self) -> Checked<PrivateKeyDer<'static>> {
        let text = self.read()?;
        let has = |phrase: &[u8]| memchr::memmem::find(&text, phrase).is_some();
        if has(b"BEGIN ENCRYPTED") || has(b"4,ENCRYPTED") {
            return Err(
                self.error("rustls cannot read a key with a passphrase. Remove it with `openssl pkey`")
            );
        }
        PrivateKeyDer::from_pem_slice(&text).map_err(|_| self.error("it has no private key in PEM form"))
    }
}

pub fn identity(certificate: Named, key: Named, provider: &CryptoProvider) -> Checked<CertifiedKey> {
    let chain = certificate.certificates()?;
    let signer = provider.key_provider.load_private_key(key.key()?).map_err(|_| {
        key.error("rustls takes only RSA keys of 2048 to 4096 bits, ECDSA on P-256 or P-384, and Ed25519")
    })?;
    // rustls cannot parse a certificate of X.509 version 1, but can show it to clients that can.
    let is_old = |error: &rustls::Error| format!("{error:?}").contains("UnsupportedCertVersion");
    if let Some(error) = ParsedCertificate::try_from(&chain[0]).err().filter(|error| !is_old(error)) {
        return Err(certificate.error(error));
    } else if signer.public_key().is_some_and(|public| memchr::memmem::find(&chain[0], &public).is_none()) {
        return Err(key.error(format_args!("it is not the key of {}", certificate.1.display())));
    }
    Ok(CertifiedKey::new(chain, signer))
}

pub fn authorities(config: &Config) -> Checked<RootCertStore> {
    let mut store = RootCertStore::empty();
    if let Some(file) = config.tls_authority_file.as_deref().map(|path| Named("tls-ca-cert-file", path)) {
        for certificate in file.certificates()? {
            store.add(certificate).map_err(|error| file.error(error))?;
        }
    }
    if let Some(folder) = config.tls_authority_folder.as_deref().map(|path| Named("tls-ca-cert-dir", path)) {
        let mut found = 0;
        for entry in fs::read_dir(folder.1).map_err(|error| folder.error(error))?.flatten() {
            // OpenSSL trusts only what is linked under a name such as 5ed36f99.0, so no other file may count.
            let name = entry.file_name().to_string_lossy().into_owned();
            let is_hashed = name.split_once('.').is_some_and(|(hash, serial)| {
                hash.len() == 8 && u32::from_str_radix(hash, 16).is_ok() && serial.parse::<u32>().is_ok()
            });
            if is_hashed {
                found += store.add_parsable_certificates(Named(folder.0, &entry.path()).certificates()?).0;
            }
        }
        if found == 0 {
            return Err(folder.error("it has no certificate under a hashed name. Run `openssl rehash` on it"));
        }
    }
    Ok(store)
}
