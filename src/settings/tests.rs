use super::*;

#[test]
fn every_value_reads_back_as_itself() {
    let defaults = Settings::default();
    for row in table::ROWS {
        let mut settings = defaults.clone();
        (row.set)(&mut settings, &(row.get)(&defaults)).unwrap();
        assert_eq!(settings, defaults, "{}", row.names[0]);
    }
}
