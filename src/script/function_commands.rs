//! FCALL and FUNCTION.

use std::cell::RefMut;
use std::rc::Rc;

use super::functions::{Compiled, Functions, read_metadata};
use super::scripts::Handler::{Function, Manage};
use super::scripts::{Scripts, check_flush_mode};
use crate::command::{Error, Keys, Result, Store, commands, glob, help, parse};
use crate::rdb::{self, PayloadError};
use crate::resp::{Args, Reply, Written};

commands! { scripting:
    "fcall", -3, [NOSCRIPT STALE SKIP_MONITOR MAY_REPLICATE], Keys::COUNTED_SECOND, [CHANGE], {Function},
        "function numkeys:int [key...] [arg...]", "Calls a function.";
    "fcall_ro", -3, [READONLY NOSCRIPT STALE SKIP_MONITOR], Keys::COUNTED_SECOND, [READ], {Function},
        "function numkeys:int [key...] [arg...]", "Calls a function that only reads.";
    "function", -2, [], Keys::None, [], _,
        "", "Manages libraries of functions.";
    "function|load", -3, [WRITE DENYOOM NOSCRIPT], Keys::None, [], {Manage(load)},
        "[REPLACE] function-code", "Stores a library.";
    "function|delete", 3, [WRITE NOSCRIPT], Keys::None, [], {Manage(delete)},
        "library-name", "Deletes a library.";
    "function|flush", -2, [WRITE NOSCRIPT], Keys::None, [], {Manage(flush)},
        "[ASYNC|SYNC]", "Deletes every library.";
    "function|restore", -3, [WRITE DENYOOM NOSCRIPT], Keys::None, [], {Manage(restore)},
        "serialized-value [FLUSH|APPEND|REPLACE]", "Stores the libraries that FUNCTION DUMP gave.";
    "function|dump", 2, [NOSCRIPT], Keys::None, [], {Manage(dump)},
        "", "Returns every library, for FUNCTION RESTORE.";
    "function|list", -2, [NOSCRIPT], Keys::None, [], {Manage(list)},
        "[LIBRARYNAME library-name-pattern] [WITHCODE]", "Describes the libraries.";
    "function|stats", 2, [NOSCRIPT ALLOW_BUSY], Keys::None, [], {Manage(stats)},
        "", "Describes the running function, and counts the rest.";
    "function|kill", 2, [NOSCRIPT ALLOW_BUSY], Keys::None, [], {Manage(kill)},
        "", "Stops a running function that has not written.";
    "function|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

/// The libraries as the keyspace has them now.
fn current<'a>(scripts: &'a Scripts, store: &mut Store) -> RefMut<'a, Functions> {
    let mut functions = scripts.functions.borrow_mut();
    store.see_libraries();
    functions.follow(&store.keyspace.libraries, scripts.memory_limit());
    functions
}

/// The change is made on a copy, so that one that fails changes nothing.
fn change<T>(
    scripts: &Scripts,
    store: &mut Store,
    change: impl FnOnce(&mut Functions, &mut Compiled) -> Result<T>,
) -> Result<T> {
    let mut functions = current(scripts, store);
    let mut next = functions.compiled().clone();
    let outcome = change(&mut functions, &mut next)?;
    commit(&next, store);
    functions.replace(next);
    Ok(outcome)
}

fn load(scripts: &Scripts, store: &mut Store, args: Args, reply: &mut Reply) -> Result<Written> {
    let name = change(scripts, store, |functions, next| {
        let mut options = args.rest();
        let source = options.next_back().ok_or(Error::SYNTAX)?;
        if let Some(unknown) = options.clone().find(|option| !parse::is(option, "replace")) {
            return Err(Error::around("ERR Unknown option given: ", unknown, ""));
        }
        add(functions, next, source, !options.is_empty(), scripts.memory_limit())
    })?;
    Ok(reply.bulk(name))
}

fn delete(scripts: &Scripts, store: &mut Store, args: Args, reply: &mut Reply) -> Result<Written> {
    change(scripts, store, |_, next| {
        next.remove(&*String::from_utf8_lossy(args.at(2))).ok_or(Error::fixed("ERR Library not found"))
    })?;
    Ok(reply.ok())
}

fn flush(scripts: &Scripts, store: &mut Store, args: Args, reply: &mut Reply) -> Result<Written> {
    change(scripts, store, |_, next| {
        if args.len() > 3 {
            return Err(Error::subcommand_usage(args));
        }
        check_flush_mode(args)
            .map_err(|_| Error::fixed("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"))?;
        next.clear();
        Ok(())
    })?;
    Ok(reply.ok())
}

fn restore(scripts: &Scripts, store: &mut Store, args: Args, reply: &mut Reply) -> Result<Written> {
    change(scripts, store, |functions, next| add_dumped(functions, next, args, scripts.memory_limit()))?;
    Ok(reply.ok())
}

fn dump(scripts: &Scripts, store: &mut Store, _: Args, reply: &mut Reply) -> Result<Written> {
    current(scripts, store);
    Ok(reply.bulk(rdb::dump_libraries(&store.keyspace.libraries)))
}

fn kill(scripts: &Scripts, _: &mut Store, _: Args, reply: &mut Reply) -> Result<Written> {
    scripts.runner.kill(true)?;
    Ok(reply.ok())
}

