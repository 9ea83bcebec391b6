//! `report.html`: one file that works offline.

pub(crate) mod page;
pub(crate) mod scene;
mod thinning;
pub(crate) mod trace;

use crate::Error;
use crate::drive::{self, Stop};
use crate::folder::rows::{Reader, RowFormat};
use crate::story::Story;
use crate::summary::Summary;
use crate::sweep::Results;
use opinet_coordinator::Checkpoint;
use opinet_coordinator::traffic::{self, Traffic};
use opinet_model::Clock;
use opinet_model::formula::Variable;
use opinet_scenario::{Method, Scenario};
use page::{Page, escape};
use scene::Scene;
use serde_json::json;
use std::path::Path;
use trace::Trace;

/// Where there are more links, the report shows those that fared worst.
const SHOWN_LINKS: usize = 400;
/// A longer scenario is cut short in the report.
const SHOWN_SCENARIO_CHARS: usize = 20_000;

/// The report on the run in `folder`, whose last state is `end`.
pub(crate) fn render(
    folder: &Path,
    scenario: &Scenario,
    summary: &Summary,
    end: &Checkpoint,
    stop: &Stop,
) -> Result<String, Error> {
    let scene = Scene::new(scenario);
    let run = recorded(folder, scenario, &scene).map_err(Error::Failed)?;
    let free = (scenario.control.method != Method::None)
        .then(|| uncontrolled(scenario, &scene, stop))
        .transpose()?;
    let story = Story::new(summary, scenario);
    let data = json!({
        "scene": scene,
        "run": run,
        "free": free,
        "factor": predicted_decay(scenario),
        "consensus_tick": summary.consensus_tick,
        "ages": end.snapshot.as_ref().map_or(&[][..], |end| &end.ages),
        "traffic": worst_links(scenario, end),
        "lost": summary.wall.as_ref().map_or(&[][..], |wall| &wall.lost_agents[..wall.lost_agents.len().min(SHOWN_LINKS)]),
    });
    let facts: String = story
        .lines
        .iter()
        .map(|(label, text)| format!("<dt>{label}</dt><dd>{}</dd>", escape(text)))
        .collect();
    let class = json!(story.verdict).as_str().unwrap_or_default().to_owned();
    let header = format!(
        "<header class=\"verdict {class}\"><h1>{}</h1><p>{}</p><dl>{facts}</dl></header>",
        story.title,
        escape(&story.headline)
    );
    Ok(Page::Report.render(
        story.title,
        &body(&header, &summary.warnings, &scenario.to_toml()),
        &data,
    ))
}

/// The report on a sweep, whose runs share `scenario`.
pub(crate) fn render_sweep(results: &Results, scenario: &str, headline: &str) -> String {
    let Results { axes, points, seeds, combinations, warnings, .. } = results;
    let header =
        format!("<header class=\"verdict\"><h1>sweep</h1><p>{}</p></header>", escape(headline));
    let data =
        json!({ "axes": axes, "points": points, "seeds": seeds, "combinations": combinations });
    Page::Sweep.render("sweep", &body(&header, warnings, scenario), &data)
}

/// The factor by which the spread should shrink in a tick, for plain averaging that nothing disturbs.
fn predicted_decay(scenario: &Scenario) -> Option<f64> {
    let rule = &scenario.system.rule;
    let is_linear = rule.reaction.constant() == Some(0.0)
        && rule.coupling.derivative(Variable::D).constant().is_some();
    let is_left_alone = scenario.control.method == Method::None && scenario.events.is_empty();
    (is_linear && is_left_alone && !scenario.clock.is_wall())
        .then(|| opinet_control::convergence_factor(scenario))?
}

fn body(header: &str, warnings: &[String], scenario: &str) -> String {
    let warnings: String = warnings
        .iter()
        .map(|warning| format!("<p class=\"warning\">{}</p>", escape(warning)))
        .collect();
    let scenario = match scenario.char_indices().nth(SHOWN_SCENARIO_CHARS) {
        Some((cut, _)) => format!("{}\n… (the rest is in scenario.toml)", &scenario[..cut]),
        None if scenario.is_empty() => "# Every other key has its default.".to_owned(),
        None => scenario.to_owned(),
    };
    format!(
        "{header}{warnings}<main id=\"figures\"></main><details><summary>Scenario</summary><pre>{}</pre></details>",
        escape(&scenario)
    )
}

fn recorded(folder: &Path, scenario: &Scenario, scene: &Scene) -> Result<Trace, String> {
    let mut trace = Trace::new(scenario, scene);
    let mut opinions = Reader::open(folder, RowFormat::opinions(scenario))?;
    while let Some(tick) = opinions.advance()? {
        if trace.wants_opinions(tick) {
            trace.add_opinions(scenario, tick, opinions.values()?);
        }
    }
    if let Some(layout) = RowFormat::controls(scenario) {
        let mut controls = Reader::open(folder, layout)?;
        while let Some(tick) = controls.advance()? {
            if trace.wants_controls(tick) {
                trace.add_controls(tick, controls.values()?);
            }
        }
    }
    Ok(trace)
}

/// The same network with the same faults, left to itself.
fn uncontrolled(scenario: &Scenario, scene: &Scene, stop: &Stop) -> Result<Trace, Error> {
    let trace = Trace::new(scenario, scene);
    let mut free = scenario.clone();
    (free.clock, free.record_every) = (Clock::Lockstep(None), trace.spacing());
    (free.stops_at_consensus, free.recorded_state) = (false, Vec::new());
    free.control.method = Method::None;
    free.system.controlled.clear();
    let mut simulation = drive::local(free, Default::default(), trace);
    drive::drive(&mut simulation, &mut [&mut stop.clone()])?;
    Ok(simulation.into_parts().2)
}

fn worst_links(scenario: &Scenario, end: &Checkpoint) -> Vec<Traffic> {
    let mut links: Vec<Traffic> = traffic::by_link(scenario, end).collect();
    if links.len() > SHOWN_LINKS {
        links.select_nth_unstable_by(SHOWN_LINKS, |a, b| {
            b.lost.cmp(&a.lost).then(b.mean_age.total_cmp(&a.mean_age))
        });
        links.truncate(SHOWN_LINKS);
    }
    links.sort_by_key(|link| (link.from.min(link.to), link.from.max(link.to), link.from));
    links
}
