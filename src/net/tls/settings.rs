//! The `tls-` directives, with their files read, as rustls takes them.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::files::{self, Named};
use super::sessions::Sessions;
use super::trust::AnyName;
use super::{Checked, ciphers};
use crate::config::{ClientProof, Config};

/// The cache takes its room at once.
const MOST_SESSIONS: i64 = 1 << 20;

/// Each side is `None` while no directive asks for it.
#[derive(Clone, Default)]
pub struct Tls {
    pub server: Option<Arc<ServerConfig>>,
    pub client: Option<Arc<ClientConfig>>,
}

fn named<'a>(directive: &'static str, path: &'a Option<std::path::PathBuf>) -> Checked<Named<'a>> {
    Ok(Named(directive, path.as_deref().ok_or_else(|| format!("TLS is on, so {directive} must be set"))?))
}

fn own_identity(config: &Config, provider: &CryptoProvider) -> Checked<Arc<SingleCertAndKey>> {
    let certificate = named("tls-cert-file", &config.tls_certificate)?;
    Ok(Arc::new(files::identity(certificate, named("tls-key-file", &config.tls_key)?, provider)?.into()))
}

fn authorities(config: &Config, purpose: &str) -> Checked<RootCertStore> {
    let store = files::authorities(config)?;
    if store.is_empty() {
        Err(format!("{purpose} needs tls-ca-cert-file or tls-ca-cert-dir"))
    } else {
        Ok(store)
    }
}

fn for_server(config: &Config, provider: &Arc<CryptoProvider>) -> Checked<Arc<ServerConfig>> {
    let identity = own_identity(config, provider)?;
    let verifier = if config.tls_client_proof == ClientProof::No {
        files::authorities(config)?;
        WebPkiClientVerifier::no_client_auth()
    } else {
        let authorities = Arc::new(authorities(config, "tls-auth-clients")?);
        let mut builder = WebPkiClientVerifier::builder_with_provider(authorities, provider.clone());
        if config.tls_client_proof == ClientProof::Optional {
            builder = builder.allow_unauthenticated();
        }
        builder.build().map_err(|error| format!("tls-auth-clients: {error}"))?
    };
    let builder = ServerConfig::builder_with_provider(provider.clone());
    let builder = builder.with_protocol_versions(&ciphers::versions(config)?);
    let builder = builder.map_err(|error| format!("tls-protocols: {error}"))?;
    let mut server = builder.with_client_cert_verifier(verifier).with_cert_resolver(identity);
    server.ignore_client_order = config.tls_own_order;
    // To Redis, a size of 0 is no limit.
    let most = if config.tls_sessions_kept.0 == 0 {
        MOST_SESSIONS
    } else {
        config.tls_sessions_kept.0.min(MOST_SESSIONS)
    };
    server.session_storage = match config.tls_session_life.0.filter(|_| config.tls_resumption) {
        Some(life) => Arc::new(Sessions::new(most as usize, life)),
        None => Arc::new(NoServerSessionStorage {}),
    };
    Ok(Arc::new(server))
}

fn for_client(config: &Config, provider: &Arc<CryptoProvider>) -> Checked<Arc<ClientConfig>> {
    let identity = match &config.tls_client_certificate {
        Some(path) => {
            let key = named("tls-client-key-file", &config.tls_client_key)?;
            Some(Arc::new(files::identity(Named("tls-client-cert-file", path), key, provider)?.into()))
        }
        None => config.tls_certificate.as_ref().map(|_| own_identity(config, provider)).transpose()?,
    };
    let purpose = if config.tls_replication { "tls-replication" } else { "tls-cluster" };
    let verifier = AnyName {
        authorities: authorities(config, purpose)?,
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider.clone());
    let builder = builder.with_protocol_versions(&ciphers::versions(config)?);
    let builder = builder.map_err(|error| format!("tls-protocols: {error}"))?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    Ok(Arc::new(match identity {
        Some(identity) => builder.with_client_cert_resolver(identity),
        None => builder.with_no_client_auth(),
    }))
}

impl Tls {
    /// Reads the files now.
    pub fn load(config: &Config) -> Checked<Self> {
        if !config.uses_tls() {
            return Ok(Self::default());
        }
        let provider = Arc::new(ciphers::provider(config)?);
        let dials = config.tls_replication || config.tls_migration;
        Ok(Self {
            server: (config.tls_port.0 != 0).then(|| for_server(config, &provider)).transpose()?,
            client: dials.then(|| for_client(config, &provider)).transpose()?,
        })
    }
}
