//! A server process with a scratch folder and a port, which outlive its restarts.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};
use tempfile::TempDir;

use super::port::ReservedPort;
use super::{Client, PATIENCE, wait_until};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_perdura");

/// A server, running or not. It is killed when dropped.
pub struct Server {
    /// What to run: the program, and whatever comes before the flags, such as a config file.
    pub command: Vec<String>,
    /// The data folder.
    pub dir: PathBuf,
    pub port: u16,
    reserved_port: ReservedPort,
    root: TempDir,
    process: Option<Child>,
}

impl Server {
    pub fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        let dir = root.path().join("data");
        fs::create_dir(&dir).unwrap();
        let reserved_port = ReservedPort::new();
        let (command, port) = (vec![PROGRAM.into()], reserved_port.number);
        Self { command, dir, port, reserved_port, root, process: None }
    }

    /// Changes `port` to another that is free. A running process is not told.
    pub fn take_new_port(&mut self) {
        self.reserved_port = ReservedPort::new();
        self.port = self.reserved_port.number;
    }

    /// A new server, started with these flags, and a client of it.
    #[track_caller]
    pub fn started(flags: &str) -> (Self, Client) {
        let mut server = Self::new();
        let client = server.start(flags);
        (server, client)
    }

    /// Starts it with no `save` rules and then these flags, and waits until its data is loaded.
    #[track_caller]
    pub fn start(&mut self, flags: &str) -> Client {
        self.try_start(flags).unwrap_or_else(|log| panic!("the server did not start:\n{log}"))
    }

    /// The error is all that the server printed before it exited. A running one is killed first.
    pub fn try_start(&mut self, flags: &str) -> Result<Client, String> {
        self.spawn(flags);
        let mut client = None;
        wait_until("the server is ready or has exited", || {
            client = UnixStream::connect(self.socket_path()).ok().map(Client::new);
            let reply = client.as_mut().and_then(|client| client.try_run("DBSIZE").ok());
            // NOAUTH and NOPERM come before LOADING.
            let is_loading = |reply: String| {
                reply.starts_with("-LOADING")
                    || (reply.starts_with("-NO") && !self.log().contains("Ready to accept"))
            };
            client.take_if(|_| reply.is_none_or(is_loading));
            client.is_some() || self.process.as_mut().unwrap().try_wait().unwrap().is_some()
        });
        client.map(|_| self.client()).ok_or_else(|| self.log())
    }

    /// Starts the process, and waits for nothing.
    pub fn spawn(&mut self, flags: &str) {
        self.kill();
        let log = File::create(self.scratch("log")).unwrap();
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).args([
            "--bind",
            "127.0.0.1",
            "--port",
            &self.port.to_string(),
        ]);
        command.arg("--dir").arg(&self.dir).arg("--unixsocket").arg(self.socket_path());
        command
            .args(["--save", "", "--enable-debug-command", "yes"])
            .args(flags.split_whitespace());
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        self.process = Some(command.spawn().unwrap());
    }

    pub fn client(&self) -> Client {
        Client::new(self.connect())
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        stream
    }

    pub fn socket_path(&self) -> PathBuf {
        self.scratch("socket")
    }

    /// A path beside the data folder.
    pub fn scratch(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    /// All that the latest process has printed.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.scratch("log")).unwrap()).into_owned()
    }

    /// The most memory that the process has had.
    pub fn peak_resident_bytes(&self) -> usize {
        let path = format!("/proc/{}/status", self.process.as_ref().unwrap().id());
        let status = fs::read_to_string(path).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        peak.unwrap().trim().parse::<usize>().unwrap() * 1024
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.process.as_ref().unwrap()), signal).unwrap();
    }

    /// Suspends it until `SIGCONT`. Its threads run on for a while after the signal, so this waits.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
        let pid = Pid::from_child(self.process.as_ref().unwrap());
        let (_, status) = waitpid(Some(pid), WaitOptions::UNTRACED).unwrap().unwrap();
        assert!(status.stopped(), "{}", self.log());
    }

    /// Stops it cleanly.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        assert!(self.wait_for_exit().success(), "{}", self.log());
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        let process = self.process.as_mut().unwrap();
        wait_until("the server exits", || process.try_wait().unwrap().is_some());
        process.wait().unwrap()
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    /// Every file under the data folder, by relative path.
    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        fn collect(root: &Path, folder: &Path, files: &mut BTreeMap<String, Vec<u8>>) {
            for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                if path.is_dir() {
                    collect(root, &path, files);
                } else {
                    let name = path.strip_prefix(root).unwrap().display().to_string();
                    files.insert(name, fs::read(path).unwrap());
                }
            }
        }
        let mut files = BTreeMap::new();
        collect(&self.dir, &self.dir, &mut files);
        files
    }

    /// The path of the last file, by name, whose name ends so.
    #[track_caller]
    pub fn file_ending(&self, suffix: &str) -> PathBuf {
        let name = self.files().into_keys().rfind(|name| name.ends_with(suffix));
        self.dir.join(name.unwrap_or_else(|| panic!("no file ends with {suffix}")))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
