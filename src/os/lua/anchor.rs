//! Keeps a value from the collector for as long as Rust wants it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// Which places of Lua's registry are in use.
#[derive(Default)]
pub(super) struct Places {
    pub highest: Cell<usize>,
    pub free: RefCell<Vec<usize>>,
    /// These still hold their values, since an anchor can be dropped while Lua is out of reach.
    pub dropped: RefCell<Vec<usize>>,
}

pub struct Anchor {
    pub(super) place: usize,
    pub(super) places: Rc<Places>,
}

impl Drop for Anchor {
    fn drop(&mut self) {
        self.places.dropped.borrow_mut().push(self.place);
    }
}
