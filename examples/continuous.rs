//! How far controls that are exact for the ticking system leave the continuous one from consensus.
//!
//! Each plan is replayed with steps so short that they stand in for continuous time.

use opinet::{Controls, Error, Scenario};

const SUBSTEPS: usize = 200;

fn main() -> Result<(), Error> {
    println!("dt,rms_ticking,rms_continuous");
    for dt in [1.0, 0.5, 0.25, 0.125] {
        let ticking = Scenario::new().set("time.dt", dt)?.set("record.every", 1_000_000)?;
        let planned = ticking.plan()?;
        let held =
            planned.rows().flat_map(|row| std::iter::repeat_n(row.iter().copied(), SUBSTEPS));
        let continuous = ticking.clone().set("time.dt", dt / SUBSTEPS as f64)?;
        let runs = [ticking.run_with(&planned)?, continuous.run_with(&Controls::new(held)?)?];
        let [exact, gap] = runs.map(|run| run.final_rms().unwrap_or(f64::NAN));
        println!("{dt},{exact:.2e},{gap:.2e}");
    }
    Ok(())
}
