mod admission;
mod busy;
mod memory_limit;
