//! The interpreter's functions, and the layouts of its objects. Those are Lua 5.1.5's, the last of its line.
#![allow(unsafe_code)]

use std::cell::{Cell, UnsafeCell};
use std::ffi::{c_char, c_int, c_uint, c_void};

pub const NIL: c_int = 0;
pub const BOOLEAN: c_int = 1;
pub const POINTER: c_int = 2;
pub const NUMBER: c_int = 3;
pub const STRING: c_int = 4;
pub const TABLE: c_int = 5;
pub const FUNCTION: c_int = 6;
pub const THREAD: c_int = 8;

/// The status of an error that was raised, as against a lack of memory.
pub const RAISED: c_int = 2;
pub const OUT_OF_MEMORY: c_int = 4;
pub const COLLECT_ALL: c_int = 2;

#[repr(C)]
#[derive(Clone, Copy)]
pub union Payload {
    pub object: *mut c_void,
    pub number: f64,
    pub truth: c_int,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Tagged {
    pub payload: Payload,
    pub tag: c_int,
}

/// Its bytes follow it.
#[repr(C)]
pub struct Text {
    next: *mut c_void,
    marks: [u8; 3],
    hash: c_uint,
    pub len: usize,
}

#[repr(C)]
pub struct Node {
    pub value: Tagged,
    pub key: Tagged,
    /// In C this is a third field of the key, which on some machines fills the key's padding.
    next: [*mut Node;
        (size_of::<Tagged>() < size_of::<f64>() + size_of::<c_int>() + size_of::<usize>()) as usize],
}

#[repr(C)]
pub struct Table {
    next: *mut c_void,
    marks: [u8; 3],
    pub nodes_log2: u8,
    metatable: *mut Table,
    pub array: *mut Tagged,
    pub nodes: *mut Node,
    last_free: *mut Node,
    gray: *mut c_void,
    pub array_len: c_int,
}

/// Only its start.
#[repr(C)]
pub struct Call {
    base: *mut Tagged,
    function: *mut Tagged,
    /// The end of the room that the function has on the stack.
    pub limit: *mut Tagged,
}

/// Only its start.
#[repr(C)]
pub struct State {
    next: *mut c_void,
    marks: [u8; 3],
    pub top: *mut Tagged,
    pub base: *mut Tagged,
    global: *mut c_void,
    pub call: *mut Call,
}

#[repr(C)]
pub struct Debug {
    event: c_int,
    pub name: *const c_char,
    name_kind: *const c_char,
    pub kind: *const c_char,
    pub source: *const c_char,
    pub line: c_int,
    counts: [c_int; 3],
    short_source: [c_char; 60],
    call: c_int,
}

/// See `c/shared.h`.
#[repr(C)]
pub struct Callback {
    pub run: unsafe extern "C-unwind" fn(*mut State, *const Callback) -> c_int,
    pub unwind: extern "C-unwind" fn(),
}

/// See `c/shared.h`.
#[repr(C)]
pub struct Settings {
    pub slack: Cell<usize>,
    pub on_count: Cell<*const Callback>,
    pub on_line: Cell<*const Callback>,
    visit: UnsafeCell<[usize; 4096]>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            slack: Cell::new(0),
            on_count: Cell::default(),
            on_line: Cell::default(),
            visit: UnsafeCell::new([0; _]),
        }
    }
}

/// When a callback runs, beside a function of Lua's own.
#[repr(C)]
pub enum Order {
    Alone,
    Before,
    After,
}

pub type Allocate = unsafe extern "C" fn(*mut c_void, *mut u8, usize, usize) -> *mut u8;

unsafe extern "C-unwind" {
    pub fn lua_newstate(allocate: Allocate, shared: *mut c_void) -> *mut State;
    pub fn lua_close(state: *mut State);
    pub fn lua_getallocf(state: *mut State, shared: *mut *mut c_void) -> Allocate;
    pub fn lua_pcall(state: *mut State, arguments: c_int, results: c_int, handler: c_int) -> c_int;
    pub fn luaL_loadbuffer(state: *mut State, source: *const u8, len: usize, name: *const u8) -> c_int;
    pub fn lua_gc(state: *mut State, action: c_int, amount: c_int) -> c_int;
    pub fn lua_getstack(state: *mut State, level: c_int, frame: *mut Debug) -> c_int;
    pub fn lua_getinfo(state: *mut State, wanted: *const c_char, frame: *mut Debug) -> c_int;
    pub fn lua_getlocal(state: *mut State, frame: *const Debug, number: c_int) -> *const c_char;

    pub fn aofd_open(state: *mut State) -> c_int;
    pub fn aofd_enter(state: *mut State, callback: *const Callback) -> c_int;
    pub fn aofd_function(
        state: *mut State,
        callback: *const Callback,
        order: Order,
        original: &Tagged,
    ) -> *mut c_void;
    pub fn aofd_set_hooks(state: *mut State, instructions: c_int);
    pub fn aofd_clean_up(state: *mut State);
    pub fn aofd_grow_stack(state: *mut State);
    pub fn aofd_string(state: *mut State, bytes: *const u8, len: usize) -> *mut Text;
    pub fn aofd_to_string(state: *mut State, value: &mut Tagged) -> c_int;
    pub fn aofd_to_number(value: &Tagged, number: &mut f64) -> c_int;
    pub fn aofd_table(state: *mut State, items: c_int, fields: c_int) -> *mut Table;
    pub fn aofd_globals(state: *mut State) -> *mut Table;
    pub fn aofd_registry(state: *mut State) -> *mut Table;
    pub fn aofd_grow_array(state: *mut State, table: *mut Table, items: c_int);
    pub fn aofd_get(table: *mut Table, key: &Tagged) -> *const Tagged;
    pub fn aofd_set(state: *mut State, table: *mut Table, key: &Tagged, value: &Tagged);
    pub fn aofd_lend_global(state: *mut State, name: &Tagged, value: &Tagged);
    pub fn aofd_freeze(table: *mut Table);
}
