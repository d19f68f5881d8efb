/*
 * How an error travels. Lua jumps to the nearest protected call, and a jump must not cross Rust's frames, whose
 * destructors would not run. So each call into Rust is marked in Lua's chain of protected calls, and an error that
 * meets such a mark unwinds to it instead.
 */

#include <setjmp.h>

struct Recovery {
    /* Null in a protected call of Lua's own. It does not return. */
    void (*unwind)(void);
    jmp_buf place;
};

#undef luai_jmpbuf
#undef LUAI_THROW
#undef LUAI_TRY

#define luai_jmpbuf struct Recovery
#define LUAI_THROW(L, link) ((link)->b.unwind ? (link)->b.unwind() : (void)0, _longjmp((link)->b.place, 1))
#define LUAI_TRY(L, link, action)        \
    (link)->b.unwind = NULL;             \
    if (_setjmp((link)->b.place) == 0) { \
        action                           \
    }
