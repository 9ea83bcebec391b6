//! Controls from a table: a row for each tick, a column for each controlled agent.

use super::File;
use super::column::{Role, heading};
use super::names::{Names, integer};
use super::said::Separator;
use super::table::{Frame, OPENING_ROWS, Row, Table, number};
use crate::words::counted;
use opinet_model::{AgentIndex, InputError, Tick, excerpt};
use std::collections::{HashMap, HashSet};

const TICK: Role = Role { key: "tick", holds: "the ticks", ranks: &["tick", "k step"] };
const TIME: Role = Role { key: "time", holds: "the times", ranks: &["time", "t"] };

/// What the controls are for.
pub(crate) struct Wanted<'a, 'n> {
    pub ticks: Tick,
    pub dt: f64,
    pub agents: &'a [AgentIndex],
    pub names: &'a Names<'n>,
}

impl Wanted<'_, '_> {
    fn controlled(&self) -> HashSet<usize> {
        self.agents.iter().map(|&agent| agent as usize).collect()
    }
}

/// For each tick, a value for each controlled agent.
pub(crate) fn read(file: &File, wanted: &Wanted<'_, '_>) -> Result<Vec<f64>, InputError> {
    let Wanted { ticks, dt, agents, names } = *wanted;
    // Under one heading, a comma can only be decimal.
    let alone = agents.len() == 1
        && file.text.lines().next().is_some_and(|line| line.trim().eq_ignore_ascii_case("u1"));
    let table = Table::new(file, alone.then_some(Separator::None), names)?;
    let is_header = |cells: &[String]| {
        cells.iter().any(|cell| ["tick", "time", "u1"].contains(&heading(cell).as_str()))
    };
    let frame = Frame::new(&table, || Ok(find_start(&table, wanted)), is_header)?;
    let ControlColumns { tick, time, controls: columns } = layout(&frame, wanted)?;
    if frame.rows().len() as Tick != ticks {
        return Err(file.whole_error(format!(
            "it has {} rows, but the run has {ticks} ticks; give each tick one row, or change `time.horizon`",
            frame.rows().len()
        )));
    }
    let width = agents.len();
    let (mut controls, mut seen) = (vec![0.0; ticks as usize * width], vec![false; ticks as usize]);
    for (position, row) in frame.rows().enumerate() {
        let tick = tick.map_or(Ok(position as f64), |column| table.number(row, column))?;
        if tick.fract() != 0.0 || tick < 0.0 || seen.get(tick as usize) != Some(&false) {
            let problem = format!(
                "tick {tick} is repeated or out of range; number the rows from 0 to {}, or set `{}` to \"none\" to take them in order",
                ticks - 1,
                file.key(TICK.key)
            );
            return Err(file.error(row.line(), problem));
        }
        seen[tick as usize] = true;
        let time = time.map(|column| table.number(row, column)).transpose()?;
        if let Some(time) = time.filter(|time| (time / dt - tick).abs() > 0.1) {
            let problem = format!(
                "the time {time} is not that of tick {tick} with dt = {dt}; match `time.dt`, or set `{}` to \"none\"",
                file.key(TIME.key)
            );
            return Err(file.error(row.line(), problem));
        }
        for (control, &column) in controls[tick as usize * width..].iter_mut().zip(&columns) {
            *control = table.number(row, column)?;
        }
    }
    table.finish()?;
    let sources = agents.iter().zip(&columns).take(4).map(|(&agent, &column)| {
        let agent = names
            .list
            .get(agent as usize)
            .map_or(format!("agent {}", agent + 1), |name| format!("node `{}`", excerpt(name)));
        format!("{agent} from {}", frame.columns.label(column))
    });
    file.note(sources.chain((width > 4).then(|| "…".to_owned())).collect::<Vec<_>>().join(", "));
    let mut used = vec![false; frame.width()];
    columns.iter().chain(&tick).chain(&time).for_each(|&column| used[column] = true);
    frame.columns.note_ignored(|column| used[column]);
    file.sum_up(format!("{} of {}", counted(ticks, "tick"), counted(width as u64, "control")));
    Ok(controls)
}

