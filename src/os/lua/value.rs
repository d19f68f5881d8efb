//! Lua's values, and reading them. Nothing here consults a metatable.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::ptr::null_mut;

use super::ffi::{self, Payload, Tagged};

/// Valid while the collector does not run, which `'a` stands for.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Nil,
    Boolean(bool),
    Number(f64),
    String(Text<'a>),
    Table(Table<'a>),
    Function(Object<'a>),
    Thread(Object<'a>),
    /// A null pointer, which is the only userdata that there is.
    Null,
}

#[derive(Clone, Copy)]
pub struct Text<'a>(*mut ffi::Text, PhantomData<&'a ()>);

#[derive(Clone, Copy)]
pub struct Table<'a>(pub(super) *mut ffi::Table, PhantomData<&'a ()>);

#[derive(Clone, Copy)]
pub struct Object<'a>(*mut c_void, PhantomData<&'a ()>);

impl<'a> Value<'a> {
    /// # Safety
    /// `raw` is a value of Lua's, which is not collected during `'a`.
    #[inline(always)]
    pub(super) unsafe fn read(raw: *const Tagged) -> Self {
        // SAFETY: the caller's promise. The tag says which field was written.
        unsafe {
            match (*raw).tag {
                ffi::STRING => Self::String(Text::new((*raw).payload.object.cast())),
                ffi::NUMBER => Self::Number((*raw).payload.number),
                ffi::TABLE => Self::Table(Table::new((*raw).payload.object.cast())),
                ffi::BOOLEAN => Self::Boolean((*raw).payload.truth != 0),
                ffi::FUNCTION => Self::Function(Object((*raw).payload.object, PhantomData)),
                ffi::THREAD => Self::Thread(Object((*raw).payload.object, PhantomData)),
                ffi::POINTER => Self::Null,
                _ => Self::Nil,
            }
        }
    }

    #[inline(always)]
    pub(super) fn tagged(self) -> Tagged {
        let pointing = |tag: c_int, object| Tagged { payload: Payload { object }, tag };
        match self {
            Self::Nil => pointing(ffi::NIL, null_mut()),
            Self::Boolean(truth) => Tagged { payload: Payload { truth: truth.into() }, tag: ffi::BOOLEAN },
            Self::Number(number) => Tagged { payload: Payload { number }, tag: ffi::NUMBER },
            Self::String(text) => pointing(ffi::STRING, text.0.cast()),
            Self::Table(table) => pointing(ffi::TABLE, table.0.cast()),
            Self::Function(object) => pointing(ffi::FUNCTION, object.0),
            Self::Thread(object) => pointing(ffi::THREAD, object.0),
            Self::Null => pointing(ffi::POINTER, null_mut()),
        }
    }

    pub fn type_name(self) -> &'static str {
        match self {
            Self::Nil => "nil",
            Self::Boolean(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Table(_) => "table",
            Self::Function(_) => "function",
            Self::Thread(_) => "thread",
            Self::Null => "userdata",
        }
    }

    #[inline]
    pub fn is_nil(self) -> bool {
        matches!(self, Self::Nil)
    }

    #[inline]
    pub fn is_true(self) -> bool {
        !matches!(self, Self::Nil | Self::Boolean(false))
    }

    #[inline]
    pub fn as_bytes(self) -> Option<&'a [u8]> {
        if let Self::String(text) = self { Some(text.bytes()) } else { None }
    }

    #[inline]
    pub fn as_table(self) -> Option<Table<'a>> {
        if let Self::Table(table) = self { Some(table) } else { None }
    }

    /// A number that is exactly an integer, which -0 is not.
    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        let Self::Number(number) = self else { return None };
        let whole = number as i64;
        ((whole as f64).to_bits() == number.to_bits() && whole != i64::MAX).then_some(whole)
    }

    /// A number, or a string that Lua reads as one.
    #[inline]
    pub fn to_number(self) -> Option<f64> {
        if let Self::Number(number) = self {
            return Some(number);
        }
        let mut number = 0.0;
        // SAFETY: the value is alive.
        (unsafe { ffi::aofd_to_number(&self.tagged(), &mut number) } != 0).then_some(number)
    }

    /// For a person to read.
    pub fn describe(self) -> Vec<u8> {
        let with_address = |address: *mut c_void| format!("{}: {address:p}", self.type_name()).into();
        match self {
            Self::Nil => "nil".into(),
            Self::Null => "null".into(),
            Self::Boolean(truth) => truth.to_string().into(),
            Self::Number(number) => number.to_string().into(),
            Self::String(text) => text.bytes().into(),
            Self::Table(table) => with_address(table.0.cast()),
            Self::Function(object) | Self::Thread(object) => with_address(object.0),
        }
    }
}

