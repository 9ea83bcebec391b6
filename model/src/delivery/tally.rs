//! Counts how often a value of each age was used.

use super::bundle::BUNDLE;

/// Ages are counted in this many buckets, the last of which takes all greater ages too.
const BUCKETS: usize = 1024;

/// Most ages are small. For each of those, one vector operation on a bundle is far quicker than a
/// count that every link must wait its turn to raise.
#[derive(Debug, Default)]
pub(super) struct Tally {
    /// For each small age and each place in a bundle: the count that is not in `counts` yet.
    small: Vec<Counters>,
    /// The bundles that `small` holds.
    bundles: u8,
    counts: Vec<u64>,
}

#[derive(Debug, Clone)]
#[repr(align(64))]
struct Counters([u8; BUNDLE]);

impl Tally {
    /// In [`Self::add_small`], this stands for any age from here on, and this for none.
    pub const LARGE: u8 = 32;
    pub const UNCOUNTED: u8 = u8::MAX;

    /// A tally for links that seldom take longer than `delay`.
    pub fn new(delay: u64) -> Self {
        let small = (delay + 3).min(Self::LARGE.into()) as usize;
        Self { small: vec![Counters([0; BUNDLE]); small], ..Self::default() }
    }

    /// Counts the small ages of a bundle. If there are others, it marks each with a 1.
    #[inline(always)]
    pub fn add_small(&mut self, ages: &[u8; BUNDLE]) -> Option<[u8; BUNDLE]> {
        if self.bundles == u8::MAX {
            self.counts = self.counts();
            self.small.fill(Counters([0; BUNDLE]));
            self.bundles = 0;
        }
        self.bundles += 1;
        for (Counters(counters), small) in self.small.iter_mut().zip(0..) {
            counters
                .iter_mut()
                .zip(ages)
                .for_each(|(count, &age)| *count += u8::from(age == small));
        }
        let (mut rest, first) = ([0; BUNDLE], self.small.len() as u8);
        for (rest, age) in rest.iter_mut().zip(ages) {
            *rest = u8::from((first..=Self::LARGE).contains(age));
        }
        (rest.iter().fold(0, |any, rest| any | rest) != 0).then_some(rest)
    }

    /// Counts `links` of one age.
    #[inline]
    pub fn add(&mut self, age: u64, links: u64) {
        let bucket = (age as usize).min(BUCKETS - 1);
        if self.counts.len() <= bucket {
            self.counts.resize(bucket + 1, 0);
        }
        self.counts[bucket] += links;
    }

    /// Adds the counts of another tally.
    pub fn merge(&mut self, counts: &[u64]) {
        (0..).zip(counts).for_each(|(age, &count)| self.add(age, count));
    }

    /// The count of each age, up to the greatest that has been added.
    pub fn counts(&self) -> Vec<u64> {
        let mut all = Self { counts: self.counts.clone(), ..Self::default() };
        for (age, Counters(counters)) in (0..).zip(&self.small) {
            if let count @ 1.. = counters.iter().map(|&count| u16::from(count)).sum::<u16>() {
                all.add(age, count.into());
            }
        }
        all.counts
    }
}
