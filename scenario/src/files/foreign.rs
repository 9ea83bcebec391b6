//! Recognises formats that we do not read, in order to say how to convert them.

use super::File;

/// The first bytes of binary formats, what they are, and what to do.
const BINARY: [(&[u8], &str); 14] = [
    (
        b"PK\x03\x04",
        "a spreadsheet workbook or a ZIP archive; export the sheet as CSV, or unzip it",
    ),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet workbook; export the sheet as CSV"),
    (
        b"BZh91AY&",
        "compressed with bzip2; unpack it with `bunzip2`, or with `tar xf` if it is an archive",
    ),
    (b"\xfd7zXZ\0", "compressed with xz; unpack it with `unxz`"),
    (b"\x28\xb5\x2f\xfd", "compressed with Zstandard; unpack it with `unzstd`"),
    (b"7z\xbc\xaf", "a 7-Zip archive; unpack it with `7z x`"),
    (b"\x93NUMPY", "a NumPy array; write it with `numpy.savetxt`"),
    (b"PAR1\x15", "Parquet; write it with pandas's `to_csv`"),
    (b"ARROW1\0", "Feather; write it with pandas's `to_csv`"),
    (b"\x89HDF", "HDF5; write the table with pandas's `to_csv`"),
    (b"MATLAB 5.0", "a MATLAB file; write it with `writematrix`"),
    (
        b"\x80\x04\x95",
        "a Python pickle; write it with `networkx.write_graphml` or pandas's `to_csv`",
    ),
    (
        b"\x80\x05\x95",
        "a Python pickle; write it with `networkx.write_graphml` or pandas's `to_csv`",
    ),
    (b"X\n\0\0\0", "an R data file; write it with `write.csv`"),
];

/// What binary format `bytes` are in, and the way to convert it.
pub(super) fn binary(bytes: &[u8]) -> Option<&'static str> {
    if bytes.get(257..262) == Some(b"ustar") && bytes[..257].contains(&0) {
        return Some("a tar archive; unpack it with `tar xf`, and name the file in it");
    }
    BINARY.iter().find(|format| bytes.starts_with(format.0)).map(|format| format.1)
}

/// What format of graphs `file` is in, and the way to convert it.
pub(super) fn graph(file: &File) -> Option<String> {
    let opening: Vec<String> = (file.text.lines().map(str::trim).filter(|line| !line.is_empty()))
        .take(50)
        .map(|line| line.chars().take(100).collect::<String>().to_lowercase())
        .collect();
    let first =
        opening.iter().find(|line| !line.starts_with(['#', '/'])).map_or("", String::as_str);
    let starts = |marks: &[&str]| marks.iter().any(|mark| first.starts_with(mark));
    let any_starts = |mark: &str| opening.iter().any(|line| line.starts_with(mark));
    let networkx = |reader: &str| {
        format!("`networkx.write_graphml(networkx.{reader}(PATH), \"network.graphml\")`")
    };
    let gephi = || "Gephi, exporting it as GraphML".to_owned();
    let (format, way) = match file.ending().as_str() {
        ending if ["dot", "gv"].contains(&ending)
            || starts(&["digraph", "strict ", "graph"]) && first.contains('{') && !first.contains("{}") && !first.contains("{'") =>
        {
            ("Graphviz's DOT", "`gv2gml`, which comes with Graphviz".to_owned())
        }
        // NetworkX stamps its adjacency lists, and nothing else, with the time.
        ending if ending.ends_with("adjlist") || opening.get(1).is_some_and(|line| line.starts_with("# gmt ")) => {
            ("an adjacency list", networkx("read_adjlist"))
        }
        "sif" => ("Cytoscape's SIF", "Cytoscape, exporting it as GraphML; or, if each row has one target, set `network.read = { format = \"edges\", from = 1, to = 3 }`".to_owned()),
        ending if ending == "gdf" || starts(&["nodedef>"]) => ("GDF", gephi()),
        _ if ["p edge ", "p col ", "p sp ", "p max "].into_iter().any(any_starts) => {
            ("DIMACS", "`grep '^[ea] ' PATH | cut -c3- > edges.txt`".to_owned())
        }
        ending if ending == "dl" || first == "dl" || starts(&["dl n=", "dl n =", "dl,n="]) => ("UCINET's DL", gephi()),
        ending if ending == "vna" || starts(&["*node data"]) => ("Netdraw's VNA", gephi()),
        ending if ending == "tlp" || starts(&["(tlp "]) => ("Tulip's TLP", gephi()),
        "tgf" => ("the Trivial Graph Format", "yEd, saving it as GraphML".to_owned()),
        _ if starts(&["leda.graph"]) => ("LEDA", networkx("read_leda")),
        ending if ending == "g6" || starts(&[">>graph6<<"]) => ("graph6", networkx("read_graph6")),
        ending if ending == "s6" || starts(&[">>sparse6<<"]) => ("sparse6", networkx("read_sparse6")),
        "graph" | "metis" if !file.text.contains('[') && opening.iter().any(|line| line.split_whitespace().count() > 3 && !line.starts_with(['#', '%'])) => {
            ("METIS's adjacency list", "NetworKit, writing it as an edge list".to_owned())
        }
        _ => return None,
    };
    Some(format!("this is {format}, which opinet does not read; convert it with {way}"))
}