impl<'a> Text<'a> {
    /// # Safety
    /// It is not collected during `'a`.
    #[inline(always)]
    pub(super) unsafe fn new(raw: *mut ffi::Text) -> Self {
        Self(raw, PhantomData)
    }

    /// A zero byte follows them.
    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        // SAFETY: the string is alive, and its bytes never change.
        unsafe { std::slice::from_raw_parts(self.0.add(1).cast(), (*self.0).len) }
    }
}

impl<'a> Table<'a> {
    /// # Safety
    /// It is not collected during `'a`.
    #[inline(always)]
    pub(super) unsafe fn new(raw: *mut ffi::Table) -> Self {
        Self(raw, PhantomData)
    }

    #[inline(always)]
    pub(super) fn array_len(self) -> usize {
        // SAFETY: the table is alive.
        unsafe { (*self.0).array_len as usize }
    }

    #[inline]
    pub fn get(self, key: Value) -> Value<'a> {
        // SAFETY: both are alive, and so is whatever the table holds.
        unsafe { Value::read(ffi::aofd_get(self.0, &key.tagged())) }
    }

    /// Places count from 1.
    #[inline(always)]
    pub fn item(self, place: usize) -> Value<'a> {
        if place.wrapping_sub(1) >= self.array_len() {
            return self.get(Value::Number(place as f64));
        }
        // SAFETY: it is within the array.
        unsafe { Value::read((*self.0).array.add(place - 1)) }
    }

    /// Up to the first nil.
    #[inline]
    pub fn items(self) -> impl Iterator<Item = Value<'a>> {
        (1..).map(move |place| self.item(place)).take_while(|item| !item.is_nil())
    }

    /// In the order of Lua's `next`.
    #[inline]
    pub fn pairs(self) -> Pairs<'a> {
        Pairs { table: self, next: 0 }
    }

    /// False if all its keys are known to be positive integers.
    #[inline]
    pub fn may_have_fields(self) -> bool {
        Pairs { table: self, next: self.array_len() }.next().is_some()
    }

    /// From now on Lua can change neither its contents nor its metatable. Rust can.
    pub fn freeze(self) {
        // SAFETY: the table is alive.
        unsafe { ffi::aofd_freeze(self.0) }
    }
}

pub struct Pairs<'a> {
    table: Table<'a>,
    /// Counts through the array, and then the nodes.
    next: usize,
}

impl<'a> Iterator for Pairs<'a> {
    type Item = (Value<'a>, Value<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let table = self.table.0;
        let array_len = self.table.array_len();
        // SAFETY: the sizes are read afresh, since the table may have changed. A key is alive if its value is not nil.
        unsafe {
            while self.next < array_len {
                let item = (*table).array.add(self.next);
                self.next += 1;
                if (*item).tag != ffi::NIL {
                    return Some((Value::Number(self.next as f64), Value::read(item)));
                }
            }
            while self.next - array_len < 1 << (*table).nodes_log2 {
                let node = (*table).nodes.add(self.next - array_len);
                self.next += 1;
                if (*node).value.tag != ffi::NIL {
                    return Some((
                        Value::read(&raw const (*node).key),
                        Value::read(&raw const (*node).value),
                    ));
                }
            }
        }
        None
    }
}
