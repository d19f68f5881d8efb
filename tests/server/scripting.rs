//! Lua scripts and functions.

use crate::support::{Client, Folder, Raw, Server, assert_contains, commands_in, encode, log_of, wait_until};

fn eval(client: &mut Client, script: &str) -> String {
    client.run_words(["EVAL", script, "1", "key", "arg"])
}

/// Scripts with what they return, on aofd and on Redis alike.
const RESULTS: &[(&str, &str)] = &[
    ("return {KEYS[1], ARGV[1], 3.9, true, false, {1}, nil, 5}", "[key arg 3 1 nil [1]]"),
    ("return redis.call('set', KEYS[1], 1.5)", "OK"),
    ("return {redis.call('get', KEYS[1]), tostring(redis.call('get', 'none'))}", "[1.5 false]"),
    (
        "return redis.pcall('lpush', KEYS[1], 1).err",
        "WRONGTYPE Operation against a key holding the wrong kind of value",
    ),
    ("return {pcall(redis.call, 'incr', KEYS[1])}", "[nil ERR value is not an integer or out of range]"),
    ("return redis.error_reply('MY own error')", "-MY own error"),
    ("return redis.error_reply('oops')", "-ERR oops"),
    ("return redis.status_reply('FINE')", "FINE"),
    ("return redis.sha1hex('')", "da39a3ee5e6b4b0d3255bfef95601890afd80709"),
    ("redis.call('hset', 'h', 'f', 'v') redis.setresp(3) return redis.call('hgetall', 'h').map.f", "v"),
    ("return {map={a=1}}", "[a 1]"),
    ("return {double=1.5}", "1.5"),
    ("return {unpack({1, 2, 3}, 2)}", "[2 3]"),
    ("return loadstring('return KEYS[1]')()", "key"),
    ("return ('a-b'):gsub('-', '+')", "a+b"),
    ("return coroutine.wrap(function() coroutine.yield(redis.call('ping')) end)()", "PONG"),
    (
        r#"return cjson.encode({1, 0.1, 1e20, 'a/"\n\1', {}, {x=cjson.null}, true})"#,
        r#"[1,0.1,1e+20,"a\/\"\n\u0001",{},{"x":null},true]"#,
    ),
    ("return cjson.encode({-7, 0, 99999999999999, 1e14, -1e15})", "[-7,0,99999999999999,1e+14,-1e+15]"),
    ("return cjson.encode({[1]=1, [3]=1700000000000})", "[1,null,1700000000000]"),
    (
        r#"local t = cjson.decode(' {"a":[1,2.5,"\\u00e9\\ud83d\\ude00"],"b":null}') return {t.a[1], t.a[3], t.b == cjson.null}"#,
        "[1 é😀 1]",
    ),
    (
        "return {cmsgpack.pack(1, -33, 300, 1.5, 'a', {1}, {k=true}):byte(1, -1)}",
        "[1 208 223 205 1 44 202 63 192 0 0 161 97 145 1 129 161 107 195]",
    ),
    ("return cmsgpack.unpack(cmsgpack.pack({-70000, 2^40, {'x'}}))", "[-70000 1099511627776 [x]]"),
    ("return {cmsgpack.unpack_one(cmsgpack.pack(7, 8), 0)}", "[1 7]"),
    (
        "return {bit.band(12, 10), bit.bxor(1, 2, 4), bit.lshift(1, 31), bit.rshift(-1, 28), bit.tohex(255, -4), bit.tobit(2^32 + 5)}",
        "[8 7 -2147483648 15 00FF 5]",
    ),
    ("return {struct.unpack('>hBc0s', struct.pack('>hBc0s', -2, 2, 'hi', 'end'))}", "[-2 hi end 10]"),
    ("return struct.size('!4bid')", "16"),
    (
        "math.randomseed(42) return {math.random(1e6), math.random(-9, 1e6), tostring(math.random())}",
        "[744526 342695 0.11108528222474]",
    ),
    (
        "return {pcall(function() math.random(0) end) or 'refused', redis.breakpoint() or 'no debugger'}",
        "[refused no debugger]",
    ),
    (
        "return {0 * -1 .. '', -100 .. '', 1e14 - 1 .. '', 1e14 .. '', 0.5 .. '', 1 / tonumber('-0') .. '', '007' + '0x10'}",
        "[-0 -100 99999999999999 1e+14 0.5 -inf 23]",
    ),
    (
        "return cjson.encode({1 / 3, 1e-5, 0.00012, -2.5, 123456789012345, 99999999999999.9})",
        "[0.33333333333333,1e-05,0.00012,-2.5,1.2345678901234e+14,1e+14]",
    ),
    (
        "local t, n = {1, 2, nil, 4, a = 8, b = 16, [0] = 32, [1.5] = 64}, 0 for k, v in pairs(t) do n = n + v t[k] = nil end return {n, next(t) or 'empty'}",
        "[127 empty]",
    ),
    (
        "return string.format('%d %5d %d %s|%-3s|%.1s', -7.9, 42, 2 ^ 53, 'a', 'b', 'cd')",
        "-7    42 9007199254740992 a|b  |c",
    ),
    ("return {-7 % 3, 7 % -3, math.floor(-0.5), 1 / math.floor(0 * -1) .. ''}", "[2 -2 -1 -inf]"),
    ("local n = 0 for _, v in ipairs({1, 2, nil, 4}) do n = n + v end return n", "3"),
    ("return {#cmsgpack.unpack('\\148\\1\\2\\192\\4'), #cmsgpack.unpack('\\147\\1\\2\\192')}", "[4 2]"),
    ("return {pcall(cmsgpack.unpack, '\\129\\192\\1')}", "[nil table index is nil]"),
    ("return {pcall(string.gsub, 'a', 'a', function() error('inner', 0) end)}", "[nil inner]"),
];

