//! Telling which of a family's files have been seen before, under whatever name and in whatever form, and which are new.

mod admitting;
mod searching;

use std::collections::HashMap;
use std::io;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::folders::Folders;
use super::names::{parent_name, split, stands_for};
use super::selection::{Member, Role, Selection};
use super::tailed_file::{Identity, TailedFile};
use super::track::{Saved, Track};

/// What to do with the files that were there before `Tail` began.
#[derive(Clone, Copy)]
pub(super) struct Beginning {
    pub time: SystemTime,
    /// This is the very first look.
    pub is_now: bool,
    pub is_at_end: bool,
    /// The one track is a position that 0.1.0 stored, which says nothing of the rotations.
    pub is_upgrade: bool,
}

/// Where a file ended that `start=end` found, but could not open.
#[derive(Serialize, Deserialize)]
pub(super) struct UnopenedEnd {
    identity: Identity,
    size: u64,
}

/// What the families share during one look.
pub(super) struct Look<'a> {
    pub selection: &'a Selection,
    pub folders: &'a mut Folders,
    pub beginning: Beginning,
    pub unopened_ends: &'a mut Vec<UnopenedEnd>,
    /// The last look was long ago, or before a restart.
    pub was_away: bool,
    pub next_number: &'a mut u64,
    /// Lines for the server's log.
    pub news: Vec<String>,
    pub losses: Vec<String>,
    pub trouble: Option<String>,
}

/// One look at one family.
pub(super) struct Matching<'a, 'l> {
    look: &'a mut Look<'l>,
    tracks: &'a mut Vec<Track>,
    members: Vec<Member>,
    /// For each member, the index of its track.
    owners: Vec<Option<usize>>,
    /// The indexes of the tracks that are not needed any more.
    obsolete: Vec<usize>,
    is_undecided: bool,
}

pub(super) struct Matched {
    pub obsolete: Vec<Track>,
    /// A file may have to be read, which only a later look can tell.
    pub is_undecided: bool,
}

fn is_packed_form(one: &str, other: &str) -> bool {
    one.strip_suffix(".gz") == Some(other) || other.strip_suffix(".gz") == Some(one)
}

/// Whether rotation could have made `member` of a track's file, going by their names.
fn may_be_rotation(member: &Member, saved: &Saved) -> bool {
    let (folder, name) = split(&saved.path);
    let is_sibling =
        || member.parent.is_some() && member.parent == parent_name(name).map(|parent| format!("{folder}{parent}"));
    let is_related = stands_for(&saved.source, member.parent.as_ref()) || is_sibling();
    // Files with a date in their name are each their own, even if two have the same content.
    let is_made_by_rotation = member.role != Role::Selected
        || member.path.ends_with(".gz")
        || stands_for(&saved.path, member.parent.as_ref());
    is_packed_form(&member.path, &saved.path) || (is_related && is_made_by_rotation)
}

/// Whether a file is worth keeping open from the start, because rotation could take it away unread.
fn is_live(member: &Member) -> bool {
    member.role == Role::Selected && member.parent.is_none()
}

impl<'a, 'l> Matching<'a, 'l> {
    pub fn run(look: &'a mut Look<'l>, tracks: &'a mut Vec<Track>, members: Vec<Member>) -> Matched {
        let owners = vec![None; members.len()];
        let mut matching = Self { look, tracks, members, owners, obsolete: Vec::new(), is_undecided: false };
        let missing = matching.match_by_identity();
        matching.pass_over_packing();
        for &index in &missing {
            matching.search(index);
        }
        if matching.is_undecided && !missing.is_empty() {
            // A file has moved meanwhile, so what seems new may be what is missing.
            missing.iter().for_each(|&index| matching.tracks[index].was_searched_for = false);
        } else {
            matching.admit_new();
        }
        let Self { tracks, mut obsolete, is_undecided, .. } = matching;
        obsolete.sort_unstable();
        obsolete.dedup();
        Matched { obsolete: obsolete.into_iter().rev().map(|index| tracks.remove(index)).collect(), is_undecided }
    }

    fn open(&self, member: &Member) -> io::Result<TailedFile> {
        let file = TailedFile::open(&self.look.folders.access, &member.path)?;
        if file.identity == member.stat.identity { Ok(file) } else { Err(io::ErrorKind::NotFound.into()) }
    }

    /// A file that has moved since it was listed is no trouble, but it leaves things open.
    fn or_note<T>(&mut self, result: io::Result<T>) -> Option<T> {
        match &result {
            Err(error) if error.kind() == io::ErrorKind::NotFound => self.is_undecided = true,
            Err(error) => self.look.trouble = Some(error.to_string()),
            Ok(_) => {}
        }
        result.ok()
    }

    /// Gives the tracks that no member is the file of.
    fn match_by_identity(&mut self) -> Vec<usize> {
        let places: HashMap<_, _> =
            self.members.iter().enumerate().map(|(place, member)| (member.stat.identity, place)).collect();
        let mut order: Vec<usize> = (0..self.tracks.len()).collect();
        order.sort_by_key(|&index| self.tracks[index].is_gone());
        order.retain(|&index| {
            let place = places.get(&self.tracks[index].saved.mark.identity).copied();
            !place.is_some_and(|place| self.owners[place].is_none() && self.claim_if_same(index, place))
        });
        order
    }

    /// The member has the track's identity. Says whether it still has the track's content.
    fn claim_if_same(&mut self, index: usize, place: usize) -> bool {
        let member = self.members[place].clone();
        let has_changed = self.tracks[index].stat != Some(member.stat);
        if has_changed {
            let was_open = self.tracks[index].file.is_some();
            let file = self.tracks[index].file.take().map_or_else(|| self.open(&member), Ok);
            let holding = file.and_then(|file| Ok(file.holds(&self.tracks[index].saved.mark)?.then_some(file)));
            match self.or_note(holding) {
                Some(Some(file)) => self.tracks[index].file = Some(file).filter(|_| was_open || is_live(&member)),
                Some(None) => return false,
                // What cannot be opened just now must not be given up for lost.
                None => {
                    self.owners[place] = Some(index);
                    return !self.tracks[index].is_gone();
                }
            }
        }
        let track = &mut self.tracks[index];
        let has_grown = member.stat.size != track.saved.mark.fingerprinted;
        let is_promoted = member.path == track.saved.source && track.saved.path != member.path;
        if track.saved.is_ignored && member.role == Role::Selected && (has_grown || is_promoted) {
            // It is judged anew.
            self.obsolete.push(index);
            return true;
        }
        track.note(member.stat);
        track.saved.gone_at = None;
        track.was_searched_for = false;
        track.was_missed = false;
        if track.saved.path != member.path {
            track.saved.path = member.path;
        }
        self.owners[place] = Some(index);
        true
    }

    /// Leaves out the packed forms of files that are still there, since they may be half written.
    fn pass_over_packing(&mut self) {
        for place in (0..self.members.len()).rev() {
            let packed = &self.members[place];
            let Some(name) = packed.path.strip_suffix(".gz").filter(|_| self.owners[place].is_none()) else { continue };
            let Some(plain) = self.members.iter().find(|other| other.path == name) else { continue };
            let is_copy = self.open(packed).and_then(|mut file| file.is_copy_of(&mut self.open(plain)?));
            if is_copy.unwrap_or(true) {
                self.members.remove(place);
                self.owners.remove(place);
            }
        }
    }
}
