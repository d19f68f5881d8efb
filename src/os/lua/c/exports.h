/* What Rust needs beyond Lua's C interface. Only `aofd_open` and `aofd_clean_up` may free anything. */

static int open_libraries(lua_State *L) {
    const lua_CFunction openers[] = {luaopen_base, luaopen_math, luaopen_string, luaopen_table};
    for (size_t index = 0; index < sizeof openers / sizeof *openers; index++) {
        lua_pushcfunction(L, openers[index]);
        lua_call(L, 0, 0);
    }
    /* Lua makes these where nothing protects it, so it would end the process if memory had run out. */
    luaS_fix(luaS_newliteral(L, "cannot resume non-suspended coroutine"));
    luaS_fix(luaS_newliteral(L, "C stack overflow"));
    luaS_fix(luaS_newliteral(L, "error in error handling"));
    return 0;
}

int aofd_open(lua_State *L) {
    return lua_cpcall(L, open_libraries, NULL);
}

/* The last step of a visit. */
void aofd_clean_up(lua_State *L) {
    L->top = L->base;
    end_visit(L);
    luaC_checkGC(L);
}

/* Makes room for a few more values. */
void aofd_grow_stack(lua_State *L) {
    luaD_checkstack(L, LUA_MINSTACK);
    L->ci->top = L->top + LUA_MINSTACK;
}

TString *aofd_string(lua_State *L, const char *bytes, size_t len) {
    return luaS_newlstr(L, bytes, len);
}

int aofd_to_string(lua_State *L, TValue *value) {
    return tostring(L, value);
}

int aofd_to_number(const TValue *value, double *number) {
    return ttisstring(value) && luaO_str2d(svalue(value), number);
}

Table *aofd_table(lua_State *L, int items, int fields) {
    return luaH_new(L, items, fields);
}

Table *aofd_globals(lua_State *L) {
    return hvalue(gt(L));
}

Table *aofd_registry(lua_State *L) {
    return hvalue(registry(L));
}

/* None of the new places may be a key of the table yet. */
void aofd_grow_array(lua_State *L, Table *table, int items) {
    setarrayvector(L, table, items);
}

const TValue *aofd_get(Table *table, const TValue *key) {
    return find_value(table, key);
}

void aofd_set(lua_State *L, Table *table, const TValue *key, const TValue *value) {
    TValue *place = place_for(L, table, key);
    setobj2t(L, place, value);
    luaC_barriert(L, table, value);
}

void aofd_lend_global(lua_State *L, const TValue *name, const TValue *value) {
    if (!ttisstring(name) || !lend_global(L, rawtsvalue(name), value)) {
        aofd_set(L, aofd_globals(L), name, value);
    }
}

void aofd_freeze(Table *table) {
    table->marked |= FROZEN;
}
