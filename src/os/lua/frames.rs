//! The functions that are running, and their local variables.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int};

use super::context::Lua;
use super::ffi;
use super::value::Value;

/// A running function that is written in Lua.
pub struct Frame<'a> {
    lua: &'a Lua,
    raw: ffi::Debug,
}

impl Lua {
    /// Innermost first, out of that many calls of any kind.
    pub fn frames(&self, calls: usize) -> impl Iterator<Item = Frame<'_>> {
        let all = (0..calls).map_while(|level| {
            // SAFETY: zeros are a valid record. Nothing that is asked for allocates or pushes.
            unsafe {
                let mut raw = std::mem::zeroed();
                if ffi::lua_getstack(self.state, c_int::try_from(level).ok()?, &mut raw) == 0 {
                    return None;
                }
                ffi::lua_getinfo(self.state, c"Sl".as_ptr(), &mut raw);
                Some(Frame { lua: self, raw })
            }
        });
        all.filter(|frame| frame.raw.line >= 0)
    }
}

impl<'a> Frame<'a> {
    /// # Safety
    /// `text` is null, or Lua gave it for this frame.
    unsafe fn text(&self, text: *const c_char) -> Option<&'a [u8]> {
        // SAFETY: it is a constant, or a string that the running function holds.
        (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_bytes())
    }

    /// The name of its chunk.
    pub fn source(&self) -> &'a [u8] {
        // SAFETY: Lua gave it.
        unsafe { self.text(self.raw.source) }.unwrap_or_default()
    }

    pub fn line(&self) -> usize {
        self.raw.line as usize
    }

    pub fn is_top_level(&self) -> bool {
        // SAFETY: Lua gave it.
        unsafe { self.text(self.raw.kind) == Some(b"main") }
    }

    /// What its caller calls it.
    pub fn name(&mut self) -> Option<&'a [u8]> {
        // SAFETY: the function is still running, and Lua gives the name.
        unsafe {
            ffi::lua_getinfo(self.lua.state, c"n".as_ptr(), &mut self.raw);
            self.text(self.raw.name)
        }
    }

    /// Their names and values. Lua's own have names in brackets.
    pub fn locals(&self) -> Vec<(&'a [u8], Value<'a>)> {
        let state = self.lua.state;
        let mut locals = Vec::new();
        // SAFETY: the function is still running. There is room for the value that is pushed with each name.
        unsafe {
            ffi::aofd_grow_stack(state);
            while let Some(name) = self.text(ffi::lua_getlocal(state, &self.raw, locals.len() as c_int + 1)) {
                locals.push((name, self.lua.top()));
                (*state).top = (*state).top.sub(1);
            }
        }
        locals
    }
}
