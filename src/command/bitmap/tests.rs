use crate::dispatch::testing::Session;

#[test]
fn bits_are_set_and_read() {
    Session::new().expect(
        r"SETBIT k 9 1; SETBIT k 9 1; GET k; GETBIT k 9; GETBIT k 999 => :0; :1; \x00@; :1; :0
         SET n 12; SETBIT n 15 1; GET n => +OK; :0; 13
         SETBIT k 0 2 => -ERR bit is not an integer or out of range
         SETBIT k 4294967296 1 => -ERR bit offset is not an integer or out of range
         GETBIT k -1 => -ERR bit offset is not an integer or out of range",
    );
}

#[test]
fn ranges_are_clamped_as_in_redis() {
    Session::new().expect(
        r#"MSET k foobar empty '' ones "\xff\xff"
         BITCOUNT k; BITCOUNT k 1 1; BITCOUNT k 5 30 BIT; BITCOUNT k -10 -20 => :26; :6; :17; :0
         BITCOUNT k -9223372036854775808 9223372036854775807; BITCOUNT none => :26; :0
         BITCOUNT none 0; BITPOS k 0 1 a x => -ERR syntax error; -ERR syntax error
         BITPOS k 1 -10 -20; BITPOS none 0; BITPOS none 1; BITPOS empty 0 => :1; :0; :-1; :-1
         BITPOS ones 0; BITPOS ones 0 1; BITPOS ones 0 0 -1; BITPOS ones 0 2 => :16; :16; :-1; :-1"#,
    );
}

#[test]
fn counting_and_finding_agree_with_a_walk_over_the_bits() {
    let (mut session, mut random) = (Session::new(), fastrand::Rng::with_seed(1));
    for round in 0..40 {
        let mut bits = [round % 2 == 0; 320];
        (0..round / 4).for_each(|_| bits[random.usize(..320)] ^= true);
        for (index, byte) in bits.chunks(8).enumerate() {
            let byte = byte.iter().fold(0, |byte, &bit| byte * 2 + u32::from(bit));
            session.expect(&format!("BITFIELD k SET u8 #{index} {byte}"));
        }
        for _ in 0..20 {
            let first = random.usize(..320);
            let last = random.usize(first..320);
            let count = bits[first..=last].iter().filter(|&&bit| bit).count();
            let [clear, set] = [false, true]
                .map(|bit| (first..=last).find(|&at| bits[at] == bit).map_or(-1, |at| at as i64));
            let range = format!("{first} {last} BIT");
            session.expect(&format!(
                "BITCOUNT k {range}; BITPOS k 0 {range}; BITPOS k 1 {range} => :{count}; :{clear}; :{set}"
            ));
        }
    }
}

#[test]
fn fields_overflow_as_asked() {
    Session::new().expect(
        "BITFIELD k SET i8 3 127 INCRBY i8 3 1 GET u8 3 GET u3 0 => [:0, :-128, :128, :0]
         BITFIELD k OVERFLOW SAT INCRBY i8 3 -1 OVERFLOW FAIL INCRBY i8 3 -1 => [:-128, nil]
         BITFIELD w SET i64 7 9223372036854775807 INCRBY i64 7 1 => [:0, :-9223372036854775808]
         BITFIELD s OVERFLOW SAT SET u8 0 -1 GET u8 0 SET i8 0 -999 GET i8 0 => [:0, :255, :-1, :-128]
         BITFIELD s OVERFLOW SAT SET i8 0 -9223372036854775808 GET i8 0 => [:-128, :127]
         BITFIELD f OVERFLOW FAIL SET u2 100 9; STRLEN f => [nil]; :13
         BITFIELD none GET u8 0; BITFIELD none; EXISTS none => [:0]; []; :0
         BITFIELD k GET i8 #2305843009213693952 => -ERR bit offset is not an integer or out of range
         BITFIELD_RO k SET i8 0 1 => -ERR BITFIELD_RO only supports the GET subcommand",
    );
}

#[test]
fn operations_pad_short_sources_with_zeros() {
    let mut session = Session::new();
    session.expect(r#"MSET a "\xf0\x81" b "\xcc" c "\xaa\x80\x01""#);
    for (operation, result) in [
        ("AND", r"\x80\x00\x00"),
        ("OR", r"\xfe\x81\x01"),
        ("XOR", r"\x96\x01\x01"),
        ("DIFF", r"\x10\x01\x00"),
        ("DIFF1", r"\x0e\x00\x01"),
        ("ANDOR", r"\xe0\x80\x00"),
        ("ONE", r"\x16\x01\x01"),
    ] {
        session.expect(&format!("BITOP {operation} d a b c; GET d => :3; {result}"));
    }
    session.expect(
        r"BITOP NOT d a; GET d; BITOP OR d none; EXISTS d => :2; \x0f~; :0; :0
         BITOP NOT d a b => -ERR BITOP NOT must be called with a single source key.
         BITOP diff d a => -ERR BITOP DIFF must be called with at least two source keys.",
    );
}

#[test]
fn only_changes_are_logged_and_in_words_that_redis_7_knows() {
    let mut session = Session::new();
    for (requests, effects) in [
        ("SETBIT k 1 0; SETBIT k 1 0; SETBIT k 1 1; SETBIT k 1 1", "SETBIT k 1 0; SETBIT k 1 1"),
        ("BITFIELD k SET u8 0 64 INCRBY u8 0 0; BITOP OR d none", ""),
        ("BITFIELD f OVERFLOW FAIL SET u1 0 2", "BITFIELD f OVERFLOW FAIL SET u1 0 2"),
        ("BITOP OR d k; BITOP ONE d k f; BITOP ONE d none", "BITOP OR d k; SET d @; DEL d"),
    ] {
        session.expect(requests);
        assert_eq!(session.effects(), effects, "{requests}");
    }
}

#[test]
fn bits_are_the_same_across_the_chunks_of_a_big_string() {
    const _: () = assert!(crate::value::string::CHUNK_BYTES * 8 == 262_144);
    Session::new().expect(
        "BITFIELD a SET u16 262136 65535 SET u8 800000 1 => [:0, :0]
         STRLEN a; BITCOUNT a; BITCOUNT a 262140 262147 BIT => :100001; :17; :8
         BITPOS a 1; BITPOS a 0 32767; BITPOS a 1 32769 => :262136; :262152; :800007
         BITFIELD_RO a GET u8 262140 GET u8 800004; GETBIT a 262144 => [:255, :16]; :1
         BITOP NOT b a; BITCOUNT b; BITPOS b 0 => :100001; :799991; :262136
         COPY b c; SETBIT c 262144 1; GETBIT b 262144 => :1; :0; :0
         BITOP AND d a c; BITCOUNT d; BITPOS d 1 => :100001; :1; :262144
         BITOP ONE d a c; BITCOUNT d; BITPOS d 0 => :100001; :800007; :262144
         SETRANGE c 32766 abcd; APPEND c end; GETRANGE c 32767 32768 => :100001; :100004; bc
         GETRANGE c -3 -1; GETRANGE b -1 -2 => end; \"\"",
    );
}
