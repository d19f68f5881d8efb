//! Which writes a file holds, and the one rule for overwriting it.
//!
//! | part | job |
//! |---|---|
//! | [`mark`] | a place in a history, and how two places relate |
//! | [`offset`], [`recorder`] | count the stream, and move the running server's mark along |
//! | [`span`] | stands in for a mark where a file can hold none |
//! | [`rule`] | decides whether bytes may go, and sets them aside if not |
//! | [`aside`] | the names of what was set aside, and the count of it |

mod aside;
mod mark;
mod offset;
mod recorder;
mod rule;
mod span;

pub use aside::{Label, Tally, copy_aside, is_time, link_aside, unused_name, unused_tagged_name};
pub use mark::{Mark, Relation, Timeline};
pub use offset::Offset;
pub use recorder::Recorder;
pub use rule::{Holds, SetAside, make_way, make_way_tagged};
pub use span::{Anchor, Span, Unsure, fingerprint, has_fingerprint, sample};