#[test]
fn scripts_return_what_they_do_in_redis() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    for (script, result) in RESULTS {
        assert_eq!(eval(&mut client, script), *result, "{script}");
    }
}

#[test]
#[ignore = "needs Redis"]
fn the_expected_results_and_errors_are_redis_7s() {
    let ours = Folder::new();
    let theirs = Folder::new();
    let servers = [ours.start(""), theirs.start_peer("redis-7.0", "")];
    let [mut aofd, mut redis] = servers.each_ref().map(|server| server.client());
    for (script, result) in RESULTS {
        assert_eq!(eval(&mut redis, script), *result, "{script}");
    }
    let failing = [
        "return nothing",
        "x = 1",
        "redis.call = nil",
        "\nerror('boom')",
        "error({err='CODE text'})",
        "return redis.call('nosuch')",
        "return redis.call('get')",
        "return redis.call('get', {})",
        "return redis.call('multi')",
        "redis.call('set', 's', 'a')\nreturn redis.call('incr', 's')",
        "return (",
        "for _ in pairs(nil) do end",
        "math.random(2, 1)",
        "return bit.band('a')",
        "return ('abc'):find('[')",
        "rawset(_G, 'x', 1)",
        "return cjson.decode('[1,')",
        "return cjson.encode({[100]=1})",
        "return cmsgpack.unpack('\\146\\1')",
        "#!lua flags=no-writes\nreturn redis.call('del', 'a')",
        "#!lua flags=nope\nreturn 1",
        "#!perl\nreturn 1",
    ];
    for script in &failing {
        assert_eq!(eval(&mut aofd, script), eval(&mut redis, script), "{script}");
    }
    let commands: [&[&str]; 12] = [
        &["EVAL", "return 1", "-1"],
        &["EVAL", "return 1", "2", "a"],
        &["EVALSHA", "abc", "0"],
        &["SCRIPT", "KILL"],
        &["FUNCTION", "LOAD", "return 1"],
        &["FUNCTION", "LOAD", "#!lua name=a\nlocal x"],
        &["FUNCTION", "LOAD", LIBRARY],
        &["FUNCTION", "LOAD", LIBRARY],
        &["FUNCTION", "STATS"],
        &["FCALL_RO", "bump", "1", "n"],
        &["FCALL", "nosuch", "0"],
        &["FUNCTION", "DELETE", "nosuch"],
    ];
    for words in &commands {
        assert_eq!(aofd.run_words(*words), redis.run_words(*words), "{words:?}");
    }

    let [from_aofd, from_redis]: [Vec<u8>; 2] =
        [&mut aofd, &mut redis].map(|client| client.get(&[b"FUNCTION", b"DUMP"]));
    for (client, payload) in [(&mut aofd, from_redis), (&mut redis, from_aofd)] {
        assert_eq!(client.run_words([&b"FUNCTION"[..], b"RESTORE", &payload, b"FLUSH"]), "OK");
        client.run_all("FCALL bump 1 n; SAVE");
    }
    assert_eq!(
        Folder::with("dump.rdb", theirs.read("dump.rdb")).start("").client().run("FCALL peek 1 n"),
        "1"
    );
    for peer in ["redis-7.0", "valkey-9.1"] {
        for name in ["dump.rdb", "appendonly.aof"] {
            let flags = if name == "dump.rdb" { "--appendonly no" } else { "" };
            assert_eq!(
                Folder::with(name, ours.read(name)).start_peer(peer, flags).client().run("FCALL peek 1 n"),
                "1"
            );
        }
    }
}

