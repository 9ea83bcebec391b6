//! Small files in the forms that NetworkX, pandas, R, Gephi and the public collections write.
//! Each is read rightly, or refused with its cause and the key that settles it.

use crate::support::{Ended, Lab};
use Right::{Either, Is, Refused, Settled, Warns};
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

const INPUTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/inputs");

/// What must come of a file.
///
/// Values are listed with `; ` between them, each as `what=number`, or as `what` alone for 1.
/// `a~b~c` is a path with links both ways, and `a>b` is a link by which b hears a.
#[derive(Clone, Copy)]
enum Right {
    Is(&'static str),
    /// These values, and a message with these words.
    Warns(&'static str, &'static str),
    /// A refusal with all these words.
    Refused(&'static [&'static str]),
    /// A refusal with all these words; then, with these settings, these values.
    Settled(&'static [&'static str], &'static str, &'static str),
    Either(&'static Right, &'static Right),
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The values are weights before scaling. A name alone is a node without links.
    Network,
    Opinions,
    /// The values are the same in both ticks.
    Controls,
    /// The values are delays in ticks.
    Latencies,
}

const TREES: Right = Is("Ash~Elm~Oak~Yew");
const PATH: Right = Is("1~2~3~4");
const FRIENDS: Right = Is("ann~bob=0.2; bob~cy=0.3; cy~dee=0.1; dee~ann=0.2; ann~cy=0.1");

#[test]
fn edge_lists() {
    assert_right(
        Kind::Network,
        &[
            ("from-to-source.csv", TREES),
            (
                "hashtag-source.csv",
                Settled(
                    &["#", "network.read.comments"],
                    "network.read.comments=false",
                    "Ash~Elm~Oak~#trees~Ash",
                ),
            ),
            ("count-line.txt", Is("0~1~2~3")),
            ("r-1e05.txt", Is("99998~99999~100000~100001")),
            ("semicolons-in-a-cell.csv", FRIENDS),
            ("newline-in-a-cell.csv", FRIENDS),
            ("r-write-table.txt", TREES),
            ("r-write-table-ab.txt", Is("11~12~13~14")),
            ("pandas-filtered.csv", PATH),
            ("path.txt.gz", PATH),
            ("temporal-uvt.txt", PATH),
            ("temporal-tij.csv", PATH),
            ("temporal-reply.txt", Is("1~2~3")),
            ("konect-bip.tsv", Is("left 1~right 1~left 2~right 2~left 3")),
            ("konect-4col.tsv", Is("1~2; 2~3=2; 3~4")),
            ("gephi-mutual.csv", Is("1>2=0.25; 2>1=0.5; 2>3=0.5")),
            ("nx-dict-other.edgelist", Warns("0~1~2", "`influence`")),
            ("nx-int64.edgelist", Is("0~1=2; 1~2=3")),
            ("nx-tuples.edgelist", Is("(0, 0)~(0, 1)~(1, 1)~(1, 0)~(0, 0)")),
            ("nx-spaces.edgelist", Refused(&["<file>:", "network.read."])),
            (
                "signed-4col.csv",
                Settled(
                    &["4 cell", "network.read.from"],
                    "network.read.from=1 network.read.to=2 network.read.weight=3",
                    "1~2=4; 2~3=-2; 3~1",
                ),
            ),
            (
                "signed-4col.csv network.read.from=1 network.read.to=2 network.read.weight=3",
                Warns("1~2=4; 2~3=-2; 3~1", "negative"),
            ),
        ],
    );
}

#[test]
fn adjacency_matrices() {
    assert_right(
        Kind::Network,
        &[
            ("r-adjacency.csv", PATH),
            ("pandas-adjacency.csv", TREES),
            (
                "adjacency-3.csv",
                Settled(
                    &["matrix", "network.read.format"],
                    "network.read.format=adjacency",
                    "1~2~3~1",
                ),
            ),
            ("std.mtx", PATH),
            ("nr-weighted.mtx", Is("1~2~4=0.25; 4~5=0.5; 3")),
        ],
    );
}

