//! `Tail`, which follows files.
//!
//! It looks at them ten times a second, since change notifications would miss network file systems. A look lists them
//! (`selection`), and tells them apart by identity and content (`matching`), so that no way to rotate needs code of its
//! own. Between looks, each `family` of a file and its rotations is read up to the sizes that were seen.

mod containers;
mod cutting;
mod family;
mod folders;
mod matching;
mod names;
mod pieces;
mod reading;
mod records;
mod selection;
mod settings;
mod table;
mod tailed_file;
mod track;
mod unpacked;

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::path::Path;
use std::time::{Duration, Instant, UNIX_EPOCH};

use nodeyard_graph::node::{
    Access, Builtin, Claim, Halt, Next, Node, NodeContext, NodeSpec, Shape, SharedInput, Touch, named_words,
};
use nodeyard_graph::{CommandError, Mode, keys};
use nodeyard_sandbox::Level;
use serde_json::{Value, json};

use self::family::Family;
use self::folders::Folders;
use self::matching::{Beginning, Look, UnopenedEnd};
use self::selection::{Found, Glob, Layout, Member, Role, Selection, Share};
use self::settings::Settings;
use self::track::{Saved, Track};
use super::confinement::FileAccess;

const LOOK_EVERY: Duration = Duration::from_millis(100);
/// With many files, looks are spaced so that they take at most this part of the time.
const RESTS_PER_LOOK: u32 = 20;
const MAX_OPEN_FILES: usize = 64;
/// After so long with no look, files may have come and gone unseen.
const AWAY_AFTER_SECONDS: f64 = 10.0;
/// This many families are read in turns. Their files stay open meanwhile, since a packed one cannot be sought in.
const READ_TOGETHER: usize = 16;

pub(super) fn class() -> Builtin {
    Builtin::new(settings::declaration(), Shape::Source, Tail::make)
        .touching(touches)
        .claiming(claim)
        .needing_grant_only_when_confined()
}

fn touches(words: &[String]) -> Vec<Touch> {
    let glob = Glob::parse(&words[0]).ok().flatten();
    let files = glob.as_ref().map(Glob::root).filter(|root| !root.is_empty()).unwrap_or(&words[0]);
    let class = settings::declaration();
    let beside_files = |folder: &str| Path::new(names::split(files).0).join(folder).to_string_lossy().into_owned();
    let old_folder = named_words(&class, words, "olddir").map(beside_files);
    [files.to_owned()].into_iter().chain(old_folder).map(|path| Touch::new(Access::ReadFile, path)).collect()
}

fn claim(spec: &NodeSpec) -> Option<Claim> {
    let file = &spec.words[0];
    let is_one_file = matches!(Glob::parse(file), Ok(None));
    (is_one_file && spec.named("share").next().is_none()).then(|| Claim {
        key: format!("tail {} {file}", spec.name),
        complaint: "reads the same file in each worker, so each line comes more than once; use one worker, put \
            <partition> in the file's name, or give share=false if it is meant"
            .into(),
        is_refused: false,
    })
}

struct Tail {
    settings: Settings,
    selection: Selection,
    folders: Folders,
    beginning: Beginning,
    unopened_ends: Vec<UnopenedEnd>,
    families: BTreeMap<String, Family>,
    /// The families that have something to read.
    queue: VecDeque<String>,
    last_number: u64,
    next_look: Instant,
    /// How long the last look took.
    look_time: Duration,
    looked_at: f64,
    read_until: f64,
    trouble: String,
}

/// 0.1.0 kept its one position under this key.
fn old_key(node: &str, file: &str) -> String {
    keys::about(node, &format!("tail/{file}"))
}

fn beginning_key(node: &str, file: &str) -> String {
    keys::about(node, &format!("tail-began/{file}"))
}

fn unopened_key(node: &str, file: &str) -> String {
    keys::about(node, &format!("tail-unopened/{file}"))
}

