//! MIGRATE: keys are restored on another server and then deleted here. As in Redis, every client waits meanwhile.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::time::Duration;

use super::prelude::*;
use crate::command::Store;
use crate::config::Endpoint;
use crate::keyspace::{Value, footprint, has_room_for};
use crate::net::Route;
use crate::rdb;
use crate::resp::number::Digits;
use crate::resp::{Args, encode};

commands! {
    generic:
    "migrate", -6, [WRITE @DANGEROUS], (Keys::Custom { first: 3, find: key_positions }), [TAKE], {Handler::Joint(migrate)},
        "host port:int (key|\"\") destination-db:int timeout:int [COPY] [REPLACE] [AUTH password|AUTH2 username password] [KEYS key...]", "Moves or copies keys to another server.";
}

/// The payload as it grows, and the command that carries it.
const COPIES_TO_SEND: usize = 3;
const LONGEST_ANSWER: u64 = 4096;
/// The answers to this many fit in a socket's buffer, so neither side waits for the other to read.
const SENT_AT_ONCE: usize = 256;

#[derive(Default)]
struct Options<'a> {
    keeps: bool,
    replaces: bool,
    credentials: Vec<&'a [u8]>,
    keys: Vec<usize>,
}

fn parse_options(args: Args<'_>) -> Result<Options<'_>> {
    let mut options = Options { keys: vec![3], ..Options::default() };
    let mut rest = args.from(6);
    while let Some(word) = rest.next() {
        match word.to_ascii_lowercase().as_slice() {
            b"copy" => options.keeps = true,
            b"replace" => options.replaces = true,
            b"auth" => options.credentials = vec![parse::value(&mut rest)?],
            b"auth2" => options.credentials = vec![parse::value(&mut rest)?, parse::value(&mut rest)?],
            b"keys" if args.at(3).is_empty() => {
                options.keys = (args.len() - rest.len()..args.len()).collect();
                break;
            }
            b"keys" => {
                return Err(Error::fixed(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string",
                ));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(options)
}

fn key_positions(args: Args) -> Vec<usize> {
    if args.len() < 6 { Vec::new() } else { parse_options(args).map_or(vec![3], |options| options.keys) }
}

fn restore_command(key: &[u8], replaces: bool, store: &mut Store) -> Option<Vec<u8>> {
    let now = store.now;
    let entry = store.entry(key)?;
    let ttl = Digits::integer(entry.expiry().map_or(0, |at| at.0.saturating_sub(now.0).max(1)));
    let payload = rdb::dump(Value::of(entry));
    let words = [b"RESTORE", key, &ttl, &payload, b"REPLACE"];
    let mut command = Vec::new();
    encode(&mut command, if replaces { &words } else { &words[..4] });
    Some(command)
}

/// The error that the other server answered, if it did.
fn read_refusal(link: &mut impl BufRead) -> io::Result<Option<Error>> {
    let mut line = Vec::new();
    link.take(LONGEST_ANSWER).read_until(b'\n', &mut line)?;
    match line.strip_suffix(b"\r\n") {
        Some(b"+OK") => Ok(None),
        Some([b'-', reason @ ..]) => {
            Ok(Some(Error::around("ERR Target instance replied with error: ", reason, "")))
        }
        _ => Err(io::Error::other("the answer is not one of a Redis server")),
    }
}

/// Adds the keys that the other server has taken to `moved`. Returns its first refusal.
fn transfer<'a>(
    route: &Route,
    openings: &[Vec<&[u8]>],
    restores: &[(&'a [u8], Vec<u8>)],
    moved: &mut Vec<&'a [u8]>,
) -> io::Result<Option<Error>> {
    let mut link = BufReader::new(route.connect()?);
    // Each must succeed first, or the keys would go to another user or database.
    for words in openings {
        let mut command = Vec::new();
        encode(&mut command, words);
        link.get_mut().write_all(&command)?;
        if let refusal @ Some(_) = read_refusal(&mut link)? {
            return Ok(refusal);
        }
    }
    let mut first_refusal = None;
    for some in restores.chunks(SENT_AT_ONCE) {
        for (_, command) in some {
            link.get_mut().write_all(command)?;
        }
        for (key, _) in some {
            match read_refusal(&mut link)? {
                None => moved.push(key),
                refusal => first_refusal = first_refusal.or(refusal),
            }
        }
    }
    Ok(first_refusal)
}

fn migrate(server: &mut Server, Call { args, reply, .. }: Call) -> Result<Written> {
    let options = parse_options(args)?;
    let port = parse::integer_in(args.at(2), 0..=65535)? as u16;
    parse::integer(args.at(4))?;
    let millis = Some(parse::integer(args.at(5))?).filter(|&millis| millis > 0).unwrap_or(1000);
    let route = Route {
        target: Endpoint::new(args.at(1), port).ok_or(Error::fixed("ERR invalid host"))?,
        source: server.config.source_address.clone(),
        timeout: Some(Duration::from_millis(millis.min(i32::MAX.into()) as u64)),
        tls: server.net.tls().client.clone().filter(|_| server.config.tls_migration),
    };
    let mut openings = vec![vec![b"SELECT", args.at(4)]];
    if !options.credentials.is_empty() {
        openings.insert(0, [&[&b"AUTH"[..]], &options.credentials[..]].concat());
    }

    let _long_work = server.supervisor.long_work();
    let store = &mut server.store;
    let keys = options.keys.iter().map(|&position| args.at(position));
    let entries = keys.clone().filter_map(|key| store.live(store.selected, key));
    if !has_room_for(entries.map(|entry| footprint(entry, usize::MAX) * COPIES_TO_SEND).sum()) {
        return Err(Error::fixed("ERR Insufficient memory, failed allocating what the command needs"));
    }
    store.begin_command(true);
    let restores: Vec<_> =
        keys.filter_map(|key| Some((key, restore_command(key, options.replaces, store)?))).collect();
    let mut moved = Vec::new();
    let outcome =
        if restores.is_empty() { Ok(None) } else { transfer(&route, &openings, &restores, &mut moved) };
    for key in moved {
        if !options.keeps && store.delete(key) {
            store.log(&[b"DEL", key]);
        }
    }
    store.end_command(args);
    match outcome {
        Ok(None) => Ok(reply.status(if restores.is_empty() { "NOKEY" } else { "OK" })),
        Ok(Some(refusal)) => Err(refusal),
        Err(error) => Err(Error::new(format!("IOERR error or timeout talking to target instance: {error}"))),
    }
}
