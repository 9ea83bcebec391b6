//! Initial opinions from a table: a column, a row, or agents beside their opinions.

use super::File;
use super::column::{Role, heading};
use super::names::{By, Misfit, Names, integer};
use super::said::{Pick, Separator};
use super::table::{Frame, OPENING_ROWS, Row, Table, number};
use crate::words::{counted, listed};
use opinet_model::InputError;

const OPINION: Role = Role {
    key: "opinion",
    holds: "the opinions",
    ranks: &["opinion opinions", "initial initialopinion y0", "y value belief"],
};
const NODE: Role = Role {
    key: "node",
    holds: "the nodes' names",
    ranks: &["name names node nodes label id nodeid nodename vertex"],
};
const AGENT: Role = Role {
    key: "agent",
    holds: "the agents' numbers",
    ranks: &["agent agents agentid agentnumber i number index"],
};

/// What a file of opinions holds, in the order of the agents.
pub(crate) struct Opinions {
    pub opinions: Vec<f64>,
    /// The columns that were wished for and are there, each after its parameter's name.
    pub parameters: Vec<(String, Vec<f64>)>,
}

/// `agents` is their number, if something else fixes it.
pub(crate) fn read(
    file: &File,
    names: &Names<'_>,
    agents: Option<usize>,
    wishes: &[Wish],
) -> Result<Opinions, InputError> {
    // Under a heading that stands alone, a comma can only be decimal.
    let mut lines = file
        .text
        .lines()
        .map(str::trim)
        .skip_while(|line| !OPINION.knows(line) || line.contains([',', ';', '\t']));
    let alone = lines.next().is_some()
        && lines.take(OPENING_ROWS).any(|line| line.contains(',') && number::parse(line).is_some());
    let table = Table::new(file, alone.then_some(Separator::None), names)?;
    let is_header = |cells: &[String]| cells.iter().any(|cell| OPINION.knows(cell));
    let frame = Frame::new(&table, || find_start(&table, names, agents), is_header)?;
    let numbered = frame.columns.headings.iter().any(|cell| heading(cell) == "y1");
    let is_row = frame.rows().len() == 1
        && file.said.picks.is_empty()
        && (numbered || frame.width() > 2 || !is_header(&frame.columns.headings));
    let (mut parameters, mut taken) = (Vec::new(), Vec::new());
    for wish in wishes.iter().filter(|_| !is_row) {
        if let Ok(Some(column)) = frame.columns.picked("", &Pick::Heading(wish.heading.clone())) {
            parameters.push((wish.parameter.clone(), frame.numbers(column)?));
            taken.push(column);
        }
    }
    let (values, order) =
        if is_row { one_row(&frame, names)? } else { rows(&frame, names, &taken)? };
    for (&column, (name, _)) in taken.iter().zip(&parameters) {
        file.note(format!("the parameter `{name}` from {}", frame.columns.label(column)));
    }
    table.finish()?;
    file.sum_up(counted(values.len() as u64, "opinion"));
    let Some(order) = order else {
        let first =
            if names.is_empty() { String::new() } else { format!(": {}", listed(names.list)) };
        file.note(format!("in the order of the agents{first}"));
        if names.are_numbers() && !names.list.iter().map(|name| integer(name)).is_sorted() {
            file.warn(format!("it names no nodes, so its opinions go to them in the network file's order{first}; add a column of names"));
        }
        return Ok(Opinions { opinions: values, parameters });
    };
    let ordered = |values: Vec<f64>| {
        let mut ordered = vec![0.0; values.len()];
        order.iter().zip(values).for_each(|(&agent, value)| ordered[agent] = value);
        ordered
    };
    Ok(Opinions {
        opinions: ordered(values),
        parameters: parameters.into_iter().map(|(name, values)| (name, ordered(values))).collect(),
    })
}

