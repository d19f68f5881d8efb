/* The ways into Rust. An error that Rust returns is raised here, once its frames are gone. */

/* Each leaves a value on top of the stack. Below the last come the complaints about arguments 1, 2 and so on. */
enum Failure { RAISE = -1, ABORT = -2, MESSAGE = -3 };

/* Returns Lua's status. Unless that is 0, an error has unwound Rust's frames. */
INLINED int run_marked(lua_State *L, const struct Callback *callback, int *outcome) {
    struct lua_longjmp mark;
    mark.previous = L->errorJmp;
    mark.status = 0;
    mark.b.unwind = callback->unwind;
    L->errorJmp = &mark;
    *outcome = callback->run(L, callback);
    L->errorJmp = mark.previous;
    return mark.status;
}

static void raise_failure(lua_State *L, int failure) {
    luaD_checkstack(L, LUA_MINSTACK);
    luaC_checkGC(L);
    if (failure == ABORT) {
        luaD_throw(L, LUA_ERRRUN);
    } else if (failure == MESSAGE) {
        luaL_where(L, 1);
        lua_insert(L, -2);
        lua_concat(L, 2);
    } else if (failure != RAISE) {
        luaL_argerror(L, MESSAGE - failure, lua_tostring(L, -1));
    }
    lua_error(L);
}

INLINED int run_or_raise(lua_State *L, const struct Callback *callback) {
    int outcome;
    int status = run_marked(L, callback, &outcome);
    if (status != 0) {
        luaD_throw(L, status);
    } else if (outcome < 0) {
        raise_failure(L, outcome);
    }
    return outcome;
}

/* Its upvalues are the callback and the function that it stands in for, or nil. */
static int call_function(lua_State *L) {
    int results = run_or_raise(L, pvalue(&curr_func(L)->c.upvalue[0]));
    luaC_checkGC(L);
    return results;
}

static void call_hook(lua_State *L, lua_Debug *event) {
    /* A debugger's hook runs Lua, which must be as easy to stop as any other. */
    L->allowhook = 1;
    run_or_raise(L, event->event == LUA_HOOKLINE ? settings_of(L)->on_line : settings_of(L)->on_count);
}

Closure *aofd_function(lua_State *L, const struct Callback *callback, const TValue *original) {
    Closure *function = luaF_newCclosure(L, 2, hvalue(gt(L)));
    function->c.f = call_function;
    setpvalue(&function->c.upvalue[0], (void *)callback);
    function->c.upvalue[1] = *original;
    return function;
}

/* Runs the original in the present frame, so that its errors name the right function and line. -1 if there is none. */
int aofd_delegate(lua_State *L) {
    if (!iscfunction(L->ci->func) || curr_func(L)->c.f != call_function) {
        return -1;
    }
    const TValue *original = &curr_func(L)->c.upvalue[1];
    if (!iscfunction(original) || clvalue(original)->c.nupvalues > 0) {
        return -1;
    }
    return clvalue(original)->c.f(L);
}

void aofd_set_hooks(lua_State *L, int instructions) {
    lua_sethook(L, call_hook, LUA_MASKCOUNT | (settings_of(L)->on_line ? LUA_MASKLINE : 0), instructions);
}

/* For an interpreter that is at rest, and is left so. Returns Lua's status. */
int aofd_enter(lua_State *L, const struct Callback *callback) {
    int outcome;
    int status = run_marked(L, callback, &outcome);
    L->top = L->base;
    L->ci->top = L->base + LUA_MINSTACK;
    return status;
}
