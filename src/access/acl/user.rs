//! One user, and the rules that change it.

use std::rc::Rc;

use ring::digest::{SHA256, digest};
use subtle::{Choice, ConstantTimeEq};

use super::Checked;
use super::selector::{Denial, Selector};
use crate::command::{Command, Error, Flags, Result, pattern_option, table};
use crate::config::ChannelDefault;
use crate::resp::{Args, Frame};

/// What a user may do. Its clients share it, and are given another when the user changes.
#[derive(Clone, PartialEq)]
pub struct Rights {
    pub name: Vec<u8>,
    /// The first is the one that plain rules change.
    pub selectors: Vec<Selector>,
    is_limited: bool,
}

impl Rights {
    /// Whether any call could be refused.
    #[inline]
    pub fn is_limited(&self) -> bool {
        self.is_limited
    }

    #[inline(always)]
    pub fn check(&self, command: &Command, args: Args) -> std::result::Result<(), Denial> {
        let mut denial = Denial::Command;
        for selector in &self.selectors {
            match selector.check(command, args) {
                Ok(()) => return Ok(()),
                Err(reason) => denial = denial.max(reason),
            }
        }
        Err(denial)
    }

    /// A pattern of SORT may name any key, so the selector that allows the call must allow reading them all.
    #[inline(always)]
    pub fn check_patterns(&self, command: &Command, args: Args) -> Result<()> {
        if !command.is(Flags::TAKES_PATTERNS) {
            return Ok(());
        }
        let may_read_all =
            |selector: &Selector| selector.keys.allows_reading_all() && selector.check(command, args).is_ok();
        match pattern_option(args).filter(|_| !self.selectors.iter().any(may_read_all)) {
            Some(option) => Err(Error::new(format!(
                "ERR {option} option of SORT denied due to insufficient ACL permissions."
            ))),
            None => Ok(()),
        }
    }

    /// For a command that takes no arguments.
    pub fn may_run(&self, name: &str) -> bool {
        let call = Frame::new(&[name]);
        table::resolve(call.args()).is_ok_and(|command| self.check(command, call.args()).is_ok())
    }

    pub fn may_listen_to(&self, name: &[u8], is_pattern: bool) -> bool {
        self.selectors.iter().any(|selector| selector.channels.allows(name, is_pattern))
    }
}

#[derive(Clone, PartialEq)]
pub struct User {
    pub rights: Rc<Rights>,
    pub is_on: bool,
    /// Any password will do.
    pub is_open: bool,
    /// The SHA-256 of each, in hexadecimal.
    pub passwords: Vec<String>,
    /// Kept only to be shown: every payload is checked here.
    skips_sanitizing: bool,
}

fn hash(password: &[u8]) -> String {
    digest(&SHA256, password).as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

fn checked_hash(text: &[u8]) -> Checked<String> {
    let is_hash = text.len() == 64 && text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    is_hash.then(|| String::from_utf8_lossy(text).into()).ok_or(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters",
    )
}

/// A rule that was refused.
pub struct BadRule {
    pub rule: Vec<u8>,
    /// `None` for a selector that is never closed.
    pub reason: Option<&'static str>,
}

impl BadRule {
    /// For the client that gave it.
    pub fn to_error(&self) -> Error {
        match self.reason {
            Some(reason) => {
                Error::around("ERR Error in ACL SETUSER modifier '", &self.rule, &format!("': {reason}"))
            }
            None => {
                Error::around("ERR Unmatched parenthesis in acl selector starting at '", &self.rule, "'.")
            }
        }
    }
}

/// For the log. It shows only a rule that is sure to be no password, even one that has lost its `>`.
impl std::fmt::Display for BadRule {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let reason = self.reason.unwrap_or("Unmatched parenthesis");
        match self.rule[..] {
            [b'+' | b'-' | b'~' | b'%' | b'&', ..] => write!(out, "`{}`: {reason}", self.rule.escape_ascii()),
            _ => write!(out, "a rule that is not shown, as it may be a password: {reason}"),
        }
    }
}

impl User {
    /// It is off, and may do nothing.
    pub fn new(name: &[u8], channels: ChannelDefault) -> Self {
        let rights = Rights { name: name.into(), selectors: vec![Selector::new(channels)], is_limited: true };
        Self {
            rights: Rc::new(rights),
            is_on: false,
            is_open: false,
            passwords: Vec::new(),
            skips_sanitizing: false,
        }
    }

