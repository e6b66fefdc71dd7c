use super::*;

#[test]
fn scores_take_the_forms_of_strtod() {
    for (text, value) in [
        ("+1", 1.0),
        (".5", 0.5),
        ("5.", 5.0),
        ("1E+2", 100.0),
        ("-0", -0.0),
        ("0e999", 0.0),
        ("0x10", 16.0),
        ("-0X1p3", -8.0),
        ("0x.8", 0.5),
        ("4e-324", 5e-324),
        ("+INF", f64::INFINITY),
        ("-Infinity", f64::NEG_INFINITY),
    ] {
        assert_eq!(
            parse_double(text.as_bytes()).map(f64::to_bits),
            Some(value.to_bits()),
            "{text}"
        );
    }
    for text in "| 1|1 |.|1e|0x|infin|nan|1e400|2e-324|1\0|+-1|1_0|0x1p99999999999".split('|') {
        assert_eq!(parse_double(text.as_bytes()), None, "{text}");
    }
}

#[test]
fn bounds_are_more_lenient_than_scores() {
    for (text, value) in [("", 0.0), ("1\0x", 1.0), ("1e400", f64::INFINITY), ("1e-400", 0.0)] {
        assert_eq!(parse_double_leniently(text.as_bytes()), Some(value), "{text}");
    }
    for text in [" 1", "1 ", "0x10", "nan"] {
        assert_eq!(parse_double_leniently(text.as_bytes()), None, "{text}");
    }
}

#[test]
fn doubles_switch_to_exponents_where_redis_does() {
    let texts = "0 -0 inf -inf 1.5 -1234.56789012 1.234567123456789e+6 4611686018427387904 \
        4611686018427389000 5e+18 123456789012345680000 1.23456789e+23 99999999999999990000000 0.000001 1e-7 1.5e-6 \
        0.0012345678901234567 1.2345678e-4 5e-324 -1.7976931348623157e+308";
    for text in texts.split(' ') {
        assert_eq!(str::from_utf8(&format_double(text.parse().unwrap())), Ok(text));
    }
    assert_eq!(&*format_double(-f64::NAN), b"nan");
}

#[test]
fn every_double_reads_back_exactly() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let everyday = random.f64() * 10_f64.powi(random.i32(-9..27));
        for value in [f64::from_bits(random.u64(..)), -everyday] {
            let expected = (!value.is_nan()).then_some(value.to_bits());
            assert_eq!(parse_double(&format_double(value)).map(f64::to_bits), expected);
        }
    }
}

fn sum(left: &str, right: &str) -> Option<String> {
    let [left, right] = [left, right].map(|text| Extended::parse(text.as_bytes()).unwrap());
    left.checked_add(right).map(Extended::to_text)
}

#[test]
fn extended_sums_have_the_digits_of_a_long_double() {
    assert_eq!(sum("10.5", "0.1").unwrap(), "10.6");
    assert_eq!(sum("inf", "-inf"), None);
    assert_eq!(sum("1e4932", "1e4932"), None);
    for (text, expected) in [
        ("-0", "0"),
        ("-1e-20", "0"),
        ("1e-4940", "0"),
        ("-0x1p3", "-8"),
        ("1e17", "100000000000000000"),
        ("1e19", "10000000000000000000"),
        ("1234.56789012", "1234.56789012000000005"),
        ("0.0012345678901234567", "0.00123456789012346"),
        ("0x1p-18", "0.00000381469726562"),
        ("0x3p-18", "0.00001144409179688"),
        ("123456789e17", "12345678899999999999868928"),
    ] {
        assert_eq!(sum("0", text).unwrap(), expected);
    }
    let huge = sum("0", "1e400").unwrap();
    assert!(huge.len() == 401 && huge.starts_with("1000000000000000000028188068394758651458"));
    for text in ["", " 1", "nan", "1e5000", "1e-5000", "1e-99999999999", &"0".repeat(5120)] {
        assert_eq!(Extended::parse(text.as_bytes()), None);
    }
}

#[test]
fn plain_decimals_round_as_those_with_an_exponent_do() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5_000 {
        let mut text: String = (0..random.usize(1..42)).map(|_| random.digit(10)).collect();
        text.insert(random.usize(..=text.len()), '.');
        text.insert_str(0, if random.bool() { "-" } else { "" });
        let general = Extended::parse(format!("{text}e0").as_bytes());
        assert_eq!(Extended::parse(text.as_bytes()), general, "{text}");
    }
}

#[test]
fn no_text_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    let parts = ["0", "1", "99999", ".", "e", "p", "-", "+", "0x", "f", "inf", "\u{e9}"];
    for _ in 0..20_000 {
        let text: String = (0..random.usize(..8)).map(|_| random.choice(parts).unwrap()).collect();
        let (double, extended) = (parse_double(text.as_bytes()), Extended::parse(text.as_bytes()));
        assert!(double.is_none() || extended.is_some(), "{text}");
    }
}
