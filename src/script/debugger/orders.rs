//! The commands that a client gives while the script is stopped.

use std::cell::RefCell;
use std::time::Instant;

use mlua::{Lua, MultiValue, Table, Value};

use super::shown;
use super::state::{SCRIPT, State};
use crate::command::{Error, Result};
use crate::os::lua;
use crate::resp::{Args, Batch, Frame, Limits, Progress};
use crate::script::api;
use crate::script::errors::text_of;
use crate::script::session::with_session;
use crate::script::vm::compile;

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
pub fn obey(state: &RefCell<State>, lua: &Lua, globals: &Table) -> Result<()> {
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
            ("p" | "print", 1 | 2) => {
                if let Err(error) = print(&mut own, lua, globals, args.get(1)) {
                    own.note(format!("<error> {}", text_of(&error)));
                }
            }
            ("e" | "eval" | "r" | "redis", 2..) => {
                // Both run Lua, which may come back to the debugger.
                drop(own);
                let done = if name.starts_with('e') {
                    evaluate(state, lua, args)
                } else {
                    run_command(state, lua, args)
                };
                if let Err(error) = done {
                    state.borrow_mut().note(format!("<error> {}", text_of(&error)));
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

fn trace(state: &mut State, lua: &Lua) {
    let describe = |frame: &mlua::debug::Debug| {
        frame.source().source.filter(|source| source.as_bytes() == SCRIPT.to_bytes())?;
        let is_top = frame.source().what == "main";
        let name = frame.names().name.filter(|_| !is_top).map(|name| name.into_owned());
        Some((name.unwrap_or(if is_top { "top level" } else { "a function" }.into()), frame.current_line()?))
    };
    for (index, (name, line)) in
        (0..).map_while(|level| lua.inspect_stack(level, describe)).flatten().enumerate()
    {
        state.note(format!("{} {name}:", if index == 0 { "In" } else { "From" }));
        state.note_source(line, 0);
    }
}

fn print(state: &mut State, lua: &Lua, globals: &Table, wanted: Option<&[u8]>) -> mlua::Result<()> {
    let noted = state.lines.len();
    for frame in lua::locals(lua, SCRIPT)?.sequence_values::<Table>() {
        let frame = frame?;
        let mut found = None;
        for index in (1..frame.raw_get::<usize>("n")?).step_by(2) {
            let name: String = frame.raw_get(index)?;
            // Lua's own have names in brackets.
            if wanted.is_none() && !name.starts_with('(') {
                state.note_clipped(format!("<value> {name} = {}", shown::value(&frame.raw_get(index + 1)?)));
            } else if wanted == Some(name.as_bytes()) {
                found = Some(frame.raw_get(index + 1)?);
            }
        }
        if let Some(value) = found {
            state.note_clipped(format!("<value> {}", shown::value(&value)));
            return Ok(());
        } else if wanted.is_none() {
            break;
        }
    }
    match wanted {
        Some(name @ (b"KEYS" | b"ARGV")) => {
            state.note_clipped(format!(
                "<value> {}",
                shown::value(&globals.raw_get(lua.create_string(name)?)?)
            ));
        }
        Some(_) => state.note("No such variable."),
        None if state.lines.len() == noted => state.note("No local variables in the current context."),
        None => {}
    }
    Ok(())
}

fn evaluate(state: &RefCell<State>, lua: &Lua, args: Args) -> mlua::Result<()> {
    let code = args.from(1).collect::<Vec<_>>().join(&b' ');
    let compiled = compile(lua, &[b"return ", &code[..]].concat(), "@ldb_eval")
        .or_else(|_| compile(lua, &code, "@ldb_eval"));
    // Lua calls no hook from within a hook, except in another coroutine. Without one, a loop here would never end.
    let value: Value = lua.create_thread(compiled.map_err(mlua::Error::runtime)?)?.resume(())?;
    state.borrow_mut().note_clipped(format!("<retval> {}", shown::value(&value)));
    Ok(())
}

fn run_command(state: &RefCell<State>, lua: &Lua, args: Args) -> mlua::Result<()> {
    let words = args.from(1).map(|word| lua.create_string(word).map(Value::String));
    let outcome = api::call(lua, words.collect::<mlua::Result<MultiValue>>()?)?;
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