#[test]
fn a_script_logs_its_effects_as_one_transaction_even_if_it_fails() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let failed = eval(
        &mut client,
        "redis.call('sadd', 's', 'x') redis.call('select', 1) redis.call('incr', 'n')\nerror('late')",
    );
    assert!(
        failed.starts_with("-ERR user_script:2: late script: ") && failed.ends_with(", on @user_script:2."),
        "{failed}"
    );
    eval(&mut client, "return redis.call('spop', 's')");
    eval(&mut client, "return redis.call('get', 's')");
    assert_eq!(
        commands_in(&folder.log()).join("; "),
        "SELECT 0; MULTI; SADD s x; SELECT 1; incr n; EXEC; SELECT 0; SREM s x".replace("SADD", "sadd")
    );
}

#[test]
fn scripts_in_an_old_log_are_replayed() {
    let folder = Folder::with("appendonly.aof", log_of("EVAL redis.call('incrby',KEYS[1],ARGV[1]) 1 n 5"));
    assert_eq!(folder.start("").client().run("GET n"), "5");
}

#[test]
fn the_cache_is_by_sha1() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let name = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db";
    assert_eq!(client.run_words(["SCRIPT", "LOAD", "return 1"]), name);
    client.expect(&[
        (&format!("EVALSHA {} 0", name.to_uppercase()), "1"),
        (&format!("SCRIPT EXISTS {name} other"), "[1 0]"),
    ]);
    client.expect(&[
        ("SCRIPT FLUSH", "OK"),
        (&format!("EVALSHA {name} 0"), "-NOSCRIPT No matching script. Please use EVAL."),
    ]);
    assert_contains(&client.run("EVAL_RO redis.call('del','a') 0"), "not allowed from read-only scripts");
}

#[test]
fn a_script_may_pass_thousands_of_arguments_and_never_waits() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let push = "local t = {} for i = 1, 7997 do t[i] = i end return redis.call('RPUSH', KEYS[1], unpack(t))";
    assert_eq!(eval(&mut client, push), "7997");
    assert_eq!(
        eval(&mut client, "return {redis.call('WAIT', 1, 0), redis.call('BLPOP', 'none', 0)}"),
        "[0 nil]"
    );
    assert_eq!(
        eval(&mut client, "local names = {} for k in pairs(os) do names[#names + 1] = k end return names"),
        "[clock]"
    );
}

#[test]
fn the_cache_keeps_what_was_loaded_or_is_in_use_and_only_so_much_else() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let [loaded, used, idle] = ["return 'loaded'", "return 'used'", "return 'idle'"].map(|script| {
        client.run_words(["EVAL", script, "0"]);
        client.run_words(["EVAL", "return redis.sha1hex(ARGV[1])", "0", script])
    });
    client.run_words(["SCRIPT", "LOAD", "return 'loaded'"]);
    for n in 0..1500 {
        assert_eq!(client.run_words(["EVAL", &format!("return {n}"), "0"]), n.to_string());
        assert_eq!(client.run(&format!("EVALSHA {used} 0")), "used");
    }
    assert_eq!(client.run(&format!("SCRIPT EXISTS {loaded} {used} {idle}")), "[1 1 0]");
    assert_eq!(client.figure("number_of_cached_scripts"), 501);
}

#[test]
fn json_objects_nest_a_thousand_deep() {
    let folder = Folder::new();
    let server = folder.start("");
    let nested = |depth: usize| {
        let script =
            format!("local t = {{}} for i = 2, {depth} do t = {{a = t}} end return #cjson.encode(t)");
        eval(&mut server.client(), &script)
    };
    assert_eq!(nested(1000), "5996");
    assert_contains(&nested(1001), "excessive nesting (1001)");
}

#[test]
fn scripts_reach_nothing_outside_and_leave_nothing_behind() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    for name in
        "io package require debug dofile loadfile load module getfenv setfenv newproxy print".split(' ')
    {
        assert_contains(&eval(&mut client, &format!("return {name}")), "nonexistent global variable");
    }
    let changes = [
        "x = 1",
        "_G.redis = 1",
        "redis.call = 1",
        "string.rep = 1",
        "rawset(_G, 'x', 1)",
        "rawset(cjson, 'encode', 1)",
        "setmetatable(_G, nil)",
        "getmetatable('').__index = {}",
        "getmetatable('').__index.rep = 1",
        "select(2, pairs(math)).floor = 1",
        "loadstring('x = 1')()",
        "table.insert(math, 1)",
        "getmetatable(_G).__index = nil",
        "setmetatable({}, {__newindex = math}).x = 1",
    ];
    for script in &changes {
        assert_contains(&eval(&mut client, script), "Attempt to modify a readonly table");
    }
    assert_eq!(eval(&mut client, "return {string.dump == nil, loadstring('\\27Lua')}"), "[1]");
    assert_contains(&eval(&mut client, "\x1bLuaQ"), "binary chunk");
    eval(&mut client, "cjson.encode_number_precision(2)");
    assert_eq!(eval(&mut client, "return {#math, cjson.encode(1.234)}"), "[0 1.234]");
}

