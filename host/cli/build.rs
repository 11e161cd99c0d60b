//! Lists the files that `plugin new` hands out, so that the binary can carry them.
//!
//! `kit/` has links to their real places, which `cargo package` follows.

use std::path::Path;
use std::{env, fs, io};

/// What tools leave beside an SDK's sources.
const LEFT_OUT: [&str; 3] = ["node_modules", "__pycache__", "target"];

fn list(folder: &Path, name: &str, entries: &mut Vec<String>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let file_name = path.file_name().unwrap_or_default().to_string_lossy();
        let name = if name.is_empty() { file_name.to_string() } else { format!("{name}/{file_name}") };
        if file_name.starts_with('.') || LEFT_OUT.contains(&&*file_name) {
            continue;
        } else if path.is_dir() {
            list(&path, &name, entries)?;
        } else {
            // Not the path of today, since another checkout may share this target folder.
            let file = format!(r#"concat!(env!("CARGO_MANIFEST_DIR"), "/kit/", {name:?})"#);
            entries.push(format!("({name:?}, include_bytes!({file})),\n"));
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let kit = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("kit");
    let mut entries = Vec::new();
    println!("cargo::rerun-if-changed=kit");
    list(&kit, "", &mut entries)?;
    entries.sort();
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("kit.rs"), format!("&[\n{}]", entries.concat()))?)
}
