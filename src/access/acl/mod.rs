//! Users, and what each may do, by Redis's rules.
//!
//! | part | job |
//! |---|---|
//! | [`command_rules`], [`patterns`] | which commands; which keys and channels |
//! | [`selector`] | one of each, which must allow the whole of a call |
//! | [`user`] | passwords and selectors, and the rules that change them |
//! | [`users`] | all of them, from the configuration |
//! | [`denials`] | the ACL log |

mod command_rules;
mod denials;
mod patterns;
mod selector;
mod user;
mod users;

pub use denials::{Denials, Occasion};
pub use selector::{Denial, Selector};
pub use user::{Rights, User};
pub use users::{DEFAULT_USER, Users};

/// Why a rule is refused, in Redis's words.
type Checked<T> = Result<T, &'static str>;

const SYNTAX: &str = "Syntax error";
