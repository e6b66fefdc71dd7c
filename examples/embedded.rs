//! Counts its own runs in a server that it carries inside it: `cargo run --example embedded FOLDER`.

use redis::Commands;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = std::env::args().nth(1).ok_or("name a folder for the data")?;
    std::fs::create_dir_all(&folder)?;
    let server = perdura::Server::start(["--dir", &folder, "--appendfsync", "always"])?;

    let mut client = redis::Client::open(("127.0.0.1", server.port()))?.get_connection()?;
    let runs: u64 = client.incr("runs", 1)?;
    println!("This is run {runs}.");

    Ok(server.stop()?)
}
