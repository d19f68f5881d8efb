/*
 * When the collector works. Lua's own rule is one step at each check, which falls behind Rust's functions, since
 * they allocate much between two checks. It also starts a cycle whenever memory has doubled, which for a small
 * interpreter means marking all its libraries every few scripts.
 */

static void leave_slack(lua_State *L) {
    global_State *global = G(L);
    size_t earliest = global->estimate + settings_of(L)->slack;
    if (global->gcstate == GCSpause && global->GCthreshold < earliest) {
        global->GCthreshold = earliest;
    }
}

static void luaC_step(lua_State *L) {
    global_State *global = G(L);
    undo_ageing(L);
    do {
        collect_one_step(L);
    } while (global->gcstate != GCSpause && global->totalbytes >= global->GCthreshold);
    leave_slack(L);
}

static void luaC_fullgc(lua_State *L) {
    undo_ageing(L);
    collect_all(L);
    leave_slack(L);
}
