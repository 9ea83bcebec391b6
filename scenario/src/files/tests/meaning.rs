//! What columns and formats mean: each kind of evidence, and each kind of doubt.

use super::*;

/// The links as `a>b` for one direction and `a~b` for both, with any weight that is not 1.
fn links(text: &str) -> String {
    let arcs = arcs("f", text).unwrap_or_else(|error| panic!("{text}: {error}"));
    let mut shown: Vec<String> = (arcs.iter())
        .filter_map(|(from, to, weight)| {
            let mutual = arcs.contains(&(to.clone(), from.clone(), *weight));
            let weight = if *weight == 1.0 { String::new() } else { format!(":{weight}") };
            (!mutual || from < to)
                .then(|| format!("{from}{}{to}{weight}", if mutual { '~' } else { '>' }))
        })
        .collect();
    shown.sort();
    shown.join(" ")
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, InputError>, cause: &str) {
    assert!(
        result.as_ref().is_err_and(|error| error.to_string().contains(cause)),
        "{cause}: {result:?}"
    );
}

#[test]
fn networks_are_read_from_their_evidence() {
    for (text, expected) in [
        ("# source target time\n1 2 5\n2 3 9\n", "1~2 2~3"),
        ("source,target,from,to\na,b,2001,2003\nb,c,2002,2005\n", "a~b b~c"),
        ("year,giver,taker\n2001,a,b\n2002,b,c\n", "a~b b~c"),
        ("a,b,2020-01-05\nb,c,2020-02-07\n", "a~b b~c"),
        ("Doe, J;Roe, K\nRoe, K;Poe, E\n", "Doe, J~Roe, K Poe, E~Roe, K"),
        ("a,\tb\nb,\tc\n", "a~b b~c"),
        ("a,1 b,2 {}\nb,2 c {}\n", "a,1~b,2 b,2~c"),
        ("| from | to |\n|---|---|\n| a | b |\n", "a~b"),
        ("0,1\na,b\nb,c\n", "a~b b~c"),
        ("a b 0.5\nc d 0.25\nd e 2\n", "a~b:0.5 c~d:0.25 d~e:2"),
        ("1 2\n#2 3\n2 4\n", "1~2 2~4"),
        ("1 2 -1\n", "1~2:-1"),
        ("% asym positive\n1 2 3\n", "1>2:3"),
        ("% bip unweighted\n1 1\n", "left 1~right 1"),
        (",b,a\na,2,0\nb,0,0.5\n", "a>b:2 b>a:0.5"),
        (",a,b,c\na,,1,\nb,,,2\nc,,,\n", "a~b b~c:2"),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", "a~b b~c"),
        ("0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n", "1>2 2>3 3>4 4>1"),
        ("%%MatrixMarket matrix array real symmetric\n3 3\n0\n2\n0\n0\n1\n0\n", "1~2:2 2~3"),
        ("%%MatrixMarket matrix coordinate pattern general\n1 2 1\n1 2\n", "column 2~row 1"),
        ("*Vertices 3\n1 \"a b\"\n*Arcslist\n1 2\n*Edges\n2 3 2 c Blue\n", "2~3:2 a b>2"),
        ("*Vertices 2\n*Matrix\n0 2\n2 0\n", "1~2:2"),
        (
            r#"{"nodes":[{"name":"a"},{"name":"b"}],"links":[{"source":1,"target":0,"value":3}]}"#,
            "a~b:3",
        ),
        (
            r#"{"directed":true,"nodes":[{"id":1},{"id":0}],"edges":[{"source":1,"target":0}]}"#,
            "1>0",
        ),
        (
            "<gexf><graph defaultedgetype='directed'><node id='7'/><node id='007'/><edge source='7' target='007'/></graph></gexf>",
            "7>007",
        ),
    ] {
        assert_eq!(links(text), expected, "{text}");
    }
}

