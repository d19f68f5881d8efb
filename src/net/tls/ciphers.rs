//! The versions and the ciphers that directives allow, by OpenSSL's names for them.

use rustls::crypto::CryptoProvider;
use rustls::crypto::ring::{self, cipher_suite as suites};
use rustls::{SupportedCipherSuite, SupportedProtocolVersion, version};

use super::Checked;
use crate::config::Config;

type Ciphers<'a> = &'a [(&'static str, SupportedCipherSuite)];

fn words(value: &[u8]) -> Vec<String> {
    let text = String::from_utf8_lossy(value);
    text.split([' ', ':', ',']).filter(|word| !word.is_empty()).map(String::from).collect()
}

pub fn versions(config: &Config) -> Checked<Vec<&'static SupportedProtocolVersion>> {
    let Some(value) = &config.tls_versions else { return Ok(rustls::ALL_VERSIONS.into()) };
    let find = |word: &String| match word.to_lowercase().as_str() {
        "tlsv1.2" => Ok(&version::TLS12),
        "tlsv1.3" => Ok(&version::TLS13),
        _ => Err(format!(
            "tls-protocols: rustls has only TLSv1.2 and TLSv1.3, and not {}",
            word.escape_debug()
        )),
    };
    words(value).iter().map(find).collect()
}

/// A cipher that rustls lacks may be named beside one that it has: to leave it out is no less safe.
fn choose(directive: &str, value: Option<&[u8]>, known: Ciphers) -> Checked<Vec<SupportedCipherSuite>> {
    /// Each of OpenSSL's classes here has every cipher of rustls in it, or none.
    const ALL: [&str; 3] = ["DEFAULT", "ALL", "HIGH"];
    const NONE: [&str; 14] = [
        "aNULL", "eNULL", "NULL", "EXPORT", "LOW", "MEDIUM", "MD5", "SHA1", "RC4", "DES", "3DES", "PSK",
        "DSS", "SRP",
    ];
    let mut chosen = Vec::new();
    let mut barred = Vec::new();
    for word in words(value.unwrap_or(b"ALL")) {
        let (list, name) = match word.strip_prefix(['!', '-']) {
            Some(name) => (&mut barred, name),
            None => (&mut chosen, word.as_str()),
        };
        let is_one_cipher = name.contains(['-', '_']) && !name.contains('+');
        if !is_one_cipher && !ALL.contains(&name) && !NONE.contains(&name) {
            return Err(format!(
                "{directive}: rustls has no class {}. Name the ciphers one by one",
                name.escape_debug()
            ));
        }
        list.extend(
            known.iter().filter(|(known, _)| *known == name || ALL.contains(&name)).map(|(_, suite)| *suite),
        );
    }
    chosen.retain(|suite| !barred.contains(suite));
    if chosen.is_empty() {
        let names: Vec<_> = known.iter().map(|(name, _)| *name).collect();
        return Err(format!("{directive}: rustls has none of these. It has {}", names.join(":")));
    }
    Ok(chosen)
}

pub fn provider(config: &Config) -> Checked<CryptoProvider> {
    let current = [
        ("TLS_AES_256_GCM_SHA384", suites::TLS13_AES_256_GCM_SHA384),
        ("TLS_AES_128_GCM_SHA256", suites::TLS13_AES_128_GCM_SHA256),
        ("TLS_CHACHA20_POLY1305_SHA256", suites::TLS13_CHACHA20_POLY1305_SHA256),
    ];
    let old = [
        ("ECDHE-ECDSA-AES256-GCM-SHA384", suites::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384),
        ("ECDHE-ECDSA-AES128-GCM-SHA256", suites::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256),
        ("ECDHE-ECDSA-CHACHA20-POLY1305", suites::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256),
        ("ECDHE-RSA-AES256-GCM-SHA384", suites::TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384),
        ("ECDHE-RSA-AES128-GCM-SHA256", suites::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256),
        ("ECDHE-RSA-CHACHA20-POLY1305", suites::TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256),
    ];
    let mut cipher_suites = choose("tls-ciphersuites", config.tls_ciphers.as_deref(), &current)?;
    cipher_suites.extend(choose("tls-ciphers", config.tls_old_ciphers.as_deref(), &old)?);
    #[expect(deprecated, reason = "ring lacks post-quantum key exchange, and builds with only a C compiler")]
    let usual = ring::default_provider();
    Ok(CryptoProvider { cipher_suites, ..usual })
}
