//! Logging why handshakes fail, at a rate that no crowd can raise.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const PERIOD: Duration = Duration::from_secs(60);
const REASONS_PER_PERIOD: usize = 10;

/// Warns of each reason once in a period, so that a common one does not hide a rare one.
#[derive(Default)]
pub struct FailureLog(Mutex<Recent>);

#[derive(Default)]
struct Recent {
    period_end: Option<Instant>,
    reasons: Vec<String>,
    /// The failures since the last warning.
    unreported: u64,
}

impl FailureLog {
    pub fn record(&self, address: &str, error: &io::Error) {
        // A health check connects and hangs up. Nobody was refused.
        let is_refusal = matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::TimedOut);
        let reason = error.to_string();
        let unreported =
            if is_refusal { self.0.lock().admit(&reason, Instant::now()) } else { None };
        let message = format_args!("The TLS handshake with {address} failed: {reason}");
        match unreported {
            None => tracing::debug!("{message}"),
            Some(0) => tracing::warn!("{message}"),
            Some(count) => tracing::warn!("{message} ({count} more failed since the last warning)"),
        }
    }
}

impl Recent {
    /// If this failure earns a warning, returns how many before it did not.
    fn admit(&mut self, reason: &str, now: Instant) -> Option<u64> {
        if self.period_end.is_none_or(|end| now >= end) {
            (self.period_end, self.reasons) = (Some(now + PERIOD), Vec::new());
        }
        if self.reasons.len() == REASONS_PER_PERIOD || self.reasons.iter().any(|old| old == reason)
        {
            self.unreported += 1;
            return None;
        }
        self.reasons.push(reason.into());
        Some(std::mem::take(&mut self.unreported))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_has_few_warnings_and_the_next_counts_the_rest() {
        let (mut recent, start) = (Recent::default(), Instant::now());
        let admitted = ["a", "a", "b"].map(|reason| recent.admit(reason, start));
        assert_eq!(admitted, [Some(0), None, Some(1)]);
        let warnings = (0..100).filter_map(|number| recent.admit(&number.to_string(), start));
        assert_eq!(warnings.count(), REASONS_PER_PERIOD - 2);
        assert_eq!(recent.admit("a", start + PERIOD), Some(92));
    }
}
