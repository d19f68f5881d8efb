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

/* A function's upvalues are its callback, and the function of Lua's own that this goes with, if any. */
INLINED int run_callback(lua_State *L) {
    return run_or_raise(L, pvalue(&curr_func(L)->c.upvalue[0]));
}

/* It runs in the present frame, so that its errors name the right function and line. */
INLINED int run_original(lua_State *L) {
    return clvalue(&curr_func(L)->c.upvalue[1])->c.f(L);
}

static int call_alone(lua_State *L) {
    int results = run_callback(L);
    luaC_checkGC(L);
    return results;
}

static int call_before(lua_State *L) {
    run_callback(L);
    return run_original(L);
}

static int call_after(lua_State *L) {
    int results = run_original(L);
    /* If it has yielded, the stack is no longer this function's. */
    if (results >= 0) {
        run_callback(L);
    }
    return results < lua_gettop(L) ? results : lua_gettop(L);
}

static void call_hook(lua_State *L, lua_Debug *event) {
    /* A debugger's hook runs Lua, which must be as easy to stop as any other. */
    L->allowhook = 1;
    run_or_raise(L, event->event == LUA_HOOKLINE ? settings_of(L)->on_line : settings_of(L)->on_count);
}

enum Order { ALONE, BEFORE, AFTER };

/* Null if an original is needed and this one will not do. */
Closure *aofd_function(lua_State *L, const struct Callback *callback, enum Order order, const TValue *original) {
    if (order != ALONE && (!iscfunction(original) || clvalue(original)->c.nupvalues > 0)) {
        return NULL;
    }
    Closure *function = luaF_newCclosure(L, 2, hvalue(gt(L)));
    function->c.f = order == ALONE ? call_alone : order == BEFORE ? call_before : call_after;
    setpvalue(&function->c.upvalue[0], (void *)callback);
    function->c.upvalue[1] = *original;
    return function;
}

void aofd_set_hooks(lua_State *L, int instructions) {
    lua_sethook(L, call_hook, LUA_MASKCOUNT | (settings_of(L)->on_line ? LUA_MASKLINE : 0), instructions);
}

/* For an interpreter that is at rest, and is left so. Returns Lua's status. */
int aofd_enter(lua_State *L, const struct Callback *callback) {
    int outcome;
    begin_visit(L);
    visit_of(L)->stack_start = __builtin_frame_address(0);
    int status = run_marked(L, callback, &outcome);
    L->top = L->base;
    L->ci->top = L->base + LUA_MINSTACK;
    return status;
}
