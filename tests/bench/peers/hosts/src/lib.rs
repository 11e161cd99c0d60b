//! What the in-memory peers share: `PROGRAM GUEST.wasm EVENTS.ndjson` prints `{seconds, messages, kept, kept_bytes}`.

use std::time::Instant;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// As many as nodeyard's own batches hold.
pub const BATCH: usize = 1024;

pub fn arguments() -> Result<(Vec<u8>, String)> {
    let [_, guest, events] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: GUEST EVENTS".into());
    };
    Ok((std::fs::read(guest)?, std::fs::read_to_string(events)?))
}

/// Times `filter`, which gives how many events and bytes it kept, over batches that are already prepared.
pub fn report<B>(messages: usize, batches: Vec<B>, mut filter: impl FnMut(B) -> Result<(usize, usize)>) -> Result<()> {
    let (began, mut kept, mut kept_bytes) = (Instant::now(), 0, 0);
    for batch in batches {
        let (count, bytes) = filter(batch)?;
        (kept, kept_bytes) = (kept + count, kept_bytes + bytes);
    }
    println!(
        "{}",
        serde_json::json!({"seconds": began.elapsed().as_secs_f64(), "messages": messages, "kept": kept, "kept_bytes": kept_bytes})
    );
    Ok(())
}
