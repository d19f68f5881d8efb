//! One interpreter, from outside: making it, limiting its memory, and entering it.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::rc::Rc;

use super::callback::Callback;
use super::context::{Lua, Shared};
use super::error::{Error, Result, fail};
use super::ffi;
use super::heap::Heap;

/// Garbage may reach this before the collector starts, however little else there is.
const SLACK: usize = 256 << 10;

/// It starts with Lua's base, coroutine, math, string and table libraries.
pub struct Interpreter {
    state: *mut ffi::State,
    shared: Rc<Shared>,
    is_entered: Cell<bool>,
}

/// # Safety
/// Only for Lua to call.
unsafe extern "C" fn allocate(shared: *mut c_void, block: *mut u8, old: usize, new: usize) -> *mut u8 {
    // SAFETY: Lua passes what it was made with, and each block with its size.
    unsafe { (*shared.cast::<Shared>()).heap.resize(block, old, new) }
}

impl Interpreter {
    pub fn new() -> Result<Self> {
        let shared = Rc::new(Shared {
            settings: ffi::Settings::default(),
            heap: Heap::new(),
            places: Rc::default(),
            callbacks: RefCell::default(),
        });
        // SAFETY: `shared` outlives the state.
        let state = unsafe { ffi::lua_newstate(allocate, Rc::as_ptr(&shared).cast_mut().cast()) };
        if state.is_null() {
            return Err(Error::out_of_memory());
        }
        let interpreter = Self { state, shared, is_entered: Cell::new(false) };
        // SAFETY: the call protects itself.
        if unsafe { ffi::aofd_open(state) } == 0 { Ok(interpreter) } else { Err(Error::out_of_memory()) }
    }

    /// Garbage included.
    pub fn memory(&self) -> usize {
        self.shared.heap.used.get()
    }

    /// Lua 5.1 does not collect when it runs out, so that is done here, well before.
    #[inline]
    pub fn limit_memory(&self, limit: usize) -> Result<()> {
        let limit = limit.min(Heap::UNLIMITED);
        let mut outcome = Ok(());
        if self.memory() > limit / 2 {
            // Even a collection allocates.
            self.shared.heap.limit.set(Heap::UNLIMITED);
            outcome = self.enter(|lua| {
                // SAFETY: no value is borrowed.
                unsafe { ffi::lua_gc(lua.state, ffi::COLLECT_ALL, 0) };
                Ok(())
            });
        }
        self.shared.heap.limit.set(limit);
        self.shared.settings.slack.set(SLACK.min(limit / 8));
        outcome
    }

    /// Runs `act` with an empty stack. What it makes and stores nowhere is usually freed at once (`c/visits.h`).
    #[inline]
    pub fn enter<T>(&self, act: impl FnOnce(&mut Lua) -> Result<T>) -> Result<T> {
        if self.is_entered.replace(true) {
            return fail("the interpreter is busy");
        }
        let act = Cell::new(Some(act));
        let outcome = Cell::new(None);
        let callback = Callback::new(|lua: &mut Lua| {
            lua.clear_dropped(&self.shared.places);
            outcome.set(act.take().map(|act| act(lua)));
            // SAFETY: no value is borrowed.
            unsafe { ffi::aofd_clean_up(lua.state) };
            Ok(0)
        });
        // SAFETY: the interpreter is at rest, and the callback outlives the call.
        let status = unsafe { ffi::aofd_enter(self.state, callback.address()) };
        self.is_entered.set(false);
        match outcome.take() {
            Some(outcome) => outcome,
            None if status == ffi::OUT_OF_MEMORY => Err(Error::out_of_memory()),
            None => fail("a table cannot hold that"),
        }
    }
}

impl Drop for Interpreter {
    fn drop(&mut self) {
        // Otherwise a panic has left it in the middle of a call.
        if !self.is_entered.get() {
            // SAFETY: it is at rest, and is not used again.
            unsafe { ffi::lua_close(self.state) }
        }
    }
}
