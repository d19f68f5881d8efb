//! Words separated by spaces, with shell-like quoting: inline commands and config lines.

use std::fmt::Write;

use super::{Frame, ProtocolError};

const LONGEST_LINE: usize = 64 * 1024;

/// Parses the inline command that starts `input`, if its line is complete. Returns the bytes it
/// takes, and its frame unless the line is blank.
pub fn parse_inline(input: &[u8]) -> Result<Option<(usize, Option<Frame>)>, ProtocolError> {
    let Some(end) = memchr::memchr(b'\n', input) else {
        return if input.len() > LONGEST_LINE { Err(ProtocolError::InlineTooLong) } else { Ok(None) };
    };
    let words = split_words(&input[..end]).ok_or(ProtocolError::UnbalancedQuotes)?;
    Ok(Some((end + 1, (!words.is_empty()).then(|| Frame::new(&words)))))
}

/// `None` if a quote is left open, or is closed in the middle of a word.
pub fn split_words(mut line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    loop {
        line = line.trim_ascii_start();
        if line.is_empty() {
            return Some(words);
        }
        let bare = line.iter().take_while(|byte| !byte.is_ascii_whitespace() && !b"\"'".contains(byte));
        let mut word: Vec<u8> = bare.copied().collect();
        line = &line[word.len()..];
        if let [mark @ (b'"' | b'\''), quoted @ ..] = line {
            line = unquote(*mark, quoted, &mut word)?;
            if line.first().is_some_and(|next| !next.is_ascii_whitespace()) {
                return None;
            }
        }
        words.push(word);
    }
}

/// Moves the text up to the closing `mark` into `word`, and returns what follows the mark.
fn unquote<'a>(mark: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let nibble = |digit: u8| char::from(digit).to_digit(16).map(|n| n as u8);
    loop {
        let (byte, used) = match (mark, text) {
            (b'"', &[b'\\', b'x', high, low, ..]) if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                (nibble(high)? << 4 | nibble(low)?, 4)
            }
            (b'"', &[b'\\', letter, ..]) => {
                (ESCAPES.iter().find(|e| e.0 == letter).map_or(letter, |e| e.1), 2)
            }
            (b'\'', [b'\\', b'\'', ..]) => (b'\'', 2),
            (_, [first, rest @ ..]) if *first == mark => return Some(rest),
            (_, &[first, ..]) => (first, 1),
            (_, []) => return None,
        };
        word.push(byte);
        text = &text[used..];
    }
}

const ESCAPES: [(u8, u8); 7] =
    [(b'n', b'\n'), (b'r', b'\r'), (b't', b'\t'), (b'a', 7), (b'b', 8), (b'"', b'"'), (b'\\', b'\\')];

/// One double-quoted word of printable ASCII that [`split_words`] reads back as `bytes`.
pub fn quote(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        match ESCAPES.iter().find(|escape| escape.1 == byte) {
            Some(escape) => text.extend(['\\', char::from(escape.0)]),
            None if byte == b' ' || byte.is_ascii_graphic() => text.push(char::from(byte)),
            None => _ = write!(text, "\\x{byte:02x}"),
        }
    }
    text + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_group_and_escape() {
        let words = split_words(br#" set  "a b\x41\n" 'it\'s\n' "" k"v w" "#).unwrap();
        assert_eq!(words, [&b"set"[..], b"a bA\n", br"it's\n", b"", b"kv w"]);
        assert_eq!(split_words(br#"get "open"#), None);
        assert_eq!(split_words(br#"get "a"b"#), None);
    }

    #[test]
    fn every_byte_survives_quoting() {
        let bytes: Vec<u8> = (0..=255).collect();
        assert_eq!(split_words(quote(&bytes).as_bytes()), Some(vec![bytes]));
    }
}
