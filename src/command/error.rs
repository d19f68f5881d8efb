//! Error replies. Their text is Redis's, because clients match on it.

use std::borrow::Cow;
use std::fmt::{self, Display};

use crate::resp::Args;

pub type Result<T> = std::result::Result<T, Error>;

/// The whole text of an error reply, starting with its code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Cow<'static, [u8]>);

/// How much of a client's own text an error repeats.
const ECHOED: usize = 128;

impl Error {
    pub const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub const WRONG_TYPE: Self =
        Self::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const NOT_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");
    pub const NOT_POSITIVE: Self = Self::fixed("ERR value is out of range, must be positive");
    pub const NOT_FLOAT: Self = Self::fixed("ERR value is not a valid float");
    pub const OVERFLOW: Self = Self::fixed("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::fixed("ERR increment would produce NaN or Infinity");
    pub const NO_SUCH_KEY: Self = Self::fixed("ERR no such key");
    pub const DB_OUT_OF_RANGE: Self = Self::fixed("ERR DB index is out of range");
    pub const TOO_LONG: Self = Self::fixed("ERR string exceeds maximum allowed size (proto-max-bulk-len)");

    pub const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    #[cold]
    pub fn new(text: impl Into<Vec<u8>>) -> Self {
        Self(Cow::Owned(text.into()))
    }

    /// An error that repeats an argument, which need not be text.
    #[cold]
    pub fn around(before: &str, argument: &[u8], after: &str) -> Self {
        Self::new([before.as_bytes(), up_to_nul(argument), after.as_bytes()].concat())
    }

    #[cold]
    pub fn arity(command: &str) -> Self {
        Self::new(format!("ERR wrong number of arguments for '{command}' command"))
    }

    #[cold]
    pub fn unknown_command(args: Args) -> Self {
        if let Some(feature) = super::unsupported::feature_of(args.name()) {
            // It starts as Redis's error for an unknown name does, which is what clients probe for.
            return Self::around(
                "ERR unknown command '",
                args.name(),
                &format!("': aofd does not support {feature}"),
            );
        }
        let mut echo = Vec::new();
        for argument in args.from(1) {
            let Some(room @ 1..) = ECHOED.checked_sub(echo.len()) else { break };
            echo.extend([b"'", clipped(argument, room), b"' "].concat());
        }
        let name = clipped(args.name(), ECHOED);
        Self::new([b"ERR unknown command '", name, b"', with args beginning with: ", &echo].concat())
    }

    #[cold]
    pub fn unknown_subcommand(container: &str, name: &[u8]) -> Self {
        let advice = format!("'. Try {} HELP.", container.to_uppercase());
        Self::around("ERR unknown subcommand '", clipped(name, ECHOED), &advice)
    }

    /// For a subcommand whose arity is in the table's range, but not one that it takes.
    #[cold]
    pub fn subcommand_usage(args: Args) -> Self {
        let advice = format!("'. Try {} HELP.", String::from_utf8_lossy(args.name()).to_uppercase());
        Self::around(
            "ERR unknown subcommand or wrong number of arguments for '",
            clipped(args.at(1), ECHOED),
            &advice,
        )
    }

    /// The first word, such as `WRONGTYPE`.
    pub fn code(&self) -> &[u8] {
        self.0.split(|&byte| byte == b' ').next().unwrap_or_default()
    }
}

fn up_to_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

fn clipped(text: &[u8], most: usize) -> &[u8] {
    up_to_nul(&text[..text.len().min(most)])
}

impl AsRef<[u8]> for Error {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        String::from_utf8_lossy(&self.0).fmt(out)
    }
}
