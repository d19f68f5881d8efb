//! Every user. There is always one named `default`, which a new connection is.

use std::collections::BTreeMap;

use super::patterns::has_blank;
use super::user::User;
use crate::command::{Error, Result};
use crate::config::{self, ChannelDefault, Config, UserLine, UserLines};

pub const DEFAULT_USER: &[u8] = b"default";
const BAD_NAME: &str = "Usernames can't contain spaces or null characters";

#[derive(Clone, PartialEq)]
pub struct Users(BTreeMap<Vec<u8>, User>);

fn is_valid_name(name: &[u8]) -> bool {
    !name.is_empty() && !has_blank(name)
}

/// The default user that no line defines.
fn usual_default(config: &Config) -> User {
    let user = User::new(DEFAULT_USER, ChannelDefault::All);
    let mut user = user.with_rules(&["on", "~*", "+@all"], ChannelDefault::All).unwrap_or(user);
    user.set_only_password(config.password.as_deref());
    user
}

impl Users {
    /// From the `user` lines, or from the ACL file, which is read now.
    pub fn load(config: &Config) -> std::result::Result<Self, String> {
        let from_file = config.acl_file.as_deref().map(config::read_acl_file).transpose();
        let from_file = from_file.map_err(|error| error.to_string())?;
        let mut users = BTreeMap::new();
        for UserLine { name, rules, place } in &from_file.as_ref().unwrap_or(&config.users).0 {
            let error =
                |problem: &dyn std::fmt::Display| format!("{place}: user {}: {problem}", name.escape_ascii());
            let starts_over = rules.first().is_some_and(|rule| rule.eq_ignore_ascii_case(b"reset"));
            if !is_valid_name(name) {
                return Err(format!("{place}: {BAD_NAME}"));
            } else if users.contains_key(name) && !starts_over {
                return Err(error(&"it is defined twice"));
            }
            let user = User::new(name, config.channel_default).with_rules(rules, config.channel_default);
            users.insert(name.clone(), user.map_err(|bad| error(&bad))?);
        }
        if let Some(path) = &config.acl_file
            && !users.contains_key(DEFAULT_USER)
            && config.password.is_none()
        {
            log::warn!(
                "{} does not define the default user, so that user has every right and needs no password. \
                 Add `user default off` to close it.",
                path.display()
            );
        }
        // Redis would pass over `requirepass` in both cases, and leave the server open.
        let default = users.entry(DEFAULT_USER.into()).or_insert_with(|| usual_default(config));
        if default.is_open && config.password.is_some() {
            log::warn!(
                "The default user is defined with `nopass`, and requirepass is set. The password is required."
            );
            default.set_only_password(config.password.as_deref());
        }
        Ok(Self(users))
    }

    pub fn get(&self, name: &[u8]) -> Option<&User> {
        self.0.get(name)
    }

    pub fn default_user(&self) -> &User {
        &self.0[DEFAULT_USER]
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &Vec<u8>> {
        self.0.keys()
    }

    pub fn require_password(&mut self, password: Option<&[u8]>) {
        if let Some(user) = self.0.get_mut(DEFAULT_USER) {
            user.set_only_password(password);
        }
    }

    /// Applies all the rules or none, to a user that is made if it is new.
    pub fn change(&mut self, name: &[u8], rules: &[&[u8]], channels: ChannelDefault) -> Result<()> {
        if !is_valid_name(name) {
            return Err(Error::new(format!("ERR {BAD_NAME}")));
        }
        let old = self.get(name).cloned().unwrap_or_else(|| User::new(name, channels));
        self.0.insert(name.into(), old.with_rules(rules, channels).map_err(|bad| bad.to_error())?);
        Ok(())
    }

    /// Returns how many there were.
    pub fn remove(&mut self, names: &[&[u8]]) -> Result<usize> {
        if names.contains(&DEFAULT_USER) {
            return Err(Error::fixed("ERR The 'default' user cannot be removed"));
        }
        Ok(names.iter().filter(|name| self.0.remove(**name).is_some()).count())
    }

    pub fn lines(&self) -> UserLines {
        let line = |(name, user): (&Vec<u8>, &User)| UserLine {
            name: name.clone(),
            rules: user.words(),
            place: String::new(),
        };
        UserLines(self.0.iter().map(line).collect())
    }

    /// Brings `config` into line with these users, for CONFIG REWRITE.
    pub fn record_in(&self, config: &mut Config) {
        if config.acl_file.is_some() {
            return;
        }
        if self.default_user().is_open {
            config.password = None;
        }
        if Self::load(config).is_ok_and(|recorded| recorded.lines() == self.lines()) {
            return;
        }
        let had_default = config.users.0.iter().any(|line| line.name == DEFAULT_USER);
        config.users = self.lines();
        if !had_default && *self.default_user() == usual_default(config) {
            config.users.0.retain(|line| line.name != DEFAULT_USER);
        }
    }
}
