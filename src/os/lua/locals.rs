//! The local variables of a running Lua function. mlua offers them only with Lua's whole `debug` library, which
//! would let a script out of its sandbox.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::ptr::NonNull;

use mlua::{Lua, Table, ffi};

/// The locals of each running function of the chunk `source`, innermost first. Each has a list of names and values in
/// turn, and its length under `n`.
pub fn locals(lua: &Lua, source: &CStr) -> mlua::Result<Table> {
    // SAFETY: the call is protected, and needs 4 of the 20 free slots that Lua gives it. It leaves one table.
    unsafe {
        lua.exec_raw((), |state| {
            ffi::lua_newtable(state);
            let mut frame = std::mem::zeroed::<ffi::lua_Debug>();
            let mut level = 0;
            let mut found = 0;
            while ffi::lua_getstack(state, level, &mut frame) != 0 {
                level += 1;
                if ffi::lua_getinfo(state, c"S".as_ptr(), &mut frame) == 0
                    || CStr::from_ptr(frame.source) != source
                {
                    continue;
                }
                ffi::lua_newtable(state);
                let mut len = 0;
                while let Some(name) =
                    NonNull::new(ffi::lua_getlocal(state, &frame, len as i32 / 2 + 1).cast_mut())
                {
                    ffi::lua_rawseti(state, -2, len + 2);
                    ffi::lua_pushstring(state, name.as_ptr());
                    ffi::lua_rawseti(state, -2, len + 1);
                    len += 2;
                }
                ffi::lua_pushinteger(state, len);
                ffi::lua_setfield(state, -2, c"n".as_ptr());
                found += 1;
                ffi::lua_rawseti(state, -2, found);
            }
        })
    }
}
