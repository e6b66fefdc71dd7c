//! The path of a request: admission, execution, and the reply.
//!
//! Requests have six origins, and a file for each: a client's [`batch`], a [`transaction`], a
//! [`script`], a [`blocked`] command, a [`replay`] of the log and the stream of a [`primary`]. Each puts
//! its requests through [`admission`] and then [`execution`]. While a script holds the engine, [`busy`]
//! answers clients.
//!
//! Nothing here knows a command by its name. All that differs between them is in their rows.

mod admission;
mod batch;
mod blocked;
mod busy;
mod execution;
mod lookahead;
mod observation;
mod prefetch;
mod primary;
mod refusal;
mod replay;
mod script;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod transaction;
mod upkeep;

pub use batch::{Flow, SLICE_US, run_batch};
pub use blocked::serve_waiters;
pub use busy::BusyClient;
pub use lookahead::{Lookahead, look_ahead};
pub use prefetch::BATCH_REQUESTS;
pub use primary::{Interruption, run_stream};
pub use replay::{ReplayError, replay, replay_refusal};
pub use upkeep::upkeep;

pub use crate::command::Answer;
