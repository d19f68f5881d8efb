//! `user` lines, in the config file or in the file that `aclfile` names. Their rules are read in `access`.

use std::path::Path;

use super::setting::{Parsed, Setting, Word};
use super::source::{self, Error};

#[derive(Clone, Debug, PartialEq)]
pub struct UserLine {
    pub name: Word,
    pub rules: Vec<Word>,
    /// Where it was read, for an error.
    pub place: String,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct UserLines(pub Vec<UserLine>);

impl UserLine {
    pub fn words(&self) -> impl Iterator<Item = &[u8]> {
        [&b"user"[..], &self.name].into_iter().chain(self.rules.iter().map(Vec::as_slice))
    }
}

impl Setting for UserLines {
    fn parse(words: &[Word]) -> Parsed<Self> {
        match words {
            [] => Err("wrong number of arguments".into()),
            [nothing] if nothing.is_empty() => Ok(Self::default()),
            [name, rules @ ..] => {
                Ok(Self(vec![UserLine { name: name.clone(), rules: rules.into(), place: String::new() }]))
            }
        }
    }

    /// Only for comparing.
    fn show(&self) -> Vec<u8> {
        self.0.iter().flat_map(|line| line.words().chain([&b"\n"[..]])).collect::<Vec<_>>().join(&b' ')
    }

    fn update(&mut self, new: Self, _: bool) {
        self.0.extend(new.0);
    }
}

/// As in Redis, quotes mean nothing in this file.
pub fn read_acl_file(path: &Path) -> Result<UserLines, Error> {
    let name = path.display().to_string();
    let text = source::read_text(path, "the ACL file")?;
    let mut lines = Vec::new();
    for (number, line) in (1..).zip(text.split(|&byte| byte == b'\n')) {
        let place = format!("{name}, line {number}");
        let words: Vec<_> = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect();
        match words[..] {
            [] | [[b'#', ..], ..] => {}
            [user, name, ref rules @ ..] if user.eq_ignore_ascii_case(b"user") => {
                lines.push(UserLine {
                    name: name.into(),
                    rules: rules.iter().map(|rule| rule.to_vec()).collect(),
                    place,
                });
            }
            _ => return Err(Error { place, problem: "expected `user`, a name and rules".into() }),
        }
    }
    Ok(UserLines(lines))
}
