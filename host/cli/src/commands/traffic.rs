//! Made-up access log lines, for a demo with no file.

use std::time::SystemTime;

use fastrand::Rng;

const PATHS: [&str; 9] = [
    "/",
    "/style.css",
    "/app.js",
    "/blog",
    "/favicon.ico",
    "/blog/durable-logs",
    "/about",
    "/search?q=wasm",
    "/feed.xml",
];
const AGENTS: [&str; 3] = ["Mozilla/5.0 (X11; Linux x86_64)", "Mozilla/5.0 (iPhone)", "curl/8.5.0"];
const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// One line in the combined format, from an address reserved for documentation.
pub fn line(chance: &mut Rng, time: SystemTime) -> String {
    let stamp = humantime::format_rfc3339_seconds(time).to_string();
    let month = MONTHS[stamp[5..7].parse::<usize>().unwrap_or(1) - 1];
    let (status, path) = match chance.u8(..100) {
        0 => (500, "/search?q=wasm"),
        1..4 => (404, "/old-page"),
        // The smaller of two draws, so that some pages are far more popular.
        share => {
            (if share < 12 { 304 } else { 200 }, PATHS[chance.usize(..PATHS.len()).min(chance.usize(..PATHS.len()))])
        }
    };
    let host = chance.u8(1..255);
    let bytes = if status == 304 { 0 } else { chance.u32(200..40_000) };
    let agent = AGENTS[chance.usize(..AGENTS.len())];
    let time = format!("{}/{month}/{}:{} +0000", &stamp[8..10], &stamp[..4], &stamp[11..19]);
    format!("203.0.113.{host} - - [{time}] \"GET {path} HTTP/1.1\" {status} {bytes} \"-\" \"{agent}\"\n")
}
