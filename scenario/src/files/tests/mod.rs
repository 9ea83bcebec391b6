use super::controls::Wanted;
use super::graph::Graph;
use super::names::Names;
use super::{File, decode};
use opinet_model::InputError;
use opinet_model::network::Wiring;
use opinet_model::random::{Purpose, Stream};

mod meaning;
mod mutations;

type Arcs = Vec<(String, String, f64)>;

fn file(name: &str, text: &str) -> File {
    let mut file = File { name: name.to_owned(), text: text.to_owned(), ..File::default() };
    file.said.section = "network";
    file
}

fn graph(text: &str) -> Result<Graph, InputError> {
    super::graph::read(&file("f", text), None)
}

fn warnings(text: &str) -> String {
    let file = file("f", text);
    super::graph::read(&file, None).unwrap();
    file.warnings.take().concat()
}

fn arcs(name: &str, text: &str) -> Result<Arcs, InputError> {
    let graph = super::graph::read(&file(name, text), None)?;
    let arc = |(link, to, from): (usize, usize, usize)| {
        (graph.names[from].clone(), graph.names[to].clone(), graph.wiring.weights[link])
    };
    Ok(graph.wiring.links().map(arc).collect())
}

fn strings(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

fn opinions_of(names: &[&str], text: &str) -> Result<Vec<f64>, InputError> {
    let agents = Some(names.len()).filter(|&count| count > 0);
    super::opinions::read(&file("f", text), &Names::new(&strings(names)), agents, &[])
        .map(|read| read.opinions)
}

fn opinions(text: &str) -> Result<Vec<f64>, InputError> {
    opinions_of(&[], text)
}

/// Controls for `agents`, counted from 0, of a network with these `names`.
fn controls(
    text: &str,
    (ticks, dt): (u64, f64),
    agents: &[u32],
    names: &[&str],
) -> Result<Vec<f64>, InputError> {
    super::controls::read(
        &file("f", text),
        &Wanted { ticks, dt, agents, names: &Names::new(&strings(names)) },
    )
}

/// The round trips in ms along a chain of these nodes, or of two without names: first forth, then back.
fn round_trips(names: &[&str], text: &str) -> Result<Vec<f64>, InputError> {
    let chain = Wiring::from_edges(
        names.len().max(2),
        (1..names.len().max(2)).map(|agent| (agent - 1, agent)),
    );
    let seconds =
        super::latency::read(&file("f", text), &chain, &Names::new(&strings(names)), None)?.seconds;
    Ok(seconds
        .chunks(2)
        .flat_map(|pair| [pair[1], pair[0]])
        .map(|time| (time * 2e9).round() / 1e6)
        .collect())
}

fn matrix(text: &str) -> Result<Vec<f64>, InputError> {
    round_trips(&[], text)
}

/// A clean CSV text, saved in a random one of the ways that people do.
fn saved(clean: &str, dice: Stream) -> String {
    let heads = |throw| dice.below(throw, 2) == 0;
    let mut text = match dice.below(0, 4) {
        0 => clean.replace(',', ";").replace('.', ","),
        1 => clean.replace(',', "\t"),
        2 => clean.replace(',', " , ").replace('\n', ",\n"),
        _ => clean.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect(),
    };
    if let (true, Some((header, rest))) = (heads(1), text.split_once('\n')) {
        text = format!("{}\n{rest}", header.to_uppercase());
    }
    for (throw, opening) in
        [(2, "\n"), (3, "Survey of Zürich 2026\n"), (4, "# a comment, with; marks\n")]
    {
        text.insert_str(0, if heads(throw) { opening } else { "" });
    }
    let text = text.replace('\n', ["\n", "\r\n", "\r", "\n\n", "\n,,\n"][dice.below(5, 5)]);
    let bytes: Vec<u8> = match dice.below(6, 6) {
        0 => format!("\u{feff}{text}").into_bytes(),
        1 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        2 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        3 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        4 => encoding_rs::WINDOWS_1252.encode(&text).0.into(),
        _ => text.into_bytes(),
    };
    decode("f", &bytes).unwrap().text
}

#[test]
fn tables_read_the_same_however_they_were_saved() {
    let edges = "source,target,weight\nJosé,Mary Ann,0.25\nMary Ann,Zoë,1.5\n";
    for seed in 0..500 {
        let saved = |clean| saved(clean, Stream::new(seed, Purpose::Initial));
        assert_eq!(arcs("f", &saved(edges)), Ok(arcs("f", edges).unwrap()), "seed {seed}");
        assert_eq!(
            opinions(&saved("agent,opinion\n2,-0.5\n1,1.25\n3,3\n")),
            Ok(vec![1.25, -0.5, 3.0]),
            "seed {seed}"
        );
        assert_eq!(
            controls(
                &saved("tick,time,u1,u2\n0,0.0,0.5,1e-3\n1,0.5,-2,0\n"),
                (2, 0.5),
                &[0, 1],
                &[]
            ),
            Ok(vec![0.5, 1e-3, -2.0, 0.0]),
            "seed {seed}"
        );
        assert_eq!(
            matrix(&saved(",Oslo,São Paulo\nOslo,1,20.5\nSão Paulo,30.25,2\n")),
            Ok(vec![20.5, 30.25]),
            "seed {seed}"
        );
    }
}

#[test]
fn random_graphs_read_the_same_in_every_format() {
    for seed in 0..200 {
        let dice = Stream::new(seed, Purpose::Network);
        let nodes = 3 + dice.below(0, 9);
        let id = |node: usize| 3 * node + seed as usize % 2;
        let edges: Vec<(usize, usize, f64)> = (1..nodes)
            .map(|b| (id(dice.at(1).below(b as u64, b)), id(b), 0.1 + dice.uniform(b as u64 + 5)))
            .rev()
            .collect();
        let lines =
            |line: fn(&(usize, usize, f64)) -> String| edges.iter().map(line).collect::<String>();
        let declared =
            |line: fn(usize) -> String| (0..nodes).rev().map(id).map(line).collect::<String>();
        let expected = arcs("f", &lines(|(a, b, w)| format!("{a} {b} {w}\n"))).unwrap();
        assert_eq!(expected.len(), 2 * edges.len());
        assert!(edges.iter().all(|(a, b, w)| expected.contains(&(
            b.to_string(),
            a.to_string(),
            *w
        ))));
        for text in [
            format!("% konect\n{}", lines(|(a, b, w)| format!("{a}\t{b}\t{w}\n{b}\t{a}\t{w}\n"))),
            format!(
                "My network\nleft right size\n{}",
                lines(|(a, b, w)| format!("  {a}   {b} {w} # note\n").replace('.', ","))
            ),
            lines(|(a, b, w)| format!("{a} {b} {{'colour': 'red', 'weight': {w}}}\n")),
            format!(
                "Creator \"x [y]\"\nGraph\n[\n{}{}]",
                lines(|(a, b, w)| format!("edge\n[\nsource {a}\ntarget {b}\nvalue {w}\n]\n")
                    .repeat(2)),
                declared(|id| format!("node [ id {id} graphics [ id 9 label \"no\" ] ]\n")),
            ),
            format!(
                "<graphml><graph edgedefault='undirected'>{}{}</graph><key id='d7' for='edge' attr.name='Weight'/></graphml>",
                declared(|id| format!("<node id='{id}'/>")),
                lines(|(a, b, w)| format!(
                    "<edge source='{a}' target='{b}'><data key='d7'> {w} </data></edge>\n"
                )),
            ),
        ] {
            assert_eq!(arcs("f", &text), Ok(expected.clone()), "{text}");
        }
    }
}

#[test]
fn labels_and_directions_are_kept() {
    let expected = Ok(vec![("A & B".to_owned(), "c".to_owned(), 1.0)]);
    assert_eq!(
        arcs(
            "f",
            "graph [ directed 1 node [ id 1 label \"A &amp; B\" ] node [ id 0 label \"c\" ] edge [ source 1 target 0 ] ]"
        ),
        expected
    );
    let nodes = "<key id='k' for='node' attr.name='label'/><graph edgedefault='directed'><node id='n'><data key='k'>A &amp; B</data></node><node id='c'/>";
    assert_eq!(
        arcs(
            "f",
            &format!(
                "<?xml version='1.0'?><graphml>{nodes}<edge source='n' target='c'/></graph></graphml>"
            )
        ),
        expected
    );
    assert_eq!(graph("10 9\n9 x\n").unwrap().names, ["10", "9", "x"]);
    assert_eq!(graph("10 9\n9 0\n").unwrap().names, ["0", "9", "10"]);
}

#[test]
fn plain_layouts_need_no_header() {
    for text in [
        "0.5\n-1\n2\n",
        "0.5,-1,2",
        "0,5;-1;2",
        "opinion\n\"0,5\"\n-1\n2",
        "0 0.5\n1 -1\n2 2",
        "tick,time,y1,y2,y3\n9,9.0,0.5,-1,2",
        "Opinion\n0,5\n-1,0\n2,0\n",
    ] {
        assert_eq!(opinions(text), Ok(vec![0.5, -1.0, 2.0]), "{text}");
    }
    for text in [
        "0,5\n6,0",
        "0\t5\t\n6\t0\t\n",
        ",5\n6,\n",
        "a,b\n0,5\n6,0",
        "a 0 5\nb 6 0",
        "b,,a,note\n5,a,0,x y\n0,b,6,z",
        ",1,2\n1,0,5\n2,6,0",
        "to,b,a\na,5,0\nb,0,6",
    ] {
        assert_eq!(matrix(text), Ok(vec![5.0, 6.0]), "{text}");
    }
}

#[test]
fn what_is_ambiguous_or_broken_names_its_cause() {
    let deep = |open: &str| open.repeat(1000);
    for (error, cause) in [
        (opinions("1,5\n2,25\n").err(), "f:1: `1,5` may be a number with a decimal comma"),
        (opinions("agent\topinion\n1\t1,234\n2\t5\n").err(), "may group thousands"),
        (opinions("agent;opinion\n1;1.234\n2;0,5\n").err(), "has a point"),
        (opinions("0.5\n#N/A\n2\n").err(), "f:2: cell 1 is `#N/A`"),
        (opinions("NaN\n1\n2\n").err(), "f:1: cell 1 is `NaN`"),
        (opinions("agent,opinion\n1,0.5\n1,0.7\n").err(), "f:3: `1` is listed twice"),
        (opinions("agent,opinion\n1,0,5\n2,0,7\n").err(), "write decimals with a point"),
        (arcs("f", "left right\na b\nb c\nc a\n").err(), "f:1: `left right` may be a header"),
        (arcs("f", "1 2\n2 3\n3\n4 1\n5 1\n").err(), "f:3: this row has 1 cells"),
        (arcs("f", "1 2 1\n2 1 2\n").err(), "set `network.directed = true`"),
        (arcs("f", "New York b\nb c\nc d\n").err(), "f:1: `New York b` may be a title"),
        (arcs("f", "a #b\n#b a\n").err(), "f:2: `#b a` may be a comment"),
        (arcs("f", "a,\"b\nb,c\nc,d\n").err(), "f:1: a quote is not closed"),
        (
            arcs("f", "graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]").err(),
            "f:2: an edge names node `2`",
        ),
        (arcs("f.gml", &deep("a [ ")).err(), "100 levels of nesting"),
        (arcs("f.graphml", &deep("<a>")).err(), "100 levels of nesting"),
        (opinions("agent\n1\n2\n").err(), "no column holds opinions"),
        (decode("f", b"Jos\xc3\xa9\nZo\xeb").err(), "line 2 is not"),
        (decode("f", b"PK\x03\x04").err(), "spreadsheet workbook"),
    ] {
        assert!(
            error.as_ref().is_some_and(|error| error.to_string().contains(cause)),
            "{cause}: {error:?}"
        );
    }
}

#[test]
fn headings_and_names_are_told_apart() {
    for text in [
        "v0 v1\nv1 v2\nv2 v0\n",
        "start end\nstart a\na end\n",
        ",u,v\n0,10,20\n1,20,30\n2,30,10\n",
        ",0,1\n0,a,b\n1,b,c\n2,c,a\n",
        "from,to\na,b\nb,c\nfrom,to\nc,a\n",
    ] {
        assert_eq!(arcs("f", text).map(|arcs| arcs.len()), Ok(6), "{text}");
    }
    let weights = |text| arcs("f", text).unwrap().iter().map(|arc| arc.2).collect::<Vec<_>>();
    assert_eq!(weights("a b {'Value': np.float64(0.2)}\nb c {}\n"), [0.2, 0.2, 1.0, 1.0]);
    assert!(warnings("# Directed graph\na b\n").contains("network.directed"));
    assert!(warnings("My small network\n1 2\n2 3\n").contains("line 1"));
    let drawn = "<graphml><graph><node id='n0'><data key='d'><y:S><y:NodeLabel>Al</y:NodeLabel></y:S></data></node><node id='n1'/></graph></graphml>";
    assert_eq!(graph(drawn).unwrap().names, ["Al", "n1"]);

    for text in [
        "y3,y1,y2\n2,0.5,-1",
        ",V1,V2,V3\n1,0.5,-1,2",
        ",0,1,2\n0,0.5,-1,2",
        "left,middle,right\n0.5,-1,2",
    ] {
        assert_eq!(opinions(text), Ok(vec![0.5, -1.0, 2.0]), "{text}");
    }
    assert_eq!(opinions_of(&["Al", "Bo"], "Bo,Al\n2.5,1\n"), Ok(vec![1.0, 2.5]));
    assert_eq!(controls("Bo,Al\n2.5,1\n", (1, 1.0), &[0, 1], &["Al", "Bo"]), Ok(vec![1.0, 2.5]));
    assert_eq!(matrix("RTT (s),a,b\na,0,2\nb,2,0\n"), Ok(vec![2000.0; 2]));
    for (error, cause) in [
        (opinions("opinion\n0.1\nopinion\n0.3\n").err(), "f:3: cell 1 is `opinion`"),
        (opinions("1,abc\n2,0.2\n").err(), "f:1: cell 2 is `abc`"),
        (controls("time,u1\n0,1\n0.5,1\n", (2, 1.0), &[0], &[]).err(), "not that of tick 1"),
        (matrix("0;1.200\n980;0\n").err(), "may group thousands"),
        (matrix(",Roma,Oslo\nOslo,5,0\nRome,0,6\n").err(), "spell them alike"),
        (matrix("from,to,rtt\n1,2,5\n2,3,5\n1,3,5\n").err(), "list of pairs"),
    ] {
        assert!(
            error.as_ref().is_some_and(|error| error.to_string().contains(cause)),
            "{cause}: {error:?}"
        );
    }
}

#[test]
fn names_that_look_alike_are_one_node_or_get_a_warning() {
    let entity = "graph [ node [ id 0 label \"Zoe&#776;\" ] node [ id 1 label \"Al\" ] ]";
    assert_eq!(graph(entity).unwrap().names, ["Zo\u{eb}", "Al"]);
    for (other, warned) in [("DEV", true), ("Dev.", true), ("Ｄｅｖ", true), ("Devi", false)] {
        let text = format!("source,target\nDev,Al\nAl,{other}\n");
        assert_eq!(
            (graph(&text).unwrap().names.len(), warnings(&text).contains(other)),
            (3, warned)
        );
    }
}
