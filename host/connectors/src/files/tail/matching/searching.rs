//! Finding where a file has gone, or a copy of it.

use super::{Matching, may_be_rotation};
use crate::files::tail::selection::{Member, stray_at};
use crate::files::tail::tailed_file::Likeness;
use crate::files::tail::track::Saved;

/// Files that share fewer bytes may only have the same heading.
const TELLING_BYTES: u64 = 32;

fn may_be_restored(member: &Member, saved: &Saved) -> bool {
    member.path == saved.path
}

impl Matching<'_, '_> {
    fn add_stray(&mut self, stray: Member) -> Option<usize> {
        if self.members.iter().any(|member| member.stat.identity == stray.stat.identity) {
            return None;
        }
        self.members.push(stray);
        self.owners.push(None);
        Some(self.members.len() - 1)
    }

    /// Looks for the file of a track under other names, and then for its content in other files.
    pub(super) fn search(&mut self, index: usize) {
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
        let is_news = gone_at.is_none();
        let was_away = self.look.was_away || (was_missed && !had_unread);
        let loss = if is_news && had_unread && kept.is_none() {
            Some("was truncated or deleted before all of it was read, and has no copy")
        } else if is_news && was_away && self.may_have_missed_rotations(index) {
            Some("was replaced while Tail was stopped or waiting, and has no copy; any lines that it gained are lost")
        } else {
            None
        };
        let track = &mut self.tracks[index];
        if kept.is_none() {
            track.goal = None;
        }
        match loss {
            Some(_) if kept.is_none() && !was_missed => {
                // The copy may have been made since the folder was listed.
                track.saved.gone_at = None;
                track.stat = last_stat;
                track.was_missed = true;
                self.is_undecided = true;
            }
            Some(loss) => self.look.losses.push(format!("{path} {loss}")),
            None if is_news && kept.is_none() && path == source && !track.saved.is_ignored => {
                self.look
                    .news
                    .push(format!("{path} was replaced, truncated or deleted; a new one is read from its start"));
            }
            None => {}
        }
    }

    /// Whether a followed file has a successor, and no copy. What came between the two can then be gone too.
    fn may_have_missed_rotations(&self, index: usize) -> bool {
        let saved = &self.tracks[index].saved;
        let is_copy = |member: &Member| {
            may_be_rotation(member, saved)
                && self.open(member).and_then(|mut file| file.begins_like(&saved.mark)).unwrap_or(true)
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
}
