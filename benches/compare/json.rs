//! The speed of JSON commands for each second of the server's CPU, and the memory of documents.

use std::io;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::client::{Client, encode, key, record};
use crate::server::{Server, name_of};

/// A kind of document, and the requests to time on it.
struct Shape {
    title: &'static str,
    count: u64,
    document: fn(u64) -> String,
    /// `KEY` is a random key, `DOCUMENT` a whole one, and `#` a random number below 10,000. Each
    /// comes with how often it is sent.
    requests: &'static [(&'static str, u64)],
}

const SHAPES: &[Shape] = &[
    Shape {
        title: "100 bytes",
        count: 200_000,
        document: small,
        requests: &[
            ("JSON.SET KEY $ DOCUMENT", 200_000),
            ("JSON.GET KEY", 200_000),
            ("JSON.GET KEY $.plan", 200_000),
            ("JSON.SET KEY $.plan \"free\"", 200_000),
            ("JSON.NUMINCRBY KEY $.seen 1", 200_000),
            ("JSON.ARRLEN KEY $.*", 200_000),
        ],
    },
    Shape {
        title: "1 KB, nested",
        count: 50_000,
        document: |number| order(number, 9),
        requests: &[
            ("JSON.SET KEY $ DOCUMENT", 50_000),
            ("JSON.GET KEY", 50_000),
            ("JSON.GET KEY $.items[7].plan", 200_000),
            ("JSON.GET KEY $..seen", 50_000),
            ("JSON.GET KEY $.items[?(@.plan==\"team\")].id", 50_000),
            ("JSON.NUMINCRBY KEY $.items[7].seen 1", 200_000),
            ("JSON.NUMINCRBY KEY $.items[*].seen 1", 50_000),
            ("JSON.ARRAPPEND KEY $.tags \"new\"", 200_000),
            ("JSON.MERGE KEY $ {\"owner\":{\"seen\":#}}", 200_000),
        ],
    },
    Shape {
        title: "2 KB, mostly one string",
        count: 50_000,
        document: |number| {
            format!(r#"{{"id":{number},"body":"{}"}}"#, format!("{number:019} ").repeat(100))
        },
        requests: &[("JSON.SET KEY $ DOCUMENT", 50_000), ("JSON.GET KEY $.body", 50_000)],
    },
    Shape {
        title: "768 floats",
        count: 5000,
        document: |number| {
            let mut random = Rng::with_seed(number);
            format!("[{}]", Vec::from_iter((0..768).map(|_| random.f32().to_string())).join(","))
        },
        requests: &[("JSON.SET KEY $ DOCUMENT", 5000), ("JSON.GET KEY", 5000)],
    },
    Shape {
        title: "768 floats of 17 digits",
        count: 5000,
        document: |number| {
            let mut random = Rng::with_seed(number);
            let floats = Vec::from_iter((0..768).map(|_| (random.f64() - 0.5).to_string()));
            format!(r#"{{"id":{number},"embedding":[{}]}}"#, floats.join(","))
        },
        requests: &[("JSON.SET KEY $ DOCUMENT", 5000), ("JSON.GET KEY", 5000)],
    },
    Shape {
        title: "1 MB array",
        count: 50,
        document: |number| order(number, 10_000),
        requests: &[
            ("JSON.SET KEY $ DOCUMENT", 50),
            ("JSON.GET KEY", 50),
            ("JSON.GET KEY $.items[#]", 200_000),
            ("JSON.GET KEY $.items[?(@.id==#)]", 200),
            ("JSON.NUMINCRBY KEY $.items[#].seen 1", 200_000),
            ("JSON.ARRINSERT KEY $.items # 1", 100_000),
            ("JSON.ARRPOP KEY $.items", 100_000),
        ],
    },
    Shape {
        title: "1 MB object",
        count: 50,
        document: |number| {
            let members =
                (0..10_000).map(|it| format!(r#""u{it}":{}"#, small(number * 10_000 + it)));
            format!("{{{}}}", Vec::from_iter(members).join(","))
        },
        requests: &[
            ("JSON.SET KEY $ DOCUMENT", 50),
            ("JSON.GET KEY $.u#.plan", 200_000),
            ("JSON.SET KEY $.u#.seen #", 200_000),
            ("JSON.DEL KEY $.u#", 100_000),
        ],
    },
];

fn small(number: u64) -> String {
    String::from_utf8_lossy(&record(number)).into_owned()
}

fn order(number: u64, items: u64) -> String {
    let items = Vec::from_iter((0..items).map(|item| small(number * items + item))).join(",");
    format!(r#"{{"owner":{},"tags":["a","b"],"items":[{items}]}}"#, small(number))
}

pub fn run(programs: &[PathBuf]) -> io::Result<()> {
    let names = Vec::from_iter(programs.iter().map(|path| name_of(path)));
    println!("Requests for each second of CPU, and bytes for each document.\n");
    println!("| Document | | {} |\n|---|---|{}", names.join(" | "), "--:|".repeat(names.len()));
    for shape in SHAPES {
        let columns = programs.iter().map(|program| measure(program, shape));
        let columns = columns.collect::<io::Result<Vec<_>>>()?;
        let titles = shape.requests.iter().map(|(request, _)| format!("`{request}`"));
        for (row, title) in ["Memory".to_owned()].into_iter().chain(titles).enumerate() {
            let cells = Vec::from_iter(columns.iter().map(|column| format!("{:.0}", column[row])));
            println!("| {} | {title} | {} |", shape.title, cells.join(" | "));
        }
    }
    Ok(())
}

/// The bytes for each document, and then the rate of each request.
fn measure(program: &Path, shape: &Shape) -> io::Result<Vec<f64>> {
    let (server, mut client) = Server::start(program, "")?;
    let documents = Vec::from_iter((0..shape.count).map(shape.document));
    let empty_bytes = client.info("memory", "used_memory")?;
    // What this connection's buffers have grown to goes with it.
    Client::connect(server.port)?.pipe(shape.count, |out, number| {
        encode(out, &[b"JSON.SET", &key(number), b"$", documents[number as usize].as_bytes()]);
    })?;
    while client.info("clients", "connected_clients")? > 1.0 {}
    let mut figures =
        vec![(client.info("memory", "used_memory")? - empty_bytes) / shape.count as f64];
    for &(request, count) in shape.requests {
        let (started, mut random) = (cpu_seconds(&mut client)?, Rng::with_seed(1));
        client.pipe(count, |out, _| {
            let words = Vec::from_iter(request.split(' ').map(|word| match word {
                "KEY" => key(random.u64(..shape.count)),
                "DOCUMENT" => documents[random.usize(..documents.len())].clone().into(),
                _ => word.replace('#', &random.u32(..10_000).to_string()).into(),
            }));
            encode(out, &Vec::from_iter(words.iter().map(Vec::as_slice)));
        })?;
        figures.push(count as f64 / (cpu_seconds(&mut client)? - started));
    }
    Ok(figures)
}

fn cpu_seconds(client: &mut Client) -> io::Result<f64> {
    Ok(client.info("cpu", "used_cpu_user")? + client.info("cpu", "used_cpu_sys")?)
}
