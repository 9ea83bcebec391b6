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

fn lab_with_format_1() -> Lab {
    let lab = Lab::new();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1"), &lab.path(""));
    lab
}

#[test]
fn finished_runs_of_format_1_verify() {
    for name in ["finished", "wall", "small-world", "scale-free"] {
        lab_with_format_1().line(&format!("verify {name}")).expect(0, "bit for bit");
    }
}

#[test]
fn an_interrupted_run_of_format_1_resumes_to_the_bytes_of_the_finished_one() {
    for layout in ["", "--local"] {
        let lab = lab_with_format_1();
        let run =
            lab.finished("interrupted", lab.line(&format!("resume interrupted --json {layout}")));
        assert!(
            !run.stderr.contains("from tick 0") && !run.stderr.contains("falling back"),
            "{}",
            run.stderr
        );
        for name in ["opinions.csv", "controls.csv", "links.csv"] {
            assert!(
                run.verify().read(name)
                    == fs::read_to_string(lab.path("finished").join(name)).unwrap(),
                "{name}"
            );
        }
    }
}