/// The first row of data.
fn find_start(
    table: &Table<'_>,
    names: &Names<'_>,
    agents: Option<usize>,
) -> Result<usize, InputError> {
    let (last, opening) = (table.last(), table.rows_from(0).take(OPENING_ROWS));
    let pattern = |row: Row<'_>| row.cells().map(number::is_meant).collect::<Vec<_>>();
    // A title may hold a year, but does not have the last row's numbers in the same places.
    let is_data = |row: Row<'_>| {
        row.cells().any(number::is_meant)
            && (pattern(row) == pattern(last)
                || number::is_meant(row.cell(0)) && row.len() == last.len())
    };
    let first = opening.clone().position(is_data).unwrap_or(table.len() - 1);
    let is_header = |row: Row<'_>| {
        row.cells().any(|cell| OPINION.knows(cell))
            && row.len() <= last.len() + usize::from(table.separator != Separator::Blank)
    };
    if let Some(header) = opening.take(first).rposition(is_header) {
        return Ok(header + 1);
    }
    // Headings may be numbers too: pandas's 0, 1, 2, …, years, or the agents over one row.
    let (top, below) = (table.row(first), table.rows_from(first + 1));
    let is_whole = |cell: &str| cell.parse::<i64>().is_ok();
    if below.len() == 0 || !top.cells().all(|cell| is_whole(cell) || !number::is_meant(cell)) {
        return Ok(first);
    }
    let counts = top.counts_columns(0);
    let has_corner = !is_whole(top.cell(0)) && names.find(top.cell(0)).is_none();
    let certain = top.cell(0).is_empty() && top.len() > 1
        || counts && pattern(top) != pattern(last)
        || below.len() == 1 && top.len() > 2
        || agents == Some(below.len()) && (counts || has_corner);
    let others_have_fractions = || below.clone().all(|row| !is_whole(row.cell(top.len() - 1)));
    if !certain && counts && first == 0 && agents.is_none() && others_have_fractions() {
        return Err(table.header_or_data(
            top,
            "pandas's heading for a column without a name",
            "the first agent's opinion",
        ));
    }
    Ok(first + usize::from(certain))
}

/// The values as listed, and the agent of each unless they are in order.
type Listed = (Vec<f64>, Option<Vec<usize>>);

fn one_row(frame: &Frame<'_>, names: &Names<'_>) -> Result<Listed, InputError> {
    let (file, headings, row) = (frame.table.file, &frame.columns.headings, frame.table.last());
    let is_opinion = |&column: &usize| {
        names.find(&headings[column]).is_some()
            || !["tick", "time"].contains(&heading(&headings[column]).as_str())
    };
    let columns: Vec<usize> = frame.data_columns().filter(is_opinion).collect();
    let values =
        columns.iter().map(|&column| frame.table.number(row, column)).collect::<Result<_, _>>()?;
    let cells = columns.iter().map(|&column| headings[column].as_str());
    let numbers = cells.clone().map(|cell| cell.trim_start_matches(|c: char| !c.is_ascii_digit()));
    let (order, by) =
        match (names.order(cells.clone(), By::Name), names.order(numbers.clone(), By::Number)) {
            _ if !frame.headed => return Ok((values, None)),
            (Ok(order), _) => (order, "names"),
            // Bare numbers that are out of order, and are not the nodes' names, are not a count either.
            (_, Ok(order))
                if !names.are_numbers()
                    || order.is_sorted()
                    || cells.clone().all(|cell| integer(cell).is_none()) =>
            {
                (order, "numbers")
            }
            (Err(misfit), _) if !names.is_empty() => {
                return Err(file.error(frame.columns.line, misfit.problem));
            }
            (_, Err(misfit)) if numbers.clone().all(|cell| integer(cell).is_some()) => {
                return Err(file.error(frame.columns.line, misfit.problem));
            }
            _ => return Ok((values, None)),
        };
    file.note(format!("one row, by the {by} in its header"));
    Ok((values, Some(order)))
}

/// The columns in `taken` hold parameters.
fn rows(frame: &Frame<'_>, names: &Names<'_>, taken: &[usize]) -> Result<Listed, InputError> {
    refuse_split_decimals(frame)?;
    let column = opinion_column(frame, names, taken)?;
    let values = frame.numbers(column)?;
    let key = key_column(frame, names, &[taken, &[column]].concat())?;
    if frame.headed || frame.width() > 1 {
        let by = key.as_ref().map(|key| {
            format!(
                ", by the {} in {}",
                if key.by == By::Name { "names" } else { "agents' numbers" },
                frame.columns.label(key.column)
            )
        });
        frame.table.file.note(format!(
            "from {}{}",
            frame.columns.label(column),
            by.unwrap_or_default()
        ));
    }
    frame.columns.note_ignored(|other| {
        other == column
            || taken.contains(&other)
            || key.as_ref().is_some_and(|key| key.column == other)
    });
    Ok((values, key.map(|key| key.order)))
}