#[test]
fn scripts_that_have_crashed_redis_get_errors() {
    let folder = Folder::new();
    let server = folder.start("--script-memory-limit 4mb");
    let mut client = server.client();
    let cases = [
        ("return {unpack({1}, -2, 2147483647)}", "too many results"),
        ("return {unpack({1}, -2147483648, -2)}", "too many results"),
        (
            "local s = 'return {1, 1' for i = 0, 28 do s = s .. ', [' .. 3 * 2 ^ i .. '] = 1' end
            return unpack(loadstring(s .. ', [' .. 9 * 2 ^ 27 .. '] = 1}')(), 1 - 2 ^ 30)",
            "too many results",
        ),
        (
            r"local s = ('\145'):rep(998) .. '\129\192\1'
            local function fails() return cmsgpack.unpack(s) end xpcall(fails, fails) return 'ended'",
            "ended",
        ),
        (
            "local s, pattern = ('a'):rep(8000), ('a?'):rep(8000) .. '%'
            local function fails() return s:find(pattern) end xpcall(fails, fails) return 'ended'",
            "ended",
        ),
        (
            "local s, pattern = ('a'):rep(8000), ('a?'):rep(8000) .. '%'
            local function fails() return s:gmatch(pattern)() end xpcall(fails, fails) return 'ended'",
            "ended",
        ),
        (
            "local step = (('a'):rep(8000)):gmatch(('a?'):rep(8000) .. '%') xpcall(step, step) return 'ended'",
            "ended",
        ),
        ("collectgarbage('setpause', 0)", "are allowed"),
        ("return bit.tohex(65535, -2147483648)", "0000FFFF"),
        ("return struct.pack('>I2147483648', 1)", "overflow"),
        ("return struct.unpack('bc0', '\\255')", "too short"),
        ("return cjson.decode(('['):rep(100000))", "too many nested"),
        ("local t = {} t[1] = t return cjson.encode(t)", "excessive nesting"),
        ("return cmsgpack.unpack(('\\145'):rep(100000))", "Bad data format"),
        ("return cmsgpack.unpack('\\221\\255\\255\\255\\255')", "Missing bytes"),
        ("local t = {} t[1] = t return t", "stack limit"),
        ("local t = {('x'):rep(9999)} for i = 1, 60 do t = {t, t} end return t", "not enough memory"),
        (
            "local t = {('x'):rep(9999)} for i = 1, 60 do t = {t, t} end return cjson.encode(t)",
            "not enough memory",
        ),
        (
            "local t = {('x'):rep(99999)} for i = 1, 15 do t = {t, t, t} end return cmsgpack.pack(t)",
            "not enough memory",
        ),
        ("return cjson.encode(('\\1'):rep(900000))", "not enough memory"),
        ("return struct.pack(('c0'):rep(5000), unpack(many(5000, ('x'):rep(9999))))", "not enough memory"),
        ("return redis.call('rpush', 'l', unpack(many(7000, ('x'):rep(9999))))", "not enough memory"),
        (
            "redis.call('setrange', 's', 99999, 'x') return redis.call('mget', unpack(many(7000, 's')))",
            "not enough memory",
        ),
        ("return ('x'):rep(2 ^ 31 - 1)", "not enough memory"),
        ("return ('a'):rep(300000):find(('.?'):rep(300000))", "too complex"),
        ("local function f() return 1 + f() end return f()", "stack overflow"),
        ("local function f() return pcall(f) end f() return 'ended'", "ended"),
        ("local s = 'x' while true do s = s .. s end", "not enough memory"),
        ("local t = {} while true do t[#t + 1] = {} end", "not enough memory"),
        ("error()", "-ERR"),
        ("error(setmetatable({}, {__index = error, __tostring = error}))", "-ERR"),
        (
            "for i = 1, 3000 do assert(loadstring('local a, b = 1, \"s' .. i .. '\"', 'name' .. i))() end return 'ended'",
            "ended",
        ),
    ];
    let many =
        "local function many(count, value) local t = {} for i = 1, count do t[i] = value end return t end";
    for (script, answer) in &cases {
        assert_contains(&eval(&mut client, &format!("{many} {script}")), answer);
    }
    assert_eq!(eval(&mut client, "return #('x'):rep(500000)"), "500000");
}

