/*
 * When the collector works. Lua's own rule is one step at each check, which falls behind Rust's functions, since
 * they allocate much between two checks. It also starts a cycle whenever memory has doubled, which for a small
 * interpreter means marking all its libraries every few scripts.
 */

static void luaC_step(lua_State *L) {
    global_State *global = G(L);
    do {
        collect_one_step(L);
    } while (global->gcstate != GCSpause && global->totalbytes >= global->GCthreshold);

    size_t earliest = global->estimate + settings_of(L)->slack;
    if (global->gcstate == GCSpause && global->GCthreshold < earliest) {
        global->GCthreshold = earliest;
    }
}