impl Tail {
    fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
        let NodeSpec { graph, name, .. } = spec;
        let text = &spec.words[0];
        let access = FileAccess::of_node(spec, Access::ReadFile);
        let mut tracks = Track::load_all(graph, name)?;
        let mut last_number = tracks.last().map_or(0, |last| last.number);
        let old_mark = graph.get(&old_key(name, text))?.and_then(|stored| serde_json::from_slice(&stored).ok());
        let is_upgrade = old_mark.is_some();
        if let Some(mark) = old_mark {
            last_number += 1;
            tracks.push(Track::new(
                last_number,
                Saved { source: text.clone(), path: text.clone(), mark, ..Saved::default() },
            ));
        }

        // A file can have a wildcard in its own name.
        let is_literal = tracks.iter().any(|track| track.saved.source == *text) || access.metadata(text).is_ok();
        let glob = if is_literal { None } else { Glob::parse(text).map_err(CommandError::usage)? };
        access.confine(Path::new(glob.as_ref().map_or(text.as_str(), Glob::root))).map_err(CommandError::refused)?;
        let share = match spec.parse_named("share")? {
            Some(true) if glob.is_none() => {
                return Err(CommandError::usage("only the files of a pattern can be shared"));
            }
            Some(false) => Share { worker: 0, workers: 1 },
            _ => Share { worker: graph.partition, workers: graph.workers },
        };
        let old_folder = spec.named("olddir").next().map(|folder| format!("{}/", folder.trim_end_matches('/')));
        let selection = Selection { text: text.clone(), glob, share, old_folder };

