//! Users in the configuration and in an ACL file.

use crate::support::{Folder, assert_contains};

#[test]
fn config_rewrite_keeps_the_users() {
    let folder = Folder::with("redis.conf", "user old on >a ~* +get\nuser gone on nopass\n");
    let server = folder.start_with(&folder.path("redis.conf"), "");
    let mut client = server.client();
    client.run_all(
        "ACL SETUSER new on >secret %R~a:* &b (+set ~c) +@hash -hdel; ACL DELUSER gone; CONFIG REWRITE",
    );
    assert_contains(&client.run("ACL SETUSER new (~f(x))"), "cannot end with `)`");
    let users = client.run("ACL LIST");
    server.stop();
    assert!(!String::from_utf8(folder.read("redis.conf")).unwrap().contains("secret"));
    folder
        .start_with(&folder.path("redis.conf"), "")
        .client()
        .expect(&[("ACL LIST", &users), ("AUTH new secret", "OK")]);
}

#[test]
fn an_acl_file_is_saved_and_is_loaded_whole_or_not_at_all() {
    let folder = Folder::with("users.acl", "user app on >pw ~* +get\n");
    let flags = format!("--aclfile {}", folder.path("users.acl").display());
    let server = folder.start(&flags);
    let mut admin = server.client();
    let mut app = server.client();
    app.run_all("AUTH app pw");
    admin.run_all("ACL SETUSER more on nopass +ping; ACL SAVE");
    let users = admin.run("ACL LIST");
    let saved = folder.read("users.acl");

    folder.write("users.acl", "user app on >pw ~* +set\nuser bad +nosuch\n");
    assert_contains(&admin.run("ACL LOAD"), "users.acl, line 2");
    assert_eq!((admin.run("ACL LIST"), app.run("GET a")), (users.clone(), "nil".into()));
    assert_contains(&Folder::new().refusal(&flags), "users.acl, line 2");

    folder.write("users.acl", "user app on >pw ~* +set\n");
    admin.expect(&[("ACL LOAD", "OK"), ("ACL USERS", "[app default]")]);
    assert!(app.run("GET a").starts_with("-NOPERM"));
    server.stop();
    folder.write("users.acl", saved);
    assert_eq!(folder.start(&flags).client().run("ACL LIST"), users);
    assert_contains(&folder.refusal(&format!("{flags} --user other on")), "aclfile");
}

#[test]
fn new_users_get_the_channels_that_the_default_says() {
    let folder = Folder::new();
    let server = folder.start("--acl-pubsub-default allchannels");
    let mut admin = server.client();
    admin.run_all("ACL SETUSER a +@all; CONFIG SET acl-pubsub-default resetchannels; ACL SETUSER b +@all");
    admin.expect(&[
        ("ACL DRYRUN a PUBLISH c x", "OK"),
        ("ACL DRYRUN b PUBLISH c x", "User b has no permissions to access the 'c' channel"),
    ]);
}

#[test]
fn an_acl_file_that_leaves_the_server_open_is_warned_of() {
    let folder = Folder::with("users.acl", "");
    let server = folder.start(&format!("--aclfile {}", folder.path("users.acl").display()));
    assert_contains(&server.warnings().concat(), "does not define the default user");
}
