//! `sweep`.

use super::console::{Console, DOUBTFUL, GOOD, say, tell};
use super::signals::Signals;
use super::{Found, args, run};
use crate::folder::{Folder, REPORT, SWEEP};
use crate::job::Hosting;
use crate::report;
use crate::sweep::axis::Axis;
use crate::sweep::copies::Copies;
use crate::sweep::grid::Grid;
use crate::sweep::points::{Point, Spread, Verdicts};
use crate::sweep::pool::Pool;
use crate::sweep::search::{Flip, Search};
use crate::sweep::{Results, Sweep};
use opinet_scenario::words::{counted, figure, grouped};
use serde_json::json;

/// The terminal shows this many combinations.
const SHOWN: usize = 24;

pub(super) fn sweep(arguments: &args::Sweep, console: &Console, signals: &Signals) -> Found {
    let args::Sweep { choice, destination, output, search, .. } = arguments;
    let mut axes = arguments.design.as_deref().map_or(Ok(Vec::new()), Axis::design)?;
    axes.extend(arguments.vary.iter().cloned().chain(search.iter().map(Search::axis)));
    let grid = Grid::new(choice.scenario.as_deref(), &choice.set, axes, arguments.seeds as usize)?;
    let (first, copies) = (grid.scenario(0)?, Copies::survey(&grid)?);
    let out = destination.out.as_deref();
    let resumes = destination.resume && out.is_some_and(|out| out.join(SWEEP).exists());
    let folder = Folder::claim(out, "sweep", destination.force || resumes)?;
    let (stop, path) = (signals.defer(), folder.path());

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
    let keep = arguments.keep.then_some(path);
    let pool = Pool {
        hosting: &hosting,
        threads,
        stop: &stop,
        copies: &copies,
        keep,
        with_reports: !output.no_report,
    };
    let mut sweep = Sweep::open(pool, &folder, &grid, &first, resumes)?;
    let task = if search.is_some() {
        "searching".to_owned()
    } else {
        format!("sweeping {}", counted(grid.runs() as u64, "run"))
    };
    tracing::info!("{task} on {}, into {}", counted(threads as u64, "thread"), path.display());
    first.readings().for_each(|reading| tracing::info!("{reading}"));
    let swept = match search {
        Some(search) => sweep.search(search, &grid),
        None => sweep
            .run(&grid, |done| console.count("runs", done as u64, grid.runs() as u64))
            .map(|()| None),
    };
    console.clear();
    let flip = swept.inspect_err(|error| {
        if !matches!(error, crate::Error::Input(_)) {
            tracing::info!(
                "its rows are kept; the same command with `--out {} --resume` goes on",
                path.display()
            );
        }
    })?;
    let results = sweep.close()?;

    let (found, headline) =
        (search.is_none() || flip.is_some(), headline(&results, search.is_some(), flip.as_ref()));
    let mut lines = vec![("table", path.join(SWEEP).display().to_string())];
    if !output.no_report {
        let scenario = grid.shared_source(0)?.to_toml(&first);
        folder.write(REPORT, report::render_sweep(&results, &scenario, &headline).as_bytes())?;
        lines.push(("report", path.join(REPORT).display().to_string()));
    }
    if output.json {
        let mut json = json!(results.verdicts);
        if search.is_some() {
            json["search"] = json!(flip);
        }
        say(format!("{json:#}"));
    } else {
        print_points(&results);
        tell(if found { GOOD } else { DOUBTFUL }, "swept", &headline, &lines);
    }
    Ok(found)
}

fn headline(results: &Results, searched: bool, flip: Option<&Flip>) -> String {
    let Verdicts { runs, consensus, no_consensus, diverged } = results.verdicts;
    let [consensus, without, diverged] =
        [consensus, no_consensus, diverged].map(|count| grouped(count as u64));
    let counts = format!(
        "{}: {consensus} reached consensus, {without} did not, {diverged} diverged",
        counted(runs as u64, "run")
    );
    match flip {
        Some(Flip { key, consensus, no_consensus }) => {
            format!("consensus with {key} = {consensus}, and none with {no_consensus}. {counts}")
        }
        None if searched => {
            format!("the verdict is the same at both ends, so widen the range. {counts}")
        }
        None => counts,
    }
}

fn print_points(Results { axes, points, combinations, seeds, .. }: &Results) {
    let shown = &points[..points.len().min(SHOWN)];
    let column = |heading: &str, cell: &dyn Fn(&Point) -> String| -> Vec<String> {
        [heading.to_owned()].into_iter().chain(shown.iter().map(cell)).collect()
    };
    let medians = |heading: &str, of: fn(&Point) -> Spread, digits: Option<usize>| {
        let text = |median: f64| {
            digits.map_or_else(|| grouped(median.round() as u64), |digits| figure(median, digits))
        };
        column(heading, &|point| of(point).map_or("-".to_owned(), |spread| text(spread[1])))
    };
    let mut columns: Vec<_> = (0..axes.len())
        .map(|at| column(&axes[at].key, &|point| axes[at].values[point.positions[at]].clone()))
        .collect();
    columns.push(column("consensus", &|point| {
        format!("{} of {}", point.verdicts.consensus, point.verdicts.runs)
    }));
    if shown.iter().any(|point| point.verdicts.diverged > 0) {
        columns.push(column("diverged", &|point| point.verdicts.diverged.to_string()));
    }
    let alike = shown.iter().all(|point| point.judged == shown[0].judged);
    columns.push(medians(
        if alike { &shown[0].judged } else { "spread or error" },
        |point| point.error,
        Some(3),
    ));
    columns.push(medians("from tick", |point| point.ticks, None));
    columns.push(medians("messages until then", |point| point.messages, None));
    if shown.iter().any(|point| point.cost.is_some_and(|cost| cost[2] > 0.0)) {
        columns.push(medians("cost", |point| point.cost, Some(6)));
    }
    let width =
        |column: &[String]| column.iter().map(|cell| cell.chars().count()).max().unwrap_or(0);
    for row in 0..=shown.len() {
        say(columns
            .iter()
            .map(|column| format!("{:1$}  ", column[row], width(column)))
            .collect::<String>()
            .trim_end());
    }
    if *combinations > SHOWN {
        say(format!("… and {} more", grouped((combinations - SHOWN) as u64)));
    }
    if *seeds > 1 {
        say(format!("Figures are medians of {} seeds.", grouped(*seeds as u64)));
    }
}
