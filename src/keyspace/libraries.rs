//! The source of function libraries. It is data: logged, saved and replicated with the keys.

use std::collections::BTreeMap;
use std::rc::Rc;

/// Source by library name.
pub type Libraries = BTreeMap<String, Rc<[u8]>>;

/// The name in a library's first line, `#!lua name=jobs`.
pub fn library_name(source: &[u8]) -> Option<String> {
    let words = crate::resp::split_words(source.split(|&byte| byte == b'\n').next()?)?;
    let named =
        words.iter().find(|word| word.get(..5).is_some_and(|key| key.eq_ignore_ascii_case(b"name=")))?;
    String::from_utf8(named[5..].to_vec()).ok()
}
