//! COMMAND: the table, as clients and proxies read it.

use super::prelude::*;
use crate::command::{Command, Flags, glob, table};
use crate::resp::{Args, Frame, Reply};

commands! {
    server:
    "command", -1, [LOADING STALE], Keys::None, {Handler::Table(info)}, "Describes every command.";
    "command|count", 2, [LOADING STALE], Keys::None, {Handler::Table(count)}, "Counts the commands.";
    "command|docs", -2, [LOADING STALE], Keys::None, {Handler::Table(docs)}, "Returns the summaries of commands.";
    "command|getkeys", -3, [LOADING STALE], Keys::None, {Handler::Table(get_keys)}, "Picks the keys out of a command.";
    "command|info", -2, [LOADING STALE], Keys::None, {Handler::Table(info)}, "Describes commands.";
    "command|list", -2, [LOADING STALE], Keys::None, {Handler::Table(list)}, "Lists the commands' names.";
    "command|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
}

fn top_level() -> impl Iterator<Item = &'static Command> {
    table::all().iter().filter(|command| !command.name.contains('|'))
}

/// The commands named from argument 2 on, or all of them.
fn requested(args: Args) -> Vec<Option<&'static Command>> {
    let find = |name: &[u8]| table::all().iter().find(|command| parse::is(name, command.name));
    if args.len() > 2 { args.rest().map(find).collect() } else { top_level().map(Some).collect() }
}

fn group_of(command: &Command) -> String {
    command.group.replace('_', "-")
}

fn write_words(reply: &mut Reply, words: &[impl AsRef<[u8]>]) {
    reply.set(words.len());
    for word in words {
        _ = reply.status(word);
    }
}

/// How to find some of the keys: where to start, and the kind and fields of the search from there.
fn write_key_spec(
    reply: &mut Reply,
    command: &Command,
    start: Option<usize>,
    (kind, fields): (&str, &[(&str, i64)]),
) {
    reply.map(3);
    write_words(reply.field("flags"), &[if command.is(Flags::READONLY) { "RO" } else { "RW" }]);
    let index = start.map(|start| ("index", start as i64));
    for (name, kind, fields) in [
        ("begin_search", index.map_or("unknown", |index| index.0), index.as_slice()),
        ("find_keys", kind, fields),
    ] {
        reply.field(name).map(2);
        reply.field("type").bulk(kind);
        reply.field("spec").map(fields.len());
        for (name, value) in fields {
            _ = reply.field(name).integer(*value);
        }
    }
}

fn write_info(reply: &mut Reply, command: &'static Command) {
    let (first, last, step) = match command.keys {
        Keys::Range { first, last, step } => (first as i64, last as i64, step as i64),
        Keys::Counted { target: true, .. } | Keys::Custom { first: true, .. } => (1, 1, 1),
        _ => (0, 0, 0),
    };
    let movable = matches!(command.keys, Keys::Counted { .. } | Keys::Custom { .. });
    let flags = command.flags.public_names();
    reply.array(10);
    reply.bulk(command.name);
    reply.integer(command.arity);
    write_words(reply, &flags.chain(movable.then(|| "movablekeys".into())).collect::<Vec<_>>());
    for number in [first, last, step] {
        _ = reply.integer(number);
    }
    let categories: Vec<_> = command.categories().iter().map(|name| format!("@{name}")).collect();
    write_words(reply, &categories);
    reply.set(0);
    reply.set(usize::from(first > 0) + usize::from(movable));
    if first > 0 {
        let fields =
            [("lastkey", if last < 0 { last } else { last - first }), ("keystep", step), ("limit", 0)];
        write_key_spec(reply, command, Some(first as usize), ("range", &fields));
    }
    if let Keys::Counted { at, .. } = command.keys {
        write_key_spec(
            reply,
            command,
            Some(at),
            ("keynum", &[("keynumidx", 0), ("firstkey", 1), ("keystep", 1)]),
        );
    } else if movable {
        write_key_spec(reply, command, None, ("unknown", &[]));
    }
    reply.array(table::subcommands(command).count());
    for (_, subcommand) in table::subcommands(command) {
        write_info(reply, subcommand);
    }
}

fn info(Call { args, reply, .. }: Call) -> Result<Written> {
    let commands = requested(args);
    reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => write_info(reply, command),
            None => _ = reply.null(),
        }
    }
    Ok(Written)
}

fn count(call: Call) -> Result<Written> {
    Ok(call.reply.integer(top_level().count()))
}

fn write_docs(reply: &mut Reply, commands: &[&'static Command]) -> Written {
    reply.map(commands.len());
    for command in commands {
        let subcommands: Vec<_> = table::subcommands(command).map(|(_, subcommand)| subcommand).collect();
        reply.field(command.name).map(2 + usize::from(!subcommands.is_empty()));
        reply.field("summary").bulk(command.summary);
        reply.field("group").bulk(group_of(command));
        if !subcommands.is_empty() {
            write_docs(reply.field("subcommands"), &subcommands);
        }
    }
    Written
}

fn docs(Call { args, reply, .. }: Call) -> Result<Written> {
    Ok(write_docs(reply, &requested(args).into_iter().flatten().collect::<Vec<_>>()))
}

fn get_keys(Call { args, reply, .. }: Call) -> Result<Written> {
    let frame = Frame::new(&args.rest().collect::<Vec<_>>());
    let inner = frame.args();
    let found = table::find(inner.name()).ok_or(Error::fixed("ERR Invalid command specified"))?;
    let command = inner.get(1).and_then(|name| table::find_subcommand(found, name)).unwrap_or(found);
    if matches!(command.keys, Keys::None) || command.is(Flags::PUBSUB) {
        return Err(Error::fixed("ERR The command has no key arguments"));
    } else if !command.takes(inner.len()) {
        return Err(Error::fixed("ERR Invalid number of arguments specified for command"));
    }
    let positions = command
        .keys
        .positions(inner)
        .filter(|positions| !positions.is_empty() || command.group == "scripting");
    let positions = positions.ok_or(Error::fixed("ERR Invalid arguments specified for command"))?;
    Ok(reply.bulks(positions.into_iter().map(|position| inner.at(position))))
}

fn list(Call { args, reply, .. }: Call) -> Result<Written> {
    let mut rest = args.rest();
    let filter: fn(&Command, &[u8]) -> bool = match rest.len() {
        0 => |_, _| true,
        3 if rest.eat("filterby") => match args.at(3).to_ascii_lowercase().as_slice() {
            b"pattern" => {
                |command, pattern| glob::matches(&pattern.to_ascii_lowercase(), command.name.as_bytes())
            }
            b"aclcat" => {
                |command, name| command.categories().iter().any(|category| parse::is(name, category))
            }
            b"module" => |_, _| false,
            _ => return Err(Error::SYNTAX),
        },
        _ => return Err(Error::SYNTAX),
    };
    let matching = table::all().iter().filter(|command| filter(command, args.get(4).unwrap_or_default()));
    Ok(reply.bulks(matching.map(|command| command.name).collect::<Vec<_>>()))
}
