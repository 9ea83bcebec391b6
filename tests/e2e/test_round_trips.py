"""What NetworkX, pandas, NumPy and SciPy write comes back as the same nodes, links and values.

A file may be refused as ambiguous, by a message that names a key, but it is never misread, and it
is always read once its layout is said outright. `ROUND_TRIP_SEEDS=1000` tries more files.
"""

import csv
import json
import os
import random
import re
import shutil
import subprocess
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path

import networkx
import numpy
import pandas
import pytest
import scipy.io
import scipy.sparse

SEEDS = int(os.environ.get("ROUND_TRIP_SEEDS", "24"))
SETTLING_KEY = re.compile(r"\bread\.\w|network\.directed|matrix_unit")

WORDS = "Ash Elm Oak Yew Zürich Köln Łódź Århus Besançon O'Neil Niño 東京 A&M Fir".split()
PHRASES = ["Red Oak", "São Paulo", "New York City", "St. John's", "Côte d'Or", "Route 66"]
PHRASES += ["Elm", "Zürich", "Los Ángeles", "Ash Vale", "Yew", "Den Haag", "Unit 7 B", "Oslo"]
INTEGERS = ["from 0", "from 1", "gaps"]
NO_BLANKS = [*INTEGERS, "words", "tuples"]
ANY = [*NO_BLANKS, "phrases"]
DIALECTS = [(",", "."), (",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]
DIALECTS += [(" ", "."), ("|", ".")]


@dataclass
class Case:
    """A file that has been written."""

    # The key that names it, and its name.
    key: str
    file: str
    # What it holds, in the form that `understood` gives.
    holds: dict
    # Its layout, as settings.
    outright: dict
    # What else the run needs, and what no such file can say.
    given: dict = field(default_factory=dict)


class Dice(random.Random):
    def chance(self, share=0.5):
        return self.random() < share

    def shuffled(self, items):
        return self.sample(list(items), len(items))

    def file(self, name):
        return f"{name}.gz" if self.chance(0.2) else name

    def nodes(self, kinds):
        count = self.randint(3, 12)
        pool = {
            "from 0": range(count),
            "from 1": range(1, count + 1),
            "gaps": range(self.choice([2 * count, 1000, 200_000])),
            "words": WORDS,
            "phrases": PHRASES,
            "tuples": [(row, column) for row in range(4) for column in range(4)],
        }[self.choice(kinds)]
        nodes = self.sample(pool, count)
        return sorted(nodes) if self.chance(0.3) else nodes

    def numbers(self, low, high):
        """A source of fractions, all rounded alike."""
        digits = self.choice([2, 3, 17])
        return lambda: round(self.uniform(low, high), digits)

    def graph(self, kinds=ANY, *, lonely=False, weighted=None):
        """A random tree with further links, and perhaps a node with none."""
        nodes = self.nodes(kinds)
        graph = networkx.DiGraph() if self.chance(0.4) else networkx.Graph()
        graph.add_nodes_from(nodes)
        if lonely and len(nodes) > 3 and self.chance(0.3):
            nodes.remove(self.choice(nodes))
        for at in range(1, len(nodes)):
            graph.add_edge(*self.shuffled([nodes[at], self.choice(nodes[:at])]))
        graph.add_edges_from(self.sample(nodes, 2) for _ in range(self.randrange(2 * len(nodes))))
        if self.chance(0.6) if weighted is None else weighted:
            weight = partial(self.randint, 1, 9) if self.chance(0.3) else self.numbers(0.05, 3)
            for *_, data in graph.edges(data=True):
                data["weight"] = weight()
        return graph

    def annotate(self, graph):
        """Perhaps gives the links attributes that are no weights."""
        if self.chance(0.4):
            for *_, data in graph.edges(data=True):
                data.update(year=self.randint(1990, 2020), met=self.choice(["work", "the gym"]))
        return graph


def layout(table, **keys):
    return {f"{table}.read.{key}": value for key, value in keys.items()}


def separator(character):
    return {" ": "blank", "\t": "tab"}.get(character, character)


def to_csv(dice, data, table, *, index, header, **options):
    """Writes a frame or series in a random dialect. Returns the file's name and its layout."""
    (between, decimal), file = dice.choice(DIALECTS), dice.file("table.csv")
    options |= {"na_rep": "NaN"} if between == " " else {}
    data.to_csv(file, sep=between, decimal=decimal, index=index, header=header, **options)
    return file, layout(table, separator=separator(between), decimal=decimal, header=header)


def savetxt(dice, array, table, heading=""):
    """As `to_csv`. The heading, if it is written, is a comment."""
    between, file = dice.choice(" ,\t;"), dice.file("array.txt")
    heading = heading.replace(" ", between) if dice.chance(0.3) else ""
    numpy.savetxt(file, array, dice.choice(["%.18e", "%.17g"]), between, header=heading)
    return file, layout(table, separator=separator(between), decimal=".", header=False)


def labels(nodes):
    return pandas.Index(list(nodes), tupleize_cols=False)


def shuffle_rows(dice, frame, share=1):
    return frame.sample(frac=share, random_state=dice.randrange(2**32))


# Networks


def network(graph, file, outright, given=None):
    links = graph.to_directed().edges(data="weight", default=1)
    holds = {(str(node),): 1 for node in graph} | {(str(a), str(b)): w for a, b, w in links}
    return Case("network.file", file, holds, outright, given or {})


def edge_list(graph, file, outright, ends=(1, 2), **weight):
    outright |= layout("network", format="edges", **{"from": ends[0], "to": ends[1]}, **weight)
    return network(graph, file, outright, {"network.directed": True} if graph.is_directed() else {})


def adjacency(dice, graph, file, outright, *, named):
    if not named:
        graph = networkx.convert_node_labels_to_integers(graph, first_label=1)
    direction = {"network.directed": graph.is_directed()}
    outright |= layout("network", format="adjacency") | direction
    return network(graph, file, outright, direction if dice.chance() else {})


def write_edgelist(dice, data):
    between, file = dice.choice("  ,\t;|"), dice.file("graph.edgelist")
    weighted = {False: False, True: None, "weights": True}[data]
    graph = dice.annotate(dice.graph(NO_BLANKS if between == " " else ANY, weighted=weighted))
    if data == "weights":
        networkx.write_weighted_edgelist(graph, file, delimiter=between)
    else:
        networkx.write_edgelist(graph, file, delimiter=between, data=data)
    weight = {False: {"weight": "none"}, True: {}, "weights": {"weight": 3}}[data]
    outright = layout("network", separator=separator(between), decimal=".", header=False)
    return edge_list(graph, file, outright, **weight)


def write_document(dice, write, extension, name):
    graph, file = dice.annotate(dice.graph(lonely=True)), dice.file(f"graph.{extension}")
    write(graph, file)
    return network(graph, file, layout("network", format=name))


def write_pajek(graph, file):
    # It warns of each attribute that is not text.
    graph = graph.copy()
    for *_, data in graph.edges(data=True):
        data.pop("year", None)
    networkx.write_pajek(graph, file)


def node_link_data(dice):
    graph = dice.annotate(dice.graph(lonely=True))
    data = networkx.node_link_data(graph, edges=dice.choice(["edges", "links"]))
    text = json.dumps(data, indent=dice.choice([None, 2]), ensure_ascii=dice.chance())
    Path("graph.json").write_text(text, encoding="utf-8")
    return network(graph, "graph.json", layout("network", format="json"))


def to_pandas_edgelist(dice):
    graph = dice.annotate(dice.graph())
    ends = dice.choice([("source", "target"), ("from", "to"), ("u", "v"), ("ego", "alter")])
    frame = networkx.to_pandas_edgelist(graph, *ends)
    # NetworkX puts the attributes in hash order.
    rest = dice.shuffled(sorted(frame.columns[2:]))
    frame = frame[[*ends, *rest]]
    if ends[0] in ("source", "from") and dice.chance():
        frame = frame[dice.shuffled(frame.columns)]
    if dice.chance():
        frame = shuffle_rows(dice, frame, dice.choice([1, 0.8]))
    frame = frame.sort_index() if dice.chance() else frame
    graph = graph.edge_subgraph(zip(frame[ends[0]], frame[ends[1]], strict=True))
    # With `index_label=False` the header is one cell short, as in R.
    options = {"index": dice.chance(), "index_label": dice.choice([None, None, False])}
    file, outright = to_csv(dice, frame, "network", header=True, **options)
    if options == {"index": True, "index_label": False}:
        outright |= layout("network", row_names=True)
    return edge_list(graph, file, outright, ends, weight="weight" if "weight" in rest else "none")


def to_pandas_edgelist_without_header(dice):
    # Without headings, nothing tells a shuffled index from nodes, or a year from a weight.
    graph, index = dice.graph(), dice.chance(0.3)
    frame = networkx.to_pandas_edgelist(graph)
    file, outright = to_csv(dice, frame, "network", index=index, header=False)
    weight = 3 + index if "weight" in frame else "none"
    return edge_list(graph, file, outright, (1 + index, 2 + index), weight=weight)


def savetxt_edges(dice):
    graph = dice.graph(INTEGERS)
    frame = networkx.to_pandas_edgelist(graph)
    file, outright = savetxt(dice, frame.to_numpy(), "network", " ".join(frame.columns))
    return edge_list(graph, file, outright, weight=3 if "weight" in frame else "none")


def to_pandas_adjacency(dice):
    graph, index, header = dice.graph(lonely=True), dice.chance(0.7), dice.chance(0.7)
    frame = networkx.to_pandas_adjacency(graph)
    frame = frame.set_axis(labels(graph), axis=0).set_axis(labels(graph), axis=1)
    if index and header and dice.chance(0.3):
        frame = shuffle_rows(dice, frame)
    if not networkx.is_weighted(graph) and dice.chance():
        frame = frame.astype(int)
    file, outright = to_csv(dice, frame, "network", index=index, header=header)
    outright |= layout("network", row_names=index)
    return adjacency(dice, graph, file, outright, named=index or header)


def to_numpy_array(dice):
    graph = dice.graph(lonely=True)
    file, outright = savetxt(dice, networkx.to_numpy_array(graph), "network")
    outright |= layout("network", row_names=False)
    return adjacency(dice, graph, file, outright, named=False)


def mmwrite(dice, sparse):
    graph = networkx.convert_node_labels_to_integers(dice.graph(lonely=True), first_label=1)
    matrix = networkx.to_scipy_sparse_array(graph)
    pattern = sparse and not networkx.is_weighted(graph) and dice.chance(0.7)
    scipy.io.mmwrite(
        "graph.mtx",
        matrix if sparse else matrix.toarray(),
        comment=dice.choice(["", "Who talks to whom"]),
        field="pattern" if pattern else None,
        symmetry="general" if graph.is_directed() or dice.chance(0.3) else "symmetric",
    )
    return network(graph, "graph.mtx", layout("network", format="matrix-market"))


# Tables about the nodes of a network

RING = {"network.file": "ring.csv"}


def ring(dice, kinds=ANY):
    """Writes a ring. Returns its nodes in the order of their agents, and its links."""
    nodes = dice.nodes(kinds)
    links = list(pairwise([*nodes, nodes[0]]))
    pandas.DataFrame(links, columns=["source", "target"]).to_csv("ring.csv", index=False)
    return sorted(nodes) if isinstance(nodes[0], int) else nodes, links


def draw_opinions(dice):
    nodes, _ = ring(dice)
    draw = partial(dice.randint, -3, 3) if dice.chance(0.2) else dice.numbers(-1, 1)
    return pandas.Series([draw() for _ in nodes], labels(nodes))


def opinions(series, file, outright, **columns):
    holds = {(str(node),): opinion for node, opinion in series.items()}
    return Case("opinion.file", file, holds, outright | layout("opinion", **columns), RING)


def opinions_in_a_named_series(dice):
    series = draw_opinions(dice).rename(dice.choice([None, "opinion", "belief"]))
    series = shuffle_rows(dice, series).rename_axis(dice.choice([None, "node", "member"]))
    file, outright = to_csv(dice, series, "opinion", index=True, header=dice.chance(0.7))
    return opinions(series, file, outright, node=1, opinion=2)


def opinions_in_a_plain_series(dice):
    series, index = draw_opinions(dice), dice.chance()
    plain = pandas.Series(series.to_numpy(), name=dice.choice([None, "opinion"]))
    file, outright = to_csv(dice, plain, "opinion", index=index, header=dice.chance(0.7))
    return opinions(series, file, outright, agent="none", opinion=1 + index)


def opinions_in_a_frame(dice):
    series = shuffle_rows(dice, draw_opinions(dice))
    who = dice.choice(["node", "name", "id", "member", "Person"])
    frame = series.rename("opinion").rename_axis(who).reset_index()
    if dice.chance():
        frame["age"] = [dice.randint(18, 90) for _ in series]
        frame["group"] = [dice.choice(["work;gym", "school", "a, b"]) for _ in series]
    if dice.chance():
        # The index that is left counts from 0, with gaps, in any order.
        frame.index = dice.sample(range(dice.choice([1, 2]) * len(frame)), len(frame))
    frame = frame[dice.shuffled(frame.columns)]
    file, outright = to_csv(dice, frame, "opinion", index=dice.chance(), header=True)
    return opinions(series, file, outright, node=who, opinion="opinion")


def opinions_by_savetxt(dice):
    series = draw_opinions(dice)
    if isinstance(series.index.tolist()[0], int) and dice.chance():
        pairs = shuffle_rows(dice, series).reset_index().to_numpy()
        return opinions(series, *savetxt(dice, pairs, "opinion", "node opinion"), node=1, opinion=2)
    file, outright = savetxt(dice, series.to_numpy(), "opinion", "opinion")
    return opinions(series, file, outright, agent="none", opinion=1)


def draw_controls(dice):
    """Controls with a column for each of a few nodes, under its name."""
    nodes, _ = ring(dice)
    steered, draw = dice.sample(nodes, dice.randint(1, 3)), dice.numbers(-1, 1)
    rows = [[draw() for _ in steered] for _ in range(dice.randint(2, 6))]
    return pandas.DataFrame(rows, columns=[str(node) for node in steered])


def controls(frame, file, outright, columns):
    holds = {(tick, at + 1): u for (tick, at), u in numpy.ndenumerate(frame.to_numpy())}
    given = RING | {"control.agents": list(frame.columns), "time.horizon": len(frame)}
    outright |= layout("control", controls=columns)
    return Case("control.file", file, holds, outright, given | {"control.method": "file"})


def controls_with_headings(dice):
    frame = draw_controls(dice)
    numbered = [f"u{at + 1}" for at in range(frame.shape[1])]
    headings = numbered if dice.chance(0.4) else list(frame.columns)
    table, index = frame.set_axis(headings, axis=1), dice.chance(0.7)
    if dice.chance(0.3):
        table["remarks"] = "as planned"
    table = table[dice.shuffled(table.columns)]
    if index and dice.chance():
        table = shuffle_rows(dice, table.rename_axis("tick"))
    file, outright = to_csv(dice, table, "control", index=index, header=True)
    return controls(frame, file, outright, headings)


def controls_without_headings(dice):
    frame, index = draw_controls(dice), dice.chance()
    width = frame.shape[1]
    # pandas heads the columns 0, 1, …, which must not be the steered nodes' names as well.
    header = dice.chance() and set(frame.columns) != set(map(str, range(width)))
    table = pandas.DataFrame(frame.to_numpy())
    file, outright = to_csv(dice, table, "control", index=index, header=header)
    return controls(frame, file, outright, [at + 1 + index for at in range(width)])


def controls_by_savetxt(dice):
    frame = draw_controls(dice)
    columns = list(range(1, frame.shape[1] + 1))
    file, outright = savetxt(dice, frame, "control", " ".join(f"u{at}" for at in columns))
    return controls(frame, file, outright, columns)


def latencies(dice, write, triangle=False):
    nodes, links = ring(dice)
    draw = partial(dice.randint, 5, 300) if dice.chance() else dice.numbers(5, 300)
    times = numpy.array([[draw() * (a != b) for b in nodes] for a in nodes])
    if triangle or dice.chance():
        times = numpy.maximum(times, times.T)
    holds = {
        (str(a), str(b)): times[nodes.index(a), nodes.index(b)] / 2000
        for link in links
        for a, b in (link, link[::-1])
    }
    unit = "s" if dice.chance(0.1) else "ms"
    frame = pandas.DataFrame(times / 1000 if unit == "s" else times, labels(nodes), labels(nodes))
    named = write is latencies_to_csv and dice.chance(0.6)
    if named:
        order = dice.shuffled(range(len(nodes)))
        frame = frame.iloc[order, order]
    else:
        frame = pandas.DataFrame(frame.to_numpy())
    if triangle:
        half = dice.choice([numpy.triu, numpy.tril])(numpy.ones(frame.shape, bool))
        frame = frame.where(half, dice.choice([0, numpy.nan]))
    file, outright = write(dice, frame, named)
    outright |= layout("links", times="round-trip", sites="by-name" if named else "in-turn")
    outright["links.matrix_unit"] = unit
    return Case("links.matrix", file, holds, outright, RING | {"time.tick": "10ms"})


def latencies_to_csv(dice, frame, named):
    index = dice.chance(0.7)
    header = dice.chance(0.7) or (named and not index)
    file, outright = to_csv(dice, frame, "links", index=index, header=header)
    return file, outright | layout("links", row_names=index)


def latencies_by_savetxt(dice, frame, _named):
    file, outright = savetxt(dice, frame, "links")
    return file, outright | layout("links", row_names=False)


def document(write, extension, name=None):
    return partial(write_document, write=write, extension=extension, name=name or extension)


# Each writer, and the largest share of its files that may be refused.
WRITERS = {
    "write_edgelist": (partial(write_edgelist, data=True), 0.25),
    "write_edgelist_without_data": (partial(write_edgelist, data=False), 0.25),
    "write_weighted_edgelist": (partial(write_edgelist, data="weights"), 0.25),
    "write_gml": (document(networkx.write_gml, "gml"), 0),
    "write_graphml": (document(networkx.write_graphml, "graphml"), 0),
    "write_gexf": (document(networkx.write_gexf, "gexf"), 0),
    "write_pajek": (document(write_pajek, "net", "pajek"), 0),
    "node_link_data": (node_link_data, 0),
    "to_pandas_edgelist": (to_pandas_edgelist, 0.4),
    "to_pandas_edgelist_without_header": (to_pandas_edgelist_without_header, 0.5),
    "savetxt_edges": (savetxt_edges, 0.25),
    "to_pandas_adjacency": (to_pandas_adjacency, 0.5),
    "to_numpy_array": (to_numpy_array, 0.5),
    "mmwrite_coordinate": (partial(mmwrite, sparse=True), 0),
    "mmwrite_array": (partial(mmwrite, sparse=False), 0),
    "opinions_in_a_named_series": (opinions_in_a_named_series, 0.25),
    "opinions_in_a_plain_series": (opinions_in_a_plain_series, 0.4),
    "opinions_in_a_frame": (opinions_in_a_frame, 0.25),
    "opinions_by_savetxt": (opinions_by_savetxt, 0.25),
    "controls_with_headings": (controls_with_headings, 0.25),
    "controls_without_headings": (controls_without_headings, 0.4),
    "controls_by_savetxt": (controls_by_savetxt, 0.25),
    "latencies_to_csv": (partial(latencies, write=latencies_to_csv), 0.4),
    "latencies_by_savetxt": (partial(latencies, write=latencies_by_savetxt), 0.4),
    "triangle_to_csv": (partial(latencies, write=latencies_to_csv, triangle=True), 0.4),
    "triangle_by_savetxt": (partial(latencies, write=latencies_by_savetxt, triangle=True), 0.4),
}


def rows(name):
    with open(f"out/understood/{name}.csv", encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]


def understood(case):
    """Pairs of a node, a link or a tick and column, and the value that the run read for it."""
    names = dict(rows("nodes"))
    if case.file.startswith(("graph.gml", "graph.json")):
        # NetworkX writes the tuple (0, 1) as `(0,1)` in GML, and as `[0, 1]` in JSON.
        pair = re.compile(r"^[(\[]\s*(\d+),\s*(\d+)\s*[)\]]$")
        names = {agent: pair.sub(r"(\1, \2)", name) for agent, name in names.items()}

    def by_name(table):
        return [(tuple(names[agent] for agent in row[:-1]), float(row[-1])) for row in rows(table)]

    match case.key:
        case "network.file":
            return [((name,), 1) for name in names.values()] + by_name("network")
        case "opinion.file":
            return by_name("opinions")
        case "links.matrix":
            return by_name("latencies")
    table = rows("controls")
    return [((int(row[0]), at), float(row[at])) for row in table for at in range(1, len(row))]


def attempt(lab, case, said):
    """Runs a case. Returns whether it was refused, and a report if something is wrong."""
    settings = {"control.method": "none", "time.horizon": 1, case.key: case.file} | case.given
    command = ["opinet", "run", "--local", "--no-report", "--out", "out"]
    for key, value in (settings | said).items():
        command += ["--set", f"{key}={json.dumps(value, ensure_ascii=False)}"]
    shutil.rmtree("out", ignore_errors=True)
    done = subprocess.run(
        command, env=lab.environment, capture_output=True, text=True, timeout=120, check=False
    )
    if done.returncode in (0, 1):
        found = understood(case)
        # Only a latency is changed by arithmetic.
        share = 1e-12 if case.key == "links.matrix" else 0
        right = {what: pytest.approx(value, rel=share, abs=0) for what, value in case.holds.items()}
        extra = [(what, value) for what, value in found if value != right.get(what)]
        lost = [(what, case.holds[what]) for what in right if dict(found).get(what) != right[what]]
        if not extra and not lost and len(found) == len(right):
            return False, None
        problem = f"MISREAD: found {extra[:4]}, and not {lost[:4]}"
    elif done.returncode != 2:
        problem = f"exit {done.returncode}"
    elif said:
        problem = "refused though its layout was said"
    elif SETTLING_KEY.search(done.stderr):
        return True, None
    else:
        problem = "refused without a key"
    report = f"{Path(case.file).resolve()}: {problem}\n{' '.join(command[6:])}\n{done.stderr}"
    return done.returncode == 2, report


@pytest.mark.parametrize("writer", WRITERS)
def test_what_is_written_comes_back(lab, monkeypatch, writer):
    write, most_refused = WRITERS[writer]
    refused, reports = [], []
    for seed in range(SEEDS):
        folder = lab.folder / str(seed)
        folder.mkdir()
        monkeypatch.chdir(folder)
        case = write(Dice(f"{writer} {seed}"))
        was_refused, report = attempt(lab, case, {})
        refused += [seed] * was_refused
        reports += filter(None, [report, attempt(lab, case, case.outright)[1]])
    if reports:
        pytest.fail("\n".join([f"{len(reports)} runs are wrong", *reports[:30]]), pytrace=False)
    assert len(refused) <= most_refused * SEEDS, f"refused the seeds {refused} in {lab.folder}"