#[test]
fn graph_formats() {
    assert_right(
        Kind::Network,
        &[
            (
                "other-weight.graphml",
                Either(&Is("a~b=0.125; b~c=0.5"), &Warns("a~b~c", "`strength`")),
            ),
            ("text-value.graphml", Is("a~b=0.2; b~c=0.1")),
            ("yed-group.graphml", Is("n0~n1::n0~n1::n1")),
            ("amp.gml", Is("A&M~Zürich~Köln")),
            ("plain.net", Is("Ash~Elm=0.25; Elm~Oak=0.5")),
            ("small.gexf", Is("a~b=0.25; b~c=0.5")),
            ("node-link.json", Is("a~b~c")),
        ],
    );
}

#[test]
fn a_default_belongs_to_its_own_key_on_every_run() {
    let row = ("two-weight-keys.graphml", Warns("a~b=0.25; b~c=0.1; c~d=0.25", "`Weight`"));
    assert_right(Kind::Network, &[row; 12]);
}

#[test]
fn other_formats_are_named() {
    assert_right(
        Kind::Network,
        &[
            ("nx-adjlist.adjlist", Refused(&["adjacency list"])),
            ("gephi-adjlist.csv", Refused(&["adjacency list"])),
            ("named.dot", Refused(&["DOT"])),
            ("sif.sif", Refused(&["SIF"])),
            ("gephi.gdf", Refused(&["GDF"])),
            ("dimacs.col", Refused(&["DIMACS"])),
        ],
    );
}

#[test]
fn opinions() {
    const BY_NAME: Right = Is("Ash=0.1; Elm=0.2; Oak=0.3; Yew=0.4");
    assert_right(
        Kind::Opinions,
        &[
            ("op-member.csv network.file=net.csv", BY_NAME),
            ("op-r-named.csv network.file=net.csv", BY_NAME),
            ("op-xy.csv network.file=net.csv", BY_NAME),
            ("op-series.csv network.file=net.csv", BY_NAME),
            ("op-nodeid.csv", Is("1=0.1; 2=0.2; 3=0.3; 4=0.4")),
            ("op-pandas-index.csv network.file=nx-order.gml", Is("0=0; 1=0.1; 2=0.2")),
            ("op-column.txt network.file=numpy-savetxt.txt", Is("0=0; 1=0.1; 2=0.2; 3=0.3")),
            ("op-gephi-nodes.csv network.file=net-ids.csv", Is("10=0.1; 20=0.2; 30=0.3")),
            (
                "op-wrong-id.csv network.file=net-gap.txt",
                Settled(
                    &["`4`", "opinion.read.agent"],
                    "opinion.read.agent=node",
                    "1=0.1; 2=0.2; 3=0.3; 5=0.4",
                ),
            ),
            ("op-nan-blank.csv", Refused(&["<file>:3"])),
        ],
    );
}

