//! Telling which of a family's files have been seen before, under whatever name and in whatever form, and which are new.

use std::collections::HashMap;
use std::io;
use std::time::{Duration, Instant, SystemTime};

use serde::{Deserialize, Serialize};

use super::folders::Folders;
use super::names::{parent_name, split, stands_for};
use super::selection::{Member, Role, Selection, stray_at};
use super::tailed_file::{Identity, Likeness, TailedFile};
use super::track::{Saved, Track};

/// When a file has gone, another of its name is left alone this long, so that a copy of the first is found first.
const GRACE_SECONDS: f64 = 0.25;
/// A file that is being restored begins like the lost one. It is waited for while it grows, but no longer than this.
const RESTORE_SECONDS: f64 = 600.0;
const RESTORE_PAUSE: Duration = Duration::from_secs(2);
/// Files that share fewer bytes may only have the same heading.
const TELLING_BYTES: u64 = 32;
/// A look can miss a file that is being renamed, so it takes a track this old to show that no rotation was missed.
const ESTABLISHED_AFTER: Duration = Duration::from_secs(2);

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

fn may_be_restored(member: &Member, saved: &Saved) -> bool {
    member.path == saved.path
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

    fn add_stray(&mut self, stray: Member) -> Option<usize> {
        if self.members.iter().any(|member| member.stat.identity == stray.stat.identity) {
            return None;
        }
        self.members.push(stray);
        self.owners.push(None);
        Some(self.members.len() - 1)
    }

    /// Looks for the file of a track under other names, and then for its content in other files.
    fn search(&mut self, index: usize) {
        let Saved { source, path, mark, gone_at, .. } = self.tracks[index].saved.clone();
        let is_first_search = !std::mem::replace(&mut self.tracks[index].was_searched_for, true);
        if is_first_search {
            // Where its name has a successor that is new, that may be its restored content, wherever it has gone itself.
            let is_new_there = |(member, owner): (&Member, &Option<usize>)| owner.is_none() && member.path == path;
            let is_replaced = self.members.iter().zip(&self.owners).any(is_new_there);
            let stays =
                stray_at(&path, self.look.folders).filter(|stray| stray.stat.identity == mark.identity && !is_replaced);
            let strays = stays
                .map_or_else(|| self.look.selection.strays(&source, mark.identity, self.look.folders), |it| vec![it]);
            for stray in strays {
                let is_same = stray.stat.identity == mark.identity;
                if self.look.selection.selects(&stray.path) {
                    // It is another worker's now.
                    self.tracks[index].file.take_if(|_| is_same && stray.path != path);
                } else if let Some(place) = self.add_stray(stray).filter(|_| is_same) {
                    let is_restored = is_replaced && self.rebind(index, Likeness::Same, true, may_be_restored);
                    if is_restored || self.claim_if_same(index, place) {
                        return;
                    }
                }
            }
        }

        let is_truncated = self.members.iter().any(|member| member.stat.identity == mark.identity);
        let track = &mut self.tracks[index];
        let had_unread = track.has_unread() && !track.awaits_rows;
        let last_stat = track.stat;
        let was_missed = std::mem::take(&mut track.was_missed);
        track.saved.gone_at.get_or_insert_with(nodeyard_message::now);
        // A deleted file is read on through its descriptor, since its writer may have one too.
        let kept = track.file.as_ref().and_then(|file| file.stat().ok().filter(|_| file.holds(&mark).unwrap_or(false)));
        match kept {
            Some(stat) => track.note(stat),
            None => {
                track.file = None;
                track.stat = None;
            }
        }
        let is_drained = kept.is_some() && (!track.has_unread() || track.stuck_at.is_some());
        if kept.is_none() {
            for likeness in [Likeness::Same, Likeness::Shorter] {
                if self.rebind(index, likeness, is_first_search, may_be_rotation) {
                    self.tracks[index].saved.is_cut |= is_truncated;
                    return;
                }
            }
        }
        if (kept.is_none() || is_drained) && self.rebind(index, Likeness::Same, false, may_be_restored) {
            return;
        }
        if gone_at.is_none() && self.look.was_away && self.may_have_missed_rotations(index) {
            let loss =
                "was replaced while Tail was stopped or waiting, and has no copy; any lines that it gained are lost";
            self.look.losses.push(format!("{path} {loss}"));
        }
        if kept.is_some() {
            return;
        }
        let track = &mut self.tracks[index];
        track.goal = None;
        if gone_at.is_none() && had_unread && !was_missed {
            // The copy may have been made since the folder was listed.
            track.saved.gone_at = None;
            track.stat = last_stat;
            track.was_missed = true;
            self.is_undecided = true;
        } else if gone_at.is_none() && had_unread {
            self.look
                .losses
                .push(format!("{path} was truncated or deleted before all of it was read, and has no copy"));
        } else if gone_at.is_none() && path == source && !self.tracks[index].saved.is_ignored {
            self.look.news.push(format!("{path} was replaced, truncated or deleted; a new one is read from its start"));
        }
    }

    /// Whether a followed file has a successor, and no copy. What came between the two can then be gone too.
    fn may_have_missed_rotations(&self, index: usize) -> bool {
        let saved = &self.tracks[index].saved;
        let is_copy = |member: &Member| {
            may_be_rotation(member, saved)
                && self.open(member).and_then(|mut file| file.begins_like(&saved.mark)).unwrap_or(false)
        };
        let has_successor = self.members.iter().any(|member| member.path == saved.path);
        saved.path == saved.source && !saved.is_ignored && has_successor && !self.members.iter().any(is_copy)
    }

    /// Moves a track to the newest fitting file whose content is like its own.
    fn rebind(
        &mut self,
        index: usize,
        wanted: Likeness,
        may_take_ignored: bool,
        fits: fn(&Member, &Saved) -> bool,
    ) -> bool {
        let saved = self.tracks[index].saved.clone();
        let is_free = |owner: Option<usize>| {
            owner.is_none_or(|owner| may_take_ignored && !saved.is_ignored && self.tracks[owner].saved.is_ignored)
        };
        let mut places: Vec<usize> = (0..self.members.len()).collect();
        places.retain(|&place| {
            is_free(self.owners[place]) && self.members[place].stat.size > 0 && fits(&self.members[place], &saved)
        });
        places.sort_by_key(|&place| std::cmp::Reverse(self.members[place].stat.modified));
        for place in places {
            let member = self.members[place].clone();
            let compared = self.open(&member).and_then(|mut file| {
                let likeness = match saved.is_ignored {
                    true if file.begins_like(&saved.mark)? => Likeness::Same,
                    true => Likeness::Other,
                    false => match file.likeness(&saved.mark)? {
                        Likeness::Same if member.path == saved.path && file.differs_from(saved.read)? => {
                            Likeness::Other
                        }
                        likeness => likeness,
                    },
                };
                let is_ignored = saved.is_ignored || likeness == Likeness::Shorter;
                let mark = file.moved(&saved.mark, if is_ignored { member.stat.size } else { saved.mark.offset })?;
                Ok((likeness == wanted).then_some((file, mark, is_ignored)))
            });
            let Some(Some((file, mark, is_ignored))) = self.or_note(compared) else { continue };
            let is_telling = saved.mark.offset.saturating_sub(saved.mark.origin) >= TELLING_BYTES
                || member.stat.size == saved.mark.fingerprinted;
            if member.path == saved.path && !is_telling {
                continue;
            }
            self.obsolete.extend(self.owners[place].replace(index));
            let track = &mut self.tracks[index];
            track.saved = Saved { path: member.path, mark, is_ignored, gone_at: None, packed_end: None, ..saved };
            track.file = Some(file).filter(|_| !is_ignored);
            track.stat = None;
            track.note(member.stat);
            track.stuck_at = None;
            track.was_searched_for = false;
            track.goal = track.goal.and(Some(u64::MAX)).filter(|_| !is_ignored);
            return true;
        }
        false
    }

    fn admit_new(&mut self) {
        let mut places: Vec<usize> = (0..self.members.len()).collect();
        places.retain(|&place| self.owners[place].is_none() && self.members[place].role != Role::Stray);
        if places.is_empty() {
            return;
        }
        // A file is older than its parent. Where times are equal, the higher number was rotated earlier.
        places.sort_by_key(|&place| {
            let Member { stat, parent, path, .. } = &self.members[place];
            (parent.is_none(), stat.modified, std::cmp::Reverse((path.len(), path.clone())))
        });
        let Beginning { time, is_now, is_upgrade, is_at_end } = self.look.beginning;
        let old_until = match &self.tracks[..] {
            _ if is_now => None,
            [] => Some(time),
            [only] if is_upgrade => only.stat.map(|stat| stat.modified),
            _ => Some(SystemTime::UNIX_EPOCH),
        };
        for place in places {
            let member = self.members[place].clone();
            let is_old = old_until.is_none_or(|until| member.stat.modified <= until);
            let was_undecided = std::mem::take(&mut self.is_undecided);
            let judged = if member.stat.size == 0 { Ok(None) } else { self.judge(&member, is_old) };
            if is_now && is_at_end && judged.is_err() {
                self.look.unopened_ends.push(UnopenedEnd { identity: member.stat.identity, size: member.stat.size });
            }
            if let Some(Some(track)) = self.or_note(judged) {
                self.owners[place] = Some(self.tracks.len());
                self.tracks.push(track);
            }
            // A rotation that is not decided on must still come before its parent.
            if self.is_undecided && member.parent.is_some() && !is_now {
                return;
            }
            self.is_undecided |= was_undecided;
        }
    }

    /// The track for a file that is new, unless it is too soon to tell.
    fn judge(&mut self, member: &Member, is_old: bool) -> io::Result<Option<Track>> {
        let mut file = self.open(member)?;
        let Some(mut mark) = file.first_mark()? else { return Ok(None) };
        let is_at_parent = |track: &Track| track.is_at_home() && Some(&track.saved.path) == member.parent.as_ref();
        let is_established = |track: &Track| track.found_at.is_none_or(|time| time.elapsed() >= ESTABLISHED_AFTER);
        // While the parent goes on, none of it can have been rotated away unread.
        let parent_goes_on = self.tracks.iter().any(|track| is_at_parent(track) && is_established(track));
        let mut is_ignored = member.role == Role::Rotation && (is_old || parent_goes_on);
        if !is_ignored {
            if self.is_copy_of_new(member, &mut file)? {
                // It is judged once its parent has a track.
                return Ok(None);
            }
            let verdict = self.is_copy(member, &mut file)?;
            if verdict.is_none() || self.may_be_restoring(member, &mut file)? {
                self.is_undecided = true;
                return Ok(None);
            }
            is_ignored = verdict == Some(true);
        }
        let Beginning { is_now, is_at_end, .. } = self.look.beginning;
        // The same file with other content, as after a truncation, has had a track.
        let unopened = self.look.unopened_ends.iter().find(|end| {
            let has_track = self.tracks.iter().any(|track| track.saved.mark.identity == end.identity);
            end.identity == member.stat.identity && end.size <= member.stat.size && !has_track
        });
        let first_end = if is_now && is_at_end { Some(member.stat.size) } else { unopened.map(|end| end.size) };
        is_ignored |= first_end.is_some() && mark.is_packed;
        if is_ignored {
            mark = file.moved(&mark, member.stat.size)?;
        } else if let Some(end) = first_end {
            mark = file.mark_at(&mark, end)?;
        }

        let is_known = |parent: &String| {
            self.members.iter().any(|other| other.path == *parent)
                || self.tracks.iter().any(|track| track.saved.source == *parent)
        };
        let parent = member.parent.clone().filter(|parent| member.role == Role::Rotation || is_known(parent));
        let source = parent.unwrap_or_else(|| member.path.clone());
        let before = self
            .tracks
            .iter()
            .rfind(|track| track.saved.source == source && (track.saved.is_cut || !track.saved.is_ignored));
        let cut_before = before.filter(|before| before.saved.is_cut && !is_ignored);
        let saved = Saved {
            is_cut: cut_before.is_some() && source != member.path,
            table: cut_before.and_then(|before| before.saved.table.clone()),
            source,
            path: member.path.clone(),
            mark,
            is_ignored,
            ..Saved::default()
        };
        *self.look.next_number += 1;
        let mut track = Track::new(*self.look.next_number, saved);
        track.found_at = Some(Instant::now());
        track.note(member.stat);
        track.file = Some(file).filter(|_| !is_ignored && is_live(member));
        Ok(Some(track))
    }

    fn is_copy_of_new(&self, member: &Member, file: &mut TailedFile) -> io::Result<bool> {
        let mut new = self.members.iter().zip(&self.owners).filter(|(_, owner)| owner.is_none());
        match new.find(|(other, _)| Some(&other.path) == member.parent.as_ref()) {
            Some((parent, _)) => file.is_copy_of(&mut self.open(parent)?),
            None => Ok(false),
        }
    }

    /// Whether rotation is copying or packing a file that has a track. `None` if that file has just changed.
    fn is_copy(&mut self, member: &Member, file: &mut TailedFile) -> io::Result<Option<bool>> {
        for track in self.tracks.iter_mut() {
            let is_original = match track.is_gone() {
                true => track.file.is_some() && may_be_rotation(member, &track.saved),
                false => {
                    stands_for(&track.saved.path, member.parent.as_ref())
                        || is_packed_form(&track.saved.path, &member.path)
                }
            };
            if !is_original {
                continue;
            }
            let mark = track.saved.mark.clone();
            let Some(original) = track.open(&self.look.folders.access)? else { return Ok(None) };
            let is_copy = file.is_copy_of(original)?;
            if !original.holds(&mark)? {
                return Ok(None);
            } else if is_copy {
                return Ok(Some(true));
            }
        }
        Ok(Some(false))
    }

    /// Whether a file of this name has gone so recently that this one may yet turn out to be it.
    fn may_be_restoring(&self, member: &Member, file: &mut TailedFile) -> io::Result<bool> {
        let is_growing = member.stat.modified.elapsed().is_ok_and(|age| age < RESTORE_PAUSE);
        for track in self.tracks.iter().filter(|track| track.saved.path == member.path && !track.saved.is_ignored) {
            let Some(gone_at) = track.saved.gone_at else { continue };
            let seconds = (nodeyard_message::now() - gone_at).abs();
            let is_draining = track.has_unread() && track.stuck_at.is_none();
            let is_short = member.stat.size < track.saved.mark.fingerprinted;
            if seconds < GRACE_SECONDS
                || (seconds < RESTORE_SECONDS
                    && (is_draining || (is_short && is_growing))
                    && file.begins_like(&track.saved.mark)?)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
