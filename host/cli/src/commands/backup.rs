//! `nodeyard backup`

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use indicatif::HumanBytes;
use nodeyard_store::{BackupSummary, verify_backup};
use tempfile::NamedTempFile;

use crate::client::{Client, ClientFlags, Refusal};
use crate::show::{self, count};

#[derive(Args)]
#[command(after_help = "The backup has the logs, state, topologies and plugins as of one commit. It has no tokens, \
    and not the files that Tail and Log use. Ingest and workers go on meanwhile.")]
pub struct Flags {
    /// Where to write it, or - for stdout. A file that is there is replaced only by a whole backup
    file: PathBuf,
    #[command(flatten)]
    server: ClientFlags,
}

/// Writes out all that is read through it.
struct Copying<'a, R> {
    from: R,
    to: &'a mut dyn Write,
    bytes: u64,
    /// Kept apart, or it would be taken for damage in the archive.
    write_error: Option<io::Error>,
}

impl<R: Read> Read for Copying<'_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let length = self.from.read(into)?;
        if let Err(error) = self.to.write_all(&into[..length]) {
            return Err(self.write_error.insert(error).kind().into());
        }
        self.bytes += length as u64;
        Ok(length)
    }
}

struct Downloaded {
    summary: BackupSummary,
    bytes: u64,
}

pub fn run(flags: &Flags) -> Result<()> {
    let client = flags.server.connect()?;
    let describe = |Downloaded { summary, bytes }| format!("{} ({})", count(summary.logs, "log"), HumanBytes(bytes));
    if flags.file == Path::new("-") {
        ensure!(!io::stdout().is_terminal(), "a backup is not text; redirect it, or name a file");
        // Elsewhere a closed pipe means that the reader has had enough. Here it means that there is no backup.
        let downloaded = download(&client, &mut io::stdout().lock()).map_err(|error| anyhow::anyhow!("{error:#}"))?;
        show::note(format_args!("Backed up {}.", describe(downloaded)));
        return Ok(());
    }
    let name = flags.file.display();
    let is_special = flags.file.metadata().is_ok_and(|existing| !existing.is_file());
    ensure!(!is_special, "{name} is not a file; name one such as backup.tar, or - for stdout");
    let is_named_gzip = flags.file.extension().is_some_and(|ending| ending == "gz" || ending == "tgz");
    ensure!(!is_named_gzip, "a backup is a plain tar file; to compress it, run: nodeyard backup - | gzip > {name}");
    // A link stays, and its target is replaced.
    let file = flags.file.canonicalize().unwrap_or_else(|_| flags.file.clone());
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let cannot_write = || format!("cannot write {name}");
    let mut partial = NamedTempFile::with_prefix_in(".nodeyard-backup-", folder).with_context(cannot_write)?;
    let downloaded = download(&client, &mut partial)?;
    partial.as_file().sync_all().with_context(cannot_write)?;
    partial.persist(&file).with_context(cannot_write)?;
    File::open(folder).and_then(|folder| folder.sync_all()).with_context(cannot_write)?;
    Ok(show::out(format_args!("Backed up {} to {name}.", describe(downloaded)))?)
}

/// Checks the archive while it is being written.
fn download(client: &Client, out: &mut dyn Write) -> Result<Downloaded> {
    let answer = client.request("GET", "/v1/backup", &[], &[]).map_err(|error| match error.downcast_ref() {
        Some(Refusal { status: 404, .. }) => error.context(
            "this address makes no backups: it is a client listener, or a server of nodeyard 0.1.0. \
             To back up the latter, stop it and copy its data folder",
        ),
        _ => error,
    });
    let archive = answer?.into_body().into_reader();
    let mut copying = Copying { from: archive, to: out, bytes: 0, write_error: None };
    let verified = verify_backup(&mut copying).context("no backup was made; the server's log may say why");
    let summary = verified.and_then(|summary| Ok(io::copy(&mut copying, &mut io::sink()).map(|_| summary)?));
    copying.write_error.map_or_else(|| copying.to.flush(), Err).context("cannot write the backup")?;
    Ok(Downloaded { summary: summary?, bytes: copying.bytes })
}
