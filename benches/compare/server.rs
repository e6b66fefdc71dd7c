//! A server process with a scratch folder.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use tempfile::TempDir;

use crate::client::Client;

const START_PATIENCE: Duration = Duration::from_secs(600);

pub fn name_of(program: &Path) -> String {
    program.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// It is killed when dropped.
pub struct Server {
    pub port: u16,
    program: PathBuf,
    flags: String,
    folder: TempDir,
    process: Option<Child>,
}

impl Server {
    /// Starts it with no log and no `save` rules, and then these flags.
    pub fn start(program: &Path, flags: &str) -> io::Result<(Self, Client)> {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let (program, flags, folder) = (program.into(), flags.into(), tempfile::tempdir()?);
        let mut server = Self { port, program, flags, folder, process: None };
        server.resume().map(|client| (server, client))
    }

    /// Starts the process, and waits until its data is loaded.
    pub fn resume(&mut self) -> io::Result<Client> {
        let mut command = Command::new(&self.program);
        command.args(["--bind", "127.0.0.1", "--save", "", "--appendonly", "no"]);
        command.args(["--port", &self.port.to_string(), "--dir"]).arg(self.folder.path());
        command.args(self.flags.split_whitespace()).stdout(Stdio::null());
        let (process, started) = (self.process.insert(command.spawn()?), Instant::now());
        loop {
            let attempt = Client::connect(self.port)
                .and_then(|mut client| client.call("DBSIZE").map(|_| client));
            if attempt.is_ok()
                || process.try_wait()?.is_some()
                || started.elapsed() > START_PATIENCE
            {
                return attempt;
            }
            thread::sleep(Duration::from_millis(5));
        }
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn kill(&mut self) -> io::Result<()> {
        let Some(mut process) = self.process.take() else { return Ok(()) };
        process.kill()?;
        process.wait().map(drop)
    }

    /// The resident memory of the process, without any child.
    pub fn resident_bytes(&self) -> io::Result<f64> {
        self.status("VmRSS")
    }

    /// The part of that which no file backs.
    pub fn anonymous_bytes(&self) -> io::Result<f64> {
        self.status("RssAnon")
    }

    pub fn peak_resident_bytes(&self) -> io::Result<f64> {
        self.status("VmHWM")
    }

    pub fn id(&self) -> io::Result<u32> {
        Ok(self.process.as_ref().ok_or(io::ErrorKind::NotFound)?.id())
    }

    fn status(&self, field: &str) -> io::Result<f64> {
        read_size(&format!("/proc/{}/status", self.id()?), field)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Err(error) = self.kill() {
            eprintln!("Cannot stop {}: {error}", self.program.display());
        }
    }
}

/// The whole machine's anonymous memory. It counts the pages that a fork has had copied, and
/// unlike a process's memory map, reading it holds nobody up.
pub fn anonymous_bytes() -> io::Result<f64> {
    read_size("/proc/meminfo", "AnonPages")
}

fn read_size(path: &str, field: &str) -> io::Result<f64> {
    let text = fs::read_to_string(path)?;
    let line = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    let kibibytes = line.and_then(|line| line.split_whitespace().next()?.parse::<f64>().ok());
    Ok(1024.0 * kibibytes.ok_or(io::Error::other(format!("{path} has no {field}")))?)
}
