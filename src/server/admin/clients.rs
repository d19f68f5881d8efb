//! What one client can see of the others, and do to them.

use std::time::Duration;

use crate::command::{Error, Result, parse};
use crate::config::ClientClass;
use crate::resp::{Args, Protocol, Reply, Written};
use crate::server::Server;
use crate::server::admission::Pause;
use crate::server::client::{Client, Life, Role, Slot};
use crate::server::pubsub::Topic;
use crate::server::socket::Socket;

type Filter<'a> = Box<dyn Fn(&Client) -> bool + 'a>;

fn of_type(name: &[u8]) -> Result<Filter<'_>> {
    let class = match parse::keyword(name, &ClientClass::WORDS) {
        Ok(class) => Some(class),
        Err(_) if parse::is(name, "master") => None,
        Err(_) => return Err(Error::around("ERR Unknown client type '", name, "'")),
    };
    Ok(Box::new(move |client| Some(client.class()).filter(|_| client.role != Role::Primary) == class))
}

/// The peer's address for 0, our own for 1.
fn at_address(end: usize, address: &[u8]) -> Filter<'_> {
    Box::new(move |client| client.socket.addresses()[end].as_bytes() == address)
}

impl Server {
    pub(super) fn describe_client(&self, slot: Slot) -> String {
        let client = &self.clients[slot];
        let marks = [
            ('O', self.monitoring.monitors.contains(&slot)),
            ('S', client.role == Role::Replica),
            ('M', client.role == Role::Primary),
            ('P', client.subscriptions.any()),
            ('x', client.transaction.is_some()),
            ('b', client.wait.is_some()),
            ('d', client.watching.changed),
            ('c', client.life == Life::Finishing),
            ('U', matches!(client.socket, Socket::Unix(_))),
            ('T', client.no_touch),
        ];
        let flags: String = marks.iter().filter(|mark| mark.1).map(|mark| mark.0).collect();
        let [address, own_address] = client.socket.addresses();
        let [name, library, version] =
            [&client.name, &client.library[0], &client.library[1]].map(|text| String::from_utf8_lossy(text));
        let [age, idle] = [client.connected, client.active].map(|since| (self.now.instant - since).as_secs());
        let [channels, patterns, shards] =
            [Topic::Channel, Topic::Pattern, Topic::Shard].map(|topic| client.subscriptions.count(topic));
        let (queued, queued_bytes) = client
            .transaction
            .as_ref()
            .map_or((-1, 0), |queued| (queued.commands.len() as i64, queued.bytes));
        let (input, output) = (&client.input, &client.output);
        format!(
            "id={} addr={address} laddr={own_address} fd={} name={name} age={age} idle={idle} flags={} db={} \
             sub={channels} psub={patterns} ssub={shards} multi={queued} qbuf={} qbuf-free={} argv-mem=0 \
             multi-mem={queued_bytes} obl={unsent} oll=0 omem={unsent} tot-mem={} events={} cmd={} user=default redir=-1 \
             resp={} lib-name={library} lib-ver={version}\n",
            client.id,
            client.socket.descriptor(),
            if flags.is_empty() { "N" } else { &flags },
            client.db.number(),
            input.len(),
            input.capacity() - input.len(),
            client.memory_bytes(),
            if output.congested { "rw" } else { "r" },
            client.last_command.map_or("NULL", |command| command.name),
            if client.protocol == Protocol::Resp3 { 3 } else { 2 },
            unsent = output.unsent_bytes(),
        )
    }

    /// In the order in which they connected.
    fn clients_where(&self, filters: &[Filter]) -> Vec<Slot> {
        let matching = self.clients.iter().filter(|(_, client)| filters.iter().all(|filter| filter(client)));
        let mut slots: Vec<Slot> = matching.map(|(slot, _)| slot).collect();
        slots.sort_unstable_by_key(|&slot| self.clients[slot].id);
        slots
    }

