//! The filters of CLIENT LIST and CLIENT KILL.

use super::prelude::*;
use crate::config::ClientClass;
use crate::net::Role;
use crate::resp::ArgList;
use crate::resp::number::parse_i64;
use crate::server::client_info::Client;
use crate::slot::Slot;

pub type Filter<'a> = Box<dyn Fn(Client) -> bool + 'a>;

const FLAGS: &[u8] = b"OSMPxbtRBdcuAUreTIiEN";

fn of_type(name: &[u8]) -> Result<Filter<'_>> {
    let class = match parse::keyword(name, &ClientClass::WORDS) {
        Ok(class) => Some(class),
        Err(_) if parse::is(name, "master") || parse::is(name, "primary") => None,
        Err(_) => return Err(Error::around("ERR Unknown client type '", name, "'")),
    };
    Ok(Box::new(move |Client { connection, .. }| {
        Some(connection.class()).filter(|_| connection.role() != Role::Primary) == class
    }))
}

/// The peer's address for 0, our own for 1.
pub fn at_address(end: usize, address: &[u8]) -> Filter<'_> {
    Box::new(move |client| client.connection.socket().addresses()[end].as_bytes() == address)
}

fn seconds(name: &str, value: &[u8]) -> Result<u64> {
    match parse_i64(value) {
        Some(seconds @ 1..) => Ok(seconds as u64),
        Some(_) => Err(Error::new(format!("ERR {name} should be greater than 0"))),
        None => Err(Error::new(format!("ERR {name} is not an integer or out of range"))),
    }
}

/// `name` is in lower case. Only ID takes more values, from `rest`.
fn parse_one<'a>(
    name: &[u8],
    value: &'a [u8],
    rest: &mut ArgList,
    kills: bool,
    server: &Server,
) -> Result<Filter<'a>> {
    let now = server.clock.now.instant;
    Ok(match name {
        b"id" => {
            let mut ids = vec![match kills {
                true => parse::integer_or(
                    value,
                    1..=i64::MAX,
                    Error::fixed("ERR client-id should be greater than 0"),
                )?,
                false => parse_i64(value).ok_or(Error::fixed("ERR Invalid client ID"))?,
            }];
            while let Some(id) = rest.peek().and_then(parse_i64) {
                ids.push(id);
                rest.next();
            }
            Box::new(move |client| ids.contains(&(client.connection.id() as i64)))
        }
        b"type" => of_type(value)?,
        b"addr" => at_address(0, value),
        b"laddr" => at_address(1, value),
        b"ip" => Box::new(move |client| client.connection.socket().peer_host().as_bytes() == value),
        b"user" if server.access.users().get(value).is_none() => {
            return Err(Error::around("ERR No such user '", value, "'"));
        }
        b"user" => {
            Box::new(move |client| client.user() == value && client.connection.role() != Role::Primary)
        }
        b"name" => Box::new(move |client| client.session.profile.name == value),
        b"lib-name" => Box::new(move |client| client.session.profile.library[0] == value),
        b"lib-ver" => Box::new(move |client| client.session.profile.library[1] == value),
        b"capa" if value.iter().all(|&letter| letter == b'r') => {
            Box::new(|client| client.session.profile.takes_redirects)
        }
        b"capa" => return Err(Error::around("ERR Unknown capa found in the provided filter: ", value, "")),
        b"flags" if value.iter().all(|letter| FLAGS.contains(letter)) => {
            Box::new(move |client| value.iter().all(|letter| client.flags().as_bytes().contains(letter)))
        }
        b"flags" => return Err(Error::around("ERR Unknown flags found in the provided filter: ", value, "")),
        b"db" => {
            let range = || {
                Error::new(format!("ERR DB number should be between 0 and {}", server.config.databases.0 - 1))
            };
            let db = server.store.keyspace.index_of(parse::integer(value)?).ok_or_else(range)?;
            Box::new(move |client| client.session.profile.db == db)
        }
        b"maxage" => {
            let least = seconds("maxage", value)?;
            Box::new(move |client| (now - client.connection.connected()).as_secs() >= least)
        }
        b"idle" => {
            let least = seconds("idle", value)?;
            Box::new(move |client| (now - client.connection.last_active()).as_secs() >= least)
        }
        _ => return Err(Error::SYNTAX),
    })
}

/// For a command that `kills`, `me` is left out unless the filters say otherwise.
pub fn parse_filters<'a>(
    mut rest: ArgList<'a>,
    me: Slot,
    kills: bool,
    server: &Server,
) -> Result<Vec<Filter<'a>>> {
    let mut filters = Vec::new();
    let mut skips_me = kills;
    while let Some(word) = rest.next() {
        let name = word.to_ascii_lowercase();
        let value = parse::value(&mut rest)?;
        if name == b"skipme" {
            skips_me = parse::keyword(value, &[("yes", true), ("no", false)])?;
        } else if let Some(name) = name.strip_prefix(b"not-") {
            let opposite = parse_one(name, value, &mut rest, kills, server)?;
            filters.push(Box::new(move |client: Client| !opposite(client)) as Filter);
        } else {
            filters.push(parse_one(&name, value, &mut rest, kills, server)?);
        }
    }
    filters.push(Box::new(move |client| client.slot != me || !skips_me));
    Ok(filters)
}

/// In the order in which they connected.
pub fn clients_where<'a>(server: &'a Server, filters: &[Filter]) -> Vec<Client<'a>> {
    let all = server.net.iter().map(|(slot, _)| Client::at(slot, &server.net, &server.sessions));
    let mut clients: Vec<_> = all.filter(|&client| filters.iter().all(|filter| filter(client))).collect();
    clients.sort_unstable_by_key(|client| client.connection.id());
    clients
}
