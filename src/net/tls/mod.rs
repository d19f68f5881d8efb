//! TLS, through rustls.
//!
//! | part | job |
//! |---|---|
//! | [`files`] | certificates and keys, from the files that directives name |
//! | [`ciphers`] | OpenSSL's names for versions and ciphers |
//! | [`trust`], [`sessions`] | which servers are believed; which clients may resume |
//! | [`settings`] | all of those, put together for each side |
//! | [`stream`] | a session over a socket that does not block |

mod ciphers;
mod files;
mod sessions;
mod settings;
mod stream;
mod trust;

pub use settings::Tls;
pub use stream::TlsStream;

/// The error names the directive, the file and the cause.
type Checked<T> = Result<T, String>;

/// A sentence to follow the error, for two that rustls gives only as codes.
pub fn remedy(error: &rustls::Error) -> &'static str {
    let text = error.to_string();
    if text.contains("UnsupportedCertVersion") {
        ". It is of X.509 version 1. Issue it again with an extension, which makes it version 3."
    } else if text.contains("CaUsedAsEndEntity") {
        ". It is an authority's. Issue the client one of its own."
    } else {
        ""
    }
}
