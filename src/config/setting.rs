//! How a directive's value is read from words and shown again. Errors are worded as CONFIG SET's.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use crate::resp::number::parse_i64;

pub type Word = Vec<u8>;
pub type Parsed<T> = Result<T, String>;

pub trait Setting: Sized {
    /// Whether the value is several words, which CONFIG SET and flags may give as one.
    const SEVERAL_WORDS: bool = false;

    fn parse(words: &[Word]) -> Parsed<Self>;

    fn show(&self) -> Vec<u8>;

    /// Takes a new value. `repeated` is whether the same source has already given one.
    fn update(&mut self, new: Self, _repeated: bool) {
        *self = new;
    }
}

pub fn one(words: &[Word]) -> Parsed<&[u8]> {
    match words {
        [word] => Ok(word),
        _ => Err("wrong number of arguments".into()),
    }
}

pub fn choice<T: Copy>(word: &[u8], choices: &[(&str, T)]) -> Parsed<T> {
    let found = choices.iter().find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes()));
    found.map(|found| found.1).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
        format!("argument(s) must be one of the following: {}", names.join(", "))
    })
}

fn within(number: i128, least: i64, most: i64) -> Parsed<i64> {
    let number = i64::try_from(number).ok().filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| format!("argument must be between {least} and {most} inclusive"))
}

pub fn integer(word: &[u8], least: i64, most: i64) -> Parsed<i64> {
    within(parse_i64(word).ok_or("argument couldn't be parsed into an integer")?.into(), least, most)
}

/// A number of bytes, with an optional unit: `k` is 1000 and `kb` is 1024.
pub fn size(word: &[u8], least: i64) -> Parsed<u64> {
    const UNITS: [(&str, i128); 8] = [
        ("", 1),
        ("b", 1),
        ("k", 1_000),
        ("m", 1_000_000),
        ("g", 1_000_000_000),
        ("kb", 1 << 10),
        ("mb", 1 << 20),
        ("gb", 1 << 30),
    ];
    let (digits, unit) = word.split_at(word.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let amount = String::from_utf8_lossy(digits).parse::<u64>().ok().zip(choice(unit, &UNITS).ok());
    let (amount, unit) = amount.ok_or("argument must be a memory value")?;
    within(i128::from(amount) * unit, least, i64::MAX).map(|size| size as u64)
}

impl Setting for bool {
    fn parse(words: &[Word]) -> Parsed<Self> {
        choice(one(words)?, &[("yes", true), ("no", false)])
            .map_err(|_| "argument must be 'yes' or 'no'".into())
    }

    fn show(&self) -> Vec<u8> {
        if *self { "yes" } else { "no" }.into()
    }
}

/// Any bytes; empty stands for none.
impl Setting for Option<Vec<u8>> {
    fn parse(words: &[Word]) -> Parsed<Self> {
        Ok(Some(one(words)?.to_vec()).filter(|bytes| !bytes.is_empty()))
    }

    fn show(&self) -> Vec<u8> {
        self.clone().unwrap_or_default()
    }
}

impl Setting for Option<PathBuf> {
    fn parse(words: &[Word]) -> Parsed<Self> {
        Ok(Option::<Vec<u8>>::parse(words)?.map(|bytes| OsStr::from_bytes(&bytes).into()))
    }

    fn show(&self) -> Vec<u8> {
        self.as_ref().map_or(Vec::new(), PathBuf::show)
    }
}

impl Setting for PathBuf {
    fn parse(words: &[Word]) -> Parsed<Self> {
        Option::<PathBuf>::parse(words)?.ok_or("the path can't be empty".into())
    }

    fn show(&self) -> Vec<u8> {
        self.as_os_str().as_bytes().into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number<const LEAST: i64 = 0, const MOST: i64 = { i32::MAX as i64 }>(pub i64);

impl<const LEAST: i64, const MOST: i64> Setting for Number<LEAST, MOST> {
    fn parse(words: &[Word]) -> Parsed<Self> {
        integer(one(words)?, LEAST, MOST).map(Self)
    }

    fn show(&self) -> Vec<u8> {
        self.0.to_string().into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size<const LEAST: i64 = 0, const MOST: u64 = { u64::MAX }>(pub u64);

impl<const LEAST: i64, const MOST: u64> Setting for Size<LEAST, MOST> {
    fn parse(words: &[Word]) -> Parsed<Self> {
        match size(one(words)?, LEAST)? {
            bytes if bytes <= MOST => Ok(Self(bytes)),
            _ => Err(format!("argument must be between {LEAST} and {MOST} inclusive")),
        }
    }

    fn show(&self) -> Vec<u8> {
        self.0.to_string().into()
    }
}

/// A whole number of `UNIT` milliseconds; zero stands for none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period<const UNIT: u64>(pub Option<Duration>);

pub type Seconds = Period<1000>;
pub type Millis = Period<1>;

impl<const UNIT: u64> Setting for Period<UNIT> {
    fn parse(words: &[Word]) -> Parsed<Self> {
        let units = integer(one(words)?, 0, i32::MAX.into())? as u64;
        Ok(Self((units > 0).then(|| Duration::from_millis(units * UNIT))))
    }

    fn show(&self) -> Vec<u8> {
        (self.0.unwrap_or_default().as_millis() as u64 / UNIT).to_string().into()
    }
}

/// Declares an enum whose variants are a directive's words.
macro_rules! choices {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($variant),+ }

        impl $name {
            pub fn word(self) -> &'static str {
                match self { $(Self::$variant => $word),+ }
            }
        }

        impl Setting for $name {
            fn parse(words: &[Word]) -> Parsed<Self> {
                choice(one(words)?, &[$(($word, Self::$variant)),+])
            }

            fn show(&self) -> Vec<u8> {
                self.word().into()
            }
        }
    };
}
pub(super) use choices;
