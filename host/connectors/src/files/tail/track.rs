//! One file's content, followed under whatever name it has.

use std::io;
use std::time::{Duration, Instant};

use nodeyard_graph::{GraphContext, keys};
use nodeyard_message::input::LineEnds;
use nodeyard_message::input::csv::Table;
use nodeyard_store::StoreError;
use serde::{Deserialize, Serialize};

use super::records::Ending;
use super::tailed_file::{Checksum, Mark, Stat, TailedFile};
use crate::files::FileAccess;

const PAGE_KEYS: usize = 4096;

/// What is committed of a track.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Saved {
    /// The selected path that its messages are said to come from.
    pub source: String,
    /// Where it was last seen.
    pub path: String,
    pub mark: Mark,
    /// It is not read: it is a copy, or was rotated before `Tail` began. It is known so that it is never taken for new.
    pub is_ignored: bool,
    /// It is the copy of a file that was then truncated, so its last line goes on in the next track.
    pub is_cut: bool,
    /// When it was found to be at no path any more, in seconds since 1970.
    pub gone_at: Option<f64>,
    /// A packed file has been read to its end at this size.
    pub packed_end: Option<u64>,
    /// What the track before it left unfinished. It comes before the mark.
    pub carried: Vec<u8>,
    pub table: Option<Table>,
    pub read: Checksum,
}

pub(super) struct Track {
    /// Later tracks have higher numbers.
    pub number: u64,
    pub saved: Saved,
    committed: Option<Saved>,
    /// A file that has gone can still be read through this.
    pub file: Option<TailedFile>,
    /// As of the last look. The mark was then found to hold.
    pub stat: Option<Stat>,
    pub changed_at: Instant,
    /// There is none if it is from before a restart.
    pub found_at: Option<Instant>,
    /// Since it has gone, all the files that could have its content have been looked at.
    pub was_searched_for: bool,
    /// The last look found neither its file nor a copy, and left the verdict to this one.
    pub was_missed: bool,
    /// It is to be read up to this offset, or to its end.
    pub goal: Option<u64>,
    /// The last reading stopped at the end of a file of this size, before something unfinished.
    pub stuck_at: Option<(u64, Ending)>,
    /// It is a table that has no more than its header so far.
    pub awaits_rows: bool,
    pub lines: Option<LineEnds>,
    pub trouble: Option<String>,
}

fn prefix(node: &str) -> String {
    format!("{}{node}/", keys::FILES)
}

impl Track {
    pub fn new(number: u64, saved: Saved) -> Self {
        Self {
            number,
            saved,
            committed: None,
            file: None,
            stat: None,
            changed_at: Instant::now(),
            found_at: None,
            was_searched_for: false,
            was_missed: false,
            goal: None,
            stuck_at: None,
            awaits_rows: false,
            lines: None,
            trouble: None,
        }
    }

    /// All of a node's, in order.
    pub fn load_all(graph: &GraphContext, node: &str) -> Result<Vec<Self>, StoreError> {
        let prefix = prefix(node);
        let mut tracks = Vec::new();
        let mut after = None;
        while let page = graph.scan(&prefix, after.as_deref(), PAGE_KEYS)?
            && let Some((last, _)) = page.last()
        {
            after = Some(last.clone());
            for (key, stored) in page {
                let number = u64::from_str_radix(&key[prefix.len()..], 16).ok();
                let damaged = || StoreError::Corrupt { path: key.into(), cause: "it is no position in a file".into() };
                let (number, saved) = number.zip(serde_json::from_slice::<Saved>(&stored).ok()).ok_or_else(damaged)?;
                tracks.push(Self { committed: Some(saved.clone()), ..Self::new(number, saved) });
            }
        }
        Ok(tracks)
    }

    fn key(&self, node: &str) -> String {
        format!("{}{:016x}", prefix(node), self.number)
    }

    pub fn save(&mut self, graph: &GraphContext, node: &str) {
        if self.committed.as_ref() != Some(&self.saved) {
            graph.put(&self.key(node), serde_json::to_vec(&self.saved).expect("plain data serialises"));
            self.committed = Some(self.saved.clone());
        }
    }

    pub fn delete(self, graph: &GraphContext, node: &str) {
        graph.delete(&self.key(node));
    }

    pub fn is_gone(&self) -> bool {
        self.saved.gone_at.is_some()
    }

    /// Whether it has the name under which it was selected.
    pub fn is_at_home(&self) -> bool {
        !self.is_gone() && self.saved.path == self.saved.source
    }

    pub fn quiet_for(&self) -> Duration {
        self.changed_at.elapsed()
    }

    pub fn note(&mut self, stat: Stat) {
        match self.stat.replace(stat) {
            Some(before) if (before.size, before.modified) == (stat.size, stat.modified) => {}
            Some(_) => self.changed_at = Instant::now(),
            None => {
                let age = stat.modified.elapsed().unwrap_or_default();
                self.changed_at = Instant::now().checked_sub(age).unwrap_or(self.changed_at);
            }
        }
    }

    /// Whether some of the file, as it was at the last look, has not become messages.
    pub fn has_unread(&self) -> bool {
        let Saved { mark, is_ignored, packed_end, carried, .. } = &self.saved;
        let is_beyond =
            |stat: Stat| if mark.is_packed { *packed_end != Some(stat.size) } else { stat.size > mark.offset };
        !is_ignored && self.stat.is_some_and(|stat| is_beyond(stat) || !carried.is_empty())
    }

    /// How much there is to read now, also in a file that has taken its name since the last look.
    pub fn readable_bytes(&self, access: &FileAccess) -> u64 {
        let Saved { mark, path, is_ignored, .. } = &self.saved;
        if *is_ignored || mark.is_packed || self.trouble.is_some() {
            return 0;
        }
        let at_path = access.metadata(path).ok().filter(|_| self.is_at_home()).map(|metadata| Stat::of(&metadata));
        let successor = at_path.filter(|stat| stat.identity != mark.identity || stat.size < mark.offset);
        let own = at_path.filter(|_| successor.is_none()).or_else(|| self.file.as_ref()?.stat().ok()).or(self.stat);
        let has_more = |stat: &Stat| self.stuck_at.is_none_or(|(size, _)| size != stat.size);
        own.filter(has_more).map_or(0, |stat| stat.size.saturating_sub(mark.offset))
            + successor.map_or(0, |stat| stat.size)
    }

    /// Its file, opened if need be. `None` if another file is at its path by now, or none.
    pub fn open(&mut self, access: &FileAccess) -> io::Result<Option<&mut TailedFile>> {
        if self.file.is_none() && !self.is_gone() {
            self.file = match TailedFile::open(access, &self.saved.path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => None,
                opened => Some(opened?).filter(|file| file.identity == self.saved.mark.identity),
            };
        }
        Ok(self.file.as_mut())
    }

    pub fn close(&mut self) {
        if self.file.take().is_some() && self.is_gone() {
            // Only a copy can have the rest now.
            self.stat = None;
            self.goal = None;
            self.was_searched_for = false;
        }
    }
}
