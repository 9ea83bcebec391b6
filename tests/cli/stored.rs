//! What a release stored must open in every later one. Never change these fixtures: add others.

use crate::support::Lab;
use std::fs;
use std::path::Path;

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() { copy(&from, &to) } else { _ = fs::copy(from, to).unwrap() }
    }
}

fn lab_with_format(format: u32) -> Lab {
    let lab = Lab::new();
    copy(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}")),
        &lab.path(""),
    );
    lab
}

#[test]
fn finished_runs_of_format_1_verify() {
    for name in [
        "finished",
        "wall",
        "small-world",
        "scale-free",
        "misread",
        "two-weights-a",
        "two-weights-b",
    ] {
        lab_with_format(1).line(&format!("verify {name}")).expect(0, "bit for bit");
    }
}

#[test]
fn finished_runs_of_format_2_verify() {
    for name in ["rule", "remote", "wall-rule"] {
        lab_with_format(2).line(&format!("verify {name}")).expect(0, "bit for bit");
    }
}

#[test]
fn an_interrupted_run_resumes_to_the_bytes_of_the_finished_one() {
    let pairs = [
        (1, "interrupted", "finished"),
        (1, "misread-interrupted", "misread"),
        (2, "rule-interrupted", "rule"),
        (2, "remote-interrupted", "remote"),
    ];
    for (layout, (format, unfinished, finished)) in
        ["", "--local"].into_iter().flat_map(|layout| pairs.map(|pair| (layout, pair)))
    {
        let lab = lab_with_format(format);
        let run =
            lab.finished(unfinished, lab.line(&format!("resume {unfinished} --json {layout}")));
        assert!(
            !run.stderr.contains("from tick 0") && !run.stderr.contains("falling back"),
            "{}",
            run.stderr
        );
        for name in ["opinions.csv", "controls.csv", "links.csv", "state.csv"] {
            assert!(
                fs::read(run.verify().folder.join(name)).ok()
                    == fs::read(lab.path(finished).join(name)).ok(),
                "{name}"
            );
        }
    }
}
