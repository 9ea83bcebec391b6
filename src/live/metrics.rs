//! The view in Prometheus's text format.

use super::view::{Phase, View};

/// Counts that a rollback or restart takes back are gauges, not counters.
pub(super) fn render(view: &View) -> String {
    let alive = view.processes.iter().filter(|process| process.alive).count();
    let gauges = [
        ("tick", "The last tick that was collected.", view.now.tick as f64),
        ("last_tick", "The tick at which the run ends.", view.scene.last as f64),
        ("agents", "Agents in the network.", view.agents as f64),
        ("processes", "Agent processes that are connected.", alive as f64),
        ("rms", "Root mean square distance of the opinions from the target.", view.now.rms),
        ("max_error", "Largest distance of an opinion from the target.", view.now.largest),
        ("spread", "Highest opinion less the lowest.", view.now.spread),
        (
            "messages_sent",
            "Opinions sent, per directed link and tick.",
            (view.channels * view.now.tick).saturating_sub(view.silences) as f64,
        ),
        ("messages_lost", "Opinions lost to faults and cuts.", view.lost as f64),
        ("recoveries", "Rollbacks after the loss of an agent or link.", view.recoveries.into()),
        ("paused", "1 while the run is paused.", view.paused.into()),
        ("finished", "1 once the run has its verdict.", (view.phase == Phase::Finished).into()),
    ];
    let heading = |name: &str, help: &str| {
        format!("# HELP opinet_{name} {help}\n# TYPE opinet_{name} gauge\n")
    };
    let gauges = gauges
        .iter()
        .map(|(name, help, value)| format!("{}opinet_{name} {value}\n", heading(name, help)));
    let controls =
        view.scene.controls.iter().zip(&view.applied).map(|(control, u)| {
            format!("opinet_control{{agent=\"{}\"}} {u}\n", control.agent.number)
        });
    gauges
        .chain([heading("control", "The control last applied to an agent.")])
        .chain(controls)
        .collect()
}
