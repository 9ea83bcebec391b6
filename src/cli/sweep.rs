//! `sweep`.

use super::console::{Console, GOOD, say, tell};
use super::signals::Signals;
use super::{Found, args, run};
use crate::folder::{Folder, REPORT, SCENARIO, SWEEP};
use crate::job::Hosting;
use crate::report;
use crate::sweep::Sweep;
use crate::sweep::grid::Grid;
use crate::sweep::table::{Point, Table};
use opinet_scenario::words::{counted, figure, grouped};

/// The terminal shows this many combinations, and this many different warnings.
const SHOWN: usize = 20;

pub(super) fn sweep(arguments: &args::Sweep, console: &Console, signals: &Signals) -> Found {
    if arguments.destination.resume {
        return Err(crate::Error::Input(
            "--resume: a sweep must be run again; use --force".to_owned(),
        ));
    }
    let grid =
        Grid::new(arguments.choice.source()?, arguments.vary.clone(), arguments.seeds as usize)?;
    let first = grid.scenario(0)?;
    (1..grid.points()).try_for_each(|point| grid.scenario(point * grid.seeds).map(drop))?;
    let folder =
        Folder::claim(arguments.destination.out.as_deref(), "sweep", arguments.destination.force)?;
    let stop = signals.defer();
    folder.replace_inputs(&first)?;
    folder.write(SCENARIO, grid.source.to_toml(&first).as_bytes())?;

    let hosting = Hosting {
        agents: arguments.processes.map(|_| run::launched()).transpose()?,
        processes: arguments.processes.map(usize::from),
        timeout: arguments.resilience.patience.timeout,
        checkpoint_every: None,
        max_recoveries: arguments.resilience.max_recoveries,
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = arguments
        .threads
        .map_or(if arguments.processes.is_some() { 1 } else { cores }, usize::from);
    tracing::info!(
        "sweeping {} on {}, into {}",
        counted(grid.runs() as u64, "run"),
        counted(threads as u64, "thread"),
        folder.path().display()
    );
    first.readings().for_each(|reading| tracing::info!("{reading}"));
    let shown = grid.shown(first.system.rule.scope.seed);
    let (mut table, mut warnings) = (Table::create(&folder, &shown)?, Vec::new());
    let take = |seed, summary: crate::summary::Summary| {
        for warning in &summary.warnings {
            if warnings.len() < SHOWN && !warnings.contains(warning) {
                tracing::warn!("{warning}");
                warnings.push(warning.clone());
            }
        }
        table.add(seed, &summary)
    };
    let progress = |done| console.count("runs", done as u64, grid.runs() as u64);
    progress(0);
    Sweep { grid: &grid, hosting: &hosting, threads, stop: &stop }.run(take, progress)?;
    console.clear();

    let verdicts = table.verdicts;
    let [runs, consensus, without, diverged] =
        [verdicts.runs, verdicts.consensus, verdicts.no_consensus, verdicts.diverged]
            .map(|count| count as u64);
    let headline = format!(
        "{}: {} reached consensus, {} did not, {} diverged",
        counted(runs, "run"),
        grouped(consensus),
        grouped(without),
        grouped(diverged)
    );
    let mut lines = vec![("table", folder.path().join(SWEEP).display().to_string())];
    if !arguments.output.no_report {
        folder.write(
            REPORT,
            report::render_sweep(&shown, &table.points, &first, &headline, &warnings).as_bytes(),
        )?;
        lines.push(("report", folder.path().join(REPORT).display().to_string()));
    }
    if arguments.output.json {
        say(format!("{:#}", serde_json::json!(verdicts)));
    } else {
        print_points(&shown, &table.points);
        tell(GOOD, "swept", &headline, &lines);
    }
    Ok(true)
}

fn print_points(grid: &Grid, points: &[Point]) {
    let median = |spread: Option<[f64; 3]>, digits| {
        spread.map_or("-".to_owned(), |spread| figure(spread[1], digits))
    };
    let row = |(number, point): (usize, &Point)| {
        let figures = [
            format!("{} of {}", point.verdicts.consensus, point.verdicts.runs),
            median(point.rms, 3),
            median(point.cost, 6),
        ];
        grid.settings(number).map(|setting| setting.1.to_owned()).chain(figures).collect()
    };
    let figures = if grid.seeds > 1 {
        ["consensus", "median rms", "median cost"]
    } else {
        ["consensus", "rms", "cost"]
    };
    let header =
        grid.axes.iter().map(|axis| axis.key.as_str()).chain(figures).map(str::to_owned).collect();
    let rows: Vec<Vec<String>> =
        [header].into_iter().chain(points.iter().take(SHOWN).enumerate().map(row)).collect();
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    for row in &rows {
        say(row
            .iter()
            .enumerate()
            .map(|(column, cell)| format!("{cell:0$}  ", width(column)))
            .collect::<String>()
            .trim_end());
    }
    if grid.points() > SHOWN {
        say(format!("… and {} more", grouped((grid.points() - SHOWN) as u64)));
    }
}
