//! RESP2 and RESP3: requests in, replies out.

mod blob;
pub mod error;
mod input;
mod reply;
mod request;
mod rope;
mod stream;

pub use blob::Blob;
pub use input::{Input, InputLimits, MAX_UNAUTHENTICATED_BYTES, ProtocolError};
pub use reply::{Protocol, Reply};
pub use request::{OwnedRequest, Request};
pub use rope::{MIN_SHARED_BYTES, Rope};
pub use stream::{StreamInput, StreamLimits, Unit};
