//! Lattices, generated networks and the user's own.

use crate::layouts::assert_layouts_agree;
use crate::support::{Lab, assert_near};

#[test]
fn a_lattice_and_a_graph_from_a_file_reach_consensus_on_a_cluster() {
    let lab = Lab::new();
    let lattice = lab.run("lattice");
    assert_eq!(
        (lattice.verify().verdict(), lattice.figure("processes"), lattice.figure("ticks")),
        ("consensus", 100.0, 200.0)
    );
    assert_eq!(lattice.table("controls.csv")[0].len(), 2 + 36);

    for name in ["club.toml", "data/club.csv", "data/club-opinions.csv"] {
        lab.write(
            name,
            std::fs::read(format!("{}/examples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap(),
        );
    }
    let club = lab.run("club.toml");
    assert_eq!((club.verify().verdict(), club.figure("processes")), ("consensus", 34.0));
    assert!(club.read("agents.csv").starts_with("agent,name\n1,Acacia\n"));
}

#[test]
fn any_network_gives_the_same_bytes_in_every_layout() {
    let lab = Lab::new();
    lab.write("arcs.txt", "a b 0.5\nb c 0.25\nc a 0.125\nc d 0.25\ne d 0.5\nf f 1\n");
    for network in [
        "network.shape=ring network.agents=9",
        "network.shape=small-world network.agents=14 network.rewire=0.4 opinion.coupling=sin(d)",
        "network.shape=scale-free network.agents=13 opinion.reaction=(y0-y)/50",
        "network.file=arcs.txt network.directed=true",
    ] {
        assert_layouts_agree(
            &lab,
            &format!(
                "{network} control.agents=[1,4] time.horizon=90 control.method=feedback links.jitter=2 links.loss=0.1"
            ),
        );
    }
    let opinions = |seed| {
        lab.local(&format!(
            "network.shape=scale-free control.method=none time.horizon=3 seed={seed}"
        ))
        .opinions()
    };
    assert_ne!(opinions(1), opinions(2));
}

#[test]
fn in_a_directed_file_the_second_node_hears_the_first() {
    let lab = Lab::new();
    lab.write("star.csv", "weight,target,source\n0.25,ear,mouth\n");
    lab.write("start.csv", "name;opinion\near;1,0\nmouth;5,0\n");
    let run = lab.local("network.file=star.csv network.directed=true opinion.file=start.csv opinion.reaction=0 control.method=none time.horizon=200");
    assert_eq!(run.verify().opinions()[..2], [[5.0, 1.0], [5.0, 2.0]]);
    assert_near(run.figure("agreed_value"), 5.0, 1e-12, "the leader's opinion");
}

#[test]
fn hostile_names_stay_text() {
    let lab = Lab::new();
    lab.write(
        "g.csv",
        "source,target\n</script><script>alert(1)</script>,=1+1\n=1+1,\"a,\"\"b\"\n",
    );
    lab.line("run network.file=g.csv control.agents=[\"=1+1\",1] --local --out out")
        .expect(0, "consensus");
    let read = |name| std::fs::read_to_string(lab.path("out").join(name)).unwrap();
    assert_eq!(
        read("agents.csv"),
        "agent,name\n1,</script><script>alert(1)</script>\n2,'=1+1\n3,\"a,\"\"b\"\n"
    );
    assert!(
        !read("report.html").contains("<script>alert")
            && read("report.html").contains("\\u003cscript>alert")
    );
    lab.line("run network.file=g.csv control.agents=[\"=1+2\"]").expect(2, "did you mean `=1+1`?");
}

#[test]
fn a_file_past_the_size_limit_is_refused_unread() {
    let lab = Lab::new();
    std::fs::File::create(lab.path("huge.csv")).unwrap().set_len(1 << 30).unwrap();
    lab.line("check network.file=huge.csv").expect(2, "larger than the limit of 256 MiB");
}

#[test]
fn an_accent_may_be_joined_to_its_letter_or_follow_it() {
    let lab = Lab::new();
    let run = |[first, second, third, fourth]: [&str; 4]| {
        lab.write("g.csv", format!("source,target\n{first},Al\nAl,Bo\nBo,{second}\n"));
        lab.write("y.csv", format!("name,opinion\nAl,1\n{third},2\nBo,4\n"));
        lab.write("u.csv", format!("Al,{third}\n0.5,0\n0,0.25\n"));
        let files = "network.file=g.csv opinion.file=y.csv control.file=u.csv";
        lab.local(&format!("{files} control.agents=[\"{fourth}\",\"Al\"] time.horizon=2"))
            .opinions()
    };
    let (joined, apart) = ("Zo\u{eb}", "Zoe\u{308}");
    assert_eq!(run([joined, apart, apart, apart]), run([joined; 4]));
    assert_eq!(run([apart, apart, joined, joined]), run([joined; 4]));
}

#[test]
fn the_size_limit_holds_after_unpacking() {
    let lab = Lab::new();
    let mut member = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut member, &vec![b'\n'; 1 << 20]).unwrap();
    let member = member.finish().unwrap();
    lab.write("bomb.txt.gz", member.repeat(257));
    lab.line("check network.file=bomb.txt.gz")
        .expect(2, "unpacked, it is larger than the limit of 256 MiB");
    lab.write("cut.txt.gz", &member[..member.len() / 2]);
    lab.line("check network.file=cut.txt.gz").expect(2, "gzip data are damaged");
}

#[test]
fn each_file_gets_one_line_and_a_replay_reads_what_was_understood() {
    let lab = Lab::new();
    lab.write("ties.csv", "year,from,to,strength\n2001,'a,=b,0.25\n2002,=b,c,0.5\n");
    lab.write("y.csv", "who,opinion\nc,3\n'a,1\n=b,2\n");
    lab.write("u.csv", "c\n0.5\n-0.0\n");
    lab.write("rtt.csv", ",c,=b,'a\nc,0,40,\n=b,40,0,20\n'a,,20,0\n");
    let settings = "network.file=ties.csv opinion.file=y.csv control.file=u.csv links.matrix=rtt.csv control.agents=[\"c\"] time.horizon=2 time.tick=10ms";
    let line = "ties.csv: 3 nodes, 2 undirected links; `from` to `to`, weights from `strength`; ignored `year`\n";
    lab.line(&format!("check {settings}")).expect(0, line);
    let run = lab.local(settings);
    assert!(
        run.stderr.contains(line)
            && run.stderr.contains("y.csv: 3 opinions; from `opinion`, by the names in `who`\n")
    );
    assert_eq!(run.verify().figure("format"), 2.0);

    // Originals that would now be read otherwise change nothing but their own digests.
    for name in ["ties.csv", "y.csv", "u.csv", "rtt.csv"] {
        std::fs::write(run.folder.join("inputs").join(name), "?").unwrap();
    }
    let found = lab.opinet(&["verify", run.folder.to_str().unwrap(), "--json"]).json();
    assert_eq!(
        (found["differences"].as_array().unwrap().len(), found["opinions"].as_u64()),
        (4, Some(9))
    );
}

#[test]
fn a_number_that_may_be_a_name_says_which_node_it_means() {
    let lab = Lab::new();
    lab.write("g.txt", "0 1\n1 2\n2 3\n");
    let check = |settings: &str| lab.line(&format!("check network.file=g.txt {settings}"));
    check("control.agents=[2]")
        .expect(0, r#"means the node "1"; for the node called 2, write "2" in quotes"#);
    check("control.agents=[0]").expect(2, r#"write "0" in quotes"#);
    check(r#"control.agents=["0"] event=[{tick=1,cut=[1,2]}]"#)
        .expect(0, r#"event.1.cut.1: 1 is an agent's number, and means the node "0""#);
    assert_eq!(check(r#"control.agents=["0"] --json"#).json()["warnings"], serde_json::json!([]));
    let suggested = &check("--json").json()["suggested_agents"];
    check("").expect(
        2,
        &format!(
            "`control.agents = {suggested}` would reach all; by name, those are the nodes \"0\""
        ),
    );
}