        let mut families = BTreeMap::<_, Family>::new();
        for track in tracks.into_iter().filter(|track| selection.selects(&track.saved.source)) {
            if let Some(family) = selection.own_family(&track.saved.source) {
                families.entry(family).or_default().tracks.push(track);
            }
        }
        let unopened_ends = graph.get(&unopened_key(name, text))?;
        let began: Option<f64> = keys::parsed(graph.get(&beginning_key(name, text))?);
        let beginning = Beginning {
            time: UNIX_EPOCH
                + Duration::try_from_secs_f64(began.unwrap_or_else(nodeyard_message::now)).unwrap_or_default(),
            is_now: began.is_none() && !is_upgrade,
            is_at_end: spec.named("start").eq(["end"]),
            is_upgrade,
        };
        Ok(Box::new(Self {
            settings: Settings::of(spec, selection.glob.is_some())?,
            selection,
            folders: Folders::new(access),
            beginning,
            unopened_ends: unopened_ends.and_then(|stored| serde_json::from_slice(&stored).ok()).unwrap_or_default(),
            families,
            queue: VecDeque::new(),
            last_number,
            next_look: Instant::now(),
            look_time: Duration::ZERO,
            looked_at: 0.0,
            read_until: 0.0,
            trouble: String::new(),
        }))
    }

    /// Moves the tracks of files that were renamed to another selected name.
    fn follow_renames(&mut self, found: &Found) {
        let mut places = HashMap::new();
        for (family, members) in found {
            places.extend(members.iter().map(|member| (member.stat.identity, (family, member))));
        }
        let mut moved = Vec::new();
        for (name, family) in &mut self.families {
            let is_here = |track: &Track| {
                found.get(name).into_iter().flatten().any(|member| member.stat.identity == track.saved.mark.identity)
            };
            moved.extend(family.tracks.extract_if(.., |track| {
                let place = places.get(&track.saved.mark.identity).filter(|_| !track.saved.is_ignored);
                place.is_some_and(|&(other, member)| other != name && member.role == Role::Selected) && !is_here(track)
            }));
        }
        for mut track in moved {
            let (family, member) = places[&track.saved.mark.identity];
            track.saved.source.clone_from(&member.path);
            let tracks =
                &mut self.families.entry(family.clone()).or_insert_with(|| Family::new(self.read_until)).tracks;
            tracks.insert(tracks.partition_point(|earlier| earlier.number < track.number), track);
        }
    }

    /// Listing takes time, in which rotation can rename one file after another. So where names have changed, the files
    /// are listed twice. Gives too whether there is any, and the families for which the two listings differ.
    fn find_steadily(&mut self) -> (Found, bool, HashSet<String>) {
        self.folders.begin_look();
        let (first, has_any) = self.selection.find(&mut self.folders);
        let is_known = |name: &String, members: &[Member]| {
            self.families.get(name).map_or(members.is_empty(), |family| family.layout.is_of(members))
        };
        let has_vanished = |(name, family): (&String, &Family)| !first.contains_key(name) && !family.layout.is_of(&[]);
        if first.iter().all(|(name, members)| is_known(name, members)) && !self.families.iter().any(has_vanished) {
            return (first, has_any, HashSet::new());
        }
        self.folders.begin_look();
        let (second, has_any) = self.selection.find(&mut self.folders);
        let layout_in = |found: &Found, name: &String| Layout::of(found.get(name).map_or(&[], Vec::as_slice));
        let differs = |name: &&String| layout_in(&first, name) != layout_in(&second, name);
        // At the very first look, every file must be seen.
        let unsteady =
            first.keys().chain(second.keys()).filter(differs).filter(|_| !self.beginning.is_now).cloned().collect();
        (second, has_any, unsteady)
    }

    fn look(&mut self, cx: &NodeContext) {
        let began = Instant::now();
        let time = nodeyard_message::now();
        let (mut found, has_any, unsteady) = self.find_steadily();
        self.follow_renames(&found);
        for name in found.keys() {
            if !self.families.contains_key(name) {
                self.families.insert(name.clone(), Family::new(self.looked_at));
            }
        }
        let mut look = Look {
            selection: &self.selection,
            folders: &mut self.folders,
            beginning: self.beginning,
            unopened_ends: &mut self.unopened_ends,
            was_away: time - self.looked_at > AWAY_AFTER_SECONDS,
            next_number: &mut self.last_number,
            news: Vec::new(),
            losses: Vec::new(),
            trouble: None,
        };
        let queued: HashSet<String> = self.queue.iter().cloned().collect();
        let mut open_files = self.families.values().map(Family::open_files).sum::<usize>();
        for (name, family) in &mut self.families {
            if unsteady.contains(name) {
                continue;
            }
            cx.graph.beat();
            open_files -= family.open_files();
            family.look(found.remove(name).unwrap_or_default(), time, &self.settings, &mut look, cx);
            if open_files >= MAX_OPEN_FILES + READ_TOGETHER
                && !self.queue.iter().take(READ_TOGETHER).any(|first| first == name)
            {
                family.close_findable();
            }
            open_files += family.open_files();
            if family.has_goals() && !queued.contains(name) {
                self.queue.push_back(name.clone());
            }
        }
        look.news.iter().for_each(|line| cx.report(Level::Info, line));
        look.losses.iter().for_each(|line| cx.report(Level::Warn, line));
        let trouble = look.trouble.or_else(|| self.trouble_of_files());
        let trouble = trouble.or(self.folders.trouble.take()).or_else(|| (!has_any).then(|| self.absence()));
        self.show(trouble.unwrap_or_default(), cx);
        self.end_beginning(cx);

        self.looked_at = time;
        self.note_progress();
        self.families.retain(|_, family| !family.tracks.is_empty() || family.read_until < time);
        self.close_surplus();
        self.look_time = began.elapsed();
        self.next_look = Instant::now() + LOOK_EVERY.max(self.look_time * RESTS_PER_LOOK).min(LOOK_EVERY * 50);
    }

    fn trouble_of_files(&self) -> Option<String> {
        let mut troubles = self.families.values().flat_map(Family::troubles);
        let first = troubles.next()?;
        Some(match troubles.count() {
            0 => first,
            others => format!("{first}; other files with a fault: {others}"),
        })
    }

    fn absence(&self) -> String {
        let text = &self.selection.text;
        let opened =
            self.selection.glob.is_none().then(|| tailed_file::TailedFile::open(&self.folders.access, text).err());
        opened.flatten().map_or_else(|| format!("no file matches {text}"), |error| error.to_string())
    }

    fn end_beginning(&mut self, cx: &NodeContext) {
        if (self.beginning.is_now || self.beginning.is_upgrade) && cx.graph.mode == Mode::Worker {
            let seconds = self.beginning.time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
            cx.graph.put(&beginning_key(cx.name, &self.selection.text), seconds.to_string());
            if !self.unopened_ends.is_empty() {
                let ends = serde_json::to_vec(&self.unopened_ends).expect("plain data serialises");
                cx.graph.put(&unopened_key(cx.name, &self.selection.text), ends);
            }
            cx.graph.delete(&old_key(cx.name, &self.selection.text));
            if self.selection.glob.is_some() {
                cx.graph.put(&format!("{}{}", keys::SHARED_FILES, cx.name), "");
            }
        }
        self.beginning = Beginning { is_now: false, is_upgrade: false, ..self.beginning };
    }

    fn show(&mut self, trouble: String, cx: &NodeContext) {
        if trouble != self.trouble {
            cx.graph.set_status(cx.name, Level::Warn, &trouble);
            if !trouble.is_empty() {
                cx.report(Level::Warn, format_args!("waiting: {trouble}"));
            }
            self.trouble = trouble;
        }
    }

    fn note_progress(&mut self) {
        self.read_until = self.families.values().map(|family| family.read_until).fold(self.looked_at, f64::min);
    }

    /// Closes the files that have been quiet longest.
    fn close_surplus(&mut self) {
        let being_read: Vec<&String> = self.queue.iter().take(READ_TOGETHER).collect();
        let others = self.families.iter_mut().filter(|(name, _)| !being_read.contains(name));
        let mut open: Vec<_> =
            others.flat_map(|(_, family)| &mut family.tracks).filter(|track| track.file.is_some()).collect();
        // A deleted file that is not read yet could not be opened again.
        open.sort_by_key(|track| (!(track.is_gone() && track.has_unread()), std::cmp::Reverse(track.changed_at)));
        open.into_iter().skip(MAX_OPEN_FILES).for_each(Track::close);
    }
}