#[test]
fn controls() {
    const IN_ORDER: Right = Is("u1=0.1; u2=0.4");
    assert_right(
        Kind::Controls,
        &[
            (r#"u-case.csv network.file=net.csv control.agents=["Ash","Yew"]"#, IN_ORDER),
            (r#"u-remarks.csv network.file=net.csv control.agents=["Ash","Yew"]"#, IN_ORDER),
            ("u-pandas.csv network.agents=4", IN_ORDER),
            ("u-agentnum2.csv network.agents=4", IN_ORDER),
            (
                "u-agentnum.csv network.agents=4",
                Settled(
                    &["u4", "control.read.controls"],
                    r#"control.read.controls=["u1","u4"]"#,
                    "u1=0.1; u2=0.4",
                ),
            ),
        ],
    );
}

#[test]
fn latencies() {
    const HALVES: &str = "Ash~Elm=1; Elm~Oak=2; Oak~Yew=3";
    assert_right(
        Kind::Latencies,
        &[
            ("m-named.csv", Is(HALVES)),
            ("m-title-US.csv", Is(HALVES)),
            ("m-rtt-us.csv", Is(HALVES)),
            ("m-units.tsv", Is(HALVES)),
            ("m-comment-us.csv", Settled(&["links.matrix_unit"], "links.matrix_unit=us", HALVES)),
            ("m-oneway.csv", Is("Ash~Elm=2; Elm~Oak=4; Oak~Yew=6")),
            ("m-missing-far.csv", Is(HALVES)),
            ("m-pandas-noindex.csv", Is(HALVES)),
            ("m-upper.csv", Is(HALVES)),
            ("m-one-side.csv", Warns(HALVES, "warning")),
        ],
    );
}

/// Tries every row, which is a file and any further settings, and reports all that fail.
#[track_caller]
fn assert_right(kind: Kind, rows: &[(&str, Right)]) {
    let lab = Lab::new();
    for entry in fs::read_dir(INPUTS).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), lab.path(entry.file_name().to_str().unwrap())).unwrap();
    }
    let failures: Vec<String> = rows
        .iter()
        .filter_map(|&(row, right)| {
            Some(format!("{row}: {}", judge(&lab, kind, row, right).err()?))
        })
        .collect();
    assert!(failures.is_empty(), "{} rows fail:\n\n{}", failures.len(), failures.join("\n"));
}

fn judge(lab: &Lab, kind: Kind, row: &str, right: Right) -> Result<(), String> {
    let file = row.split(' ').next().unwrap();
    // A format must be named by the message, and not merely by the file's name within it.
    let says = |ended: &Ended, words: &str| {
        let said = ended.stderr.replace(file, "<file>").contains(words);
        if said { Ok(()) } else { Err(format!("`{words}` is not in\n{}", ended.stderr)) }
    };
    match right {
        Is(values) => judge(lab, kind, row, Warns(values, "<file>: ")),
        Warns(values, words) => {
            let ended = run(lab, kind, row)?;
            if !matches!(ended.code, 0 | 1) {
                return Err(format!("exit {}\n{}", ended.code, ended.stderr));
            }
            compare(&lab.path("out"), kind, values)
                .map_err(|problem| format!("{problem}\n{}", ended.stderr))?;
            says(&ended, words)
        }
        Refused(words) => {
            let ended = run(lab, kind, row)?;
            if ended.code != 2 {
                return Err(format!("not refused, but exit {}\n{}", ended.code, ended.stderr));
            }
            words.iter().try_for_each(|words| says(&ended, words))
        }
        Settled(words, settings, values) => {
            judge(lab, kind, row, Refused(words))?;
            judge(lab, kind, &format!("{row} {settings}"), Is(values))
                .map_err(|problem| format!("with {settings}: {problem}"))
        }
        Either(one, other) => judge(lab, kind, row, *one).or_else(|first| {
            judge(lab, kind, row, *other).map_err(|second| format!("{first}or else: {second}"))
        }),
    }
}

/// Runs into `out`. `check` must refuse the same files as `run`.
fn run(lab: &Lab, kind: Kind, row: &str) -> Result<Ended, String> {
    let settings = match kind {
        Kind::Network => "control.method=none time.horizon=1 network.file",
        Kind::Opinions => "control.method=none time.horizon=1 opinion.file",
        Kind::Controls => "time.horizon=2 control.file",
        Kind::Latencies => {
            "control.method=none time.horizon=2000 time.tick=10ms network.file=net.csv links.matrix"
        }
    };
    fs::remove_dir_all(lab.path("out")).ok();
    let ended = lab.line(&format!("run --local --no-report --out out {settings}={row}"));
    let checked = lab.line(&format!("check {settings}={row}"));
    if (checked.code == 2) != (ended.code == 2) {
        return Err(format!("`check` and `run` disagree\n{}{}", checked.stderr, ended.stderr));
    }
    Ok(ended)
}

