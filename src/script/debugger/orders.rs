//! The commands that a client gives while the script is stopped.

use std::cell::RefCell;
use std::time::Instant;

use super::shown;
use super::state::{SCRIPT, State};
use crate::command::{Error, Result};
use crate::os::lua::{self, Ending, Lua, fail};
use crate::resp::{Args, Batch, Frame, Limits, Progress};
use crate::script::api;
use crate::script::errors::error_in;
use crate::script::session::with_session;

const LIMITS: Limits = Limits { arguments: 1024, bulk_bytes: 1 << 20 };
const LONGEST_ORDER: usize = 2 << 20;
const SHORTEST_CLIP: usize = 60;
const GONE: Error = Error::fixed("ERR the debugger's client has gone, or does not speak the protocol");

const HELP: &str = "\
Each command may be given by its first letter.
step, next          Run one line.
continue            Run until a breakpoint.
list [line [reach]] Show the source around a line. 0 is the current one.
whole               Show all the source.
print [name]        Show the local variables, or one variable, or KEYS or ARGV.
break [line...]     Show the breakpoints, or set some. -line removes one, and 0 all.
trace               Show the calls that led here.
eval code           Run some Lua, which does not see the local variables.
redis command...    Run a command.
maxlen [bytes]      Show or set where values are cut. 0 is nowhere.
abort               End the script. After SCRIPT DEBUG SYNC, what it has changed stays.

In the script, redis.debug(...) shows values and redis.breakpoint() stops at the next line.";

fn converse(said: &[u8], heard: &mut Vec<u8>) -> Result<()> {
    with_session(|session| session.inspect()?.0.converse(said, heard).ok()).flatten().ok_or(GONE)
}

/// Sends what has been noted, and waits for a command.
fn next_order(state: &mut State) -> Result<Frame> {
    converse(&state.take_lines(), &mut state.heard)?;
    loop {
        let mut batch = Batch::default();
        if state.heard.first().is_some_and(|&first| first != b'*') || state.heard.len() > LONGEST_ORDER {
            return Err(GONE);
        } else if !state.heard.is_empty()
            && let Some(end) =
                batch.parse(&state.heard, 0, LIMITS, &mut Progress::default()).map_err(|_| GONE)?
        {
            let order = (batch.len() > 0).then(|| batch.args(0, &state.heard).to_frame());
            state.heard.drain(..end);
            return order.ok_or(GONE);
        }
        converse(&[], &mut state.heard)?;
    }
}

/// Returns once the script is to go on. An error ends it.
pub fn obey(state: &RefCell<State>, lua: &mut Lua) -> Result<()> {
    loop {
        let order = next_order(&mut state.borrow_mut())?;
        let args = order.args();
        let name = String::from_utf8_lossy(args.name()).to_lowercase();
        let number = |index| str::from_utf8(args.get(index)?).ok()?.parse::<usize>().ok();
        let mut own = state.borrow_mut();
        own.resumed = Instant::now();
        match (name.as_str(), args.len()) {
            ("s" | "step" | "n" | "next" | "c" | "continue", _) => {
                own.is_stepping = !name.starts_with('c');
                return Ok(());
            }
            ("a" | "abort", _) => return Err(Error::fixed("ERR script aborted for user request")),
            ("h" | "help", _) => own.lines.extend(HELP.lines().map(String::from)),
            ("l" | "list", _) => {
                let center = number(1).filter(|&line| line > 0).unwrap_or(own.line);
                own.note_source(center, number(2).unwrap_or(5));
            }
            ("w" | "whole", _) => own.note_source(0, usize::MAX),
            ("b" | "break", _) => change_breakpoints(&mut own, args),
            ("t" | "trace", _) => trace(&mut own, lua),
            ("m" | "maxlen", _) => {
                own.longest = number(1)
                    .map_or(own.longest, |bytes| if bytes == 0 { 0 } else { bytes.max(SHORTEST_CLIP) });
                let line = match own.longest {
                    0 => "<value> replies are unlimited.".into(),
                    bytes => format!("<value> replies are truncated at {bytes} bytes."),
                };
                own.note(line);
            }
            ("p" | "print", 1 | 2) => print(&mut own, lua, args.get(1)),
            ("e" | "eval" | "r" | "redis", 2..) => {
                // Both run Lua, which may come back to the debugger.
                drop(own);
                let done = if name.starts_with('e') {
                    evaluate(state, lua, args)
                } else {
                    run_command(state, lua, args)
                };
                if let Err(error) = done {
                    state.borrow_mut().note(format!("<error> {}", error.text()));
                }
            }
            _ => own.note("<error> Unknown Redis Lua debugger command or wrong number of arguments."),
        }
    }
}

