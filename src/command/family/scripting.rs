//! Scripts and functions. They are declared here, and run by `script`.

use super::help;
use super::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Script {
    Eval,
    EvalReadOnly,
    EvalSha,
    EvalShaReadOnly,
    Load,
    Exists,
    Flush,
    Kill,
    Call,
    CallReadOnly,
    FunctionLoad,
    FunctionDelete,
    FunctionFlush,
    FunctionRestore,
    FunctionDump,
    FunctionList,
    FunctionStats,
    FunctionKill,
}

commands! { scripting:
    "eval", -3, [NOSCRIPT STALE SKIP_MONITOR MAY_REPLICATE], Keys::COUNTED_SECOND, [Eval], "Runs a Lua script.";
    "eval_ro", -3, [READONLY NOSCRIPT STALE SKIP_MONITOR], Keys::COUNTED_SECOND, [EvalReadOnly], "Runs a Lua script that only reads.";
    "evalsha", -3, [NOSCRIPT STALE SKIP_MONITOR MAY_REPLICATE], Keys::COUNTED_SECOND, [EvalSha], "Runs a cached script.";
    "evalsha_ro", -3, [READONLY NOSCRIPT STALE SKIP_MONITOR], Keys::COUNTED_SECOND, [EvalShaReadOnly], "Runs a cached script that only reads.";
    "fcall", -3, [NOSCRIPT STALE SKIP_MONITOR MAY_REPLICATE], Keys::COUNTED_SECOND, [Call], "Calls a function.";
    "fcall_ro", -3, [READONLY NOSCRIPT STALE SKIP_MONITOR], Keys::COUNTED_SECOND, [CallReadOnly], "Calls a function that only reads.";
    "script", -2, [], Keys::None, _, "Manages the cache of scripts.";
    "script|load", 3, [NOSCRIPT STALE], Keys::None, [Load], "Caches a script, and returns its SHA-1.";
    "script|exists", -3, [NOSCRIPT], Keys::None, [Exists], "Says which scripts are cached.";
    "script|flush", -2, [NOSCRIPT], Keys::None, [Flush], "Empties the cache.";
    "script|kill", 2, [NOSCRIPT ALLOW_BUSY], Keys::None, [Kill], "Stops a running script that has not written.";
    "script|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
    "function", -2, [], Keys::None, _, "Manages libraries of functions.";
    "function|load", -3, [WRITE DENYOOM NOSCRIPT], Keys::None, [FunctionLoad], "Stores a library.";
    "function|delete", 3, [WRITE NOSCRIPT], Keys::None, [FunctionDelete], "Deletes a library.";
    "function|flush", -2, [WRITE NOSCRIPT], Keys::None, [FunctionFlush], "Deletes every library.";
    "function|restore", -3, [WRITE DENYOOM NOSCRIPT], Keys::None, [FunctionRestore], "Stores the libraries that FUNCTION DUMP gave.";
    "function|dump", 2, [NOSCRIPT], Keys::None, [FunctionDump], "Returns every library, for FUNCTION RESTORE.";
    "function|list", -2, [NOSCRIPT], Keys::None, [FunctionList], "Describes the libraries.";
    "function|stats", 2, [NOSCRIPT ALLOW_BUSY], Keys::None, [FunctionStats], "Describes the running function, and counts the rest.";
    "function|kill", 2, [NOSCRIPT ALLOW_BUSY], Keys::None, [FunctionKill], "Stops a running function that has not written.";
    "function|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
}