fn opinion_column(
    frame: &Frame<'_>,
    names: &Names<'_>,
    taken: &[usize],
) -> Result<usize, InputError> {
    let (columns, file) = (&frame.columns, frame.table.file);
    let keys = [columns.said(&NODE)?.flatten(), columns.said(&AGENT)?.flatten()];
    let is_free = |column: &usize| {
        !keys.contains(&Some(*column))
            && !taken.contains(column)
            && ![NODE, AGENT].iter().any(|role| role.knows(&columns.headings[*column]))
    };
    let mut numeric: Vec<usize> =
        frame.data_columns().filter(is_free).filter(|&column| frame.is_numeric(column)).collect();
    let lists_agents = |column: usize| {
        [By::Name, By::Number].into_iter().any(|by| names.fit(frame.cells(column), by).is_some())
    };
    if numeric.len() > 1
        && let Some(at) = numeric
            .iter()
            .position(|&column| !OPINION.knows(&columns.headings[column]) && lists_agents(column))
    {
        // Ranks are a list of the agents too, and headings that we do not know may put them first.
        let has_twin = frame.headed
            && !frame.counts_rows(numeric[at])
            && numeric[at + 1..].iter().any(|&column| lists_agents(column));
        if !has_twin {
            numeric.remove(at);
        }
    }
    // Beside an `x` and any other numbers, `y` is a coordinate.
    let headed = |word: &str| {
        numeric.iter().copied().find(|&column| heading(&columns.headings[column]) == word)
    };
    let coordinates = headed("x").zip(headed("y")).filter(|_| numeric.len() > 2);
    let candidates =
        frame.data_columns().filter(|&column| coordinates.is_none_or(|found| found.1 != column));
    match (columns.settle(&OPINION, candidates)?, &numeric[..]) {
        // A lone slip must not make a column of numbers pass for names.
        (None, [0])
            if !frame.headed
                && frame.width() == 2
                && frame.cells(1).any(number::is_meant)
                && (!lists_agents(1)
                    || frame.cells(0).filter(|cell| integer(cell).is_none()).count() < 2) =>
        {
            Ok(1)
        }
        (Some(column), _) | (None, &[column]) => Ok(column),
        (None, _) if !frame.headed && frame.width() <= 2 => Ok(frame.width() - 1),
        (None, []) => Err(file.error(
            columns.line,
            format!(
                "no column holds opinions; add one headed `opinion`, or set `{}`",
                file.key(OPINION.key)
            ),
        )),
        (None, [.., first, second]) => Err(columns.either(&OPINION, *first, *second)),
    }
}

/// The column that says whose each opinion is.
struct Key {
    column: usize,
    by: By,
    order: Vec<usize>,
}

