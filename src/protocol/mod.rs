//! RESP2 and RESP3: requests in, replies out.

pub mod error;
mod input;
mod reply;
mod request;

pub use input::{Input, InputLimits, MAX_UNAUTHENTICATED_BYTES, ProtocolError};
pub use reply::{Protocol, Reply};
pub use request::{OwnedRequest, Request};
