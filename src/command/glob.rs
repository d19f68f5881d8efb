//! The patterns of KEYS, SCAN and PSUBSCRIBE: `*`, `?`, `[a-z]`, `[^a]` and `\`.

/// Takes at most `pattern.len() * text.len()` steps: only the latest star is ever retried.
pub fn matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    let mut after_star: Option<(&[u8], &[u8])> = None;
    loop {
        if let [b'*', rest @ ..] = pattern {
            if rest.is_empty() {
                return true;
            }
            pattern = rest;
            after_star = Some((rest, text));
            continue;
        }
        let Some((&byte, following)) = text.split_first() else { return pattern.is_empty() };
        match (match_one(pattern, byte), after_star) {
            (Some(rest), _) => {
                pattern = rest;
                text = following;
            }
            (None, Some((retried, [_, later @ ..]))) => {
                pattern = retried;
                text = later;
                after_star = Some((retried, later));
            }
            (None, _) => return false,
        }
    }
}

/// The rest of the pattern, if its first element matches `byte`.
fn match_one(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (matched, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = match_class(class, byte);
            (!found, rest)
        }
        [b'[', class @ ..] => match_class(class, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    };
    matched.then_some(rest)
}

/// A class that is never closed runs to the end of the pattern.
fn match_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (a, b, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [a, b'-', b, rest @ ..] => (a, b, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        found |= (a.min(b)..=a.max(b)).contains(&&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_documented() {
        let cases = [
            ("h?llo", "hello"),
            ("h*o", "ho"),
            ("h[ae]y", "hay"),
            ("[^e]", "a"),
            ("[c-a]", "b"),
            (r"\*", "*"),
        ];
        assert!(cases.iter().all(|(pattern, text)| matches(pattern.as_bytes(), text.as_bytes())));
        let cases = [("h?llo", "hllo"), ("h*o", "hoy"), ("[^e]", "e"), (r"\*", "a"), ("", "a"), ("a", "")];
        assert!(!cases.iter().any(|(pattern, text)| matches(pattern.as_bytes(), text.as_bytes())));
    }

    #[test]
    fn many_stars_do_not_take_exponential_time() {
        assert!(!matches(&[b"a*".repeat(200), b"b".to_vec()].concat(), &[b'a'; 2000]));
    }
}
