//! `native IN OUT`: the filter as a plain serde_json loop, with no sandbox and no fsync.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};

#[derive(serde::Deserialize)]
struct Event {
    status: u16,
}

fn main() -> peers::Result<()> {
    let [_, input, output] = &std::env::args().collect::<Vec<_>>()[..] else { return Err("usage: IN OUT".into()) };
    let began = std::time::Instant::now();
    let mut input = BufReader::with_capacity(256 << 10, File::open(input)?);
    let (mut output, mut line) = (BufWriter::with_capacity(256 << 10, File::create(output)?), String::new());
    while input.read_line(&mut line)? > 0 {
        if serde_json::from_str::<Event>(&line)?.status >= 500 {
            output.write_all(line.as_bytes())?;
        }
        line.clear();
    }
    output.flush()?;
    println!("{}", serde_json::json!({"seconds": began.elapsed().as_secs_f64()}));
    Ok(())
}
