//! `opinet sweep`.

use crate::support::Lab;
use std::collections::BTreeMap;

pub fn rows(lab: &Lab, out: &str) -> Vec<BTreeMap<String, String>> {
    csv::Reader::from_path(lab.path(out).join("sweep.csv"))
        .unwrap()
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

pub fn column(lab: &Lab, out: &str, name: &str) -> Vec<f64> {
    rows(lab, out).iter().map(|row| row[name].parse().unwrap()).collect()
}

#[test]
fn the_planner_is_dependable_over_sizes_and_delays() {
    let lab = Lab::new();
    let sizes = "network.agents=10,15,20,25,30,35,40,45";
    lab.opinet(&["sweep", "--vary", sizes, "--vary", "links.delay=0,1,2,3,4,5,6", "--out", "out"])
        .expect(0, "56 reached consensus");
    assert!(column(&lab, "out", "final_rms").iter().all(|&rms| rms <= 1e-9));
    assert!(
        column(&lab, "out", "control_cost").chunks(7).all(|costs| costs.is_sorted_by(|a, b| a < b))
    );
}

#[test]
fn rows_depend_on_no_thread_count_and_repeat_with_run() {
    let lab = Lab::new();
    let base = "network.agents=6 links.loss=0.1 control.method=feedback";
    let varied = "--vary=opinion.reaction=-y/99,9*y^3 --vary=opinion.initial=rand(),min(x,0.5) --seeds 3 seed=5";
    let sweep = |flags: &str| {
        lab.line(&format!("sweep {base} {varied} {flags} --force --out out"))
            .expect(0, "6 diverged");
        let mut rows = rows(&lab, "out");
        rows.iter_mut().for_each(|row| {
            row.retain(|name, _| !name.starts_with("seconds.") && name != "processes")
        });
        rows
    };
    let rows = sweep("--threads 1");
    assert_eq!(rows, sweep("--threads 5"));
    assert_eq!(rows, sweep("--processes 2"));
    assert_eq!(column(&lab, "out", "seed")[..4], [5.0, 6.0, 7.0, 5.0]);
    for row in &rows {
        let settings = ["opinion.reaction", "opinion.initial", "seed"]
            .map(|key| format!("{key}={}", row[key]))
            .join(" ");
        let run = lab.local(&format!("out/scenario.toml {settings}"));
        assert_eq!(
            (run.verdict(), run.summary["final_rms"].as_f64()),
            (row["verdict"].as_str(), row["final_rms"].parse().ok())
        );
    }
    assert_eq!(rows[0]["opinion.reaction"], "\"-y/99\"", "no cell starts like a formula");
}

#[test]
fn a_bad_combination_is_refused_before_any_run() {
    let lab = Lab::new();
    lab.line("sweep --vary=time.dt=1,2 --out out")
        .expect(2, "with time.dt=2: time.dt: 2 is unstable");
    lab.line("sweep --vary=seed=1 --vary=seed=2 --out out").expect(2, "given twice");
    lab.line("sweep --seeds 2000000 --out out").expect(2, "at most 1000000 runs");
    assert!(!lab.path("out").exists());
}

#[cfg(unix)]
#[test]
fn a_failed_write_leaves_whole_rows_and_a_failed_run_names_its_seed() {
    let lab = Lab::new();
    lab.shell("ulimit -f 5; opinet sweep free --set network.agents=3 --seeds 200 --out full")
        .expect(3, "cannot write full/sweep.csv");
    let table = std::fs::read_to_string(lab.path("full/sweep.csv")).unwrap();
    assert!(table.ends_with('\n') && table.lines().count() > 5);
    lab.line("sweep free network.agents=3 opinion.initial=1e13*(rand()>0.97) --seeds 99")
        .expect(2, "with seed=");
}