fn key_column(
    frame: &Frame<'_>,
    names: &Names<'_>,
    taken: &[usize],
) -> Result<Option<Key>, InputError> {
    let (columns, file) = (&frame.columns, frame.table.file);
    let key = |column: usize, by: By| {
        names.fit(frame.cells(column), by).map(|order| Key { column, by, order })
    };
    let refuse = |column: usize, Misfit { position, problem }: Misfit| {
        let line = position
            .map_or(columns.line, |position| frame.table.row(frame.start + position).line());
        let as_numbers = key(column, By::Number)
            .is_some()
            .then(|| format!("to {} if those are agents' numbers, or ", columns.value(column)));
        let problem = format!(
            "{problem}, or set `{}` {}to \"none\" to take the rows in order",
            file.key(AGENT.key),
            as_numbers.unwrap_or_default()
        );
        file.error(line, problem)
    };
    let natural = if names.is_empty() { By::Number } else { By::Name };
    let insist = |column: usize, by: By| {
        let order =
            names.order(frame.cells(column), by).map_err(|misfit| refuse(column, misfit))?;
        Ok(Some(Key { column, by, order }))
    };
    match (columns.said(&NODE)?, columns.said(&AGENT)?) {
        (Some(Some(_)), Some(Some(_))) => {
            return Err(file.whole_error(format!(
                "`{}` and `{}` both say whose the opinions are; keep one",
                file.key(NODE.key),
                file.key(AGENT.key)
            )));
        }
        (Some(Some(column)), _) => return insist(column, natural),
        (_, Some(Some(column))) => return insist(column, By::Number),
        (None, None) => {}
        _ => return Ok(None),
    }

    let others: Vec<usize> = columns.all().filter(|column| !taken.contains(column)).collect();
    let headed = |role: &Role, column: usize| role.knows(&columns.headings[column]);
    let is_index = |column: usize| frame.indexed && column == 0;
    // Row names count for least, then numbers under a heading that does not speak of agents.
    let standing = |key: &Key| match key.column {
        column if headed(&NODE, column) && key.by == By::Name => 3,
        column if headed(&NODE, column) || headed(&AGENT, column) => 2,
        _ => 1,
    };
    let best = |by: By| -> Result<Option<Key>, InputError> {
        let mut keys: Vec<Key> = others.iter().filter_map(|&column| key(column, by)).collect();
        keys.sort_by_key(|key| (std::cmp::Reverse(standing(key)), is_index(key.column)));
        let role = if by == By::Name { &NODE } else { &AGENT };
        let Some(first) = keys.first() else { return Ok(None) };
        if let Some(rival) =
            keys.iter().find(|key| standing(key) == standing(first) && key.order != first.order)
        {
            return Err(columns.either(role, first.column, rival.column));
        }
        let is_leading = first.column <= usize::from(frame.indexed) || frame.width() == 2;
        if standing(first) == 1
            && !is_leading
            && !first.order.is_sorted()
            && frame.is_numeric(first.column)
        {
            let problem = format!(
                "{} may hold {}, or other numbers such as ranks; set `{}` to {} or to \"none\"",
                columns.label(first.column),
                role.holds,
                file.key(role.key),
                columns.value(first.column)
            );
            return Err(file.error(columns.line, problem));
        }
        Ok(keys.into_iter().next())
    };

    let by_name = if names.is_empty() { None } else { best(By::Name)? };
    // A column that holds most of the names has a slip in it, and must not be passed over.
    let numbers = names.are_numbers();
    let no_gaps = names
        .list
        .iter()
        .map(|name| integer(name))
        .is_sorted_by(|a, b| a.and_then(|a| a.checked_add(1)) == *b);
    let has_key = by_name.is_some() || others.iter().any(|&column| headed(&AGENT, column));
    let hits =
        |column: usize| frame.cells(column).filter(|cell| names.find(cell).is_some()).count();
    let only_counts = |column: usize| {
        headed(&AGENT, column) && key(column, By::Number).is_some()
            || frame.counts_rows(column) && (is_index(column) || !frame.headed && no_gaps)
    };
    let nearly_names = |&column: &usize| {
        let hits = hits(column);
        match numbers {
            true => {
                (headed(&NODE, column) && frame.is_numeric(column)
                    || 2 * hits > frame.rows().len()
                        && (column <= usize::from(frame.indexed)
                            || !has_key && !frame.counts_rows(column))
                        && frame.is_distinct(column))
                    && !only_counts(column)
            }
            false => hits > 0 && !frame.is_numeric(column),
        }
    };
    // Nor does a column of partners or friends stand in for it.
    let has_rival = |key: &Key| {
        others.iter().any(|&column| {
            column != key.column
                && (headed(&NODE, column) || column < key.column)
                && 2 * hits(column) > frame.rows().len()
                && frame.is_distinct(column)
        })
    };
    if by_name.as_ref().is_some_and(|key| standing(key) == 3 || !numbers && !has_rival(key)) {
        return Ok(by_name);
    }
    if let Some(&column) = others
        .iter()
        .filter(|&&column| key(column, By::Name).is_none())
        .find(|column| nearly_names(column))
    {
        return insist(column, By::Name);
    }
    if by_name.is_some() {
        return Ok(by_name);
    }
    let by_number = best(By::Number)?;
    // What is left may still be ids that fit no agent.
    let is_id = |&column: &usize| {
        let is_text = !frame.is_numeric(column);
        let is_whole = || column == 0 && frame.integers(column).is_some();
        headed(&NODE, column)
            || headed(&AGENT, column)
            || !frame.headed && frame.width() == 2
            || (frame.width() == 2 || !names.is_empty())
                && (is_text || is_whole())
                && frame.is_distinct(column)
    };
    let unplaced =
        others.iter().copied().filter(|&column| key(column, By::Number).is_none()).find(is_id);
    match (by_number, unplaced) {
        (Some(key), Some(_)) if !is_index(key.column) || names.is_empty() => Ok(Some(key)),
        (_, Some(column)) => insist(column, natural),
        (key, None) => Ok(key),
    }
}

/// One column of `0,5` looks just like agents beside whole opinions.
fn refuse_split_decimals(frame: &Frame<'_>) -> Result<(), InputError> {
    let (table, file) = (frame.table, frame.table.file);
    let digits = |cell: &str| !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit());
    let could_be = |row: Row<'_>| {
        row.len() == 2 && digits(row.cell(0).trim_start_matches('-')) && digits(row.cell(1))
    };
    if table.separator != Separator::Mark(b',')
        || file.said.separator.is_some()
        || frame.headed
        || !frame.rows().all(could_be)
    {
        return Ok(());
    }
    let row = table.row(frame.start);
    let problem = format!(
        "`{},{}` may be a number with a decimal comma, or an agent and its opinion; set `{}` to \"none\" or \",\"",
        opinet_model::excerpt(row.cell(0)),
        opinet_model::excerpt(row.cell(1)),
        file.key("separator")
    );
    Err(file.error(row.line(), problem))
}

/// A parameter that may be a column of `opinion.file`.
#[derive(Debug, Clone)]
pub(crate) struct Wish {
    pub parameter: String,
    pub heading: String,
    /// Whether it can be nothing else.
    pub certain: bool,
}