#[test]
fn a_result_is_given_up_at_the_clients_output_limit() {
    let folder = Folder::new();
    let server = folder.start("--client-output-buffer-limit normal 1mb 0 0");
    let mut runner = server.raw();
    let script = "local t = {} for i = 1, 60 do t = {t, t} end return t";
    runner.send_bytes(encode(["EVAL", script, "0"]));
    server.client().await_info("client_output_buffer_limit_disconnections", "1");
    assert!(runner.is_closed());
}

#[test]
fn a_library_that_runs_out_of_memory_midway_fails_and_leaks_nothing() {
    let folder = Folder::new();
    let server = folder.start("--script-memory-limit 2mb");
    let mut client = server.client();
    // Each string is gathered in a buffer of Rust's, which is alive when Lua finds no room for its copy.
    let script = "local text, kept = ('x'):rep(200000), {}
        while true do
            local ok, result = pcall(cjson.encode, {#kept, text})
            if not ok then return result end
            kept[#kept + 1] = result
        end";
    assert_eq!(eval(&mut client, script), "not enough memory");
    let before = client.figure("used_memory");
    for _ in 0..100 {
        assert_eq!(eval(&mut client, script), "not enough memory");
    }
    assert!(client.figure("used_memory") < before + (4 << 20));
}

#[test]
fn the_collector_keeps_up_with_a_library_that_makes_much_garbage() {
    let folder = Folder::new();
    let server = folder.start("--script-memory-limit 4mb");
    let script = "local rows = {} for i = 1, 500 do rows[i] = {id = i} end
        local text, sum = cjson.encode(rows), 0
        for i = 1, 500 do sum = sum + cjson.decode(text)[i].id end
        return sum";
    assert_eq!(eval(&mut server.client(), script), "125250");
}

#[test]
fn a_script_leaves_no_garbage_behind() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    // No collection is then under way, or due.
    eval(&mut client, "collectgarbage()");
    let script = "local word = ARGV[1] .. '!'
        local resume = coroutine.wrap(function() local list = {word} coroutine.yield(function() return list end) end)
        return {resume()(), loadstring('return KEYS')(), cjson.decode('[7]')}";
    let mut run = |number: usize| {
        let reply = client.run_words(["EVAL", script, "1", "key", &format!("word{number}")]);
        assert_eq!(reply, format!("[[word{number}!] [key] [7]]"));
        client.figure("used_memory_vm_eval")
    };
    let first = run(0);
    for number in 1..300 {
        assert_eq!(run(number), first);
    }
}

#[test]
fn what_a_function_stores_in_its_library_outlives_the_call() {
    // Each keeps a new table in its own way, and gives the one that it kept before.
    let ways = [
        "local kept return function(new) local old = kept kept = new return old end",
        "local kept = {} return function(new) local old = kept.last kept.last = new return old end",
        "local kept = {} return function(new) table.insert(kept, new) return kept[#kept - 1] end",
        "local kept = {} return function(new) local old = next(kept) kept[old or 1] = nil kept[new] = 1 return old end",
        "local kept = {} return function(new) local old = getmetatable(kept) setmetatable(kept, new) return old end",
        "return coroutine.wrap(function(new) local old while true do old, new = new, coroutine.yield(old) end end)",
    ];
    for way in ways {
        let folder = Folder::new();
        let server = folder.start("");
        let mut client = server.client();
        let library = format!(
            "#!lua name=keeper
            local swap = (function() {way} end)()
            redis.register_function('swap', function(_, args) return swap({{args[1]:rep(2)}}) end)
            redis.register_function('churn', function() return {{('x'):rep(9), {{}}, {{'y'}}}} end)"
        );
        assert_eq!(client.run_words(["FUNCTION", "LOAD", &library]), "keeper");
        client.run("FCALL swap 0 0");
        for number in 0..1500 {
            client.run("FCALL churn 0");
            assert_eq!(
                client.run(&format!("FCALL swap 0 {}", number + 1)),
                format!("[{number}{number}]"),
                "{way}"
            );
        }
    }
}

#[test]
fn a_weak_table_keeps_a_key_that_has_the_address_of_a_collected_one() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let library = "#!lua name=weak
        local weak, address
        redis.register_function('forget', function()
            weak = setmetatable({}, {__mode = 'kv'})
            local key = {}
            address = tostring(key)
            weak[key] = 1
            weak[key] = nil
        end)
        redis.register_function('collect', function() collectgarbage() end)
        redis.register_function('reuse', function()
            for _ = 1, 200 do
                local key = {}
                if tostring(key) == address then weak[key] = 1 key[1] = 'mine' return 'reused' end
            end
        end)
        redis.register_function('read', function()
            local kept = next(weak)
            for _ = 1, 200 do if kept == {} then return 'freed' end end
            return kept[1]
        end)";
    assert_eq!(client.run_words(["FUNCTION", "LOAD", library]), "weak");
    client.run("FCALL forget 0");
    client.run("FCALL collect 0");
    assert_eq!(client.run("FCALL reuse 0"), "reused");
    assert_eq!(client.run("FCALL read 0"), "mine");
}

/// A string's hash decides its place in a table. If some byte had no part in the hash, strings that differ only there
/// would all collide, and changing it in every key would leave their order as it was.
#[test]
fn every_byte_of_a_long_string_counts_in_its_hash_however_it_reaches_lua() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let ways = [
        "text",
        "redis.call('echo', text)",
        "text:sub(1, 9) .. text:sub(10)",
        "cjson.decode(cjson.encode(text))",
        "cmsgpack.unpack(cmsgpack.pack(text))",
    ];
    for way in ways {
        let script = format!(
            "local places, order = {{}}, {{}}
            for place, text in ipairs(ARGV) do places[{way}] = place end
            for _, place in pairs(places) do order[#order + 1] = place end
            return order"
        );
        for len in [32, 70, 200] {
            let mut order_with = |changed: Option<usize>| {
                let keys = (0..24).map(|number| {
                    let mut key = format!("{number:x>len$}").into_bytes();
                    if let Some(at) = changed {
                        key[at] ^= 1;
                    }
                    key
                });
                let start = ["EVAL", &script, "0"].map(Vec::from);
                client.run_words(start.into_iter().chain(keys).collect::<Vec<_>>())
            };
            let unchanged = order_with(None);
            for at in 0..len {
                assert_ne!(order_with(Some(at)), unchanged, "byte {at} of {len}, by {way}");
            }
        }
    }
}

#[test]
fn a_call_finds_the_function_that_has_the_name_now() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let library = |name: &str, result: u8| {
        format!("#!lua name={name}\nredis.register_function('get', function() return {result} end)")
    };
    for result in [1, 2] {
        client.run_words(["FUNCTION", "LOAD", "REPLACE", &library("first", result)]);
        client.expect(&[("FCALL get 0", &result.to_string()), ("FCALL GET 0", &result.to_string())]);
    }
    client.expect(&[("FUNCTION DELETE first", "OK"), ("FCALL get 0", "-ERR Function not found")]);
    client.run_words(["FUNCTION", "LOAD", &library("second", 3)]);
    assert_eq!(client.run("FCALL get 0"), "3");
}

