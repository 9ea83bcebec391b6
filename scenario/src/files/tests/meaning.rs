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
        ("a b\n3 2\n2 1\n1 3\n", "1~2 1~3 2~3"),
        ("4;3\n4;0\n2;1\n3;2\n", "0~4 1~2 2~3 3~4"),
        ("a,b,weight\n1,2,0.5\n2,3,2\n", "1~2:0.5 2~3:2"),
        ("1 2 20200105\n2 3 20191231\n", "1~2 2~3"),
        ("1 2 1600000000000000000\n2 3 1600000001000000000\n", "1~2 2~3"),
        ("SOURCE_SITE,TARGET_SITE,POST,MOOD\na,b,p7,good\nb,c,p9,bad\n", "a~b b~c"),
        ("receiver_id,sender_id,type\n1,2,directed\n2,3,directed\n", "2>1 3>2"),
        (
            r#"{"nodes":[{"id":"1"},{"id":"2"},{"id":"3"}],"links":[{"source":0,"target":1},{"source":1,"target":2}]}"#,
            "1~2 2~3",
        ),
        (
            r#"{"options":{"type":"directed"},"nodes":[{"key":"a"},{"key":"b"}],"edges":[{"source":"a","target":"b"}]}"#,
            "a>b",
        ),
        (
            r#"{"nodes":[{"id":"a"},{"id":"b"}],"links":[{"source":{"id":"a"},"target":{"id":"b"}}]}"#,
            "a~b",
        ),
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
        ("140 1157 1232\n160 1157 1191\n500 1157 1159\n", "network.read.from"),
        ("1353303380 1170 1644\n1353303380 1170 1613\n", "network.read.from"),
        ("0.5 1 2\n0.25 2 3\n1.5 3 1\n2 3 4\n", "network.read.from"),
        ("1 2 20\n2 3 40\n2 1 60\n", "network.read.weight"),
        ("1 2 0.5 2001\n2 3 1 2002\n3 4 2 2003\n4 4 1 2003\n", "network.read.format"),
        (
            ",p,q,year,sum\n0,1,2,2001,5\n1,2,3,2002,6\n2,3,4,2003,7\n3,1,4,2003,7\n",
            "network.read.format",
        ),
        (",e1,e2\na,1,0\nb,1,1\nc,0,1\n", "who belongs to what"),
        ("source,target,weight\n,b,0.5\n,c,2\n", "network.read.from"),
        ("from to\n1 2\nNA 3\n", "f:3: `NA` stands for a missing node"),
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
    assert_refused(opinions("score,member\n2,3\n3,1\n1,2\n"), "read.opinion");
    assert_eq!(opinions("member,score\n1,3\n2,1\n3,2\n"), Ok(vec![3.0, 1.0, 2.0]));
    let numbers = ["1", "2", "3"];
    assert_eq!(opinions_of(&numbers, "0.3 3\n0.1 1\n0.2 2\n"), Ok(vec![0.1, 0.2, 0.3]));
    assert_eq!(opinions("x\n0\n0.5\n"), Ok(vec![0.0, 0.5]));
    assert_refused(
        opinions_of(&numbers, "opinion,member\n0.3,3\n0.1,1\n0.2,5\n"),
        "`5` is not a node",
    );
    assert_refused(
        opinions_of(&trees, "name,friend,opinion\nOakk,Ash,0.3\nAsh,#elm,0.1\n#elm,Oak,0.2\n"),
        "`Oakk` is not a node",
    );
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
        ("c_push,a_push\n3,1\n", &["a", "b", "c"]),
    ] {
        assert_eq!(read(text, names), Ok(vec![1.0, 3.0]), "{text}");
    }
    assert_refused(read("u[1],u[0]\n3,1\n", &[]), "read.controls");
    let two_ticks = |text| controls(text, (2, 1.0), &[0, 1], &["a", "b"]);
    assert_refused(two_ticks(",0,1\na,0.1,0.2\nb,0.4,0.5\n"), "transpose");
    assert_refused(two_ticks(",a,b\n1,0.1,0.2\n0,0.4,0.5\n"), "read.tick");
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
    assert_refused(read("rtt_ns,a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0\n"), "nanoseconds");
    for corner in ["rttUs", "rtt-s", "RTT (min)", "km"] {
        assert_refused(
            read(&format!("{corner},a,b,c\na,0,5,5\nb,5,0,5\nc,5,5,0\n")),
            "may be the unit",
        );
    }
    assert_refused(read("1,2,20\n2,3,40\n1,3,60\n"), "read.row_names");
    assert_refused(read("1,2,20\n2,3,40\n"), "read.row_names");
    assert_eq!(read("1,20,90\n20,1,40\n90,40,1\n"), read("0,20,90\n20,0,40\n90,40,0\n"));
    assert_refused(read("src,dst,rtt\n1,2,20\n2,3,40\n3,4,60\n"), "list of pairs");
    assert_eq!(
        read("OWD,a,b,c\na,0,10,9\nb,10,0,20\nc,9,20,0\n"),
        Ok(vec![20.0, 20.0, 40.0, 40.0])
    );
    assert_refused(read("20\n90 40\n"), "without its diagonal");
}

#[test]
fn headings_that_only_tell_the_direction_keep_the_agents_in_order() {
    assert_eq!(graph("target_user,source_user\na,b\nb,c\n").unwrap().names, ["a", "b", "c"]);
}

#[test]
fn weights_that_rise_like_times_get_a_warning() {
    assert!(warnings("1 2 20\n2 3 40\n3 4 60\n4 5 80\n").contains("network.read.weight"));
}

#[test]
fn a_header_far_wider_than_its_rows_is_refused() {
    let text = format!("source,target{}\n{}", ",c".repeat(2000), "1,2\n".repeat(2000));
    assert_refused(arcs("f", &text), "far fewer cells");
}