    /// The time that it takes does not depend on how near the guess is.
    pub fn accepts(&self, guess: &[u8]) -> bool {
        let guess = hash(guess);
        let mut is_known = Choice::from(0);
        for password in &self.passwords {
            is_known |= password.as_bytes().ct_eq(guess.as_bytes());
        }
        self.is_on && (self.is_open || is_known.into())
    }

    /// What `requirepass` does.
    pub fn set_only_password(&mut self, password: Option<&[u8]>) {
        self.is_open = password.is_none();
        self.passwords = password.map(hash).into_iter().collect();
    }

    /// This user after all the rules. A selector may be spread over several words.
    pub fn with_rules(
        &self,
        words: &[impl AsRef<[u8]>],
        channels: ChannelDefault,
    ) -> std::result::Result<Self, BadRule> {
        let mut user = self.clone();
        let mut words = words.iter().map(AsRef::as_ref);
        while let Some(first) = words.next() {
            let mut rule = first.to_vec();
            while rule.starts_with(b"(") && !rule.ends_with(b")") {
                let Some(next) = words.next() else {
                    return Err(BadRule { rule: first.into(), reason: None });
                };
                rule.push(b' ');
                rule.extend_from_slice(next);
            }
            user.apply(&rule, channels).map_err(|reason| BadRule { rule, reason: Some(reason) })?;
        }
        let rights = Rc::make_mut(&mut user.rights);
        rights.is_limited = !rights.selectors.iter().any(Selector::allows_all);
        Ok(user)
    }

    fn apply(&mut self, rule: &[u8], channels: ChannelDefault) -> Checked<()> {
        let selectors = &mut Rc::make_mut(&mut self.rights).selectors;
        match rule.to_ascii_lowercase().as_slice() {
            b"" => {}
            b"on" => self.is_on = true,
            b"off" => self.is_on = false,
            b"sanitize-payload" => self.skips_sanitizing = false,
            b"skip-sanitize-payload" => self.skips_sanitizing = true,
            b"nopass" => self.set_only_password(None),
            b"resetpass" => {
                self.is_open = false;
                self.passwords.clear();
            }
            b"reset" => *self = Self::new(&self.rights.name, channels),
            b"clearselectors" => selectors.truncate(1),
            [b'>', ..] => self.add_password(hash(&rule[1..])),
            [b'#', ..] => self.add_password(checked_hash(&rule[1..])?),
            [b'<', ..] => self.remove_password(&hash(&rule[1..]))?,
            [b'!', ..] => self.remove_password(&checked_hash(&rule[1..])?)?,
            [b'(', .., b')'] => {
                let mut selector = Selector::new(channels);
                for word in
                    rule[1..rule.len() - 1].split(|&byte| byte == b' ').filter(|word| !word.is_empty())
                {
                    // In a file it would pass for the selector's end.
                    if word.ends_with(b")") {
                        return Err("A pattern in a selector cannot end with `)`. Write `[)]`");
                    }
                    selector.apply(word)?;
                }
                selectors.push(selector);
            }
            _ => selectors[0].apply(rule)?,
        }
        Ok(())
    }

    fn add_password(&mut self, hash: String) {
        self.is_open = false;
        if !self.passwords.contains(&hash) {
            self.passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: &str) -> Checked<()> {
        let place = self.passwords.iter().position(|known| known == hash);
        self.passwords
            .remove(place.ok_or("The password you are trying to remove from the user does not exist")?);
        Ok(())
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.is_on { "on" } else { "off" }];
        flags.extend(self.is_open.then_some("nopass"));
        flags.push(if self.skips_sanitizing { "skip-sanitize-payload" } else { "sanitize-payload" });
        flags
    }

    /// The rules that make it again.
    pub fn words(&self) -> Vec<Vec<u8>> {
        let mut words: Vec<Vec<u8>> = self.flags().into_iter().map(Vec::from).collect();
        words.extend(self.passwords.iter().map(|hash| format!("#{hash}").into()));
        for (index, selector) in self.rights.selectors.iter().enumerate() {
            let mut own = selector.words();
            if index > 0 {
                let last = own.len() - 1;
                own[0].insert(0, b'(');
                own[last].push(b')');
            }
            words.extend(own);
        }
        words
    }
}
