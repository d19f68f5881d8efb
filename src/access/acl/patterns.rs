//! The keys and the channels that a selector allows.

use super::{Checked, SYNTAX};
use crate::command::glob;

/// A rule must stay one word in a file.
pub fn has_blank(text: &[u8]) -> bool {
    text.iter().any(|byte| byte.is_ascii_whitespace() || b"\0\x0b".contains(byte))
}

#[derive(Clone, PartialEq)]
struct Pattern {
    text: Vec<u8>,
    /// It is plain bytes and then one star, as most are.
    is_prefix: bool,
}

impl Pattern {
    fn new(text: &[u8]) -> Checked<Self> {
        let is_plain = |stem: &[u8]| !stem.iter().any(|byte| b"*?[\\".contains(byte));
        let is_prefix = text.strip_suffix(b"*").is_some_and(is_plain);
        if has_blank(text) { Err(SYNTAX) } else { Ok(Self { text: text.into(), is_prefix }) }
    }

    #[inline(always)]
    fn matches(&self, name: &[u8]) -> bool {
        if self.is_prefix {
            // A stem is short, so a call to compare it would cost more than the loop.
            let stem = &self.text[..self.text.len() - 1];
            name.len() >= stem.len() && stem.iter().zip(name).all(|(a, b)| a == b)
        } else {
            glob::matches(&self.text, name)
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct KeyRights {
    pub reads: bool,
    pub writes: bool,
}

impl KeyRights {
    pub const BOTH: Self = Self { reads: true, writes: true };

    #[inline(always)]
    fn cover(self, needed: Self) -> bool {
        (self.reads || !needed.reads) && (self.writes || !needed.writes)
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct KeyPatterns {
    pub allows_all: bool,
    patterns: Vec<(Pattern, KeyRights)>,
}

impl KeyPatterns {
    pub fn all() -> Self {
        Self { allows_all: true, patterns: Vec::new() }
    }

    /// `~pattern`, `%R~pattern`, `%W~pattern` or `%RW~pattern`.
    pub fn apply(&mut self, rule: &[u8]) -> Checked<()> {
        if self.allows_all {
            return Err(
                "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have \
                any effect. Try 'resetkeys' to start with an empty list of patterns",
            );
        }
        let (letters, text) = rule.split_at(memchr::memchr(b'~', rule).unwrap_or(rule.len()));
        let rights = match letters.to_ascii_uppercase().as_slice() {
            b"" | b"%RW" | b"%WR" => KeyRights::BOTH,
            b"%R" => KeyRights { reads: true, writes: false },
            b"%W" => KeyRights { reads: false, writes: true },
            _ => return Err(SYNTAX),
        };
        let pattern = Pattern::new(text.get(1..).unwrap_or_default())?;
        match self.patterns.iter_mut().find(|(known, _)| *known == pattern) {
            Some((_, known)) if *known != rights => *known = KeyRights::BOTH,
            Some(_) => {}
            None => self.patterns.push((pattern, rights)),
        }
        Ok(())
    }

    /// One pattern must give all the rights that are `needed`.
    #[inline(always)]
    pub fn allows(&self, key: &[u8], needed: impl Fn() -> KeyRights) -> bool {
        for (pattern, rights) in &self.patterns {
            if pattern.matches(key) && (*rights == KeyRights::BOTH || rights.cover(needed())) {
                return true;
            }
        }
        self.allows_all
    }

    pub fn allows_reading_all(&self) -> bool {
        self.allows_all || self.patterns.iter().any(|(pattern, rights)| rights.reads && pattern.text == b"*")
    }

    pub fn words(&self) -> Vec<Vec<u8>> {
        let word = |(pattern, rights): &(Pattern, KeyRights)| {
            let head = match (rights.reads, rights.writes) {
                // A plain `~*` would be read back as `allkeys`, after which no pattern may follow.
                (true, true) if pattern.text == b"*" && self.patterns.len() > 1 => "%RW~",
                (true, true) => "~",
                (true, false) => "%R~",
                (false, _) => "%W~",
            };
            [head.as_bytes(), &pattern.text].concat()
        };
        if self.allows_all { vec![b"~*".into()] } else { self.patterns.iter().map(word).collect() }
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct ChannelPatterns {
    pub allows_all: bool,
    patterns: Vec<Pattern>,
}

impl ChannelPatterns {
    pub fn all() -> Self {
        Self { allows_all: true, patterns: Vec::new() }
    }

    pub fn add(&mut self, text: &[u8]) -> Checked<()> {
        if self.allows_all {
            return Err(
                "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not \
                have any effect. Try 'resetchannels' to start with an empty list of channels",
            );
        }
        let pattern = Pattern::new(text)?;
        if !self.patterns.contains(&pattern) {
            self.patterns.push(pattern);
        }
        Ok(())
    }

    /// A subscription to a pattern must be to one of these, letter for letter.
    pub fn allows(&self, name: &[u8], is_pattern: bool) -> bool {
        let fits = |pattern: &Pattern| if is_pattern { pattern.text == name } else { pattern.matches(name) };
        self.allows_all || self.patterns.iter().any(fits)
    }

    pub fn words(&self) -> Vec<Vec<u8>> {
        let word = |pattern: &Pattern| [b"&", &pattern.text[..]].concat();
        if self.allows_all { vec![b"&*".into()] } else { self.patterns.iter().map(word).collect() }
    }
}
