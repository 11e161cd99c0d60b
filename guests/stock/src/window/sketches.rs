//! Percentiles and distinct counts in bounded space. Their fields are stored, so their meaning must not change.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

/// Each bucket spans this factor, so its middle is within 1% of any value in it (DDSketch).
const GAMMA: f64 = 1.01 / 0.99;
/// For each sign. This covers 17 powers of ten; past that the buckets nearest to zero are joined.
const MAX_BUCKETS: usize = 2048;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Percentiles {
    negative: BTreeMap<i32, u64>,
    zeros: u64,
    positive: BTreeMap<i32, u64>,
}

fn add_to(buckets: &mut BTreeMap<i32, u64>, bucket: i32, count: u64) {
    *buckets.entry(bucket).or_default() += count;
    if buckets.len() > MAX_BUCKETS
        && let Some((_, lowest)) = buckets.pop_first()
        && let Some(mut next) = buckets.first_entry()
    {
        *next.get_mut() += lowest;
    }
}

impl Percentiles {
    pub fn add(&mut self, value: f64) {
        if value == 0.0 {
            self.zeros += 1;
            return;
        }
        let buckets = if value < 0.0 { &mut self.negative } else { &mut self.positive };
        add_to(buckets, (value.abs().ln() / GAMMA.ln()).ceil() as i32, 1);
    }

    pub fn merge(&mut self, other: &Self) {
        self.zeros += other.zeros;
        other.negative.iter().for_each(|(&bucket, &count)| add_to(&mut self.negative, bucket, count));
        other.positive.iter().for_each(|(&bucket, &count)| add_to(&mut self.positive, bucket, count));
    }

    pub fn count(&self) -> u64 {
        self.zeros + self.negative.values().chain(self.positive.values()).sum::<u64>()
    }

    /// The smallest value that at least `percent` of them are no greater than.
    pub fn at(&self, percent: f64) -> Option<f64> {
        let middle = |bucket: i32| GAMMA.powi(bucket - 1) * 1.01;
        let negative = self.negative.iter().rev().map(|(&bucket, &count)| (-middle(bucket), count));
        let positive = self.positive.iter().map(|(&bucket, &count)| (middle(bucket), count));
        // Less a little, so that a product which should be whole is not rounded up to the next rank.
        let rank = (percent * self.count() as f64 / 100.0 - 1e-9).ceil().max(1.0) as u64;
        let mut passed = 0;
        negative.chain([(0.0, self.zeros)]).chain(positive).find_map(|(value, count)| {
            passed += count;
            (passed >= rank).then_some(value)
        })
    }
}

/// Up to this many values are told apart by their hashes.
const MAX_EXACT: usize = 256;
const INDEX_BITS: u32 = 12;
const REGISTERS: usize = 1 << INDEX_BITS;

/// The number of different values. Past [`MAX_EXACT`] it is a HyperLogLog, with a standard error of 1.6%.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Distinct {
    hashes: BTreeSet<u64>,
    /// This is empty while `hashes` will do.
    registers: Vec<u8>,
}

impl Distinct {
    pub fn hash(value: &str) -> u64 {
        xxhash_rust::xxh64::xxh64(value.as_bytes(), 0)
    }

    pub fn add(&mut self, hash: u64) {
        if self.registers.is_empty() {
            self.hashes.insert(hash);
            if self.hashes.len() > MAX_EXACT {
                self.begin_estimating();
            }
            return;
        }
        let register = &mut self.registers[hash as usize % REGISTERS];
        *register = (*register).max(hash.leading_zeros().min(64 - INDEX_BITS) as u8 + 1);
    }

    fn begin_estimating(&mut self) {
        self.registers.resize(REGISTERS, 0);
        std::mem::take(&mut self.hashes).into_iter().for_each(|hash| self.add(hash));
    }

    pub fn merge(&mut self, other: &Self) {
        if !other.registers.is_empty() {
            self.begin_estimating();
        }
        self.registers.iter_mut().zip(&other.registers).for_each(|(own, &theirs)| *own = theirs.max(*own));
        other.hashes.iter().for_each(|&hash| self.add(hash));
    }

    /// This is Ertl's estimator (2017), which needs no table of corrections for small counts.
    pub fn count(&self) -> u64 {
        if self.registers.is_empty() {
            return self.hashes.len() as u64;
        }
        let size = REGISTERS as f64;
        let empty_share = self.registers.iter().filter(|&&register| register == 0).count() as f64 / size;
        let sigma = empty_share + (1..30).map(|k| empty_share.powi(1 << k) * f64::from(1 << (k - 1))).sum::<f64>();
        let filled: f64 = self.registers.iter().filter(|&&rank| rank > 0).map(|&rank| 0.5_f64.powi(rank.into())).sum();
        (size * size / (2.0 * std::f64::consts::LN_2) / (size * sigma + filled)).round() as u64
    }
}
