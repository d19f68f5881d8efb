//! TLS for clients and between servers.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::support::{Folder, PATIENCE, Server, assert_contains, encode, wait_until};

/// An authority, and a certificate from it that serves both ends of a connection.
struct Certificates(Folder);

impl Certificates {
    fn new() -> Self {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(rcgen::DnType::CommonName, "authority");
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let own = CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, &authority).unwrap();
        let folder = Folder::with("ca.pem", authority.pem());
        folder.write("own.pem", own.pem());
        folder.write("key.pem", key.serialize_pem());
        Self(folder)
    }

    /// With `--` before each name they are flags, and with nothing, arguments of CONFIG SET.
    fn directives(&self, dashes: &str) -> String {
        let files =
            [("tls-ca-cert-file", "ca.pem"), ("tls-cert-file", "own.pem"), ("tls-key-file", "key.pem")];
        files.map(|(name, file)| format!("{dashes}{name} {}", self.0.path(file).display())).join(" ")
    }

    fn start(&self, folder: &Folder, flags: &str) -> (Server, u16) {
        folder.start_on_port("--tls-port", &format!("{} {flags}", self.directives("--")))
    }

    /// Trusts this authority, and shows the certificate of `identity`.
    fn connect(&self, port: u16, identity: Option<&Self>) -> Secure {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_slice(&self.0.read("ca.pem")).unwrap()).unwrap();
        #[expect(deprecated, reason = "ring is the only provider that is built")]
        let builder = ClientConfig::builder().with_root_certificates(roots);
        let config = match identity {
            Some(Self(files)) => builder
                .with_client_auth_cert(
                    vec![CertificateDer::from_pem_slice(&files.read("own.pem")).unwrap()],
                    PrivateKeyDer::from_pem_slice(&files.read("key.pem")).unwrap(),
                )
                .unwrap(),
            None => builder.with_no_client_auth(),
        };
        let session = ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap());
        Secure(BufReader::new(StreamOwned::new(session.unwrap(), plain(port))))
    }
}

fn plain(port: u16) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

struct Secure(BufReader<StreamOwned<ClientConnection, TcpStream>>);

impl Secure {
    fn is_served(&mut self) -> bool {
        let mut line = String::new();
        let asked = self.0.get_mut().write_all(b"PING\r\n").and_then(|()| self.0.read_line(&mut line));
        asked.is_ok() && line == "+PONG\r\n"
    }
}

#[test]
fn long_pipelines_and_large_values_pass_whole() {
    let certificates = Certificates::new();
    let folder = Folder::new();
    let (server, port) = certificates.start(&folder, "--appendfsync always");
    let mut client = certificates.connect(port, Some(&certificates));
    let value: Vec<u8> = (0..3_000_000).map(|_| fastrand::u8(..)).collect();
    let mut requests = encode([&b"SET"[..], b"big", &value]);
    let mut expected = b"+OK\r\n".to_vec();
    for n in 1..=5000 {
        requests.extend(encode(["INCR", "n"]));
        expected.extend(format!(":{n}\r\n").bytes());
    }
    for _ in 0..3 {
        requests.extend(encode(["GET", "big"]));
        expected.extend([b"$3000000\r\n", &value[..], b"\r\n"].concat());
    }
    requests.extend(encode(["QUIT"]));
    expected.extend(b"+OK\r\n");
    client.0.get_mut().write_all(&requests).unwrap();
    let mut replies = Vec::new();
    client.0.read_to_end(&mut replies).unwrap();
    assert!(replies == expected, "{} bytes of {}", replies.len(), expected.len());
    assert_eq!(server.client().run("GET n"), "5000");
}

#[test]
fn a_goodbye_that_comes_with_the_last_command_is_answered() {
    let certificates = Certificates::new();
    let folder = Folder::new();
    let (server, port) = certificates.start(&folder, "");
    let mut client = certificates.connect(port, Some(&certificates));
    assert!(client.is_served());
    server.freeze();
    let stream = client.0.get_mut();
    stream.write_all(b"INCR n\r\n").unwrap();
    stream.conn.send_close_notify();
    stream.flush().unwrap();
    server.signal(nix::sys::signal::Signal::SIGCONT);
    assert_eq!(io::read_to_string(client.0).unwrap(), ":1\r\n");
}

#[test]
fn a_client_needs_a_certificate_from_the_authority_unless_told_otherwise() {
    let [own, foreign] = [(); 2].map(|()| Certificates::new());
    let folder = Folder::new();
    let (server, port) = own.start(&folder, "");
    for (need, served) in
        [("yes", [true, false, false]), ("optional", [true, true, false]), ("no", [true; 3])]
    {
        server.client().run_all(&format!("CONFIG SET tls-auth-clients {need}"));
        let identities = [Some(&own), None, Some(&foreign)];
        assert_eq!(identities.map(|identity| own.connect(port, identity).is_served()), served, "{need}");
    }
}

