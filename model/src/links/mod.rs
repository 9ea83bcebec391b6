//! What links do to messages.

mod age;
mod law;

pub(crate) use law::Odds;
pub use law::{Distribution, Law, LawChange};

use std::ops::Range;

/// The law of every link. Links share laws, since most networks have few.
#[derive(Debug, Clone, PartialEq)]
pub struct Links {
    /// The laws in use anywhere in the network; never empty.
    pub laws: Vec<Law>,
    /// Each link's position in `laws`, or nothing if all have the first.
    pub law_of: Vec<u32>,
    /// The longest delay under the laws that there were before these.
    longest_before: u64,
}

impl Default for Links {
    fn default() -> Self {
        Self::new(vec![Law::default()], Vec::new())
    }
}

impl Links {
    /// See the fields.
    pub fn new(laws: Vec<Law>, law_of: Vec<u32>) -> Self {
        Self { laws, law_of, longest_before: 0 }
    }

    /// The position in `laws` of a link's law.
    #[inline]
    pub fn index(&self, link: usize) -> usize {
        self.law_of.get(link).map_or(0, |&law| law as usize)
    }

    /// The law of one link.
    #[inline]
    pub fn law(&self, link: usize) -> &Law {
        &self.laws[self.index(link)]
    }

    /// The delay, if all links have the same one and no other fault.
    pub fn plain_delay(&self) -> Option<u64> {
        match self.laws[..] {
            [law] if law.is_plain() => Some(law.longest_delay()),
            _ => None,
        }
    }

    /// The most ticks that any message can take.
    pub fn longest_delay(&self) -> u64 {
        self.laws.iter().map(Law::longest_delay).max().unwrap_or(0)
    }

    /// The most ticks that a message can take which was sent under these laws or earlier ones.
    pub fn longest_ever(&self) -> u64 {
        self.longest_delay().max(self.longest_before)
    }

    /// Changes every law.
    pub fn change(&mut self, change: &LawChange) {
        self.longest_before = self.longest_ever();
        self.laws.iter_mut().for_each(|law| *law = change.applied_to(law));
    }

    /// The laws of `links` alone.
    pub fn part(&self, links: Range<usize>) -> Links {
        let law_of = self.law_of.get(links).unwrap_or_default().to_vec();
        Links { laws: self.laws.clone(), law_of, ..*self }
    }
}
