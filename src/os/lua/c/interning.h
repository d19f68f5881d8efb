/*
 * Finds the one copy of a string. Lua's own function hashes only a sample of a long one, so strings that differ
 * elsewhere share a chain, and making many takes quadratic time.
 */

#define LANES 4
#define BLOCK (LANES * sizeof(uint64_t))

INLINED uint64_t stir(uint64_t state, uint64_t word) {
    uint64_t product = (state ^ word) * 0x9e3779b97f4a7c15;
    return product ^ (product >> 29);
}

INLINED void stir_block(uint64_t lanes[LANES], const char *block) {
    for (int lane = 0; lane < LANES; lane++) {
        uint64_t word;
        memcpy(&word, block + lane * sizeof word, sizeof word);
        lanes[lane] = stir(lanes[lane], word);
    }
}

static unsigned hash_long(const char *bytes, size_t len) {
    uint64_t lanes[LANES] = {1, 2, 3, 4};
    for (size_t at = 0; at + BLOCK < len; at += BLOCK) {
        stir_block(lanes, bytes + at);
    }
    stir_block(lanes, bytes + len - BLOCK);
    uint64_t all = len;
    for (int lane = 0; lane < LANES; lane++) {
        all = stir(all, lanes[lane]);
    }
    return stir(all, 0) >> 32;
}

/* This formula is Lua 5.1's, since it decides the order of a table's fields, which scripts have come to expect. */
INLINED unsigned hash_short(const char *bytes, size_t len) {
    unsigned hash = len;
    while (len > 0) {
        hash ^= hash * 32 + hash / 4 + (unsigned char)bytes[--len];
    }
    return hash;
}

static TString *luaS_newlstr(lua_State *L, const char *bytes, size_t len) {
    global_State *global = G(L);
    unsigned hash = len < BLOCK ? hash_short(bytes, len) : hash_long(bytes, len);
    GCObject *known = global->strt.hash[hash & (global->strt.size - 1)];
    while (known != NULL) {
        TString *text = &known->ts;
        if (text->tsv.hash == hash && text->tsv.len == len && memcmp(getstr(text), bytes, len) == 0) {
            break;
        }
        known = known->gch.next;
    }
    if (known == NULL) {
        return note_string(L, newlstr(L, bytes, len, hash));
    }
    /* The sweep that is under way must now spare it. */
    if (isdead(global, known)) {
        changewhite(known);
    }
    return &known->ts;
}
