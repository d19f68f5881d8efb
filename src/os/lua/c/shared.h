/* What Rust and C both read. `ffi.rs` has the same declarations. */

/* The start of a closure of Rust's. */
struct Callback {
    /* Returns a number of results, or one of the failures in `callbacks.h`. */
    int (*run)(lua_State *, const struct Callback *);
    void (*unwind)(void);
};

#define MOST_LOANS 2
#define MOST_NOTED_STRINGS 4000

/* See `visits.h`. Rust only gives it room, filled with zeros. */
struct Visit {
    /* Where the native stack was at its start. */
    const char *stack_start;
    int is_aged;
    int has_unguarded;
    /* All that has been made in this visit can be freed at its end. */
    int is_tidy;
    int loan_count;
    int string_count;
    TString *loans[MOST_LOANS];
    TString *strings[MOST_NOTED_STRINGS];
};

_Static_assert(sizeof(struct Visit) <= 4096 * sizeof(size_t), "Rust gives a visit this much room");

/* The start of what an interpreter's allocator is given. */
struct Settings {
    /* The least that memory grows between one collection and the next. */
    size_t slack;
    const struct Callback *on_count;
    const struct Callback *on_line;
    struct Visit visit;
};

static struct Settings *settings_of(lua_State *L) {
    return G(L)->ud;
}
