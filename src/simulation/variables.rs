//! The environment variables that steer a long run.

pub fn number_from(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect("a number"))
}

/// `SIMULATION_TRACE` shows every request, reply and I/O call, and the server's own log.
pub fn trace_if_asked() {
    if std::env::var_os("SIMULATION_TRACE").is_some() {
        let format = tracing_subscriber::fmt().without_time().with_target(false);
        format.with_max_level(tracing::Level::TRACE).init();
    }
}
