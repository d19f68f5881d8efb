//! Closures that Lua calls: functions and hooks. `c/callbacks.h` is the other half.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

use super::context::Lua;
use super::error::{Error, Failure, Result};
use super::ffi::{self, Order, Payload, Tagged};
use super::value::Value;

const RAISE: c_int = -1;
const ABORT: c_int = -2;
const MESSAGE: c_int = -3;

/// What an error of Lua's unwinds with. The error itself is on Lua's stack.
struct Thrown;

extern "C-unwind" fn unwind() {
    resume_unwind(Box::new(Thrown));
}

/// `body` pushes its results, and returns how many they are.
#[repr(C)]
pub(super) struct Callback<F> {
    start: ffi::Callback,
    body: F,
}

impl<F: Fn(&mut Lua) -> Result<usize>> Callback<F> {
    pub fn new(body: F) -> Self {
        Self { start: ffi::Callback { run: Self::run, unwind }, body }
    }

    pub fn address(&self) -> *const ffi::Callback {
        std::ptr::from_ref(self).cast()
    }

    /// # Safety
    /// `this` is the address of a `Self`, and the call is marked in the state's chain of protected calls.
    unsafe extern "C-unwind" fn run(state: *mut ffi::State, this: *const ffi::Callback) -> c_int {
        // SAFETY: the caller's promise.
        let body = unsafe { &(*this.cast::<Self>()).body };
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let mut lua = Lua { state };
            match body(&mut lua) {
                Ok(results) => results.min(lua.len()) as c_int,
                Err(error) => hand_over(&lua, error),
            }
        }));
        match outcome {
            Ok(outcome) => outcome,
            // The mark has the status.
            Err(cause) if cause.is::<Thrown>() => 0,
            Err(cause) => resume_unwind(cause),
        }
    }
}

#[cold]
fn hand_over(lua: &Lua, error: Error) -> c_int {
    let (failure, value) = match *error.0 {
        Failure::Raise => (RAISE, lua.top()),
        Failure::Abort => (ABORT, lua.top()),
        Failure::Message(text) => (MESSAGE, lua.string(text)),
        Failure::Argument(index, text) => (MESSAGE - 1 - index as c_int, lua.string(text)),
    };
    lua.push(value);
    failure
}

impl Lua {
    fn keep(&self, body: impl Fn(&mut Lua) -> Result<usize> + 'static) -> *const ffi::Callback {
        let callback = Rc::new(Callback::new(body));
        let address = callback.address();
        self.shared().callbacks.borrow_mut().push(callback);
        address
    }

    /// `body` pushes its results, and returns how many they are. It is kept until the interpreter is closed.
    pub fn function(&self, body: impl Fn(&mut Lua) -> Result<usize> + 'static) -> Value<'_> {
        self.make(Order::Alone, Value::Nil, body)
    }

    /// A function that has `check` see its arguments, and then does as `original`, which is one of Lua's own.
    pub fn before(&self, original: Value, check: impl Fn(&Lua) -> Result<()> + 'static) -> Value<'_> {
        self.make(Order::Before, original, move |lua| check(lua).map(|()| 0))
    }

    /// As [`before`](Self::before), but `check` comes last, and sees the results on top of the stack.
    pub fn after(&self, original: Value, check: impl Fn(&Lua) -> Result<()> + 'static) -> Value<'_> {
        self.make(Order::After, original, move |lua| check(lua).map(|()| 0))
    }

    fn make(
        &self,
        order: Order,
        original: Value,
        body: impl Fn(&mut Lua) -> Result<usize> + 'static,
    ) -> Value<'_> {
        // SAFETY: the callback outlives the function, and the collector does not run.
        unsafe {
            let object = ffi::aofd_function(self.state, self.keep(body), order, &original.tagged());
            assert!(!object.is_null(), "the original is written in C, and has no upvalues");
            Value::read(&Tagged { payload: Payload { object }, tag: ffi::FUNCTION })
        }
    }

    /// Has `hook` called after every so many instructions, here and in the coroutines that are made from now on.
    pub fn on_count(&self, instructions: u16, hook: impl Fn(&mut Lua) -> Result<()> + 'static) {
        self.shared().settings.on_count.set(self.keep(move |lua| hook(lua).map(|()| 0)));
        // SAFETY: the hook has been set.
        unsafe { ffi::aofd_set_hooks(self.state, instructions.into()) }
    }

    /// Has `hook` called before each line, from the next [`on_count`](Self::on_count) on.
    pub fn on_line(&self, hook: impl Fn(&mut Lua) -> Result<()> + 'static) {
        self.shared().settings.on_line.set(self.keep(move |lua| hook(lua).map(|()| 0)));
    }
}
