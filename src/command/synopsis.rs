//! Reads a command's synopsis into the tree of arguments that COMMAND DOCS gives.
//!
//! `key value [NX|XX] [EX seconds:int] (field value)...` has the whole notation. A word with no small letter is a
//! token, and belongs to the argument after it if that is not optional. An argument is a string, unless it is named
//! `key` or has `:key`, `:int`, `:float`, `:glob` or `:time`.

use std::iter::Peekable;

#[derive(Default)]
pub struct Argument {
    pub name: String,
    pub kind: &'static str,
    pub token: Option<&'static str>,
    pub is_optional: bool,
    pub is_repeated: bool,
    /// The token is repeated with it.
    pub repeats_token: bool,
    pub parts: Vec<Argument>,
}

const PURE_TOKEN: &str = "pure-token";
const REPEAT: &str = "...";

fn lexemes(mut text: &'static str) -> impl Iterator<Item = &'static str> {
    std::iter::from_fn(move || {
        text = text.trim_start();
        let len = match text.find([' ', '[', ']', '(', ')', '|', '.']).unwrap_or(text.len()) {
            0 if text.starts_with(REPEAT) => REPEAT.len(),
            0 => 1,
            len => len,
        };
        let (lexeme, rest) = text.split_at_checked(len)?;
        text = rest;
        Some(lexeme)
    })
}

fn word(text: &'static str) -> Argument {
    if !text.contains(|letter: char| letter.is_ascii_lowercase()) {
        let token = Some(text.trim_matches('"'));
        return Argument { name: text.to_lowercase(), kind: PURE_TOKEN, token, ..Argument::default() };
    }
    let (name, kind) = match text.rsplit_once(':') {
        Some((name, "key")) => (name, "key"),
        Some((name, "int")) => (name, "integer"),
        Some((name, "float")) => (name, "double"),
        Some((name, "glob")) => (name, "pattern"),
        Some((name, "time")) => (name, "unix-time"),
        _ => (text, if text == "key" { "key" } else { "string" }),
    };
    Argument { name: name.into(), kind, ..Argument::default() }
}

/// One argument for all the `parts`.
fn joined(mut parts: Vec<Argument>, kind: &'static str) -> Argument {
    if parts.len() == 1 {
        return parts.remove(0);
    }
    let name = parts.iter().map(|part| part.name.as_str()).collect::<Vec<_>>().join("-");
    Argument { name, kind, parts, ..Argument::default() }
}

/// Up to and including the bracket that closes it.
fn group(rest: &mut Peekable<impl Iterator<Item = &'static str>>) -> Argument {
    let mut choices = vec![joined(sequence(rest), "block")];
    while rest.next() == Some("|") {
        choices.push(joined(sequence(rest), "block"));
    }
    joined(choices, "oneof")
}

fn sequence(rest: &mut Peekable<impl Iterator<Item = &'static str>>) -> Vec<Argument> {
    let mut arguments: Vec<Argument> = Vec::new();
    while let Some(lexeme) = rest.next_if(|lexeme| !["|", "]", ")"].contains(lexeme)) {
        let mut argument = if ["[", "("].contains(&lexeme) { group(rest) } else { word(lexeme) };
        argument.is_optional |= lexeme == "[";
        if rest.next_if_eq(&REPEAT).is_some() {
            argument.is_repeated = true;
            argument.repeats_token = argument.token.is_some();
        }
        let is_bare_token = |earlier: &mut Argument| earlier.kind == PURE_TOKEN && !earlier.is_optional;
        if argument.token.is_none() && !argument.is_optional {
            argument.token = arguments.pop_if(is_bare_token).and_then(|earlier| earlier.token);
        }
        arguments.push(argument);
    }
    arguments
}

pub fn arguments(synopsis: &'static str) -> Vec<Argument> {
    sequence(&mut lexemes(synopsis).peekable())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::command::table;

    /// The fewest words that it can be.
    fn least(argument: &Argument) -> usize {
        let parts = argument.parts.iter().map(least);
        let own = match argument.kind {
            "oneof" => parts.min().unwrap(),
            "block" => parts.sum(),
            kind => usize::from(kind != PURE_TOKEN),
        };
        if argument.is_optional { 0 } else { own + usize::from(argument.token.is_some()) }
    }

    #[test]
    fn every_synopsis_is_read_whole_and_asks_for_enough_arguments() {
        for command in table::all().iter().filter(|command| !command.synopsis.is_empty()) {
            let mut rest = lexemes(command.synopsis).peekable();
            let words =
                command.name.split('|').count() + sequence(&mut rest).iter().map(least).sum::<usize>();
            assert_eq!(rest.next(), None, "{}", command.name);
            assert!(command.takes(words), "{} has {words}", command.name);
        }
    }
}
