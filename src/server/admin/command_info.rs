//! COMMAND: the table, as clients and proxies read it.

use super::prelude::*;
use crate::command::synopsis::{self, Argument};
use crate::command::{Categories, Command, Flags, KeyUse, KeyUses, glob, table};
use crate::resp::{Args, Frame, Reply};

commands! {
    server:
    "command", -1, [LOADING STALE @CONNECTION], Keys::None, [], {Handler::Table(info)},
        "", "Describes every command.";
    "command|count", 2, [LOADING STALE @CONNECTION], Keys::None, [], {Handler::Table(count)},
        "", "Counts the commands.";
    "command|docs", -2, [LOADING STALE @CONNECTION], Keys::None, [], {Handler::Table(docs)},
        "[command-name...]", "Returns the summaries and the arguments of commands.";
    "command|getkeys", -3, [LOADING STALE @CONNECTION], Keys::None, [], {Handler::Table(|call| get_keys(call, false))},
        "command [arg...]", "Picks the keys out of a command.";
    "command|getkeysandflags", -3, [LOADING STALE @CONNECTION], Keys::None, [], {Handler::Table(|call| get_keys(call, true))},
        "command [arg...]", "Picks the keys out of a command, with what it does with each.";
    "command|info", -2, [LOADING STALE @CONNECTION], Keys::None, [], {Handler::Table(info)},
        "[command-name...]", "Describes commands.";
    "command|list", -2, [LOADING STALE @CONNECTION], Keys::None, [], {Handler::Table(list)},
        "[FILTERBY (MODULE module-name|ACLCAT category|PATTERN pattern:glob)]", "Lists the commands' names.";
    "command|help", 2, [LOADING STALE @CONNECTION], Keys::None, [], help,
        "", "Lists the subcommands.";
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
struct KeySpec {
    key_use: KeyUse,
    start: Option<usize>,
    kind: &'static str,
    fields: Vec<(&'static str, i64)>,
}

/// The first key has one of its own if it is used differently from the rest.
fn key_specs(command: &Command) -> Vec<KeySpec> {
    let uses = match command.key_uses {
        KeyUses::Fixed(uses) => uses,
        KeyUses::ByArguments(_) => &[KeyUse::CHANGE],
    };
    let (Some(&of_first), Some(&key_use)) = (uses.first(), uses.last()) else { return Vec::new() };
    let range = |key_use, start: usize, last: isize, step: usize| {
        let last = if last < 0 { last as i64 } else { last as i64 - start as i64 };
        let fields = vec![("lastkey", last), ("keystep", step as i64), ("limit", 0)];
        KeySpec { key_use, start: Some(start), kind: "range", fields }
    };
    let (apart, rest) = match command.keys {
        Keys::None => return Vec::new(),
        Keys::Range { first, last, step } if uses.len() == 1 => (0, range(key_use, first, last, step)),
        Keys::Range { first, last, step } => (first, range(key_use, first + step, last, step)),
        Keys::Counted { at, step, target } => {
            let fields = vec![("keynumidx", 0), ("firstkey", 1), ("keystep", step as i64)];
            (usize::from(target), KeySpec { key_use, start: Some(at), kind: "keynum", fields })
        }
        Keys::Custom { first, .. } => {
            (first, KeySpec { key_use, start: None, kind: "unknown", fields: Vec::new() })
        }
    };
    (apart > 0).then(|| range(of_first, apart, apart as isize, 1)).into_iter().chain([rest]).collect()
}

fn write_key_spec(reply: &mut Reply, spec: &KeySpec) {
    reply.map(3);
    write_words(reply.field("flags"), &spec.key_use.public_names());
    let index = spec.start.map(|start| ("index", start as i64));
    for (name, kind, fields) in [
        ("begin_search", index.map_or("unknown", |index| index.0), index.as_slice()),
        ("find_keys", spec.kind, &spec.fields),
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
        Keys::Counted { target: true, .. } => (1, 1, 1),
        Keys::Custom { first: first @ 1.., .. } => (first as i64, first as i64, 1),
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
    write_words(reply, &command.categories().names().map(|name| format!("@{name}")).collect::<Vec<_>>());
    reply.set(0);
    let specs = key_specs(command);
    reply.set(specs.len());
    for spec in &specs {
        write_key_spec(reply, spec);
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

/// `specs` yields the index of the key spec for each key in turn.
fn write_arguments(reply: &mut Reply, arguments: &[Argument], specs: &mut impl Iterator<Item = usize>) {
    reply.array(arguments.len());
    for argument in arguments {
        let flags = [
            ("optional", argument.is_optional),
            ("multiple", argument.is_repeated),
            ("multiple_token", argument.repeats_token),
        ];
        let flags: Vec<_> = flags.iter().filter(|flag| flag.1).map(|flag| flag.0).collect();
        let spec = (argument.kind == "key").then(|| specs.next()).flatten();
        let optional = [spec.is_some(), argument.token.is_some(), !flags.is_empty()];
        reply.map(3 + optional.into_iter().filter(|&is_given| is_given).count());
        reply.field("name").bulk(&argument.name);
        reply.field("type").bulk(argument.kind);
        if argument.parts.is_empty() {
            reply.field("display_text").bulk(&argument.name);
        }
        if let Some(spec) = spec {
            reply.field("key_spec_index").integer(spec);
        }
        if let Some(token) = argument.token {
            reply.field("token").bulk(token);
        }
        if !flags.is_empty() {
            write_words(reply.field("flags"), &flags);
        }
        if !argument.parts.is_empty() {
            write_arguments(reply.field("arguments"), &argument.parts, specs);
        }
    }
}

fn write_docs(reply: &mut Reply, commands: &[&'static Command]) -> Written {
    reply.map(commands.len());
    for command in commands {
        let subcommands: Vec<_> = table::subcommands(command).map(|(_, subcommand)| subcommand).collect();
        let arguments = synopsis::arguments(command.synopsis);
        reply
            .field(command.name)
            .map(2 + usize::from(!arguments.is_empty()) + usize::from(!subcommands.is_empty()));
        reply.field("summary").bulk(command.summary);
        reply.field("group").bulk(group_of(command));
        if !arguments.is_empty() {
            let last_spec = key_specs(command).len().saturating_sub(1);
            write_arguments(
                reply.field("arguments"),
                &arguments,
                &mut (0..).map(|index| last_spec.min(index)),
            );
        }
        if !subcommands.is_empty() {
            write_docs(reply.field("subcommands"), &subcommands);
        }
    }
    Written
}

fn docs(Call { args, reply, .. }: Call) -> Result<Written> {
    Ok(write_docs(reply, &requested(args).into_iter().flatten().collect::<Vec<_>>()))
}

fn get_keys(Call { args, reply, .. }: Call, with_uses: bool) -> Result<Written> {
    let frame = Frame::new(&args.rest().collect::<Vec<_>>());
    let inner = frame.args();
    let found = table::find(inner.name()).ok_or(Error::fixed("ERR Invalid command specified"))?;
    let command = inner.get(1).and_then(|name| table::find_subcommand(found, name)).unwrap_or(found);
    if matches!(command.keys, Keys::None) || command.is(Flags::PUBSUB) {
        return Err(Error::fixed("ERR The command has no key arguments"));
    } else if !command.takes(inner.len()) {
        return Err(Error::fixed("ERR Invalid number of arguments specified for command"));
    }
    let keys: Vec<_> = command.keys_in(inner).collect();
    let may_have_none = command.group == "scripting" && command.keys.positions(inner).is_some();
    if keys.is_empty() && !may_have_none {
        return Err(Error::fixed("ERR Invalid arguments specified for command"));
    }
    reply.array(keys.len());
    for (key, key_use) in keys {
        if with_uses {
            reply.array(2);
            reply.bulk(key);
            write_words(reply, &key_use.public_names());
        } else {
            reply.bulk(key);
        }
    }
    Ok(Written)
}

fn list(Call { args, reply, .. }: Call) -> Result<Written> {
    let mut rest = args.rest();
    let filter: fn(&Command, &[u8]) -> bool = match rest.len() {
        0 => |_, _| true,
        3 if rest.eat("filterby") => match args.at(3).to_ascii_lowercase().as_slice() {
            b"pattern" => {
                |command, pattern| glob::matches(&pattern.to_ascii_lowercase(), command.name.as_bytes())
            }
            b"aclcat" => |command, name| {
                Categories::named(name).is_some_and(|named| command.categories().contains(named))
            },
            b"module" => |_, _| false,
            _ => return Err(Error::SYNTAX),
        },
        _ => return Err(Error::SYNTAX),
    };
    let matching = table::all().iter().filter(|command| filter(command, args.get(4).unwrap_or_default()));
    Ok(reply.bulks(matching.map(|command| command.name).collect::<Vec<_>>()))
}
