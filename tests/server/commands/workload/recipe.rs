//! Turns a recipe into commands.
//!
//! | written | means |
//! |---|---|
//! | `a; b` | two commands |
//! | `(a\|b c)` | one of the choices |
//! | `[a\|b c]` | one of the choices, or nothing |
//! | `{a b}` | a few times |
//! | `{+a b}` | a few times, or now and then hundreds, with members to match |
//! | `<list>` | a key of that kind, or now and then `stray`, which has any type |
//! | `<key>` | a key of any kind |
//! | `<same>`, `<kin>` | the recipe's first key again; another key of its kind |
//! | `<payload>` | what DUMP gives for a key of that kind |
//! | `<other>` | a word from the family, or from [`words`](super::words) |
//! | a leading `!` | never garbled, and never given `stray` |
//! | a leading `?` | seldom chosen; comes before `!` |

use fastrand::Rng;

use super::{Command, Family, Reply, STOCK, Word, words};
use crate::support::Raw;

const KEYS_OF_A_KIND: u8 = 4;

struct Expansion<'a> {
    family: &'static Family,
    families: &'a [&'static Family],
    random: &'a mut Rng,
    server: &'a mut Raw,
    /// Each word with whether it is a key.
    commands: Vec<Vec<(Word, bool)>>,
    first_key: Option<(&'static str, Word)>,
    may_stray: bool,
    strayed: bool,
    crowded: bool,
}