fn change_breakpoints(state: &mut State, args: Args) {
    if args.len() == 1 {
        let count = state.breakpoints.len();
        state.note(if count == 0 {
            "No breakpoints set.".into()
        } else {
            format!("{count} breakpoints set:")
        });
        for line in state.breakpoints.clone() {
            state.note_source(line, 0);
        }
    }
    for word in args.from(1) {
        match String::from_utf8_lossy(word).parse::<isize>().map(|number| (number, number.unsigned_abs())) {
            Ok((0, _)) => {
                state.breakpoints.clear();
                state.note("All breakpoints removed.");
            }
            Ok((1.., line)) if state.has_line(line) => {
                state.breakpoints.insert(line);
                state.note_source(line, 1);
            }
            Ok((..0, line)) if state.breakpoints.remove(&line) => state.note("Breakpoint removed."),
            Ok((..0, _)) => state.note("No breakpoint in the specified line."),
            _ => state.note("Wrong line number."),
        }
    }
}

/// The running functions of the script itself, innermost first.
fn frames(lua: &Lua) -> impl Iterator<Item = lua::Frame<'_>> {
    lua.frames(usize::MAX).filter(|frame| frame.source() == SCRIPT)
}

fn trace(state: &mut State, lua: &Lua) {
    for (index, mut frame) in frames(lua).enumerate() {
        let name = if frame.is_top_level() { b"top level" } else { frame.name().unwrap_or(b"a function") };
        state.note(format!("{} {}:", if index == 0 { "In" } else { "From" }, String::from_utf8_lossy(name)));
        state.note_source(frame.line(), 0);
    }
}

fn print(state: &mut State, lua: &Lua, wanted: Option<&[u8]>) {
    let Some(wanted) = wanted else { return print_locals(state, lua) };
    let local = frames(lua).find_map(|frame| frame.locals().into_iter().rfind(|(name, _)| *name == wanted));
    let global = || matches!(wanted, b"KEYS" | b"ARGV").then(|| lua.globals().get(lua.string(wanted)));
    match local.map(|(_, value)| value).or_else(global) {
        Some(value) => state.note_clipped(format!("<value> {}", shown::value(value))),
        None => state.note("No such variable."),
    }
}

fn print_locals(state: &mut State, lua: &Lua) {
    let mut locals = frames(lua).next().map(|frame| frame.locals()).unwrap_or_default();
    locals.retain(|(name, _)| !name.starts_with(b"("));
    if locals.is_empty() {
        state.note("No local variables in the current context.");
    }
    for (name, value) in locals {
        state.note_clipped(format!("<value> {} = {}", String::from_utf8_lossy(name), shown::value(value)));
    }
}

fn evaluate(state: &RefCell<State>, lua: &mut Lua, args: Args) -> lua::Result<()> {
    let code = args.from(1).collect::<Vec<_>>().join(&b' ');
    lua.load(&[b"return ", &code[..]].concat(), "@ldb_eval").or_else(|_| lua.load(&code, "@ldb_eval"))?;
    if lua.call(lua.len() - 1, None) != Ending::Returned {
        let text = error_in(lua, lua.top()).map_or_else(|| lua.top().describe(), Vec::from);
        return fail(String::from_utf8_lossy(&text));
    }
    state.borrow_mut().note_clipped(format!("<retval> {}", shown::value(lua.top())));
    Ok(())
}

fn run_command(state: &RefCell<State>, lua: &Lua, args: Args) -> lua::Result<()> {
    let first = lua.len();
    for word in args.from(1) {
        lua.push(lua.string(word));
    }
    let outcome = api::call(lua, lua.arguments(first))?;
    note_call(state, outcome.as_ref().err());
    Ok(())
}

/// Notes the last command, with its reply or its `error`.
pub fn note_call(state: &RefCell<State>, error: Option<&Error>) {
    with_session(|session| {
        let Some((_, command, mut reply)) = session.inspect() else { return };
        let mut state = state.borrow_mut();
        let words: Vec<_> = command.args().from(0).map(String::from_utf8_lossy).collect();
        state.note_clipped(format!("<redis> {}", words.join(" ")));
        state.note_clipped(match error {
            Some(error) => format!("<error> {error}"),
            None => format!("<reply> {}", shown::reply(&mut reply)),
        });
    });
}
