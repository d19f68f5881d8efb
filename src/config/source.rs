//! Turns the file, the files it includes, standard input and the flags into lines of words.

use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::setting::Word;
use crate::resp::split_words;

const CONFIG_FILE: &str = "the config file";
const DEEPEST_INCLUDE: usize = 16;
/// So that a data file or a device, named by mistake, gets an error and not all of memory.
const LARGEST_FILE: u64 = 16 << 20;

#[derive(Debug, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct Error {
    pub(super) place: String,
    pub(super) problem: String,
}

pub struct Line {
    /// In lower case.
    pub name: String,
    pub values: Vec<Word>,
    pub is_flag: bool,
    pub place: String,
}

impl Line {
    fn new(name: &[u8], values: Vec<Word>, is_flag: bool, place: String) -> Self {
        Self { name: String::from_utf8_lossy(name).to_lowercase(), values, is_flag, place }
    }

    pub fn error(&self, problem: String) -> Error {
        Error { place: self.place.clone(), problem }
    }
}

/// The file's absolute path, and every line in the order in which it applies.
pub fn read(mut arguments: &[OsString]) -> Result<(Option<PathBuf>, Vec<Line>), Error> {
    let mut file = None;
    let mut lines = Vec::new();
    if let [path, rest @ ..] = arguments
        && !path.as_bytes().starts_with(b"-")
    {
        lines = read_file(Path::new(path))?;
        file = std::path::absolute(path).ok();
        arguments = rest;
    }
    let dash = [OsString::from("-")];
    if let Some(rest) = arguments.strip_prefix(&dash).or(arguments.strip_suffix(&dash)) {
        let name = "standard input";
        lines.extend(parse_text(&read_stream(std::io::stdin(), name, CONFIG_FILE)?, name)?);
        arguments = rest;
    }
    lines.extend(read_flags(arguments)?);
    Ok((file, with_includes(lines, PathBuf::new(), 0)?))
}

fn read_flags(arguments: &[OsString]) -> Result<Vec<Line>, Error> {
    let mut lines = Vec::<Line>::new();
    let place = || "command line".to_owned();
    for argument in arguments.iter().map(|argument| argument.as_bytes()) {
        // A first value may start with dashes, as a password can; `--save` may stand alone.
        let awaits_value = lines.last().is_some_and(|line| line.values.is_empty() && line.name != "save");
        match (argument.strip_prefix(b"--").filter(|_| !awaits_value), lines.last_mut()) {
            (Some(flag), _) => {
                let (name, value) =
                    flag.split_at(flag.iter().position(|byte| b" =".contains(byte)).unwrap_or(flag.len()));
                lines.push(Line::new(name, values_within(name, value), true, place()));
            }
            (None, Some(line)) => line.values.push(argument.to_vec()),
            (None, None) => {
                let problem = format!("expected a --directive, found `{}`", argument.escape_ascii());
                return Err(Error { place: place(), problem });
            }
        }
    }
    Ok(lines)
}

/// The values of a flag that was given as one word. `rest` starts with a space or an equals sign, if it has any.
fn values_within(name: &[u8], rest: &[u8]) -> Vec<Word> {
    let Some((&separator, value)) = rest.split_first() else { return Vec::new() };
    // After a space it is a line of the file, as Compose and Kubernetes pass one. With no quotes it is one value,
    // which may have spaces, unless the directive cannot take that.
    let is_a_line = value.starts_with(b"\"")
        || value.starts_with(b"'")
        || value.ends_with(b"\"")
        || value.ends_with(b"'");
    let takes_several = name.eq_ignore_ascii_case(b"user") || name.eq_ignore_ascii_case(b"rename-command");
    let words = split_words(value).filter(|_| takes_several || (separator == b' ' && is_a_line));
    words.unwrap_or_else(|| vec![value.into()])
}

fn read_file(path: &Path) -> Result<Vec<Line>, Error> {
    parse_text(&read_text(path, CONFIG_FILE)?, &path.display().to_string())
}

/// The [decoded](decode) contents of `what` is at `path`.
pub fn read_text(path: &Path, what: &str) -> Result<Vec<u8>, Error> {
    let name = path.display().to_string();
    match std::fs::File::open(path) {
        Ok(file) => read_stream(file, &name, what),
        Err(error) => Err(Error { place: name, problem: format!("cannot open {what}: {error}") }),
    }
}

