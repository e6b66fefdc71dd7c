//! The expected values are those of Redis 8.6.

use crate::dispatch::testing::Session;

#[test]
fn json() {
    Session::new().expect_scripts(
        r#"
        return cjson.encode({1, -0.5, 1e15, 2^53, 1e-5, 1/3, true, cjson.null, {}}) => [1,-0.5,1e+15,9.007199254741e+15,1e-05,0.33333333333333,true,null,{}]
        return cjson.encode({a='/\n\127\200'}) => {\"a\":\"\\/\\n\\u007f\xc8\"}
        return cjson.encode({[1]=1, [4]=2}) .. cjson.encode({[0.5]=1}) => [1,null,null,2]{\"0.5\":1}
        return cjson.encode({[20]=1}) => -ERR Cannot serialise table: excessively sparse array
        return cjson.encode(0/0) => -ERR Cannot serialise number: must not be NaN or Inf
        return cjson.encode({[{}]=1}) => -ERR Cannot serialise table: table key must be a number or string
        return cjson.decode(' [1e2, -0x10, "a\\u00e9\\ud83d\\ude00\\t", false, [true]] ') => [:100, :-16, a\xc3\xa9\xf0\x9f\x98\x80\t, nil, [:1]]
        return cjson.decode('{"a": null}').a == cjson.null => :1
        return cjson.decode('{"a":}') => -ERR Expected value but found T_OBJ_END at character 6
        return cjson.decode('[1 2]') => -ERR Expected comma or array end but found T_NUMBER at character 4
        return cjson.decode('"\\ud800"') => -ERR Expected value but found invalid unicode escape code at character 2
        return {pcall(cjson.decode, 'x')} => [nil, Expected value but found invalid token at character 1]
        local c = cjson.new() c.decode_array_with_array_mt(true) return c.encode(c.decode('[]')) => []
        return cjson.encode(cjson.decode('[]')) => {}
        "#,
    );
}

#[test]
fn message_pack() {
    Session::new().expect_scripts(
        r"
        return cmsgpack.pack({}, {a=true}, 127, 128, -32, -33, -129, 65536) => \x90\x81\xa1a\xc3\x7f\xcc\x80\xe0\xd0\xdf\xd1\xff\x7f\xce\x00\x01\x00\x00
        return cmsgpack.pack(1.5, 0.1, type) => \xca?\xc0\x00\x00\xcb?\xb9\x99\x99\x99\x99\x99\x9a\xc0
        return cmsgpack.unpack(cmsgpack.pack({-2^40, 2^53, -2^31, {'a'}})) => [:-1099511627776, :9007199254740992, :-2147483648, [a]]
        local t = {} for i = 1, 70000, 1000 do t[i] = ('x'):rep(i) end return #cmsgpack.unpack(cmsgpack.pack(t))[69001] => :69001
        return {cmsgpack.unpack_one('\1\2')} => [:1, :1]
        return {cmsgpack.unpack_limit('\1\2\3', 2, 1)} => [:-1, :2, :3]
        return cmsgpack.unpack('\221\255\255\255\255') => -ERR Missing bytes in input.
        return cmsgpack.unpack('\193') => -ERR Bad data format in input.
        return cmsgpack.unpack('\129\192\1') => -ERR table index is nil
        ",
    );
}

#[test]
fn structures() {
    Session::new().expect_scripts(
        r"
        return struct.pack('>Hi3<hsc2x', 1, -2, 3, 'a', 'bcd') => \x00\x01\xff\xff\xfe\x03\x00a\x00bc\x00
        return {struct.unpack('>i3Bc0s', '\255\255\254\2abc\0')} => [:-2, ab, c, :9]
        return {struct.unpack('df', struct.pack('df', 3, -4))} => [:3, :-4, :13]
        return {struct.size('bi'), struct.size('!bd'), struct.size('!2bi')} => [:5, :16, :6]
        return struct.unpack('i', 'a') => -ERR bad argument #2 to 'unpack' (data string too short)
        return struct.unpack('b', 'a', 2^62) => -ERR bad argument #2 to 'unpack' (data string too short)
        return struct.pack('I2147483648', 1) => -ERR integral size overflow
        ",
    );
}

#[test]
fn bits_and_random_numbers() {
    Session::new().expect_scripts(
        "
        return {bit.tobit(2^32 + 1.5), bit.band('3', 5), bit.bxor(1, 2, 4), bit.bnot(0)} => [:2, :1, :7, :-1]
        return {bit.lshift(1, 33), bit.rshift(-1, 28), bit.arshift(-16, 2), bit.ror(1, 1)} => [:2, :15, :-4, :-2147483648]
        return {bit.tohex(255), bit.tohex(255, -3), bit.tohex(65535, -2^31)} => [000000ff, 0FF, 0000FFFF]
        return bit.band({}) => -ERR bad argument #1 to 'band' (number expected, got table)
        return tostring(math.random()) => 0.39646477363839
        math.randomseed(10) return {tostring(math.random()), math.random(1000000)} => [0.87885112309775, :795807]
        return math.random(0) => -ERR bad argument #1 to 'random' (interval is empty)
        ",
    );
}

#[test]
fn any_input_gives_values_or_a_message() {
    let script = r#"
        local function noise(alphabet)
            local picks = {}
            for i = 1, math.random(12) do
                local at = math.random(#alphabet)
                picks[i] = alphabet:sub(at, at)
            end
            return table.concat(picks)
        end
        local function check(succeeded, failure) assert(succeeded or type(failure) == 'string') end
        local bytes = ''
        for byte = 0, 255 do bytes = bytes .. string.char(byte) end
        math.randomseed(1)
        for _ = 1, 2000 do
            local format = noise('<>!bHlIifdxcs0139 ')
            check(pcall(cjson.decode, noise('[]{},:"\\ud80-+.ex1nif')))
            check(pcall(cmsgpack.unpack_limit, noise(bytes), math.random(0, 3), math.random(-1, 3)))
            check(pcall(struct.unpack, format, noise(bytes), math.random(-1, 14)))
            check(pcall(struct.pack, format, -1e300, 0/0, 1e300, noise(bytes)))
        end
        return 1"#;
    assert_eq!(Session::new().eval(script), ":1");
}

#[test]
fn json_numbers_are_written_as_c_writes_them() {
    let script = r"
        local json = cjson.new()
        math.randomseed(2)
        for _ = 1, 5000 do
            local precision, digits = math.random(14), math.random(0, 16)
            local number = math.floor(math.random() * 10^digits) / 10^math.random(-3, 20)
            number = math.random(2) == 1 and number or -number
            json.encode_number_precision(precision)
            local expected = string.format('%.' .. precision .. 'g', number)
            if json.encode(number) ~= expected then return expected end
            if json.decode(expected) ~= expected + 0 then return expected end
            if tostring(number) ~= number .. '' or tonumber(expected) ~= expected + 0 then return expected end
        end
        return 1";
    assert_eq!(Session::new().eval(script), ":1");
}

#[test]
fn decoded_tables_are_laid_out_as_if_they_had_grown() {
    let script = r#"
        local function layout(table)
            local keys = ''
            table[2], table[7] = nil, 1
            for key in pairs(table) do keys = keys .. key .. ' ' end
            return keys .. #table
        end
        local array, object, members = {}, {}, {}
        for count = 1, 40 do
            array[count], object['k' .. count], members[count] = 1, 1, '"k' .. count .. '":1'
            local grown_array, grown_object = {}, {}
            for i = 1, count do grown_array[i], grown_object['k' .. i] = 1, 1 end
            local expected = layout(grown_array)
            assert(layout(cjson.decode(cjson.encode(array))) == expected)
            assert(layout(cmsgpack.unpack(cmsgpack.pack(array))) == expected)
            assert(layout(cjson.decode('{' .. table.concat(members, ',') .. '}')) == layout(grown_object))
            assert(cmsgpack.unpack(cmsgpack.pack(object))['k' .. count] == 1)
        end
        return 1"#;
    assert_eq!(Session::new().eval(script), ":1");
}

#[test]
fn shortcuts_answer_as_the_standard_functions_do() {
    Session::new().expect_scripts(
        "
        return {type(nil), type(true), type(cjson.null), type(1), type(''), type({}), type(type)} => [nil, boolean, userdata, number, string, table, function]
        return type(coroutine.create(function() end)) => thread
        return type() => -ERR bad argument #1 to 'type' (value expected)
        return {tostring(tonumber('-0')), tostring(1e14 - 1), tostring(1e14), tonumber('10', 16)} => [-0, 99999999999999, 1e+14, :16]
        return {pcall(error, {err='E text'})} => [nil, E text]
        return select(2, pcall(error, {err=1, 'kept'})) => [kept]
        return {pcall(unpack, {{err='E text'}, 2})} => [:1, -E text, :2]
        ",
    );
}