/// The first row of data.
fn find_start(table: &Table<'_>, wanted: &Wanted<'_, '_>) -> usize {
    let (opening, last) = (table.rows_from(0).take(OPENING_ROWS), table.last());
    if let Some(header) =
        opening.clone().position(|row| row.cells().any(|cell| heading(cell) == "u1"))
    {
        return header + 1;
    }
    // Remarks may stand where the last row has text too, or nothing.
    let is_data = |row: Row<'_>| {
        row.cells().any(number::is_meant)
            && row.cells().enumerate().all(|(column, cell)| {
                cell.is_empty() || number::is_meant(cell) || !number::is_meant(last.cell(column))
            })
    };
    let first = opening.clone().position(is_data).unwrap_or(table.len() - 1);
    // Headings may be whole numbers: pandas's 0, 1, 2, …, or the agents.
    let top = table.row(first);
    let controlled = wanted.controlled();
    let is_agent =
        |cell: &str| agent_of(wanted.names, cell).is_some_and(|agent| controlled.contains(&agent));
    let is_header = top.cell(0).is_empty() && top.counts_columns(1)
        || (table.len() - first) as Tick == wanted.ticks + 1
            && (top.counts_columns(0)
                || top.cells().all(|cell| integer(cell).is_some() || !number::is_meant(cell))
                    && top.cells().any(is_agent));
    first + usize::from(is_header)
}

/// The agent that a heading names: `Ash`, `u (Ash)`, `u_Ash`, `agent 4`, or a bare number where
/// nodes are not named by numbers.
fn agent_of(names: &Names<'_>, cell: &str) -> Option<usize> {
    let lower = cell.to_ascii_lowercase();
    let after = |word: &str| {
        let rest = &cell[word.len()..].trim_start_matches([' ', '_', '-', '.']);
        rest.strip_prefix(['(', '[']).and_then(|rest| rest.strip_suffix([')', ']'])).unwrap_or(rest)
    };
    let numbered = |text: &str| usize::try_from(integer(text)?).ok()?.checked_sub(1);
    let either =
        |text: &str| names.find(text).or_else(|| numbered(text).filter(|_| !names.are_numbers()));
    either(cell).or_else(|| {
        match ["agent", "node", "control", "u_", "u ", "u(", "u["]
            .into_iter()
            .find(|word| lower.starts_with(word))?
        {
            "agent" => numbered(after("agent")).or_else(|| names.find(after("agent"))),
            "node" => either(after("node")),
            // `u_2` may as well be the second control.
            "control" => names.find(after("control")).filter(|_| !names.are_numbers()),
            _ => names.find(after("u")).filter(|_| !names.are_numbers()),
        }
    })
}

struct ControlColumns {
    tick: Option<usize>,
    time: Option<usize>,
    /// In the order of `control.agents`.
    controls: Vec<usize>,
}

fn layout(frame: &Frame<'_>, wanted: &Wanted<'_, '_>) -> Result<ControlColumns, InputError> {
    let (columns, file, width) = (&frame.columns, frame.table.file, wanted.agents.len());
    let refuse = |problem: String| {
        file.error(columns.line, format!("{problem}; give each agent one column, or list them in the order of `control.agents` in `{}`", file.key("controls")))
    };
    let said = file.said.controls.as_ref().map(|picks| {
        picks
            .iter()
            .filter_map(|pick| columns.picked("controls", pick).transpose())
            .collect::<Result<Vec<usize>, _>>()
    });
    let said = said.transpose()?;
    let named: HashMap<usize, usize> = frame
        .data_columns()
        .filter_map(|column| Some((column, agent_of(wanted.names, &columns.headings[column])?)))
        .collect();
    let controlled = wanted.controlled();
    let taken: HashSet<usize> = match &said {
        Some(said) => said.iter().copied().collect(),
        None => named
            .iter()
            .filter(|found| controlled.contains(found.1))
            .map(|found| *found.0)
            .collect(),
    };
    let is_free = |column: &usize| !taken.contains(column);
    let mut tick = columns.settle(&TICK, frame.data_columns().filter(is_free))?;
    let mut time = columns.settle(&TIME, frame.data_columns().filter(is_free))?;
    if frame.indexed && said.is_none() && tick.is_none() && file.said.pick(TICK.key).is_none() {
        refuse_row_names(frame, wanted)?;
    }
    let mut rest: Vec<usize> =
        frame.data_columns().filter(|&column| ![tick, time].contains(&Some(column))).collect();
    let controls = if let Some(said) = said {
        said
    } else if !frame.headed {
        for (role, column) in [(&TICK, &mut tick), (&TIME, &mut time)] {
            if rest.len() > width && file.said.pick(role.key).is_none() {
                *column = Some(rest.remove(0));
            }
        }
        rest
    } else {
        rest.retain(|&column| !columns.headings[column].is_empty());
        headed(frame, wanted, &rest, &named).map_err(refuse)?
    };
    if controls.len() != width {
        return Err(refuse(format!(
            "it has {} columns of controls, but `control.agents` names {width}",
            controls.len()
        )));
    }
    Ok(ControlColumns { tick, time, controls })
}

