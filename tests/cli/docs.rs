//! The manual and the help say what the program does.

use crate::support::Lab;
use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let paths = [root().to_owned(), root().join("docs")]
        .into_iter()
        .flat_map(|folder| fs::read_dir(folder).unwrap());
    let paths = paths
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
}

fn blocks<'a>(text: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    text.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Blocks marked `sh` run here, in order. Those that need more than opinet are marked `bash`.
#[cfg(unix)]
#[test]
fn the_commands_in_the_manual_run() {
    let mut count = 0;
    for (path, text) in pages() {
        let lab = Lab::new();
        std::os::unix::fs::symlink(root().join("examples"), lab.path("examples")).unwrap();
        for line in blocks(&text, "sh").flat_map(|block| {
            block.replace("\\\n", " ").lines().map(str::to_owned).collect::<Vec<_>>()
        }) {
            let ended = lab.shell(&line);
            assert_eq!(
                ended.code,
                i32::from(line.contains("no consensus")),
                "{}: {line}: {ended:#?}",
                path.display()
            );
            count += 1;
        }
        for scenario in blocks(&text, "toml") {
            lab.write("page.toml", scenario);
            lab.line("check page.toml").expect(0, "ready to run");
        }
    }
    assert!(count >= 15);
}

#[test]
fn links_lead_somewhere_and_the_reference_has_every_key() {
    for (path, text) in pages() {
        let targets = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.starts_with("http")) {
            assert!(path.parent().unwrap().join(target).exists(), "{}: {target}", path.display());
        }
    }
    let (lab, reference) =
        (Lab::new(), fs::read_to_string(root().join("docs/scenario.md")).unwrap());
    for section in ["network", "opinion", "time", "control", "links", "consensus", "record"] {
        let refusal = lab.line(&format!("check {section}.zzz=1")).stderr;
        for key in refusal.trim().split_once("use one of: ").unwrap().1.split(", ") {
            assert!(reference.contains(&format!("`{key}`")), "{section}.{key}");
        }
    }
    let reference = fs::read_to_string(root().join("docs/files.md")).unwrap();
    lab.write("f", "");
    for (section, key) in
        [("network", "file"), ("opinion", "file"), ("control", "file"), ("links", "matrix")]
    {
        let refusal = lab.line(&format!("check {section}.{key}=f {section}.read.zzz=1")).stderr;
        for key in refusal.trim().split_once("use one of: ").unwrap().1.split(", ") {
            assert!(reference.contains(&format!("`{key}`")), "{section}.read.{key}");
        }
    }
}

#[test]
fn every_command_has_an_example_and_completions() {
    let lab = Lab::new();
    let help = lab.line("--help").stdout;
    let listed = help
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .lines()
        .take_while(|line| !line.starts_with("  help"));
    let commands: Vec<&str> = listed
        .filter(|line| !line.starts_with("    "))
        .filter_map(|line| line.split_whitespace().next())
        .collect();
    assert_eq!(commands.len(), 10);
    for command in commands {
        lab.line(&format!("{command} --help"))
            .expect(0, "Example")
            .expect(0, &format!("opinet {command}"));
        lab.line("completions zsh").expect(0, &format!("({command})"));
    }
}

#[test]
fn colour_respects_pipes_and_no_color() {
    let coloured = |variables: &[(&str, &str)]| {
        let lab = Lab::new();
        let mut command = lab.command("run network.agents=3 consensus.target=1 --local");
        let output = command
            .env_remove("NO_COLOR")
            .env_remove("CLICOLOR_FORCE")
            .envs(variables.iter().copied())
            .output()
            .unwrap();
        [output.stdout, output.stderr].map(|text| text.contains(&0x1b))
    };
    assert_eq!(coloured(&[]), [false; 2]);
    assert_eq!(coloured(&[("CLICOLOR_FORCE", "1")]), [true; 2]);
    assert_eq!(coloured(&[("CLICOLOR_FORCE", "1"), ("NO_COLOR", "1")]), [false; 2]);
}
