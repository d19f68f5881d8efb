/*
 * Lua 5.1.5 as one unit, so that the compiler inlines across its files.
 *
 * Lua's files are included as they are. Where one of our functions takes the place of one of theirs, a macro renames
 * either their definition or their calls, for the length of one include. The libraries that reach files, processes
 * and the debug interface are left out.
 */

#define luaall_c
#define LUA_CORE
#define LUA_USE_POSIX
/* A smaller table of strings would be halved after each collection, and doubled again before the next. */
#define MINSTRTABSIZE 2048

#include "lua.h"

#include "errors.h"
#include "numbers.h"

#include "lstate.h"

#define INLINED static inline __attribute__((always_inline))

/* What the interpreter's loop calls for most of its instructions. */
INLINED const TValue *luaH_getstr(Table *, TString *);
INLINED void luaV_gettable(lua_State *, const TValue *, TValue *, StkId);
INLINED void luaV_settable(lua_State *, const TValue *, TValue *, StkId);
INLINED int luaV_lessthan(lua_State *, const TValue *, const TValue *);
INLINED int luaD_precall(lua_State *, StkId, int);
INLINED int luaD_poscall(lua_State *, StkId);
/* With this, a function of the C interface shrinks to a few instructions where its index is a constant. */
INLINED TValue *index2adr(lua_State *, int);

#include "ldebug.h"
#include "ldo.h"
#include "lgc.h"
#include "lstring.h"
#include "ltable.h"
#include "lvm.h"

#include "shared.h"

#include "handlers.h"

#define luaD_call call_handler
#include "ldebug.c"
#undef luaD_call

#include "lcode.c"
#include "ldo.c"
#include "ldump.c"
#include "lfunc.c"
#include "llex.c"
#include "lmem.c"
#include "lobject.c"
#include "lopcodes.c"
#include "lparser.c"
#include "lstate.c"
#include "ltable.c"
#include "ltm.c"
#include "lundump.c"
#include "lzio.c"

#define luaC_step collect_one_step
#define luaC_fullgc collect_all
#define luaC_barrierf mark_held
#define luaC_barrierback mark_holder_again
#include "lgc.c"
#undef luaC_step
#undef luaC_fullgc
#undef luaC_barrierf
#undef luaC_barrierback
#include "visits.h"
#include "pacing.h"

#define luaS_newlstr intern_by_sample
#include "lstring.c"
#undef luaS_newlstr
#include "interning.h"

#include "tables.h"

#define luaH_get find_value
#define luaH_set writable_value
#define luaH_setnum writable_item
#include "lapi.c"

#include "lauxlib.c"
#include "lmathlib.c"
#include "ltablib.c"

#include "formats.h"

#undef sprintf
#define sprintf(text, format, value) format_one(text, format, value)
#include "lstrlib.c"
#undef sprintf

#define lua_setmetatable set_metatable_unless_frozen
#include "lbaselib.c"
#undef lua_setmetatable

#include "loops.h"

#define luaD_call call_or_advance
#include "lvm.c"
#undef luaD_call
#undef luaH_get
#undef luaH_set
#undef luaH_setnum

#include "callbacks.h"
#include "exports.h"
