//! An open-loop load: requests leave on a schedule, whether or not replies come back, and latency
//! counts from when a request was due. A stall therefore shows in every request that it delays.

use std::io::{self, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::client::{Client, encode, key};
use crate::server::{Server, anonymous_bytes};

/// Requests leave in a bunch this often.
const TICK: Duration = Duration::from_micros(500);
/// The load runs this long before and after what is measured.
pub const MARGIN: Duration = Duration::from_secs(1);

/// Notes how much memory is in use.
pub type Sampler<'a> = &'a mut dyn FnMut() -> io::Result<()>;

/// What to ask for.
#[derive(Clone, Copy)]
pub struct Load {
    pub keys: u64,
    /// Requests a second.
    pub rate: u64,
    pub value: fn(u64) -> Vec<u8>,
}

/// What happened while a job ran. Times are seconds from its start.
pub struct Trace {
    started: Instant,
    pub seconds: f64,
    /// When each request was due, and its latency in milliseconds.
    pub latencies: Vec<Sample>,
    /// When memory was read, and by how many megabytes it had grown.
    pub extra_memory: Vec<Sample>,
}

/// A figure at some time.
#[derive(Clone, Copy)]
pub struct Sample {
    pub seconds: f32,
    pub value: f32,
}

impl Trace {
    /// The latency, in milliseconds, that each share of the job's requests stayed within.
    pub fn percentiles<const N: usize>(&self, shares: [f64; N]) -> [f32; N] {
        let during =
            self.latencies.iter().filter(|it| (0.0..self.seconds as f32).contains(&it.seconds));
        let mut sorted = Vec::from_iter(during.map(|sample| sample.value));
        sorted.sort_by(f32::total_cmp);
        let at = |share| sorted.get(((sorted.len().max(1) - 1) as f64 * share) as usize).copied();
        shares.map(|share| at(share).unwrap_or(f32::NAN))
    }

    pub fn peak_extra_megabytes(&self) -> f32 {
        self.extra_memory.iter().map(|sample| sample.value).fold(0.0, f32::max)
    }
}

impl Load {
    pub fn fill(self, client: &mut Client) -> io::Result<()> {
        client.pipe(self.keys, |out, number| {
            encode(out, &[b"SET", &key(number), &(self.value)(number)])
        })
    }

    /// Runs the load while the server does what `command` starts or, with none, for five seconds.
    pub fn during(self, server: &Server, command: Option<&str>) -> io::Result<Trace> {
        let mut control = Client::connect(server.port)?;
        self.beside(server, anonymous_bytes, |sample| match command {
            Some(command) => control.call(command).and_then(|_| control.await_idle(sample)),
            None => {
                thread::sleep(Duration::from_secs(5));
                Ok(())
            }
        })
    }

    /// Runs the load beside `job`, which has `used_bytes` noted by calling what it is given.
    pub fn beside(
        self,
        server: &Server,
        used_bytes: impl Fn() -> io::Result<f64>,
        job: impl FnOnce(Sampler<'_>) -> io::Result<()>,
    ) -> io::Result<Trace> {
        let mut client = Client::connect(server.port)?;
        let (sender, is_over) = (client.sender()?, AtomicBool::new(false));
        // Touched now, so that filling it does not count as the server's memory.
        let mut arrivals = vec![Duration::MAX; 60 * self.rate as usize];
        arrivals.clear();
        let origin = Instant::now();
        let (sent, received, job) = thread::scope(|scope| {
            let sending = scope.spawn(|| self.send(sender, origin, &is_over));
            let receiving = scope.spawn(|| {
                loop {
                    match client.receive() {
                        Ok(_) => arrivals.push(origin.elapsed()),
                        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
                        Err(error) => return Err(error),
                    }
                }
            });
            let job = watch(used_bytes, job);
            is_over.store(true, Ordering::Relaxed);
            (sending.join().expect("no panic"), receiving.join().expect("no panic"), job)
        });
        let (sent, mut trace) = (sent?, received.and(job)?);
        // A server that died or hung up would otherwise be judged by the replies that it gave.
        if arrivals.len() as u64 != sent {
            return Err(io::Error::other(format!("{} replies to {sent} requests", arrivals.len())));
        }
        let started = trace.started;
        let latency = |(number, arrival): (u64, &Duration)| {
            let due = self.due(number);
            let since_start = due.as_secs_f32() - (started - origin).as_secs_f32();
            Sample { seconds: since_start, value: arrival.saturating_sub(due).as_secs_f32() * 1e3 }
        };
        trace.latencies = (0..).zip(&arrivals).map(latency).collect();
        Ok(trace)
    }

    fn due(self, request: u64) -> Duration {
        let ticks_per_second = 1_000_000 / TICK.as_micros() as u64;
        TICK * (request * ticks_per_second / self.rate) as u32
    }

    /// Returns the number of requests.
    fn send(self, mut stream: TcpStream, origin: Instant, is_over: &AtomicBool) -> io::Result<u64> {
        let (mut random, mut next, mut bytes) = (fastrand::Rng::with_seed(1), 0, Vec::new());
        while !is_over.load(Ordering::Relaxed) {
            thread::sleep(self.due(next).saturating_sub(origin.elapsed()));
            let now = origin.elapsed();
            bytes.clear();
            while self.due(next) <= now {
                let name = key(random.u64(..self.keys));
                match next % 2 {
                    0 => encode(&mut bytes, &[b"GET", &name]),
                    _ => {
                        encode(&mut bytes, &[b"SET", &name, &(self.value)(random.u64(..self.keys))])
                    }
                }
                next += 1;
            }
            stream.write_all(&bytes)?;
        }
        stream.shutdown(Shutdown::Write).map(|()| next)
    }
}

/// Returns a trace that lacks only the latencies.
fn watch(
    used_bytes: impl Fn() -> io::Result<f64>,
    job: impl FnOnce(Sampler<'_>) -> io::Result<()>,
) -> io::Result<Trace> {
    thread::sleep(MARGIN);
    let (baseline, started, mut extra_memory) = (used_bytes()?, Instant::now(), Vec::new());
    let mut sample = || {
        let megabytes = (used_bytes()? - baseline) / 1e6;
        extra_memory
            .push(Sample { seconds: started.elapsed().as_secs_f32(), value: megabytes as f32 });
        Ok(())
    };
    sample()?;
    job(&mut sample)?;
    let seconds = started.elapsed().as_secs_f64();
    for _ in 0..50 {
        sample()?;
        thread::sleep(MARGIN / 50);
    }
    Ok(Trace { started, seconds, latencies: Vec::new(), extra_memory })
}
