use super::with_server_stack;
use crate::dispatch::testing::Session;

#[test]
fn nothing_outside_lua_is_in_reach() {
    let mut session = Session::new();
    let hidden = "io debug package require dofile loadfile print getfenv setfenv newproxy module";
    for name in hidden.split(' ') {
        let refusal =
            format!("-ERR Script attempted to access nonexistent global variable '{name}'");
        assert_eq!(session.eval(&format!("return {name}")), refusal);
        assert_eq!(
            session.eval(&format!("return loadstring('return rawget(_G, ...)')('{name}')")),
            "nil"
        );
    }
    session.expect_scripts(
        r"
        local names = {} for name in pairs(os) do names[#names + 1] = name end return names => [clock]
        return {loadstring(string.dump(function() end)) == nil} => [:1]
        local code = string.dump(function() end) return load(function() local c = code code = nil return c end) => nil
        return coroutine.wrap(function() return loadstring('return _G')() == _G end)() => :1
        ",
    );
    assert!(session.eval("\x1bLuaQ").starts_with("-ERR Error compiling script"));
}

#[test]
fn no_script_can_change_what_the_next_one_sees() {
    let mut session = Session::new();
    for attempt in [
        "x = 1",
        "redis = nil",
        "_G.tostring = nil",
        "redis.call = nil",
        "cjson.encode = nil",
        "rawset(_G, 'x', 1)",
        "rawset(string, 'x', 1)",
        "rawget(_G, 'math').pi = 3",
        "table.insert(bit, 1)",
        "setmetatable(_G, nil)",
        "getmetatable(_G).__index = {}",
        "getmetatable(getmetatable(_G)).__index = {}",
        "getmetatable('').__index = {}",
        "getmetatable('').__index.len = nil",
        "select(2, pairs(struct)).pack = nil",
        "for _, v in pairs(_G) do if v == table then v.x = 1 end end",
    ] {
        assert_eq!(session.eval(attempt), "-ERR Attempt to modify a readonly table", "{attempt}");
    }
    session.expect_scripts(
        "local t = setmetatable({}, {}) rawset(t, 1, 'a') table.insert(t, 'b') return t => [a, b]
        return ('abc'):upper() => ABC
        table.insert(nil, 1) => -ERR bad argument #1 to 'insert' (table expected, got nil)",
    );
}

#[test]
fn memory_is_limited_and_comes_back() {
    let mut session = Session::new();
    session.expect("CONFIG SET lua-memory-limit 1mb");
    let wide = "local t = {('x'):rep(20000)} for _ = 1, 14 do t = {t, t} end";
    for script in [
        "local s = 'x' while true do s = s .. s end".to_owned(),
        "local t = {} while true do t[#t + 1] = {} end".to_owned(),
        "cjson.decode('[' .. ('[],'):rep(30000) .. '1]')".to_owned(),
        "cjson.decode('[' .. ('1,'):rep(70000) .. '1]')".to_owned(),
        r"cmsgpack.unpack('\220\255\255' .. ('\128'):rep(65535))".to_owned(),
        "local t = {} while true do t[#t + 1] = cjson.new() end".to_owned(),
        "local t = {} while true do t[#t + 1] = redis.call('TIME') end".to_owned(),
        format!("{wide} return t"),
        format!("{wide} cjson.encode(t)"),
        format!("{wide} cmsgpack.pack(t)"),
        "local s, t = ('x'):rep(9999), {} for i = 1, 999 do t[i] = s end redis.call('DEL', unpack(t))".to_owned(),
    ] {
        assert_eq!(session.eval(&script), "-ERR not enough memory", "{script}");
        assert_eq!(session.eval("return #('x'):rep(100000)"), ":100000");
    }
}

#[test]
fn errors_and_stacks_stay_within_the_memory_limit() {
    let in_coroutines = |work: &str| {
        format!(
            "local function f() coroutine.yield() pcall(function() {work} end) \
            note() coroutine.yield() end \
            for i = 1, 100 do kept[i] = coroutine.create(f) coroutine.resume(kept[i]) end \
            for i = 1, 100 do coroutine.resume(kept[i]) end"
        )
    };
    let messages = "local s = ('x'):rep(100000) \
        for i = 1, 100 do kept[i] = loadstring('cjson.encode_keep_buffer(...)', '=' .. i) end \
        for i = 1, 100 do local _, text = pcall(kept[i], s) kept[i] = text note() end \
        assert(#kept[1] > #s and kept[100] == 'not enough memory')";
    for script in [
        messages.to_owned(),
        format!(r"local s = ('\1'):rep(4000) {}", in_coroutines("cmsgpack.unpack(s)")),
        format!(
            "local t = {{}} for _ = 1, 100 do t = {{a = {{a = {{a = {{a = t}}}}}}}} end {}",
            in_coroutines("cjson.encode(t)")
        ),
    ] {
        let mut session = Session::new();
        session.expect("CONFIG SET lua-memory-limit 1mb");
        let reply = session.eval(&format!(
            "local kept, peak = {{}}, 0 local function note() peak = math.max(peak, gcinfo()) end \
            {script} return peak"
        ));
        let peak_kib = reply[1..].parse::<u32>();
        assert!(peak_kib.is_ok_and(|it| (500..=1024).contains(&it)), "{reply}: {script}");
    }
}

#[test]
fn a_deep_result_is_read_with_no_memory_left() {
    let mut session = Session::new();
    session.expect("CONFIG SET lua-memory-limit 1mb");
    let script = "local t, list = {1} for _ = 1, 100 do t = {t} end \
        pcall(function() while true do list = {list} end end) return t";
    assert_eq!(session.eval(script).trim_matches(['[', ']']), ":1");
}

#[test]
fn what_a_library_registers_is_held_to_the_memory_limit() {
    let mut session = Session::new();
    session.expect("CONFIG SET lua-memory-limit 1mb");
    for (count, fields) in
        [(30, "function_name = 'f' .. i, description = s"), (12, "function_name = s .. i")]
    {
        let reply = session.run(&format!(
            "FUNCTION LOAD \"#!lua name=l\\nlocal s = ('x'):rep(50000) for i = 1, {count} do \
            redis.register_function{{callback = function() end, {fields}}} end\"",
        ));
        assert!(reply.starts_with("-ERR Error registering functions: "), "{reply}");
        assert!(reply.contains("not enough memory"), "{reply}");
    }
}

#[test]
fn no_script_can_tune_the_collector() {
    Session::new().expect_scripts(
        r"
        return {collectgarbage('setpause', 1000), collectgarbage('setstepmul', 1)} => [:0, :0]
        return {collectgarbage('setpause\0', 1000), collectgarbage('setstepmul\0x', 1)} => [:0, :0]
        collectgarbage('stop\0') for _ = 1, 20000 do local t = {} end return gcinfo() < 500 => :1
        ",
    );
}

#[test]
fn the_last_of_many_unpacked_values_may_be_deep() {
    with_server_stack(|| {
        Session::new().expect_scripts(
            r"
            return select('#', cmsgpack.unpack(('\1'):rep(7899) .. ('\145'):rep(500) .. '\1')) => :7900
            return select('#', cmsgpack.unpack(('\192'):rep(4095) .. ('\129\1'):rep(999) .. '\1')) => :4096
            return {select(4095, cmsgpack.unpack(('\1'):rep(4095) .. '\2\3\145\4'))} => [:1, :2, :3, [:4]]
            local t = {cmsgpack.unpack_limit('\7' .. ('\1'):rep(5000), 4500)} return {#t, t[1], t[2]} => [:4501, :4500, :7]
            ",
        );
    });
}

#[test]
fn nesting_ends_in_an_error() {
    with_server_stack(|| {
        let mut session = Session::new();
        let cycle = session.eval("local t = {} t[1] = t return t");
        assert_eq!(cycle.trim_matches(['[', ']']), "-ERR reached lua stack limit");
        session.expect_scripts(
            r"
            cjson.encode_max_depth(1e9) local t = {} t.t = t cjson.encode(t) => -ERR Cannot serialise, excessive nesting (1001)
            cjson.decode_max_depth(1e9) cjson.decode(('['):rep(1e5)) => -ERR Found too many nested data structures (1001) at character 1001
            cmsgpack.unpack(('\145'):rep(1e5)) => -ERR stack overflow (in function mp_decode_to_lua_array)
            local t = {} t[1] = t return #cmsgpack.pack(t) => :17
            local function f() return 1 + f() end f() => -ERR stack overflow
            local function f() string.gsub('a', 'a', f) end f() => -ERR C stack overflow
            string.find(('a'):rep(1e6), ('a?'):rep(1e6)) => -ERR pattern too complex
            return string.find('?', ('?'):rep(1e5), 1, true) => nil
            unpack({}, -2^31, 2^31 - 1) => -ERR too many results to unpack
            unpack({}, 0, 2^31 - 1) => -ERR too many results to unpack
            local t = {} for i = 1, 7999 do t[i] = {} end return type((pcall(cmsgpack.pack, 1, 2, unpack(t)))) => boolean
            ",
        );
        let deepest = "local function f(n) if n > 0 then string.gsub('a', 'a', function() f(n - 1) end) \
            else string.find(('a'):rep(9999), ('a?'):rep(9999)) \
            cjson.encode(cjson.decode(('['):rep(1000) .. (']'):rep(1000))) end end f(190) return 1";
        assert_eq!(session.eval(deepest), ":1");
    });
}

#[test]
fn small_scripts_keep_the_state_small() {
    let mut session = Session::new();
    for _ in 0..2000 {
        let reply = session.eval("redis.call('INCR', 'counter') return collectgarbage('count')");
        assert!(reply[1..].parse::<u32>().unwrap() < 100, "{reply} KiB");
    }
}

#[test]
fn a_protected_call_passes_on_any_number_of_results() {
    let mut session = Session::new();
    for count in [0, 19, 20, 100, 7000] {
        let results = format!("unpack({{}}, 1, {count})");
        for call in [
            format!("pcall(unpack, {{}}, 1, {count})"),
            format!("pcall(function() return {results} end)"),
            format!("xpcall(function() return {results} end, type)"),
            format!("coroutine.resume(coroutine.create(function() return {results} end))"),
        ] {
            let reply = session.eval(&format!("return select('#', {call})"));
            assert_eq!(reply, format!(":{}", count + 1), "{call}");
        }
    }
    assert_eq!(session.eval("return {pcall(error, 'no')}"), "[nil, no]");
    assert_eq!(session.eval("return {xpcall(function() error({}) end, type)}"), "[nil, table]");
    assert_eq!(session.eval("return {xpcall(function() return 7 end, type)}"), "[:1, :7]");
}
