/* The ways from Lua's instructions and libraries into a table. They refuse to write to one that is frozen. */

/* The collector has no use for this bit of an object's marks, and keeps it. */
#define FROZEN 0x80

INLINED void check_not_frozen(lua_State *L, const Table *table) {
    if (__builtin_expect(table->marked & FROZEN, 0)) {
        luaG_runerror(L, "Attempt to modify a readonly table");
    }
}

/* Null unless the key is a place in the table's array. */
INLINED TValue *item_for(const Table *table, const TValue *key) {
    if (!ttisnumber(key) || !(nvalue(key) >= 1 && nvalue(key) <= table->sizearray)) {
        return NULL;
    }
    int place = (int)nvalue(key);
    return place == nvalue(key) ? &table->array[place - 1] : NULL;
}

INLINED const TValue *find_value(Table *table, const TValue *key) {
    if (ttisstring(key)) {
        return luaH_getstr(table, rawtsvalue(key));
    }
    const TValue *item = item_for(table, key);
    return item != NULL ? item : luaH_get(table, key);
}

/* Adds the key if it is new. */
INLINED TValue *place_for(lua_State *L, Table *table, const TValue *key) {
    /* These record which metamethods the table is known to lack. */
    table->flags = 0;
    if (ttisstring(key)) {
        const TValue *found = luaH_getstr(table, rawtsvalue(key));
        return found != luaO_nilobject ? (TValue *)found : newkey(L, table, key);
    }
    TValue *item = item_for(table, key);
    return item != NULL ? item : luaH_set(L, table, key);
}

INLINED TValue *writable_value(lua_State *L, Table *table, const TValue *key) {
    check_not_frozen(L, table);
    return place_for(L, table, key);
}

INLINED TValue *writable_item(lua_State *L, Table *table, int place) {
    check_not_frozen(L, table);
    return luaH_setnum(L, table, place);
}

static int set_metatable_unless_frozen(lua_State *L, int index) {
    const TValue *target = index2adr(L, index);
    if (ttistable(target)) {
        check_not_frozen(L, hvalue(target));
    }
    return lua_setmetatable(L, index);
}