#[test]
fn a_stalled_or_garbled_handshake_holds_up_nobody_and_is_ended() {
    let certificates = Certificates::new();
    let folder = Folder::new();
    let (server, port) = certificates.start(&folder, "");
    let openings: [&[u8]; 4] = [b"", b"\x16\x03\x01\x02\x00\x01", b"SET a 1\r\n", &[0x16; 20_000]];
    let streams = openings.map(|opening| {
        let mut stream = plain(port);
        _ = stream.write_all(opening);
        stream
    });
    let mut client = certificates.connect(port, Some(&certificates));
    assert!(client.is_served());
    for mut stream in streams {
        let ended = stream.read_to_end(&mut Vec::new()).map_err(|error| error.kind());
        assert!(matches!(ended, Ok(_) | Err(io::ErrorKind::ConnectionReset)), "{ended:?}");
    }
    assert!(client.is_served());
    assert_eq!(server.client().run("GET a"), "nil");
}

#[test]
fn new_certificates_are_taken_whole_or_not_at_all_with_no_restart() {
    let [old, new] = [(); 2].map(|()| Certificates::new());
    let folder = Folder::new();
    let (server, port) = old.start(&folder, "");
    let mut admin = server.client();
    let mut earlier = old.connect(port, Some(&old));
    assert!(earlier.is_served());
    let refusal = admin.run(&format!("CONFIG SET tls-cert-file {}", new.0.path("own.pem").display()));
    assert_contains(&refusal, "it is not the key of");
    assert!(old.connect(port, Some(&old)).is_served());

    admin.run_all(&format!("CONFIG SET {}", new.directives("")));
    assert!(new.connect(port, Some(&new)).is_served() && earlier.is_served());
    assert!(!old.connect(port, Some(&old)).is_served());

    // A renewal puts new files under the old names.
    for name in ["ca.pem", "own.pem", "key.pem"] {
        new.0.write(name, old.0.read(name));
    }
    admin.run_all(&format!("CONFIG SET {}", new.directives("")));
    assert!(old.connect(port, Some(&old)).is_served());
}

#[test]
fn what_cannot_be_used_is_refused_with_its_name_and_the_cause() {
    let certificates = Certificates::new();
    let files = Folder::with("junk.pem", "no certificate");
    files.write(
        "locked.pem",
        "-----BEGIN ENCRYPTED PRIVATE KEY-----\nAAAA\n-----END ENCRYPTED PRIVATE KEY-----\n",
    );
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let refusal = |flags: &str| {
        Folder::new().refusal(&format!("--tls-port {port} {} {flags}", certificates.directives("--")))
    };
    for (directive, file, cause) in [
        ("tls-cert-file", "none.pem", "No such file"),
        ("tls-cert-file", "junk.pem", "it has no certificate"),
        ("tls-ca-cert-file", "junk.pem", "it has no certificate"),
        ("tls-key-file", "junk.pem", "it has no private key"),
        ("tls-key-file", "locked.pem", "rustls cannot read a key with a passphrase"),
    ] {
        let named = format!("{directive} {}", files.path(file).display());
        assert_contains(&refusal(&format!("--{named}")), &format!("{named}: {cause}"));
    }
    assert_contains(&refusal("--tls-protocols TLSv1.1"), "and not TLSv1.1");
    assert_contains(&refusal("--tls-ciphersuites TLS_AES_128_CCM_SHA256"), "rustls has none of these");
    assert_contains(&refusal(""), "Address already in use");
}

fn replicate(primary: &Server, replica: &Server) {
    let mut writer = primary.client();
    let mut reader = replica.client();
    reader.await_info("master_link_status", "up");
    writer.fill(3000);
    writer.expect(&[("WAIT 1 0", "1"), ("CLIENT KILL TYPE replica", "1"), ("SET later 1", "OK")]);
    wait_until("the replica has resumed", || reader.run("DBSIZE") == writer.run("DBSIZE"));
    assert_eq!([writer.figure("sync_full"), writer.figure("sync_partial_ok")], [1, 1]);
}

#[test]
fn a_replica_syncs_and_resumes_over_tls_and_only_from_a_primary_that_it_trusts() {
    let [own, foreign] = [(); 2].map(|()| Certificates::new());
    for diskless in ["yes", "no"] {
        let folders = [(); 3].map(|()| Folder::new());
        let (primary, port) = own.start(&folders[0], &format!("--repl-diskless-sync {diskless}"));
        primary.client().fill(20_000);
        let follow = format!("--tls-replication yes --replicaof 127.0.0.1 {port}");
        let wary = folders[1].start(&format!("{follow} {}", foreign.directives("--")));
        wait_until("the primary is turned down", || wary.output().contains("certificate"));
        replicate(&primary, &folders[2].start(&format!("{follow} {}", own.directives("--"))));
        assert_eq!(wary.client().run("DBSIZE"), "0");
    }
}

#[test]
#[ignore = "needs Redis"]
fn redis_replicates_over_tls_in_both_directions() {
    let certificates = Certificates::new();
    let tls = format!("{} --tls-replication yes --repl-diskless-sync-delay 0", certificates.directives("--"));
    let folders = [(); 4].map(|()| Folder::new());
    let (aofd, port) = certificates.start(&folders[0], "");
    replicate(&aofd, &folders[1].start_peer("redis-7.0", &format!("{tls} --replicaof 127.0.0.1 {port}")));
    let (redis, port) = folders[2].start_peer_on_tcp("redis-7.0", &tls);
    redis.client().run_all(&format!("CONFIG SET port 0; CONFIG SET tls-port {port}"));
    replicate(&redis, &folders[3].start(&format!("{tls} --replicaof 127.0.0.1 {port}")));
}