/// Row names are passed over, unless they say that the rows are not the ticks in order.
fn refuse_row_names(frame: &Frame<'_>, wanted: &Wanted<'_, '_>) -> Result<(), InputError> {
    let (file, key) = (frame.table.file, frame.table.file.key(TICK.key));
    let is_shuffled = |mut index: Vec<i128>| {
        !index.is_sorted() && {
            index.sort_unstable();
            index.into_iter().eq(0..frame.rows().len() as i128)
        }
    };
    let problem = if frame.integers(0).is_some_and(is_shuffled) {
        format!(
            "the row names may be ticks, or an index that means nothing; set `{key}` to {} or to \"none\"",
            frame.columns.value(0)
        )
    } else if frame
        .cells(0)
        .all(|cell| integer(cell).is_none() && wanted.names.find(cell).is_some())
    {
        format!(
            "its rows are named after nodes, but must be ticks; transpose it, or set `{key}` to \"none\" if they are ticks in order"
        )
    } else {
        return Ok(());
    };
    Err(file.error(frame.columns.line, problem))
}

/// Columns under headings of no known form: by a node's name within each, or else as they stand.
fn loosely_headed(
    frame: &Frame<'_>,
    wanted: &Wanted<'_, '_>,
    columns: Vec<usize>,
) -> Result<Vec<usize>, String> {
    let (file, headings) = (frame.table.file, &frame.columns.headings);
    let agent_in = |column: usize| {
        let words = headings[column]
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| integer(word).is_none());
        let mut agents = words.filter_map(|word| wanted.names.exactly(word));
        agents.next().filter(|_| agents.next().is_none())
    };
    let of_agent: HashMap<usize, usize> =
        columns.iter().filter_map(|&column| Some((agent_in(column)?, column))).collect();
    let by_name: Option<Vec<usize>> =
        wanted.agents.iter().map(|&agent| of_agent.get(&(agent as usize)).copied()).collect();
    if let Some(found) = by_name.filter(|found| found.len() == columns.len()) {
        return Ok(found);
    }
    let number_in =
        |&column: &usize| integer(headings[column].trim_matches(|c: char| !c.is_ascii_digit()));
    match columns.iter().map(number_in).collect::<Option<Vec<i128>>>() {
        Some(numbers) if !numbers.is_sorted() => {
            return Err("the columns may count in the order that they stand in, or in that of the numbers in their headings".to_owned());
        }
        None if columns.len() > 1 => file.warn(format!(
            "its headings name no agents, so its columns were taken in the order of `control.agents`; list them in `{}` to confirm that",
            file.key("controls")
        )),
        _ => {}
    }
    Ok(columns)
}

/// The columns of controls among `rest`: by the agents, or as `u1`, `u2`, …, or else all that
/// hold numbers. `named` has the agent of each column that names one.
fn headed(
    frame: &Frame<'_>,
    wanted: &Wanted<'_, '_>,
    rest: &[usize],
    named: &HashMap<usize, usize>,
) -> Result<Vec<usize>, String> {
    let (headings, label) = (&frame.columns.headings, |column| frame.columns.label(column));
    let mut of_agent = HashMap::new();
    for (column, agent) in rest.iter().filter_map(|column| Some((*column, *named.get(column)?))) {
        if let Some(other) = of_agent.insert(agent, column) {
            return Err(format!(
                "{} and {} both name agent {}",
                label(other),
                label(column),
                agent + 1
            ));
        }
    }
    let by_agent: Option<Vec<usize>> =
        wanted.agents.iter().map(|&agent| of_agent.get(&(agent as usize)).copied()).collect();
    let number_of =
        |column: usize| heading(&headings[column]).strip_prefix('u')?.parse::<usize>().ok();
    let mut numbered: Vec<(usize, usize)> =
        rest.iter().filter_map(|&column| Some((number_of(column)?, column))).collect();
    numbered.sort_unstable();
    let in_turn =
        (0..2).any(|first| numbered.iter().map(|found| found.0).eq(first..first + numbered.len()));
    let numbered: Vec<usize> = numbered.into_iter().map(|found| found.1).collect();
    let counts =
        rest.iter().zip(0..).all(|(&column, count)| integer(&headings[column]) == Some(count));
    match by_agent {
        Some(columns) if in_turn && numbered.len() == columns.len() && numbered != columns => {
            Err(format!(
                "the first agent's controls may be under {} or under {}",
                label(columns[0]),
                label(numbered[0])
            ))
        }
        Some(columns) => Ok(columns),
        None if !in_turn => Err(format!(
            "in {}, the number may be an agent's, or a place in `control.agents`",
            label(numbered[numbered.len() - 1])
        )),
        None if !numbered.is_empty() => Ok(numbered),
        None => match rest.iter().find(|column| named.contains_key(column)).filter(|_| !counts) {
            Some(&column) => Err(format!(
                "{} names an agent, but not all of `control.agents` have a column",
                label(column)
            )),
            None => loosely_headed(
                frame,
                wanted,
                rest.iter().copied().filter(|&column| frame.is_numeric(column)).collect(),
            ),
        },
    }
}
