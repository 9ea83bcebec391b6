//! Finds, by halving, the value of one key at which the verdict flips.

use super::axis::{Axis, ends, tidy};
use crate::Error;
use serde::Serialize;

/// A range of fractions is narrowed to this share of its length.
const FINEST: f64 = 1e-3;

#[derive(Debug, Clone)]
pub(crate) struct Search {
    key: String,
    ends: [f64; 2],
    /// Whether only whole numbers are tried.
    whole: bool,
}

/// The two nearest values that were tried on either side.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Flip {
    pub key: String,
    pub consensus: f64,
    pub no_consensus: f64,
}

impl Search {
    /// Parses `KEY=LOW..HIGH`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let wanted =
            "write a key, `=` and a rising range, as in links.delay=0..50 or links.loss=0.0..1.0";
        let (key, range) = text.split_once('=').ok_or(wanted)?;
        let ends = ends(range).filter(|[low, high]| low < high).ok_or(wanted)?;
        Ok(Self {
            key: key.to_owned(),
            ends,
            whole: range.split("..").all(|end| end.trim().parse::<i64>().is_ok()),
        })
    }

    /// The axis of its two ends.
    pub fn axis(&self) -> Axis {
        Axis::new(&self.key, self.ends.map(tidy).into())
    }

    /// Absent if `agrees` says the same at both ends.
    pub fn run(
        &self,
        mut agrees: impl FnMut(f64) -> Result<bool, Error>,
    ) -> Result<Option<Flip>, Error> {
        let [mut low, mut high] = self.ends;
        let low_agrees = agrees(low)?;
        if agrees(high)? == low_agrees {
            return Ok(None);
        }
        let finest = if self.whole { 1.0 } else { FINEST * (high - low) };
        // Fractions are kept to a digit more than is resolved.
        let unit = if self.whole { 1.0 } else { 10f64.powf(finest.log10().floor() - 1.0) };
        while high - low > finest {
            let middle = tidy((low.midpoint(high) / unit).round() * unit).parse().unwrap_or(low);
            if middle <= low || middle >= high {
                break;
            }
            *if agrees(middle)? == low_agrees { &mut low } else { &mut high } = middle;
        }
        let [consensus, no_consensus] = if low_agrees { [low, high] } else { [high, low] };
        Ok(Some(Flip { key: self.axis().key, consensus, no_consensus }))
    }
}