#[test]
fn a_network_with_two_readings_names_its_key() {
    for (text, cause) in [
        ("a,b,work;gym\nb,c,work;pub\n", "network.read.separator"),
        ("20 1 2\n40 2 3\n60 3 1\n", "network.read.from"),
        ("0,3,1\n1,1,2\n2,2,3\n3,4,1\n", "network.read.from"),
        ("source,target,from,to\na,b,c,d\nb,c,d,e\n", "network.read.from"),
        ("1 2 2001\n2 3 1999\n", "network.read.weight"),
        ("1 2 20\n2 3 40\n1 2 60\n3 4 60\n", "network.read.weight"),
        ("from,to,weight (2020),weight (2021)\na,b,1,2\n", "network.read.weight"),
        ("4 3\n1 2\n2 3\n1 4\n", "network.read.header"),
        ("0,1,2\n5,6,0.5\n6,7,0.25\n", "network.read.header"),
        ("from to\n1 2 5\n2 3 6\n", "network.read.row_names"),
        ("0.5 0.5 0\n0.5 0 0.5\n0 0.5 0.5\n", "network.read.format"),
        (",a,b\na,0,1\nb,0,0\n", "network.directed"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n", "cut short"),
        (
            "%%MatrixMarket matrix coordinate real general\n99999999999 99999999999 0\n",
            "from 2 to 20000000",
        ),
        (r#"{"nodes":[],"adjacency":[]}"#, "adjacency JSON"),
        ("dl n=4\nformat=edgelist1\n", "UCINET"),
    ] {
        assert_refused(arcs("f", text), cause);
    }
}

#[test]
fn opinions_follow_the_names() {
    let trees = ["Ash", "#elm", "Oak"];
    for text in [
        "rank,opinion,who\n1,0.3,Oak\n2,0.1,Ash\n3,0.2,#elm\n",
        "#elm,0.2\nOAK,0.3\nAsh,0.1\n",
        "0.3 Oak\n0.1 Ash\n0.2 #elm\n",
        "who,2020\nOak,0.3\nAsh,0.1\n#elm,0.2\n",
        "\"x\"\n\"Oak\" 0.3\n\"Ash\" 0.1\n\"#elm\" 0.2\n",
        "0\n0.1\n0.2\n0.3\n",
        "Oak,Ash,#elm\n0.3,0.1,0.2\n",
    ] {
        assert_eq!(opinions_of(&trees, text), Ok(vec![0.1, 0.2, 0.3]), "{text}");
    }
    assert_eq!(
        opinions_of(&["2", "0", "1"], ",node,opinion\n0,1,0.3\n1,2,0.1\n2,0,0.2\n"),
        Ok(vec![0.1, 0.2, 0.3])
    );
    assert_eq!(opinions_of(&["5", "7", "9"], "9,5,7\n0.3,0.1,0.2\n"), Ok(vec![0.1, 0.2, 0.3]));
    assert_refused(
        opinions_of(&trees, ",who,opinion\n0,Oak,0.3\n1,Asch,0.1\n2,#elm,0.2\n"),
        "f:3: `Asch` is not a node",
    );
    assert_refused(
        opinions_of(&trees, "who,age,score\nOak,1.5,0.3\nAsh,2,0.1\n#elm,3,0.2\n"),
        "read.opinion",
    );
    assert_refused(opinions("opinion,group,rank\n0.5,a,2\n0.7,a,1\n"), "read.agent");
    assert_refused(opinions("0\n0.1\n0.2\n"), "read.header");
}

#[test]
fn controls_follow_their_headings() {
    let read = |text, names| controls(text, (1, 1.0), &[0, 2], names);
    for (text, names) in [
        ("agent 3,agent 1\n3,1\n", &[][..]),
        ("u (c),u (a),note\n3,1,fine\n", &["a", "b", "c"]),
        ("t,k\n3,1\n", &["k", "b", "t"]),
        ("2,0\n3,1\n", &["0", "1", "2"]),
        (",0,1\n0,1,3\n", &[]),
    ] {
        assert_eq!(read(text, names), Ok(vec![1.0, 3.0]), "{text}");
    }
    assert_refused(read("c,b\n3,1\n", &["a", "b", "c"]), "read.controls");
    assert_refused(read("u1,u2\n3,1\n", &["u2", "b", "u1"]), "read.controls");
}

#[test]
fn latencies_follow_names_and_stated_units_but_no_title_alone() {
    let read = |text: &str| round_trips(&["a", "b", "c"], text);
    for text in [
        "0\n20 0\n90 40 0\n",
        "0 20 90\n0 40\n0\n",
        ",a,b,c\na\nb,20\nc,90,40\n",
        ",z,c,b,a\nz,0,1,1,1\nc,1,0,40,90\nb,1,40,0,20\na,1,90,20,0\n",
        "c b a\nc 0 40 90\nb 40 0 20\na 90 20 0\n",
        "Site(s) measured for 30 seconds\n0,20,90\n20,0,40\n90,40,0\n",
        "Round trips (s)\n0,0.02,0.09\n0.02,0,0.04\n0.09,0.04,0\n",
        "0,0.02 s,\n20000us,0,40ms\n,40 ms,0\n",
    ] {
        assert_eq!(read(text), Ok(vec![20.0, 20.0, 40.0, 40.0]), "{text}");
    }
    assert_refused(read("Times in seconds\n0,20,90\n20,0,40\n90,40,0\n"), "links.matrix_unit");
    assert_refused(read("One-way times\n0,20,90\n20,0,40\n90,40,0\n"), "read.times");
    assert_refused(read(",a,b,d\na,0,1,1\nb,1,0,1\nd,1,1,0\n"), "no row for `c`");
    assert_refused(read("20\n90 40\n"), "without its diagonal");
}
