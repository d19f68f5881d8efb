//! The package's build script. It compiles `c/interpreter.c`, which includes Lua's source from the `lua-src` crate.
#![allow(unsafe_code)]

use std::path::{Path, PathBuf};
use std::{env, fs};

const OURS: &str = "src/os/lua/c";

fn set_c_flags(flags: &str) {
    // SAFETY: no other thread is running.
    unsafe { env::set_var("CFLAGS", flags) }
}

/// `lua-src` does not say where its files are. The compiler does, in the lists of dependencies of a plain build.
fn find_lua(scratch: &Path) -> PathBuf {
    let flags = env::var("CFLAGS").unwrap_or_default();
    set_c_flags(&format!("{flags} -MMD"));
    let built = lua_src::Build::new().out_dir(scratch).opt_level("0").debug(false).build(lua_src::Lua51);
    set_c_flags(&flags);

    let mut files = fs::read_dir(built.lib_dir()).expect("Lua was built").flatten().map(|file| file.path());
    let list =
        files.find(|file| file.to_string_lossy().ends_with("lzio.d")).expect("the compiler takes -MMD");
    let rule = fs::read_to_string(list).expect("the list is text");
    fs::remove_dir_all(scratch).expect("the plain build can be removed");

    // In make's notation a space within a name follows a backslash.
    let rule = rule.replace("\\ ", "\0");
    let source = rule.split_whitespace().find_map(|name| name.strip_suffix("lzio.c"));
    source.expect("the list names its source").replace('\0', " ").into()
}

fn main() {
    println!("cargo::rerun-if-changed={OURS}");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo runs this"));
    let mut build = cc::Build::new();
    if env::var("OPT_LEVEL").is_ok_and(|level| level == "0") {
        build.opt_level(1);
    }
    build
        .file(Path::new(OURS).join("interpreter.c"))
        .include(find_lua(&out.join("plain")))
        // Rust's unwinding passes through these frames.
        .flag("-fexceptions")
        // Lua tests for an overflow after the fact, as in `unpack`, and the compiler would drop the test.
        .flag("-fwrapv")
        .warnings(false)
        .compile("interpreter");
}