type Values = BTreeMap<String, f64>;

fn compare(out: &Path, kind: Kind, listed: &str) -> Result<(), String> {
    let names: BTreeMap<String, String> = cells(&out.join("agents.csv"))
        .unwrap_or_default()
        .into_iter()
        .map(|row| (row[0].clone(), row[1].clone()))
        .collect();
    let name = |agent: &String| {
        names.get(agent).filter(|name| !name.is_empty()).unwrap_or(agent).to_owned()
    };
    let number = |cell: &String| cell.parse::<f64>().unwrap();
    let links = |file: &str, value: &dyn Fn(&[String]) -> f64| {
        let link = |row: &Vec<String>| (format!("{}>{}", name(&row[0]), name(&row[1])), value(row));
        cells(&out.join(file)).map(|rows| rows.iter().map(link).collect::<Vec<_>>())
    };
    let mut expected = values(listed);
    match kind {
        Kind::Network => {
            let nodes = cells(&out.join("understood/nodes.csv"))?;
            let named: BTreeSet<&str> = expected.keys().flat_map(|link| link.split('>')).collect();
            if nodes.len() != named.len() || nodes.iter().any(|row| !named.contains(&*row[1])) {
                return Err(format!("the nodes are {nodes:?}, not {named:?}"));
            }
            expected.retain(|what, _| what.contains('>'));
            same(&links("understood/network.csv", &|row| number(&row[2]))?, &expected)
        }
        Kind::Opinions => {
            let rows = cells(&out.join("understood/opinions.csv"))?;
            let found: Vec<_> = rows.iter().map(|row| (name(&row[0]), number(&row[1]))).collect();
            same(&found, &expected)
        }
        Kind::Controls => {
            let rows = cells(&out.join("understood/controls.csv"))?;
            if rows.len() != 2 {
                return Err(format!("the controls are {rows:?}"));
            }
            rows.iter().try_for_each(|row| {
                let found: Vec<_> =
                    (1..row.len()).map(|at| (format!("u{at}"), number(&row[at]))).collect();
                same(&found, &expected)
            })
        }
        Kind::Latencies => {
            same(&links("understood/latencies.csv", &|row| number(&row[2]) / 0.01)?, &expected)?;
            same(&links("links.csv", &|row| number(&row[4]).round())?, &expected)
        }
    }
}

fn same(found: &[(String, f64)], expected: &Values) -> Result<(), String> {
    let is_found = |(what, right): (&String, &f64)| {
        found.iter().any(|(other, value)| other == what && (value - right).abs() < 1e-12)
    };
    if found.len() == expected.len() && expected.iter().all(is_found) {
        Ok(())
    } else {
        Err(format!("read {found:?}, not {expected:?}"))
    }
}

/// Reads the notation of [`Right`], with an entry `a>b` for each direction of a link.
fn values(listed: &str) -> Values {
    let mut values = Values::new();
    for entry in listed.split("; ") {
        let (what, value) = entry.split_once('=').unwrap_or((entry, "1"));
        let (path, value): (Vec<&str>, f64) = (what.split('~').collect(), value.parse().unwrap());
        if path.len() == 1 {
            values.insert(what.to_owned(), value);
        }
        for pair in path.windows(2) {
            values.insert(format!("{}>{}", pair[0], pair[1]), value);
            values.insert(format!("{}>{}", pair[1], pair[0]), value);
        }
    }
    values
}

/// The rows of a CSV file below its header.
fn cells(path: &Path) -> Result<Vec<Vec<String>>, String> {
    csv::Reader::from_path(path)
        .and_then(|mut reader| reader.deserialize().collect())
        .map_err(|error| format!("{}: {error}", path.display()))
}
