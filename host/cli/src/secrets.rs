//! The files in the data folder through which local clients find the server.

use std::io::{ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};

pub const TOKEN_FILE: &str = "token";
pub const SPAWN_SECRET_FILE: &str = "spawn-secret";
pub const NAME_FILE: &str = "server-name";
pub const URL_FILE: &str = "url";

/// The first line of a file, however it was saved; `None` if it is missing or empty.
pub fn read(path: &Path) -> Result<Option<String>> {
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        other => other.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let text = nodeyard_message::input::decode(&bytes, None).with_context(|| path.display().to_string())?;
    Ok(text.lines().map(str::trim).find(|line| !line.is_empty()).map(String::from))
}

/// Writes a file whole, with the mode 0600.
pub fn write(path: &Path, line: &str) -> Result<()> {
    let write = || {
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
        writeln!(file, "{line}")?;
        file.as_file().sync_all()?;
        anyhow::Ok(file.persist(path).map(drop)?)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

pub fn random() -> Result<String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot get random bytes: {error}"))?;
    Ok(hex::encode(bytes))
}

/// The secret that was given, or else the one in the file, which is made at first use.
pub fn given_or_kept(given: Option<&str>, path: &Path) -> Result<String> {
    match given.map(str::trim) {
        Some("") => bail!("a token or secret cannot be blank"),
        Some(given) => Ok(given.into()),
        None => read(path)?.map_or_else(|| random().and_then(|secret| write(path, &secret).map(|()| secret)), Ok),
    }
}
