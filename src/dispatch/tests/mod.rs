mod admission;
mod busy;
mod mass_expiry;
mod memory_limit;
mod pace;
mod peer_writes;
mod reply_limits;
mod waiters;
