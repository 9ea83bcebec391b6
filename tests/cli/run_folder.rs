//! What a run leaves behind, and `verify`.

use crate::support::Lab;
use std::fs;

#[test]
fn a_moved_folder_verifies_until_any_data_file_changes() {
    let lab = Lab::new();
    lab.local("network.agents=6");
    lab.write(
        "sub/mine.toml",
        "[network]\nagents = 6\n[control]\nfile = \"../run-0/controls.csv\"\n",
    );
    lab.local("sub/mine.toml");
    fs::rename(lab.path("run-1"), lab.path("moved")).unwrap();
    fs::remove_dir_all(lab.path("run-0")).unwrap();
    lab.line("verify moved").expect(0, "all 438 opinions bit for bit");

    for name in ["opinions.csv", "controls.csv", "scenario.toml", "inputs/controls.csv"] {
        let (path, original) =
            (format!("moved/{name}"), fs::read(lab.path("moved").join(name)).unwrap());
        for changed in
            [[&original[..], b"\n"].concat(), original[..original.len() / 2].to_vec(), Vec::new()]
        {
            lab.write(&path, changed);
            lab.line("verify moved").expect(1, &format!("{name}: it has changed"));
        }
        fs::remove_file(lab.path(&path)).unwrap();
        lab.line("verify moved").expect(1, name);
        lab.write(&path, original);
    }
    assert_eq!(lab.line("verify moved --json").json()["verified"], true);
}

#[test]
fn verify_names_a_wrong_opinion_and_a_wrong_figure() {
    let lab = Lab::new();
    let run = lab.local("network.agents=6");
    let (text, right) = (run.read("opinions.csv"), run.opinions()[17][3]);
    lab.write("run-0/opinions.csv", text.replace(&right.to_string(), &right.next_up().to_string()));
    lab.line("verify run-0").expect(1, "at tick 17, agent 4 has");
    lab.write("run-0/opinions.csv", text);

    for (field, value, code, message) in [
        ("control_cost", 0.5.into(), 1, "`control_cost` is 0.5"),
        ("digests", serde_json::json!({}), 1, "no digest for scenario.toml"),
        ("format", 3.into(), 2, "upgrade opinet"),
    ] {
        let mut summary = run.summary.clone();
        summary[field] = value;
        lab.write("run-0/summary.json", summary.to_string());
        lab.line("verify run-0").expect(code, message);
    }
}

#[test]
fn the_stored_scenario_repeats_the_run() {
    let lab = Lab::new();
    let first = lab
        .local("network.agents=5 opinion.initial=rand() seed=3 time.dt=0.3 control.beta=1.25e-13");
    let again = lab.local("run-0/scenario.toml");
    again.assert_same_bytes(&first, "the stored scenario");
    assert_eq!(again.read("scenario.toml"), first.read("scenario.toml"));
    assert!(first.read("scenario.toml").contains("beta = 1.25e-13"));
}

#[test]
fn nothing_is_overwritten_unasked() {
    let lab = Lab::new();
    lab.write("mine/scenario.toml", "seed = 1");
    lab.line("run --local --force --out mine").expect(2, "is not a run folder");
    assert_eq!(fs::read_dir(lab.path("mine")).unwrap().count(), 1);

    let run = lab.local("network.agents=4");
    lab.write("run-0/inputs/notes.txt", "mine");
    lab.line("run --local --out run-0").expect(2, "--force");
    lab.line("run --local --force --out run-0 time.dt=9").expect(2, "time.dt");
    run.verify();
    lab.line("run --local --force --out run-0 free").expect(0, "consensus");
    assert!(!lab.path("run-0/controls.csv").exists());
    assert_eq!(run.verify().read("inputs/notes.txt"), "mine");
}

#[test]
fn every_bundled_example_runs_from_its_printed_text() {
    let lab = Lab::new();
    let list = lab.line("example").stdout;
    assert!(list.lines().count() >= 3);
    for name in list.lines().map(|line| line.split(' ').next().unwrap()) {
        let text = lab.line(&format!("example {name}")).stdout;
        lab.write("printed.toml", &text);
        let run = lab.local("printed.toml");
        let expected = if text.contains("no consensus") { "no-consensus" } else { "consensus" };
        assert_eq!(run.verify().verdict(), expected, "{name}");
    }
}

#[test]
fn npy_holds_the_same_rows_as_csv_and_verifies() {
    let lab = Lab::new();
    let (text, binary) =
        (lab.local("network.agents=6"), lab.run("network.agents=6 record.format=npy"));
    let mut bytes = fs::read(binary.verify().folder.join("opinions.npy")).unwrap();
    assert!(String::from_utf8_lossy(&bytes[..128]).contains("'shape': (73, 8)"));
    let values: Vec<f64> =
        bytes[128..].chunks(8).map(|cell| f64::from_le_bytes(cell.try_into().unwrap())).collect();
    assert_eq!(values, text.table("opinions.csv").concat());
    bytes[128 + 8 * (8 * 17 + 5)] ^= 1;
    lab.write("run-1/opinions.npy", bytes);
    lab.line("verify run-1").expect(1, "at tick 17, agent 4 has");
}

#[test]
fn the_report_stays_small_at_any_size() {
    for settings in [
        "network.agents=200000 time.horizon=600 record.every=150",
        "network.shape=scale-free network.agents=3000 network.attach=9 time.horizon=700 links.loss=0.1",
        "network.agents=3 time.horizon=1e6",
    ] {
        let lab = Lab::new();
        let ended = lab.line(&format!("run {settings} control.method=local control.agents=1..3 record.format=npy --local --out out"));
        assert!(
            ended.code <= 1 && fs::metadata(lab.path("out/report.html")).unwrap().len() < 4_000_000,
            "{ended:?}"
        );
    }
}
