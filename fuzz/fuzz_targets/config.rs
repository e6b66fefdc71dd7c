//! A settings file gives an error of one line, or else settings that `CONFIG REWRITE` keeps.

#![no_main]

use perdura::fuzzing::Config;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [style, file @ ..] = input else { return };
    let is_toml = style & 1 != 0;
    match Config::parse(file, is_toml) {
        Err(error) => assert!(!error.contains(char::is_control), "{error:?}"),
        Ok(_) if style & 2 != 0 => check_rewrite(&Config::default(), file, is_toml),
        Ok(config) => check_rewrite(&config, b"", style & 4 != 0),
    }
});

fn check_rewrite(config: &Config, file: &[u8], is_toml: bool) {
    let rewritten = config.rewrite(file, is_toml).expect("the file can be rewritten");
    let reloaded = Config::parse(&rewritten, is_toml);
    assert_eq!(reloaded.as_ref(), Ok(config), "{}", rewritten.escape_ascii());
}
