use extism_pdk::{FnResult, plugin_fn};

#[derive(serde::Deserialize)]
struct Event {
    status: u16,
}

#[plugin_fn]
pub fn filter(lines: String) -> FnResult<String> {
    let mut kept = String::new();
    for line in lines.split_inclusive('\n') {
        if serde_json::from_str::<Event>(line)?.status >= 500 {
            kept.push_str(line);
        }
    }
    Ok(kept)
}
