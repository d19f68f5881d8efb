//! What Rust can do inside an interpreter: use its stack, make values, and call functions.
#![allow(unsafe_code)]

use std::any::Any;
use std::cell::RefCell;
use std::ffi::c_int;
use std::ops::Range;
use std::ptr::null_mut;
use std::rc::Rc;

use super::anchor::{Anchor, Places};
use super::error::{Error, Failure, Result};
use super::ffi;
use super::heap::Heap;
use super::value::{Table, Text, Value};

/// What all the coroutines of an interpreter have in common.
#[repr(C)]
pub(super) struct Shared {
    pub settings: ffi::Settings,
    pub heap: Heap,
    pub places: Rc<Places>,
    /// The closures that Lua has been given. They last as long as it does.
    pub callbacks: RefCell<Vec<Rc<dyn Any>>>,
}

/// The stack starts with the arguments of the running function, at index 0. One exists only beneath a mark of
/// `c/callbacks.h`, so whatever raises an error unwinds.
pub struct Lua {
    pub(super) state: *mut ffi::State,
}

/// How a call ended. Its result, or else its error, is on top of the stack.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Returned,
    Raised,
    /// Out of memory, or of room to handle an error.
    Exhausted,
}

impl Lua {
    pub(super) fn shared(&self) -> &Shared {
        let mut shared = null_mut();
        // SAFETY: the interpreter was made with it, and is closed before it is freed.
        unsafe {
            ffi::lua_getallocf(self.state, &mut shared);
            &*shared.cast()
        }
    }

    pub fn memory_limit(&self) -> usize {
        self.shared().heap.limit.get()
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        // SAFETY: both point into the stack, in this order.
        unsafe { (*self.state).top.offset_from_unsigned((*self.state).base) }
    }