impl Node for Tail {
    fn poll(&mut self, cx: &mut NodeContext) -> Result<Next, Halt> {
        if Instant::now() >= self.next_look {
            self.look(cx);
        }
        let Some(name) = self.queue.pop_front() else { return Ok(Next::At(self.next_look)) };
        let bytes_before = cx.turn.bytes_in;
        if let Some(family) = self.families.get_mut(&name) {
            if family.read(&self.settings, &self.folders.access, cx) {
                self.queue.insert(self.queue.len().min(READ_TOGETHER - 1), name);
            } else if self.queue.len() >= READ_TOGETHER {
                family.close_findable();
            }
        }
        if self.queue.is_empty() {
            self.note_progress();
            // Files that had something may well have more.
            if cx.turn.bytes_in > bytes_before {
                self.next_look = self.next_look.min(Instant::now() + self.look_time * RESTS_PER_LOOK);
            }
            return Ok(Next::At(self.next_look));
        }
        Ok(Next::Now)
    }

    fn read_until(&self) -> Option<f64> {
        Some(self.read_until)
    }

    fn unread_bytes(&self) -> u64 {
        let tracks = self.families.values().flat_map(|family| &family.tracks);
        tracks.map(|track| track.readable_bytes(&self.folders.access)).sum()
    }

    fn mixes_inputs(&self) -> bool {
        self.selection.glob.is_some()
    }

    fn shared_input(&self) -> Option<SharedInput> {
        let is_shared = self.selection.glob.is_some() && self.selection.share.workers > 1;
        is_shared.then(|| SharedInput::Files(self.selection.text.clone()))
    }

    fn details(&self) -> Value {
        let tracks =
            || self.families.values().flat_map(|family| &family.tracks).filter(|track| !track.saved.is_ignored);
        let current = || tracks().filter(|track| track.is_at_home());
        let unread = |track: &Track| {
            track
                .stat
                .filter(|_| !track.saved.mark.is_packed)
                .map_or(0, |stat| stat.size.saturating_sub(track.saved.mark.offset))
        };
        json!({
            "file": self.selection.text,
            "offset": current().map(|track| track.saved.mark.offset).sum::<u64>(),
            "files": current().count(),
            "unread_bytes": tracks().map(unread).sum::<u64>(),
        })
    }
}
