//! Open windows in memory. What has changed is stored at the end of each call.
//!
//! While it has all of them, the state is never read, and a window that opens and closes in one call is never written.

use std::collections::BTreeMap;

use foldhash::HashMap;
use nodeyard_sdk::prelude::*;

use super::open::{Bookmark, stored};
use super::time::{Micros, SECOND};
use super::totals::Totals;

/// With both sketches at their largest, this many take about 100 MB.
const MAX_CACHED: usize = 1024;
/// Without sketches they are small.
const MAX_CACHED_PLAIN: usize = 32 * MAX_CACHED;
/// So few open windows are worth reading, to have all again.
const MAX_RELOADED: usize = 64;

#[derive(Default)]
struct Cached {
    totals: Totals,
    is_changed: bool,
    may_be_stored: bool,
}

pub struct WindowCache {
    /// Places in `cached`, by a window's start in seconds and then by its key.
    places: BTreeMap<i64, HashMap<String, usize>>,
    cached: Vec<Cached>,
    free: Vec<usize>,
    changed: Vec<usize>,
    max_cached: usize,
    has_all: bool,
}

impl WindowCache {
    pub fn new(has_sketches: bool, has_all: bool) -> Self {
        Self {
            places: BTreeMap::new(),
            cached: Vec::new(),
            free: Vec::new(),
            changed: Vec::new(),
            max_cached: if has_sketches { MAX_CACHED } else { MAX_CACHED_PLAIN },
            has_all,
        }
    }

    pub fn has_all(&self) -> bool {
        self.has_all
    }

    pub fn is_full(&self) -> bool {
        self.cached.len() - self.free.len() >= self.max_cached
    }

    pub fn place(&self, start: i64, key: &str) -> Option<usize> {
        self.places.get(&start)?.get(key).copied()
    }

    pub fn get(&self, place: usize) -> &Totals {
        &self.cached[place].totals
    }

    pub fn change(&mut self, place: usize) -> &mut Totals {
        let cached = &mut self.cached[place];
        if !std::mem::replace(&mut cached.is_changed, true) {
            self.changed.push(place);
        }
        &mut cached.totals
    }

    /// Gives its place.
    pub fn add(&mut self, totals: Totals) -> usize {
        let place = self.free.pop().unwrap_or_else(|| {
            self.cached.push(Cached::default());
            self.cached.len() - 1
        });
        self.places.entry(totals.start).or_default().insert(totals.key.clone(), place);
        self.cached[place] = Cached { totals, is_changed: false, may_be_stored: !self.has_all };
        place
    }

    pub fn store(&mut self, cx: &mut Context) -> Result<()> {
        for place in self.changed.drain(..) {
            let cached = &mut self.cached[place];
            // It is not, if its window has closed meanwhile.
            if std::mem::take(&mut cached.is_changed) {
                cached.may_be_stored = true;
                stored::set(&cached.totals, cx)?;
            }
        }
        Ok(())
    }

    pub fn store_and_forget(&mut self, cx: &mut Context) -> Result<()> {
        self.store(cx)?;
        self.places.clear();
        self.cached.clear();
        self.free.clear();
        self.has_all = false;
        Ok(())
    }

    /// Reads all open windows into an empty cache, if they are few.
    pub fn reload(&mut self, first: Option<&Bookmark>, cx: &mut Context) -> Result<()> {
        let open = first.map(|first| stored::first(first, Micros::MAX, MAX_RELOADED + 1, cx)).transpose()?;
        let open = open.unwrap_or_default();
        if open.len() <= MAX_RELOADED {
            for totals in open {
                self.add(totals);
            }
            self.has_all = true;
        }
        Ok(())
    }

    /// Takes out, here and in the state, the first windows that end by `limit`. They are in the state's order.
    pub fn take_due(&mut self, limit: Micros, most: usize, cx: &mut Context) -> Vec<Totals> {
        let mut due = Vec::new();
        while let Some(mut earliest) = self.places.first_entry() {
            let is_due = |place: usize| self.cached[place].totals.end * SECOND <= limit;
            if due.len() == most || !earliest.get().values().any(|&place| is_due(place)) {
                break;
            }
            let mut sorted = Vec::from_iter(earliest.get_mut().drain());
            sorted.sort_unstable();
            let count = sorted.iter().take(most - due.len()).take_while(|&&(_, place)| is_due(place)).count();
            for (_, place) in sorted.drain(..count) {
                let Cached { totals, may_be_stored, .. } = std::mem::take(&mut self.cached[place]);
                if may_be_stored {
                    stored::remove(&totals, cx);
                }
                self.free.push(place);
                due.push(totals);
            }
            if !sorted.is_empty() {
                earliest.get_mut().extend(sorted);
                break;
            }
            earliest.remove();
        }
        due
    }

    pub fn first(&self) -> Option<&Totals> {
        let (_, &place) = self.places.first_key_value()?.1.iter().min()?;
        Some(self.get(place))
    }
}
