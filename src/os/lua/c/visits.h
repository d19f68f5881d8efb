/*
 * Frees what a script has made as soon as it ends, with no marking, while that memory is still in the CPU's cache.
 *
 * A *visit* is one entry from Rust into an interpreter at rest. Most leave nothing behind, since the tables that
 * scripts share are frozen.
 *
 * 1. A visit that starts between two collections *ages* the objects that exist: it colours them black. What it
 *    makes is white, and comes before them in the collector's list. Its strings, which are in no list, are noted.
 * 2. Lua calls a barrier whenever it stores a white object in a black one. That, or the start of a collection, means
 *    that the visit's objects are left to the collector. So does an old object that the barriers do not guard.
 * 3. Otherwise nothing old refers to anything new when the visit ends, and all that is new is freed.
 *
 * Before a collection starts, every object is made white again, as the collector left it.
 */

/* Ageing and its undoing each walk all the objects at once, which in a large heap would be a pause. */
#define LARGEST_AGED (8 << 20)

static struct Visit *visit_of(lua_State *L) {
    return &settings_of(L)->visit;
}

/* A coroutine's stack has no barrier. A weak table keeps the address of a freed key, and takes a new key there for it. */
static int is_unguarded(lua_State *L, GCObject *object) {
    if (object->gch.tt == LUA_TTABLE) {
        return (object->gch.marked & (KEYWEAK | VALUEWEAK)) != 0;
    }
    return object->gch.tt == LUA_TTHREAD && &object->th != G(L)->mainthread;
}

static void begin_visit(lua_State *L) {
    global_State *global = G(L);
    struct Visit *visit = visit_of(L);
    visit->is_tidy = 0;
    visit->string_count = 0;
    visit->loan_count = 0;
    if (global->gcstate != GCSpause || global->totalbytes > LARGEST_AGED) {
        return;
    }
    for (GCObject *object = global->rootgc; object != NULL && !isblack(object); object = object->gch.next) {
        white2gray(object);
        gray2black(object);
        if (is_unguarded(L, object)) {
            visit->has_unguarded = 1;
        }
    }
    visit->is_aged = 1;
    visit->is_tidy = !visit->has_unguarded;
}

static void undo_ageing(lua_State *L) {
    struct Visit *visit = visit_of(L);
    if (!visit->is_aged) {
        return;
    }
    for (GCObject *object = G(L)->rootgc; object != NULL; object = object->gch.next) {
        makewhite(G(L), object);
    }
    visit->is_aged = 0;
    visit->is_tidy = 0;
    visit->has_unguarded = 0;
}

static void luaC_barrierf(lua_State *L, GCObject *holder, GCObject *held) {
    visit_of(L)->is_tidy = 0;
    if (!visit_of(L)->is_aged) {
        mark_held(L, holder, held);
    }
}

static void luaC_barrierback(lua_State *L, Table *holder) {
    visit_of(L)->is_tidy = 0;
    if (!visit_of(L)->is_aged) {
        mark_holder_again(L, holder);
    }
}

/* A string that finds no room here is left to the collector. */
INLINED TString *note_string(lua_State *L, TString *text) {
    struct Visit *visit = visit_of(L);
    if (visit->is_tidy && visit->string_count < MOST_NOTED_STRINGS) {
        visit->strings[visit->string_count++] = text;
    }
    return text;
}

/* Sets a global that exists, past the barrier, to a value that it holds only for this visit. 0 if it cannot. */
static int lend_global(lua_State *L, TString *name, const TValue *value) {
    struct Visit *visit = visit_of(L);
    TValue *place = (TValue *)luaH_getstr(hvalue(gt(L)), name);
    if (!visit->is_tidy || visit->loan_count == MOST_LOANS || ttisnil(place)) {
        return 0;
    }
    visit->loans[visit->loan_count++] = name;
    *place = *value;
    return 1;
}

static void free_string(lua_State *L, TString *text) {
    GCObject **link = &G(L)->strt.hash[text->tsv.hash & (G(L)->strt.size - 1)];
    while (*link != obj2gco(text)) {
        link = &(*link)->gch.next;
    }
    *link = text->tsv.next;
    freeobj(L, obj2gco(text));
}

/* The stack must be empty. */
static void end_visit(lua_State *L) {
    global_State *global = G(L);
    struct Visit *visit = visit_of(L);
    if (!visit->is_tidy) {
        return;
    }
    visit->is_tidy = 0;
    while (visit->loan_count > 0) {
        TValue *place = (TValue *)luaH_getstr(hvalue(gt(L)), visit->loans[--visit->loan_count]);
        if (!ttisnil(place)) {
            setbvalue(place, 0);
        }
    }
    /* Freeing a coroutine adds its open upvalues to the front of the list. */
    while (!isblack(global->rootgc)) {
        GCObject *object = global->rootgc;
        global->rootgc = object->gch.next;
        freeobj(L, object);
    }
    while (visit->string_count > 0) {
        free_string(L, visit->strings[--visit->string_count]);
    }
}
