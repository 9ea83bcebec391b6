//! The spread over seeds at each combination.

use super::table::Row;
use serde::Serialize;

/// The lowest, median and highest over the seeds.
pub(crate) type Spread = Option<[f64; 3]>;

#[derive(Debug, Clone, Copy, Default, Serialize)]
pub(crate) struct Verdicts {
    pub runs: usize,
    pub consensus: usize,
    pub no_consensus: usize,
    pub diverged: usize,
}

impl Verdicts {
    pub fn count(&mut self, row: &Row) {
        self.runs += 1;
        *match row.get("verdict") {
            "consensus" => &mut self.consensus,
            "diverged" => &mut self.diverged,
            _ => &mut self.no_consensus,
        } += 1;
    }
}

/// The runs of one combination.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Point {
    pub positions: Vec<usize>,
    pub verdicts: Verdicts,
    /// What the verdict judges: `spread` or `largest error`.
    pub judged: String,
    pub error: Spread,
    pub ticks: Spread,
    pub messages: Spread,
    pub rms: Spread,
    pub cost: Spread,
    pub worst: Spread,
}

impl Point {
    pub fn new(positions: Vec<usize>, rows: &[Row]) -> Self {
        let spread = |column: &str, missing: Option<f64>| {
            let mut values: Vec<f64> =
                rows.iter().filter_map(|row| row.get(column).parse().ok().or(missing)).collect();
            values.sort_by(f64::total_cmp);
            let (low, high) = (*values.first()?, *values.last()?);
            let median = values[(values.len() - 1) / 2].midpoint(values[values.len() / 2]);
            median.is_finite().then_some([low, median, high])
        };
        // Leaving out the runs that never agree would flatter the rest.
        let never = Some(f64::INFINITY);
        let mut verdicts = Verdicts::default();
        rows.iter().for_each(|row| verdicts.count(row));
        Self {
            positions,
            verdicts,
            judged: rows.first().map(|row| row.get("judged").to_owned()).unwrap_or_default(),
            error: spread("judged_error", None),
            ticks: spread("consensus_tick", never),
            messages: spread("messages.to_consensus", never),
            rms: spread("final_rms", None),
            cost: spread("control_cost", None),
            worst: spread("worst_case_cost", None),
        }
    }

    /// Whether every seed reached consensus.
    pub fn agrees(&self) -> bool {
        self.verdicts.consensus == self.verdicts.runs
    }
}
