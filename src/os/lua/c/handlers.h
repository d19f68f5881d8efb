/*
 * An error handler runs on top of the frames that raised the error, and the pattern matcher or a decoder may have made
 * thousands. Lua counts all those as one call, so a handler that fails in the same way would use up the native stack.
 */

#define DEEPEST_NATIVE_STACK (3 << 20)

static void call_handler(lua_State *L, StkId handler, int results) {
    const char *here = __builtin_frame_address(0);
    if (settings_of(L)->visit.stack_start - here > DEEPEST_NATIVE_STACK) {
        luaD_throw(L, LUA_ERRERR);
    }
    luaD_call(L, handler, results);
}