fn stats(scripts: &Scripts, store: &mut Store, _: Args, reply: &mut Reply) -> Result<Written> {
    reply.map(2);
    match scripts
        .runner
        .running
        .borrow()
        .as_ref()
        .and_then(|running| Some((running, running.command.as_ref()?)))
    {
        Some((running, command)) => {
            reply.field("running_script").map(3);
            reply.field("name").bulk(&running.program.name);
            reply.field("command").bulks(command.args().from(0));
            reply.field("duration_ms").integer(running.duration.as_millis())
        }
        None => reply.field("running_script").null(),
    };
    let mut functions = scripts.functions.borrow_mut();
    if scripts.runner.running.borrow().is_none() {
        functions.follow(&store.keyspace.libraries, scripts.memory_limit());
    }
    reply.field("engines").map(1);
    reply.field("LUA").map(2);
    reply.field("libraries_count").integer(store.keyspace.libraries.len());
    reply
        .field("functions_count")
        .integer(functions.compiled().values().map(|library| library.functions.len()).sum::<usize>());
    Ok(Written)
}

/// Returns the library's name.
fn add(
    functions: &mut Functions,
    next: &mut Compiled,
    source: &[u8],
    replace: bool,
    limit: usize,
) -> Result<String> {
    let (name, _) = read_metadata(source)?;
    if next.remove(&name).is_some() && !replace {
        return Err(Error::new(format!("ERR Library '{name}' already exists")));
    }
    let library = functions.compile(source.into(), limit)?;
    let clash = library
        .functions
        .iter()
        .find(|(function, _)| next.values().any(|other| other.functions.contains_key(*function)));
    if let Some((_, function)) = clash {
        return Err(Error::new(format!("ERR Function {} already exists", function.program.name)));
    }
    next.insert(name.clone(), Rc::new(library));
    Ok(name)
}

fn add_dumped(functions: &mut Functions, next: &mut Compiled, args: Args, limit: usize) -> Result<()> {
    if args.len() > 4 {
        return Err(Error::subcommand_usage(args));
    }
    let policies = [("append", (false, false)), ("replace", (false, true)), ("flush", (true, false))];
    let (flush, replace) = parse::keyword(args.get(3).unwrap_or(b"append"), &policies).map_err(|_| {
        Error::fixed("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
    })?;
    let sources = rdb::restore_libraries(args.at(2)).map_err(|error| match error {
        PayloadError::Envelope => Error::fixed("ERR DUMP payload version or checksum are wrong"),
        _ => Error::fixed("ERR given type is not a function"),
    })?;
    next.retain(|_, _| !flush);
    for source in &sources {
        let (name, _) = read_metadata(source)?;
        if next.remove(&name).is_some() && !replace {
            return Err(Error::new(format!("ERR Library {name} already exists")));
        }
    }
    for source in &sources {
        add(functions, next, source, false, limit)?;
    }
    Ok(())
}

/// Stores the libraries, and logs the difference in commands that every version understands.
fn commit(next: &Compiled, store: &mut Store) {
    let old = std::mem::take(&mut store.keyspace.libraries);
    let is_kept =
        |name: &String| old.get(name).zip(next.get(name)).is_some_and(|(old, new)| *old == new.source);
    for name in old.keys().filter(|name| !is_kept(name)) {
        store.changed_libraries();
        store.log(&[b"FUNCTION", b"DELETE", name.as_bytes()]);
    }
    for (_, library) in next.iter().filter(|(name, _)| !is_kept(name)) {
        store.changed_libraries();
        store.log(&[b"FUNCTION", b"LOAD", &library.source]);
    }
    store.keyspace.libraries =
        next.iter().map(|(name, library)| (name.clone(), library.source.clone())).collect();
}

fn list(scripts: &Scripts, store: &mut Store, args: Args, reply: &mut Reply) -> Result<Written> {
    let functions = current(scripts, store);
    let compiled = functions.compiled();
    let mut options = args.rest();
    let mut with_code = false;
    let mut pattern = None;
    while let Some(option) = options.next() {
        if !with_code && parse::is(option, "withcode") {
            with_code = true;
        } else if pattern.is_none() && parse::is(option, "libraryname") {
            pattern = Some(
                options
                    .next()
                    .ok_or(Error::fixed("ERR library name argument was not given"))?
                    .to_ascii_lowercase(),
            );
        } else {
            return Err(Error::around("ERR Unknown argument ", option, ""));
        }
    }
    let wanted = |name: &str| {
        pattern.as_ref().is_none_or(|pattern| glob::matches(pattern, name.to_ascii_lowercase().as_bytes()))
    };
    reply.array(compiled.keys().filter(|name| wanted(name)).count());
    for (name, library) in compiled.iter().filter(|(name, _)| wanted(name)) {
        reply.map(3 + usize::from(with_code));
        reply.field("library_name").bulk(name);
        reply.field("engine").bulk("LUA");
        reply.field("functions").array(library.functions.len());
        for function in library.functions.values() {
            let flags: Vec<String> =
                function.program.traits.into_iter().flat_map(|traits| traits.words()).collect();
            reply.map(3);
            reply.field("name").bulk(&function.program.name);
            reply.field("description").bulk_or_null(function.description.as_ref());
            reply.field("flags").set(flags.len());
            for flag in &flags {
                _ = reply.status(flag);
            }
        }
        if with_code {
            reply.field("library_code").bulk(&library.source);
        }
    }
    Ok(Written)
}
