/* What Rust and C both read. `ffi.rs` has the same declarations. */

/* The start of a closure of Rust's. */
struct Callback {
    /* Returns a number of results, or one of the failures in `callbacks.h`. */
    int (*run)(lua_State *, const struct Callback *);
    void (*unwind)(void);
};

/* The start of what an interpreter's allocator is given. */
struct Settings {
    /* The least that memory grows between one collection and the next. */
    size_t slack;
    const struct Callback *on_count;
    const struct Callback *on_line;
};

static const struct Settings *settings_of(lua_State *L) {
    return G(L)->ud;
}