fn read_stream(stream: impl Read, name: &str, what: &str) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let text = match stream.take(LARGEST_FILE + 1).read_to_end(&mut bytes) {
        Ok(len) if len as u64 <= LARGEST_FILE => decode(&bytes).map_err(String::from),
        Ok(_) => Err("too large to be a config file".into()),
        Err(error) => Err(format!("cannot read {what}: {error}")),
    };
    text.map_err(|problem| Error { place: name.into(), problem })
}

#[cfg(any(test, fuzzing))]
pub fn parse(bytes: &[u8], name: &str) -> Result<Vec<Line>, Error> {
    let text = decode(bytes).map_err(|problem| Error { place: name.into(), problem: problem.into() })?;
    parse_text(&text, name)
}

fn parse_text(text: &[u8], name: &str) -> Result<Vec<Line>, Error> {
    let mut lines = Vec::new();
    for (number, line) in (1..).zip(text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii)) {
        if !line.is_empty() && !line.starts_with(b"#") {
            let place = format!("{name}, line {number}");
            let Some(mut words) = split_words(line) else {
                return Err(Error { place, problem: "unbalanced quotes".into() });
            };
            lines.push(Line::new(&words.remove(0), words, false, place));
        }
    }
    Ok(lines)
}

/// Undoes what editors do to a file: byte-order marks, UTF-16, other line ends and a final Ctrl-Z.
pub fn decode(bytes: &[u8]) -> Result<Vec<u8>, &'static str> {
    let from_utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (units, odd) = bytes.as_chunks();
        let text = String::from_utf16(&units.iter().map(|&pair| unit(pair)).collect::<Vec<_>>());
        text.ok().filter(|_| odd.is_empty()).map(String::into_bytes).ok_or("the file is not valid UTF-16")
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err("the file is UTF-32; save it as UTF-8");
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => bytes.to_vec(),
    };
    let mut rest = text.strip_suffix(b"\x1a").unwrap_or(&text);
    let mut plain = Vec::with_capacity(rest.len());
    loop {
        rest = match rest {
            [] => return Ok(plain),
            [0, ..] => return Err("the file is not text: it has a zero byte"),
            // Files that were joined have a mark at the start of later lines too.
            [0xef, 0xbb, 0xbf, rest @ ..] if plain.last().is_none_or(|&last| last == b'\n') => rest,
            [b'\r', b'\n', rest @ ..] | [b'\r', rest @ ..] => {
                plain.push(b'\n');
                rest
            }
            [byte, rest @ ..] => {
                plain.push(*byte);
                rest
            }
        }
    }
}

/// As in Redis, a relative path starts from the last `dir` before it.
fn with_includes(lines: Vec<Line>, mut folder: PathBuf, depth: usize) -> Result<Vec<Line>, Error> {
    let mut all = Vec::new();
    for line in lines {
        let path = line.values.first().map(|path| folder.join(OsStr::from_bytes(path)));
        match (line.name.as_str(), path) {
            ("include", Some(path)) if line.values.len() == 1 && depth < DEEPEST_INCLUDE => {
                for file in matching(&path) {
                    let included = read_file(&file).map_err(|error| line.error(error.to_string()))?;
                    all.extend(with_includes(included, folder.clone(), depth + 1)?);
                }
            }
            ("include", _) if depth == DEEPEST_INCLUDE => {
                return Err(line.error("the file includes itself".into()));
            }
            ("include", _) => return Err(line.error("`include` takes one path".into())),
            ("dir", Some(_)) => {
                folder = OsStr::from_bytes(&line.values[0]).into();
                all.push(line);
            }
            _ => all.push(line),
        }
    }
    Ok(all)
}

/// A path with wildcards stands for the files that match, in order, and may match none.
fn matching(path: &Path) -> Vec<PathBuf> {
    let pattern = path.to_str().filter(|text| text.contains(['*', '?', '[']));
    match pattern.and_then(|pattern| glob::glob(pattern).ok()) {
        Some(paths) => paths.map(|found| found.unwrap_or_else(|error| error.path().into())).collect(),
        None => vec![path.into()],
    }
}