#[test]
fn a_long_function_shows_in_the_statistics_and_can_be_killed() {
    let folder = Folder::new();
    let server = folder.start("--busy-reply-threshold 10");
    let mut client = server.client();
    let mut runner = server.raw();
    let library = "#!lua name=slow\nredis.register_function('spin', function() while true do end end)";
    client.run_words(["FUNCTION", "LOAD", library]);
    runner.send("FCALL spin 0 word");
    wait_until("the server is busy", || client.run("PING").starts_with("-BUSY"));
    assert_contains(&client.run("FUNCTION STATS"), "name spin command [FCALL spin 0 word]");
    assert_eq!(client.run("FUNCTION KILL"), "OK");
    assert_contains(&runner.reply(), "script: spin, on @user_function:2.");
}

#[test]
fn a_long_script_gives_busy_and_can_be_killed_whatever_it_catches() {
    let folder = Folder::new();
    let server = folder.start("--busy-reply-threshold 10");
    let mut client = server.client();
    let mut runner = server.raw();
    let spin = "function() while true do end end";
    for script in [
        format!("while true do pcall({spin}) end"),
        format!("while true do xpcall({spin}, {spin}) end"),
        format!("while true do coroutine.resume(coroutine.create({spin})) end"),
        format!("while true do xpcall(coroutine.wrap({spin}), {spin}) end"),
    ] {
        runner.send(&format!("EVAL '{script}' 0"));
        wait_until("the server is busy", || client.run("PING").starts_with("-BUSY"));
        assert_eq!(client.run("SCRIPT KILL"), "OK");
        assert_contains(&runner.reply(), "Script killed by user");
        assert_eq!(client.run("PING"), "PONG");
    }
}

