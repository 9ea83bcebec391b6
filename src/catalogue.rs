//! The bundled scenarios, and finding the one that a user names.

use crate::Error;
use opinet_scenario::{Method, Scenario, Source};
use std::path::Path;

macro_rules! examples {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../examples/", $name, ".toml")))),*] };
}

/// Each name and text. A text's first line is a comment that describes it.
pub(crate) const EXAMPLES: &[(&str, &str)] = examples![
    "paper",
    "continuous",
    "demo",
    "free",
    "linear",
    "naive",
    "delay",
    "noisy",
    "cut",
    "remote",
    "averaging",
    "local",
    "wall",
    "anchored",
    "one-end",
    "extension",
    "strong",
    "blow-up",
    "mean-field",
    "lattice",
    "small-world",
    "bounded-confidence",
    "stubborn",
    "kuramoto",
    "ratio",
    "momentum",
    "gossip",
    "hegselmann-krause",
    "friedkin-johnsen",
    "w-msr",
    "event-triggered",
    "self-stopping"
];

/// The protocols that can take the place of a scenario's own: plain averaging, and the examples
/// that have a rule.
pub(crate) fn rules() -> Vec<&'static str> {
    let ruled = EXAMPLES.iter().filter(|example| example.1.contains("\n[rule]\n"));
    ["averaging"].into_iter().chain(ruled.map(|example| example.0)).collect()
}

/// A scenario that has the protocol of this name, which is one of [`rules`].
pub(crate) fn rule(name: &str) -> Result<Source, Error> {
    match name {
        "averaging" => Ok(Source::default()),
        _ if rules().contains(&name) => Ok(Source::parse(name, example(name)?, Path::new(""))?),
        _ => Err(Error::Input(format!(
            "there is no rule `{}`; {}",
            opinet_model::excerpt(name),
            opinet_model::advice(name, &rules())
        ))),
    }
}

pub(crate) fn example(name: &str) -> Result<&'static str, Error> {
    let found = EXAMPLES.iter().find(|example| example.0 == name);
    found.map(|example| example.1).ok_or_else(|| {
        let advice = match opinet_model::nearest(name, EXAMPLES.iter().map(|example| example.0)) {
            Some(close) => format!("did you mean `{close}`?"),
            None => "`opinet example` lists the examples".to_owned(),
        };
        Error::Input(format!("{name}: there is no such file or bundled example; {advice}"))
    })
}

/// The scenario in a file, or else the bundled one of that name, or else the paper's.
pub(crate) fn find(named: Option<&Path>) -> Result<Source, Error> {
    let Some(path) = named else { return Ok(Source::default()) };
    let name = path.to_string_lossy();
    let bundled = example(&name);
    if path.join(crate::folder::SCENARIO).is_file() && bundled.is_err() {
        return Err(Error::Input(format!(
            "{name}: it is a folder; name the scenario.toml in it, or finish its run with `opinet resume`"
        )));
    }
    if path.exists() && !(path.is_dir() && bundled.is_ok()) {
        return Ok(Source::open(path)?);
    }
    Ok(Source::parse(&name, bundled?, Path::new(""))?)
}

/// Resolves a scenario and makes sure that it can run by itself.
pub(crate) fn prepare(source: &Source) -> Result<Scenario, Error> {
    vetted(source.resolve()?)
}

/// Makes sure that a scenario can run by itself.
pub(crate) fn vetted(mut scenario: Scenario) -> Result<Scenario, Error> {
    opinet_control::vet(&mut scenario)?;
    if scenario.control.method == Method::External {
        let problem = "`external` needs the program that gives the controls, so start it from Python or Rust. To repeat a finished run, set `control.method` to `file` and `control.file` to its controls.csv";
        return Err(Error::Input(format!("control.method: {problem}")));
    }
    Ok(scenario)
}
