/*
 * A turn of a loop over `ipairs` or `pairs`, without the call of its iterator. Each function here puts the next key
 * and value at `out`, or returns 0 to leave the turn to the real iterator: the last turn, and any unusual one.
 */

INLINED int advance_ipairs(const Table *table, const TValue *key, StkId out) {
    if (!ttisnumber(key) || !(nvalue(key) >= 0 && nvalue(key) < table->sizearray)) {
        return 0;
    }
    int done = (int)nvalue(key);
    if (done != nvalue(key) || ttisnil(&table->array[done])) {
        return 0;
    }
    setnvalue(out, done + 1);
    out[1] = table->array[done];
    return 1;
}

INLINED int advance_pairs(Table *table, const TValue *key, StkId out) {
    if (!ttisstring(key)) {
        return ttisnumber(key) && nvalue(key) >= 1 && advance_ipairs(table, key, out);
    }
    const TValue *current = luaH_getstr(table, rawtsvalue(key));
    if (current == luaO_nilobject) {
        return 0;
    }
    /* A node starts with its value. */
    for (const Node *node = (const Node *)current + 1; node < table->node + sizenode(table); node++) {
        if (!ttisnil(gval(node))) {
            setobj(NULL, out, key2tval(node));
            setobj(NULL, out + 1, gval(node));
            return 1;
        }
    }
    return 0;
}

INLINED void call_or_advance(lua_State *L, StkId function, int wanted) {
    int is_like_a_turn = L->top == function + 3 && (wanted == 1 || wanted == 2);
    if (is_like_a_turn && iscfunction(function) && ttistable(function + 1)) {
        lua_CFunction iterator = clvalue(function)->c.f;
        Table *table = hvalue(function + 1);
        if ((iterator == ipairsaux && advance_ipairs(table, function + 2, function)) ||
            (iterator == luaB_next && advance_pairs(table, function + 2, function))) {
            L->top = function + wanted;
            return;
        }
    }
    luaD_call(L, function, wanted);
}