#[test]
fn a_script_that_has_written_ends_only_with_the_server_and_leaves_no_half() {
    let folder = Folder::new();
    let mut server = folder.start("--busy-reply-threshold 10");
    let mut client = server.client();
    let mut runner = server.raw();
    // The transaction's reply is large enough to be sent before the turn's end.
    client.run_all("SETRANGE before 20000 x");
    runner.send(r#"MULTI; SET first 1; GET before; EVAL "redis.call('set', 'half', 1) while true do end" 0; SET last 1; EXEC"#);
    wait_until("the server is busy", || client.run("PING").starts_with("-BUSY"));
    assert_contains(&client.run("SCRIPT KILL"), "-UNKILLABLE");
    assert_contains(&client.run("SHUTDOWN"), "-BUSY");
    client.run("MULTI");
    client.run("DISCARD");
    client.0.send_packed_command(b"SHUTDOWN NOSAVE\r\n").unwrap();
    assert!(server.wait().success());
    while let Ok(reply) = runner.reply_bytes() {
        assert!(reply.starts_with(b"+"), "a transaction that was taken back was acknowledged");
    }
    assert_eq!(folder.start("").client().run("KEYS *"), "[before]");
}

/// Leaves one write being synced and a second waiting for that, with `script` running after both.
fn writers_before(script: &str, server: &Server) -> [Raw; 3] {
    let mut client = server.client();
    let [mut first, mut second, mut runner] = [(); 3].map(|()| server.raw());
    server.fault("hold-sync");
    first.send("SET first 1");
    server.await_hold();
    second.send("SET second 1");
    wait_until("both have run", || client.run("INFO commandstats").contains("set:calls=2"));
    runner.send(&format!("EVAL '{script} while true do end' 0"));
    wait_until("the server is busy", || client.run("PING").starts_with("-BUSY"));
    [first, second, runner]
}

#[test]
fn writes_from_before_a_long_script_are_acknowledged_during_it() {
    let folder = Folder::new();
    let server = folder.start("--busy-reply-threshold 10 --appendfsync always");
    let [mut first, mut second, _runner] = writers_before("", &server);
    server.mend("hold-sync");
    assert_eq!([first.reply(), second.reply()], ["+OK"; 2]);
    server.kill();
    assert_eq!(folder.start("").client().run("MGET first second"), "[1 1]");
}

#[test]
fn a_stop_during_a_script_acknowledges_nothing_that_the_disk_refused() {
    let folder = Folder::new();
    let server = folder.start("--busy-reply-threshold 10 --appendfsync always");
    let [_first, mut second, _runner] = writers_before(r#"redis.call("set", "half", 1)"#, &server);
    server.fault("fail-write");
    server.mend("hold-sync");
    server.raw().send("SHUTDOWN NOSAVE");
    assert_contains(&second.reply(), "The outcome of this command is unknown");
}

#[test]
fn a_request_that_arrives_with_a_long_script_is_answered_during_it() {
    let folder = Folder::new();
    let server = folder.start("--busy-reply-threshold 10");
    let mut runner = server.raw();
    let mut killer = server.raw();
    assert_eq!([runner.ask("PING"), killer.ask("PING")], ["+PONG"; 2]);
    server.freeze();
    runner.send("EVAL 'while true do end' 0");
    killer.send("SCRIPT KILL");
    server.signal(nix::sys::signal::SIGCONT);
    // The kernel may report the two in either order.
    if killer.reply().starts_with("-NOTBUSY") {
        wait_until("the script is killed", || killer.ask("SCRIPT KILL") == "+OK");
    }
    assert_contains(&runner.reply(), "Script killed by user");
}

#[test]
fn the_number_of_scripts_and_functions_is_not_limited_by_luas_stack() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let mut raw = server.raw();
    raw.send_bytes((0..9000).flat_map(|n| encode(["EVAL", &format!("return {n}"), "0"])).collect::<Vec<_>>());
    for n in 0..9000 {
        assert_eq!(raw.reply(), format!(":{n}"));
    }
    let wide = "local t = {} for n = 1, 7500 do t[n] = 'x' end return redis.call('rpush', 'l', unpack(t))";
    assert_eq!(eval(&mut client, wide), "7500");
    let many =
        "#!lua name=many\nfor n = 1, 9000 do redis.register_function('f' .. n, function() return n end) end";
    assert_eq!(client.run_words(["FUNCTION", "LOAD", many]), "many");
    assert_eq!(client.run("FCALL f9000 0"), "9000");
}

fn check_scripts_on_a_stale_replica(client: &mut Client) {
    // A port of our own, on which nothing answers.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = silent.local_addr().unwrap().port();
    client
        .run_all(&format!("SET key old; CONFIG SET replica-serve-stale-data no; REPLICAOF 127.0.0.1 {port}"));
    for (script, reply) in [
        ("return 1", "-MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."),
        ("#!lua flags=no-writes\nreturn 1", "-MASTERDOWN"),
        ("#!lua flags=no-writes,allow-stale\nreturn redis.call('echo', 'fine')", "fine"),
        (
            "#!lua flags=no-writes,allow-stale\nreturn redis.call('get', KEYS[1])",
            "-ERR Can not execute the command on a stale replica",
        ),
    ] {
        assert_contains(&eval(client, script), reply);
    }
}

#[test]
fn scripts_do_not_serve_stale_data_unless_commands_may() {
    let folder = Folder::new();
    check_scripts_on_a_stale_replica(&mut folder.start("").client());
}

#[test]
#[ignore = "needs Redis"]
fn redis_7_refuses_the_same_scripts_on_a_stale_replica() {
    let folder = Folder::new();
    check_scripts_on_a_stale_replica(&mut folder.start_peer("redis-7.0", "").client());
}

#[test]
fn a_write_pause_holds_only_the_scripts_that_may_write() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let mut writer = server.raw();
    let script = "#!lua flags=no-writes\nreturn 1";
    client.run_words(["FUNCTION", "LOAD", LIBRARY]);
    let name = client.run_words(["SCRIPT", "LOAD", script]);
    client.run_all("CLIENT PAUSE 600000 WRITE");
    writer.send("FCALL bump 1 n");
    client.await_info("blocked_clients", "1");
    assert_eq!(eval(&mut client, script), "1");
    client.expect(&[
        (&format!("EVALSHA {name} 0"), "1"),
        ("FCALL peek 1 n", "nil"),
        ("CLIENT UNPAUSE", "OK"),
    ]);
    assert_eq!(writer.reply(), ":1");
}