    pub(super) fn client_list(&mut self, args: Args, reply: &mut Reply) -> Result<Written> {
        let mut rest = args.from(2);
        let filter: Filter = if rest.is_empty() {
            Box::new(|_| true)
        } else if rest.len() == 2 && rest.eat("type") {
            of_type(args.at(3))?
        } else if rest.len() > 1 && rest.eat("id") {
            let ids = rest
                .map(parse::integer)
                .collect::<Result<Vec<_>>>()
                .map_err(|_| Error::fixed("ERR Invalid client ID"))?;
            Box::new(move |client| ids.contains(&(client.id as i64)))
        } else {
            return Err(Error::SYNTAX);
        };
        Ok(reply.verbatim(
            self.clients_where(&[filter])
                .into_iter()
                .map(|slot| self.describe_client(slot))
                .collect::<String>(),
        ))
    }

    pub(super) fn client_kill(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        let (old_form, mut rest) = (args.len() == 3, args.from(2));
        let (mut filters, mut skip_me): (Vec<Filter>, _) = (Vec::new(), !old_form);
        while let Some(word) = rest.next() {
            if old_form {
                filters.push(at_address(0, word));
                break;
            }
            let value = parse::value(&mut rest)?;
            match word.to_ascii_lowercase().as_slice() {
                b"id" => {
                    let id =
                        parse::count_or(value, 1, Error::fixed("ERR client-id should be greater than 0"))?;
                    filters.push(Box::new(move |client| client.id == id as u64));
                }
                b"type" => filters.push(of_type(value)?),
                b"addr" => filters.push(at_address(0, value)),
                b"laddr" => filters.push(at_address(1, value)),
                b"user" if value == b"default" => {}
                b"user" => return Err(Error::around("ERR No such user '", value, "'")),
                b"skipme" => skip_me = parse::keyword(value, &[("yes", true), ("no", false)])?,
                _ => return Err(Error::SYNTAX),
            }
        }
        let doomed = self.clients_where(&filters).into_iter().filter(|&slot| slot != me || !skip_me);
        let killed = doomed
            .map(|slot| if slot == me { self.clients.finish(me) } else { self.clients.kill(slot) })
            .count();
        match (old_form, killed) {
            (true, 0) => Err(Error::fixed("ERR No such client")),
            (true, _) => Ok(reply.ok()),
            (false, _) => Ok(reply.integer(killed)),
        }
    }

    pub(super) fn client_unblock(&mut self, args: Args, reply: &mut Reply) -> Result<Written> {
        if args.len() > 4 {
            return Err(Error::subcommand_usage(args));
        }
        let as_error =
            parse::keyword(args.get(3).unwrap_or(b"timeout"), &[("timeout", false), ("error", true)]);
        let as_error =
            as_error.map_err(|_| Error::fixed("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR"))?;
        let (id, error) =
            (parse::integer(args.at(2))?, Error::fixed("UNBLOCKED client unblocked via CLIENT UNBLOCK"));
        let found = self.clients_where(&[Box::new(|client| client.id as i64 == id)]).pop();
        Ok(reply.flag(found.is_some_and(|slot| self.interrupt_wait(slot, as_error.then_some(error)))))
    }

    /// A second pause can make the first longer or stricter, never less so.
    pub(super) fn client_pause(&mut self, args: Args, reply: &mut Reply) -> Result<Written> {
        const LONGEST: Duration = Duration::from_secs(u32::MAX as u64);
        if args.len() > 4 {
            return Err(Error::subcommand_usage(args));
        }
        let writes_only = parse::keyword(args.get(3).unwrap_or(b"all"), &[("write", true), ("all", false)]);
        let writes_only =
            writes_only.map_err(|_| Error::fixed("ERR CLIENT PAUSE mode must be WRITE or ALL"))?;
        let millis =
            parse::deadline_in_millis(args.at(2), self.now.wall)?.map_or(0, |end| end.0 - self.now.wall.0);
        let new = Pause {
            until: self.now.instant + Duration::from_millis(millis as u64).min(LONGEST),
            writes_only,
        };
        let old = self.restrictions.pause.unwrap_or(new);
        self.restrictions.pause =
            Some(Pause { until: old.until.max(new.until), writes_only: old.writes_only && writes_only });
        self.review_restrictions();
        Ok(reply.ok())
    }

    pub(super) fn client_unpause(&mut self, reply: &mut Reply) -> Written {
        self.restrictions.pause = None;
        self.review_restrictions();
        reply.ok()
    }
}
