//! A primary that says exactly what a test wants it to.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};

use crate::support::{Folder, PATIENCE, Server, assert_contains, flipped, log_of, wait_until};

const ID: &str = "0123456789012345678901234567890123456789";

struct Primary(TcpListener);

impl Primary {
    /// With a replica that has the key `old`, in memory and in its log.
    fn with_replica(folder: &Folder) -> (Self, Server) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let replica = folder.start("--aof-checksum yes");
        replica
            .client()
            .run_all(&format!("SET old 1; REPLICAOF 127.0.0.1 {}", listener.local_addr().unwrap().port()));
        (Self(listener), replica)
    }

    /// Takes the next connection as far as PSYNC, whose arguments it returns, and answers that.
    fn answer(&self, answer: &[&[u8]]) -> (TcpStream, String) {
        let mut stream = self.0.accept().unwrap().0;
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut lines = BufReader::new(stream.try_clone().unwrap()).lines().map(Result::unwrap);
        loop {
            let count: usize = lines.next().unwrap()[1..].parse().unwrap();
            let words: Vec<String> = lines.by_ref().take(count * 2).skip(1).step_by(2).collect();
            if words[0] == "PSYNC" {
                stream.write_all(&answer.concat()).unwrap();
                return (stream, words[1..].join(" "));
            }
            stream.write_all(b"+OK\r\n").unwrap();
        }
    }
}

fn snapshot() -> Vec<u8> {
    let folder = Folder::new();
    folder.start("--appendonly no").client().run_all("SET new precious; SAVE");
    folder.read("dump.rdb")
}

fn full_sync(len: usize) -> Vec<u8> {
    format!("\n+FULLRESYNC {ID} 100\r\n\n\n${len}\r\n").into()
}

#[test]
fn a_full_sync_that_breaks_or_is_damaged_leaves_the_old_data() {
    let folder = Folder::new();
    let whole = snapshot();
    let (primary, replica) = Primary::with_replica(&folder);
    let mut client = replica.client();
    let head = full_sync(whole.len());
    let diskless = format!("+FULLRESYNC {ID} 0\r\n$EOF:{ID}\r\n");
    let attempts: [(&[&[u8]], &str); 4] = [
        (&[&head, &whole[..20]], "closed before the snapshot's end"),
        (&[&head, &flipped(&whole, "precious")], "checksum mismatch"),
        (&[diskless.as_bytes(), &whole[..20], ID.as_bytes()], "ends too soon"),
        (&[&head, &whole], "resource busy"),
    ];
    replica.fault("fail-rename");
    for (answer, reason) in attempts {
        primary.answer(answer);
        wait_until(reason, || client.info("master_link_error").contains(reason));
        assert_eq!(client.run("KEYS *"), "[old]");
        assert_eq!(Folder::with("appendonly.aof", folder.log()).start("").client().run("KEYS *"), "[old]");
        assert_eq!(folder.names(), ["appendonly.aof"]);
    }
    replica.mend("fail-rename");
    let _link = primary.answer(&[diskless.as_bytes(), &whole, ID.as_bytes(), &log_of("SET later 1")]);
    wait_until("the stream is applied", || client.run("MGET old new later") == "[nil precious 1]");
    replica.kill();
    assert_eq!(folder.start("").client().run("MGET old new later"), "[nil precious 1]");
}

#[test]
fn half_a_transaction_is_neither_applied_nor_counted() {
    let folder = Folder::new();
    let whole = snapshot();
    let first = log_of("SELECT 2; INCR n");
    let (primary, replica) = Primary::with_replica(&folder);
    let (link, _) = primary.answer(&[&full_sync(whole.len()), &whole, &first, &log_of("MULTI; INCR n")]);
    let mut client = replica.client();
    client.await_info("master_repl_offset", &(100 + first.len()).to_string());
    drop(link);
    let (_link, asked) = primary.answer(&[b"+CONTINUE\r\n", &log_of("MULTI; INCR n; INCR n; EXEC")]);
    assert_eq!(asked, format!("{ID} {}", 101 + first.len()));
    client.run_all("SELECT 2");
    wait_until("it is applied once", || client.run("GET n") == "3");
}

#[test]
fn a_command_that_cannot_be_applied_stops_the_link_loudly() {
    for (stream, reason) in [
        (log_of("VADD v VALUES 1 1 e"), "vector sets"),
        (log_of("LPUSH new x"), "WRONGTYPE"),
        (b"*1\r\n?".to_vec(), "Protocol error"),
    ] {
        let folder = Folder::new();
        let whole = snapshot();
        let (primary, replica) = Primary::with_replica(&folder);
        let _link = primary.answer(&[&full_sync(whole.len()), &whole, &stream, &log_of("SET later 1")]);
        let mut client = replica.client();
        wait_until("the link halts", || client.run("INFO replication").contains("master_link_halted:1"));
        assert_contains(&client.info("master_link_error"), reason);
        assert_contains(&replica.output(), reason);
        assert_eq!((client.run("KEYS *"), client.figure("slave_priority")), ("[new]".into(), 0));
        client.run_all(&format!("REPLICAOF 127.0.0.1 {}", primary.0.local_addr().unwrap().port()));
        assert_eq!(primary.answer(&[]).1, "? -1");
    }
}

#[test]
fn a_replica_with_a_log_fault_claims_nothing_as_synced() {
    let folder = Folder::new();
    let whole = snapshot();
    let (primary, replica) = Primary::with_replica(&folder);
    let (mut link, _) = primary.answer(&[&full_sync(whole.len()), &whole]);
    replica.client().await_info("master_link_status", "up");
    replica.fault("fail-write");
    link.write_all(&log_of("SET later 1")).unwrap();
    let mut words = BufReader::new(link).lines().map(Result::unwrap).take(100);
    assert!(words.any(|word| word == "-1"));
}

#[test]
fn a_halted_replica_that_is_promoted_counts_its_own_replicas() {
    let folder = Folder::new();
    let whole = snapshot();
    let (primary, replica) = Primary::with_replica(&folder);
    let head = format!("+FULLRESYNC {ID} 1000000\r\n${}\r\n", whole.len());
    let _link = primary.answer(&[head.as_bytes(), &whole, &log_of("LPUSH new x")]);
    let mut client = replica.client();
    let mut follower = replica.raw();
    client.await_info("master_link_halted", "1");
    client.run_all("REPLICAOF NO ONE");
    follower.send("PSYNC ? -1");
    wait_until("it is online", || client.run("INFO replication").contains("state=online"));
    follower.send("REPLCONF ACK 0");
    wait_until("it counts", || client.run("WAIT 1 1") == "1");
}
