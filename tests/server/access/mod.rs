//! ACL users: their rules, where the rules hold, and where they are kept.

mod decisions;
mod files;
mod rights;

use crate::support::{Client, Server};

/// Makes or changes a user whose password is `pw`, and signs in as it.
#[track_caller]
fn sign_in(server: &Server, user: &str, rules: &str) -> Client {
    let mut client = server.client();
    client.run_all(&format!("ACL SETUSER {user} on >pw {rules}; AUTH {user} pw"));
    client
}