    /// Nil beyond the top.
    #[inline(always)]
    pub fn get(&self, index: usize) -> Value<'_> {
        // SAFETY: it is within the stack.
        if index < self.len() { unsafe { Value::read((*self.state).base.add(index)) } } else { Value::Nil }
    }

    #[inline]
    pub fn top(&self) -> Value<'_> {
        self.get(self.len().wrapping_sub(1))
    }

    /// From `first` to the present top.
    #[inline]
    pub fn arguments(&self, first: usize) -> Arguments<'_> {
        Arguments { lua: self, indexes: first..self.len() }
    }

    #[inline(always)]
    pub fn push(&self, value: Value) {
        // SAFETY: there is room below the limit.
        unsafe {
            if (*self.state).top >= (*(*self.state).call).limit {
                ffi::aofd_grow_stack(self.state);
            }
            (*self.state).top.write(value.tagged());
            (*self.state).top = (*self.state).top.add(1);
        }
    }

    pub fn replace(&self, index: usize, value: Value) {
        assert!(index < self.len());
        // SAFETY: it is within the stack.
        unsafe { (*self.state).base.add(index).write(value.tagged()) }
    }

    /// How a function with one result ends.
    #[inline(always)]
    pub fn give(&self, value: Value) -> Result<usize> {
        self.push(value);
        Ok(1)
    }

    /// The error to return at once, to raise `value`.
    #[cold]
    pub fn raise(&self, value: Value) -> Error {
        self.push(value);
        Error(Box::new(Failure::Raise))
    }

    /// As [`raise`](Self::raise), and no message handler is called.
    #[cold]
    pub fn abort(&self, value: Value) -> Error {
        self.push(value);
        Error(Box::new(Failure::Abort))
    }

    #[cold]
    fn expected(&self, index: usize, kind: &str) -> Error {
        let found = if index < self.len() { self.get(index).type_name() } else { "no value" };
        Error::argument(index, format_args!("{kind} expected, got {found}"))
    }

    /// An argument that must be a number, or read as one.
    #[inline(always)]
    pub fn number_at(&self, index: usize) -> Result<f64> {
        if let Value::Number(number) = self.get(index) { Ok(number) } else { self.read_number_at(index) }
    }

    #[inline(never)]
    fn read_number_at(&self, index: usize) -> Result<f64> {
        self.get(index).to_number().ok_or_else(|| self.expected(index, "number"))
    }

    pub fn optional_number_at(&self, index: usize) -> Result<Option<f64>> {
        if self.get(index).is_nil() { Ok(None) } else { self.number_at(index).map(Some) }
    }

    /// An argument that must be a string or a number.
    #[inline]
    pub fn bytes_at(&self, index: usize) -> Result<&[u8]> {
        self.to_bytes(self.get(index)).ok_or_else(|| self.expected(index, "string"))
    }

    /// A string, or a number as Lua writes it.
    #[inline]
    pub fn to_bytes<'a>(&'a self, value: Value<'a>) -> Option<&'a [u8]> {
        value.as_bytes().or_else(|| {
            let mut raw = value.tagged();
            // SAFETY: it leaves a live value in place.
            unsafe {
                ffi::aofd_to_string(self.state, &mut raw);
                Value::read(&raw).as_bytes()
            }
        })
    }

    #[inline(always)]
    pub fn string(&self, bytes: impl AsRef<[u8]>) -> Value<'_> {
        let bytes = bytes.as_ref();
        // SAFETY: the bytes are copied, and the collector does not run.
        unsafe { Value::String(Text::new(ffi::aofd_string(self.state, bytes.as_ptr(), bytes.len()))) }
    }

    #[inline]
    pub fn table(&self) -> Table<'_> {
        // SAFETY: the collector does not run.
        unsafe { Table::new(ffi::aofd_table(self.state, 0, 0)) }
    }

    /// A table of one field.
    #[inline]
    pub fn record(&self, name: &str, value: Value) -> Value<'_> {
        // SAFETY: the collector does not run.
        let table = unsafe { Table::new(ffi::aofd_table(self.state, 0, 1)) };
        self.set_field(table, name, value);
        Value::Table(table)
    }

    #[inline]
    pub fn globals(&self) -> Table<'_> {
        // SAFETY: it lives as long as the interpreter.
        unsafe { Table::new(ffi::aofd_globals(self.state)) }
    }

    #[inline]
    pub fn field<'a>(&'a self, table: Table<'a>, name: &str) -> Value<'a> {
        table.get(self.string(name))
    }

    /// A key of nil or NaN raises an error.
    #[inline]
    pub fn set(&self, table: Table, key: Value, value: Value) {
        // SAFETY: all three are alive, and the collector does not run.
        unsafe { ffi::aofd_set(self.state, table.0, &key.tagged(), &value.tagged()) }
    }

    #[inline]
    pub fn set_field(&self, table: Table, name: &str, value: Value) {
        self.set(table, self.string(name), value);
    }

    /// Sets a global that is not needed once Rust leaves the interpreter, and may then become false.
    #[inline]
    pub fn lend_global(&self, name: &str, value: Value) {
        // SAFETY: both are alive, and the collector does not run.
        unsafe { ffi::aofd_lend_global(self.state, &self.string(name).tagged(), &value.tagged()) }
    }

    #[inline]
    fn registry(&self) -> Table<'_> {
        // SAFETY: it lives as long as the interpreter.
        unsafe { Table::new(ffi::aofd_registry(self.state)) }
    }

    pub fn anchor(&self, value: Value) -> Anchor {
        let places = self.shared().places.clone();
        let registry = self.registry();
        let reused = places.free.borrow_mut().pop();
        let place = reused.unwrap_or(places.highest.get() + 1);
        // Left to Lua, some would be in the nodes, and it loses those if memory runs out as it moves them.
        if place > registry.array_len() {
            let items = c_int::try_from(place * 2).expect("memory runs out sooner");
            // SAFETY: the array grows, and every place so far is in it.
            unsafe { ffi::aofd_grow_array(self.state, registry.0, items) }
        }
        places.highest.set(places.highest.get().max(place));
        self.set(registry, Value::Number(place as f64), value);
        Anchor { place, places }
    }

    #[inline]
    pub fn anchored(&self, anchor: &Anchor) -> Value<'_> {
        self.registry().item(anchor.place)
    }

    /// Lets go of the values whose anchors have been dropped.
    #[inline]
    pub(super) fn clear_dropped(&self, places: &Places) {
        while let Some(place) = places.dropped.borrow_mut().pop() {
            self.set(self.registry(), Value::Number(place as f64), Value::Nil);
            places.free.borrow_mut().push(place);
        }
    }

    /// Calls the function at `index` with the values above it. One value takes their place. `handler` is the
    /// index of a function that is given an error first, while the stack still shows where it was raised.
    #[inline]
    pub fn call(&mut self, index: usize, handler: Option<usize>) -> Ending {
        assert!(index < self.len() && handler.is_none_or(|handler| handler < index));
        let arguments = (self.len() - index - 1) as c_int;
        let handler = handler.map_or(0, |handler| handler as c_int + 1);
        // SAFETY: they are on the stack, and no value is borrowed.
        match unsafe { ffi::lua_pcall(self.state, arguments, 1, handler) } {
            0 => Ending::Returned,
            ffi::RAISED => Ending::Raised,
            _ => Ending::Exhausted,
        }
    }

    /// Compiles text, never bytecode, and pushes the function. The error is Lua's message.
    pub fn load(&mut self, source: &[u8], name: &str) -> Result<()> {
        // Lua's lexer counts the length of a token in an int.
        const LONGEST_SOURCE: usize = 256 << 20;
        if source.starts_with(b"\x1b") {
            return Err(Error::message("attempt to load a binary chunk"));
        } else if source.len() > LONGEST_SOURCE {
            return Err(Error::out_of_memory());
        }
        // The parser does not protect the chunk's name from the collector (CVE-2025-49844). Strings are interned,
        // so holding an equal one does.
        let index = self.len();
        self.push(self.string(name.replace('\0', " ")));
        let name = self.bytes_at(index)?.as_ptr();
        // Lua pushes its one result without making room.
        self.push(Value::Nil);
        // SAFETY: the name is on the stack, and ends in a zero. No value is borrowed. The result takes the name's place.
        let status = unsafe {
            (*self.state).top = (*self.state).top.sub(1);
            let status = ffi::luaL_loadbuffer(self.state, source.as_ptr(), source.len(), name);
            self.replace(index, self.top());
            (*self.state).top = (*self.state).top.sub(1);
            status
        };
        if status == 0 {
            Ok(())
        } else {
            Err(Error::message(String::from_utf8_lossy(&self.top().describe())))
        }
    }
}

#[derive(Clone)]
pub struct Arguments<'a> {
    lua: &'a Lua,
    indexes: Range<usize>,
}

impl<'a> Iterator for Arguments<'a> {
    type Item = Value<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Value<'a>> {
        self.indexes.next().map(|index| self.lua.get(index))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.indexes.size_hint()
    }
}

impl ExactSizeIterator for Arguments<'_> {}