/// `None` if the recipe is a rare one, and is passed over.
pub fn follow(
    text: &str,
    family: &'static Family,
    families: &[&'static Family],
    random: &mut Rng,
    server: &mut Raw,
) -> Option<Vec<Command>> {
    if text.starts_with('?') && random.u8(..12) > 0 {
        return None;
    }
    let text = text.trim_start_matches('?');
    let exact = text.starts_with('!');
    let mut expansion = Expansion {
        family,
        families,
        random,
        server,
        commands: vec![Vec::new()],
        first_key: None,
        may_stray: !exact,
        strayed: false,
        crowded: false,
    };
    expansion.expand(text.trim_start_matches('!'));
    if !exact && expansion.random.u8(..7) == 0 {
        expansion.garble();
    }
    let finish =
        |words: Vec<(Word, bool)>| Command { words: words.into_iter().map(|word| word.0).collect(), family };
    let mut commands = Vec::new();
    if expansion.strayed {
        let strays: Vec<_> =
            families.iter().flat_map(|&owner| owner.strays.iter().map(move |text| (owner, text))).collect();
        let (owner, text) = expansion.random.choice(strays)?;
        commands =
            follow(&format!("!DEL stray; {text}"), owner, families, expansion.random, expansion.server)?;
    }
    let keys: Vec<_> = expansion.commands.iter().flatten().filter(|word| word.1).collect();
    if let Some((key, _)) = expansion.random.choice(keys).filter(|_| expansion.random.bool()) {
        commands.extend(
            stock(&String::from_utf8_lossy(key), families, expansion.random, expansion.server)
                .unwrap_or_default(),
        );
    }
    commands.extend(expansion.commands.into_iter().filter(|words| !words.is_empty()).map(finish));
    Some(commands)
}

fn stock(
    key: &str,
    families: &[&'static Family],
    random: &mut Rng,
    server: &mut Raw,
) -> Option<Vec<Command>> {
    let kind = key.split_once(':')?.0;
    let (_, owner, text) = STOCK.iter().find(|stock| stock.0 == kind)?;
    follow(&format!("!{}", text.replace("<same>", key)), owner, families, random, server)
}

/// The choices inside the bracket that `text` starts with, and what follows it.
fn bracketed(text: &str) -> (Vec<&str>, &str) {
    let mut choices = Vec::new();
    let mut start = 1;
    let mut depth = 0;
    for (at, character) in text.char_indices() {
        depth += i32::from("([{".contains(character)) - i32::from(")]}".contains(character));
        if depth == 0 || (depth == 1 && character == '|') {
            choices.push(&text[std::mem::replace(&mut start, at + 1)..at]);
        }
        if depth == 0 {
            return (choices, &text[start..]);
        }
    }
    panic!("a bracket is left open in {text}")
}

impl Expansion<'_> {
    fn expand(&mut self, mut text: &str) {
        while let Some(first) = text.chars().next() {
            text = match first {
                ' ' => &text[1..],
                ';' => {
                    self.commands.push(Vec::new());
                    &text[1..]
                }
                '(' | '[' | '{' => {
                    let (choices, rest) = bracketed(text);
                    self.choose(first, &choices);
                    rest
                }
                _ => {
                    let (token, rest) =
                        text.split_at(text.find([' ', ';', '(', '[', '{']).unwrap_or(text.len()));
                    let word = match token.strip_prefix('<').and_then(|name| name.strip_suffix('>')) {
                        Some(name) => self.fill(name),
                        None => (token.into(), false),
                    };
                    self.commands.last_mut().unwrap().push(word);
                    rest
                }
            };
        }
    }

    fn choose(&mut self, bracket: char, choices: &[&str]) {
        let crowded = choices[0].starts_with('+') && bracket == '{' && self.random.u8(..25) == 0;
        let times = match bracket {
            '(' => 1,
            '[' => self.random.usize(..2),
            _ if crowded => self.random.usize(100..700),
            _ => self.random.usize(1..5),
        };
        self.crowded |= crowded;
        for _ in 0..times {
            let choice = choices[self.random.usize(..choices.len())];
            self.expand(if bracket == '{' { choice.trim_start_matches('+') } else { choice });
        }
    }

    fn key(&mut self, kind: &'static str) -> Word {
        let key = Word::from(format!("{kind}:{}", self.random.u8(..KEYS_OF_A_KIND)));
        self.first_key.get_or_insert((kind, key.clone()));
        key
    }

    fn fill(&mut self, name: &str) -> (Word, bool) {
        let kinds: Vec<&'static str> =
            self.families.iter().flat_map(|family| family.kinds).copied().collect();
        let first = self.first_key.clone();
        let key = match (name, kinds.iter().find(|&&kind| kind == name)) {
            (_, Some(kind)) if self.may_stray && self.random.u8(..25) == 0 => {
                self.strayed = true;
                self.first_key.get_or_insert((kind, "stray".into()));
                "stray".into()
            }
            (_, Some(kind)) => self.key(kind),
            ("key", _) => {
                let kind = kinds[self.random.usize(..kinds.len())];
                self.key(kind)
            }
            ("same", _) => first.unwrap().1,
            ("kin", _) => self.key(first.unwrap().0),
            ("payload", _) => {
                let source = self.key(first.unwrap().0);
                return (Reply::ask(self.server, [&b"DUMP"[..], &source]).text, false);
            }
            _ => {
                let word = (self.family.word)(self.random, name);
                return (word.unwrap_or_else(|| words::common(self.random, name, self.crowded)), false);
            }
        };
        (key, true)
    }

    /// Keys keep their places, so that no value of one kind ends up under a key of another.
    fn garble(&mut self) {
        let mut open: Vec<_> = (self.commands.iter_mut())
            .filter(|words| words.first().is_some_and(|name| name.0 != b"MULTI" && name.0 != b"EXEC"))
            .collect();
        let chosen = self.random.usize(..open.len());
        let junk = words::junk(self.random);
        let words = &mut open[chosen];
        let at = self.random.usize(..words.len());
        match self.random.u8(..6) {
            0 => words.truncate(at.max(1)),
            1 => words.push((junk, false)),
            2 => {
                for word in words.iter_mut().filter(|word| !word.1) {
                    word.0.make_ascii_lowercase();
                }
            }
            // Twice, to see which of two errors is found first.
            choice => {
                for at in [at, self.random.usize(..words.len())].into_iter().take(usize::from(choice / 2)) {
                    if at > 0 && !words[at].1 {
                        words[at].0 = words::junk(self.random);
                    }
                }
            }
        }
    }
}