const LIBRARY: &str = "#!lua name=counters
redis.register_function('bump', function(keys) return redis.call('incr', keys[1]) end)
redis.register_function{function_name='peek', flags={'no-writes'}, callback=function(keys) return redis.call('get', keys[1]) end}";

#[test]
fn libraries_survive_replay_both_rewrites_and_a_snapshot() {
    let folder = Folder::new();
    assert_eq!(folder.start("").client().run_words(["FUNCTION", "LOAD", LIBRARY]), "counters");
    for (round, flags) in (1..).zip(["", "--aof-use-rdb-preamble no", ""]) {
        let server = folder.start(flags);
        server.client().expect(&[
            ("FCALL bump 1 n", &round.to_string()),
            ("FCALL_RO peek 1 n", &round.to_string()),
            ("SAVE", "OK"),
        ]);
        server.client().rewrite();
    }
    assert!(folder.read("dump.rdb").starts_with(b"REDIS0010"));
    assert_eq!(
        Folder::with("dump.rdb", folder.read("dump.rdb"))
            .start("--appendonly no")
            .client()
            .run("FCALL bump 1 n"),
        "4"
    );
    folder.start("").client().run_all("FLUSHALL; FCALL bump 1 n; FUNCTION DELETE counters");
    assert_eq!(folder.start("").client().run("FCALL bump 1 n"), "-ERR Function not found");
}

#[test]
fn a_library_that_fails_to_load_changes_nothing() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_words(["FUNCTION", "LOAD", LIBRARY]);
    let log = folder.log();
    let payload: Vec<u8> = client.get(&[b"FUNCTION", b"DUMP"]);
    let cases = [
        ("#!lua name=counters\nerror('no')", "Error registering functions"),
        ("#!lua name=counters\nredis.call('set', 'a', 1)", "while a library is loading"),
        ("#!lua name=counters\nwhile true do end", "FUNCTION LOAD timeout"),
        ("#!lua name=other\nredis.register_function('BUMP', function() end)", "already exists"),
    ];
    for (source, error) in &cases {
        assert_contains(&client.run_words(["FUNCTION", "LOAD", "REPLACE", source]), error)
    }
    assert_contains(&client.run_words([&b"FUNCTION"[..], b"RESTORE", &payload]), "already exists");
    assert_eq!(folder.log(), log);
    let listed = "[[library_name counters engine LUA functions [[name bump description nil flags []] [name peek description nil flags [no-writes]]]]]";
    client.expect(&[("FUNCTION LIST", listed), ("FUNCTION FLUSH", "OK"), ("FUNCTION LIST", "[]")]);
    assert_eq!(client.run_words([&b"FUNCTION"[..], b"RESTORE", &payload]), "OK");
    assert_eq!(client.run("FUNCTION LIST LIBRARYNAME COUNT*"), listed);
}
