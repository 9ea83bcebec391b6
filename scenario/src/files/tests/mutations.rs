//! Damaged files are read or refused by name, without a panic.

use super::*;
use crate::format1;

const SAMPLES: [&str; 22] = [
    "source,target,weight\na,b,1\nb,c,2\n",
    ",a,b\na,0,5\nb,6,0\n",
    "RTT (ms);a;b;c\na;0;5,5;7 ms\nb;;0;2\nc;;;0\n",
    "0\n20 0\n40 40 0\n",
    "tick,u1\n0,1.5\n1,2\n",
    ",0,1\n0,0.5,1\n1,2,3\n",
    "member,age,opinion\nb,30,0.2\na,40,0.1\n",
    "tick,time,y1,y2\n0,0,0.5,1\n",
    "4 3\n0 1\n1 2\n2 3\n",
    "% bip unweighted\n1 1 1 1100000000\n2 1 1 1100000005\n",
    "(0, 0) (1, 0) {'weight': np.int64(2), 'k': 'a}'}\n(1, 0) b {}\n",
    "\"from\" \"to\"\n\"1\" \"a\" \"b\"\n\"2\" \"b\" \"c\"\n",
    "Source,Target,Type,note\n1,2,Directed,\"x\ny\"\n#2,3,Mutual,z\n",
    "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",0,1,0\n\"2\",1,0,1\n\"3\",0,1,0\n",
    "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 2 1\n",
    "%%MatrixMarket matrix array real general\n2 2\n0\n1\n2\n0\n",
    "*Vertices 3\n1 \"a\"\n2 b\n*Arcs\n1 2 0.5\n*Edgeslist\n2 3 1\n",
    "*Vertices 3 1\n*Matrix\n1 0\n",
    "{\"directed\": true, \"nodes\": [{\"id\": [0, 1]}, {\"id\": 2}], \"links\": [{\"source\": [0, 1], \"target\": 2, \"weight\": 3}]}",
    "graph [ node [ id 1 label \"é&ouml;\" ] node [ id 2 ] edge [ source 1 target 2 value 2 ] ]",
    "<graphml><key id='w' attr.name='weight'><default>3</default></key><graph><node id='1'><graph><node id='3'/></graph></node><node id='2'/><edge source='3' target='2'><data key='w'>2</data></edge></graph></graphml>",
    "<gexf><graph><attributes class='edge'><attribute id='0' title='w'/></attributes><node id='1' label='a'/><node id='2'/><edge source='1' target='2'><attvalue for='0' value='2'/></edge></graph></gexf>",
];

fn mutated(seed: u64) -> String {
    let marks: Vec<char> = ",;|\t \n\n\"'[]()<>&#%*é-.0129aex{}".chars().collect();
    let dice = Stream::new(seed, Purpose::Initial);
    let mut text: Vec<char> = SAMPLES[seed as usize % SAMPLES.len()].chars().collect();
    for edit in 0..1 + dice.below(9, 4) as u64 {
        let (dice, length) = (dice.at(edit), text.len());
        let start = dice.below(0, length + 1);
        let span = start..(start + dice.below(1, 6)).min(length);
        let new: Vec<char> = match dice.below(8, 4) {
            0 => text[span.clone()].repeat(2),
            _ => (2..2 + dice.below(9, 3) as u64)
                .map(|throw| marks[dice.below(throw, marks.len())])
                .collect(),
        };
        text.splice(span, new);
    }
    text.into_iter().collect()
}

/// `MUTATIONS=1000000` makes it a long campaign.
#[test]
fn damaged_files_are_read_or_refused_by_name() {
    let count = std::env::var("MUTATIONS").map_or(10_000, |count| count.parse().unwrap());
    for seed in 0..count {
        let (text, names) = (mutated(seed), [&[][..], &["a", "b"], &["1", "0"]][seed as usize % 3]);
        let errors = std::panic::catch_unwind(|| {
            format1::graph("f", &text, None, seed % 2 == 0);
            format1::opinions(&text, &strings(names));
            format1::controls(&text, 2, &["a"]);
            format1::round_trips(&text);
            let mut as_matrix = file("f", &text);
            as_matrix.said.format = Some(crate::files::said::GraphFormat::Adjacency);
            [
                arcs("f", &text).err(),
                crate::files::graph::read(&as_matrix, None).err(),
                opinions_of(names, &text).err(),
                round_trips(names, &text).err(),
                controls(&text, (2, 1.0), &[0], names).err(),
            ]
        });
        let errors = errors.unwrap_or_else(|_| panic!("seed {seed}: {text:?}"));
        let is_helpful =
            |error: &InputError| error.place.starts_with('f') && error.problem.contains([';', ',']);
        assert!(errors.iter().flatten().all(is_helpful), "seed {seed}: {text:?}: {errors:?}");
    }
}
