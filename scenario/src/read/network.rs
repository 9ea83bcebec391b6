//! The `[network]` table.

use super::inputs::Inputs;
use crate::files::graph::Graph;
use crate::section::{Read, Section};
use opinet_model::formula::{Role, Scope, Variable};
use opinet_model::limits;
use opinet_model::network::{self, Shape, Wiring};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Chain,
    Ring,
    Grid,
    SmallWorld,
    ScaleFree,
    Complete,
}

const KINDS: [(&str, Kind); 6] = [
    ("chain", Kind::Chain),
    ("ring", Kind::Ring),
    ("grid", Kind::Grid),
    ("small-world", Kind::SmallWorld),
    ("scale-free", Kind::ScaleFree),
    ("complete", Kind::Complete),
];

/// The keys that belong to one shape alone.
const OWN_KEYS: [(Kind, &[&str]); 3] = [
    (Kind::Grid, &["rows", "columns", "layers"]),
    (Kind::SmallWorld, &["neighbours", "rewire"]),
    (Kind::ScaleFree, &["attach"]),
];

pub(super) struct Network {
    pub shape: Shape,
    pub wiring: Wiring,
    pub names: Vec<String>,
    /// Whether it was drawn from the seed.
    pub random: bool,
    /// Whether a file gave its links weights.
    weighted: bool,
}

/// The network of `network.file`, if that is given.
pub(super) fn from_file(
    section: &mut Section<'_>,
    inputs: &mut Inputs<'_>,
) -> Read<Option<Network>> {
    if section.has("file") {
        let keys = ["shape", "rows", "columns", "layers", "neighbours", "rewire", "attach"];
        section.forbid(&keys, "the network comes from `network.file`")?;
    }
    let Some(Graph { names, wiring, directed, weighted }) = inputs.graph(section)? else {
        return Ok(None);
    };
    // A file with edges of both kinds has no one value that would read it the same again.
    if !directed {
        section.or("directed", false);
    }
    anchored(section, Shape::Graph)?;
    check_size(section, Network { shape: Shape::Graph, wiring, names, random: false, weighted })
        .map(Some)
}

/// The network of `network.shape`. `listed` is the number of initial opinions, if they are listed.
pub(super) fn from_shape(
    section: &mut Section<'_>,
    listed: Option<usize>,
    seed: u64,
) -> Read<Network> {
    let network = generate(section, listed, seed)?;
    check_size(section, network)
}

/// The number of agents, if the keys of a shape give it.
pub(super) fn stated_size(section: &Section<'_>) -> Option<usize> {
    let count = |key| usize::try_from(section.peek(key)?.as_integer()?).ok();
    count("agents").or_else(|| {
        count("rows")?.checked_mul(count("columns")?)?.checked_mul(count("layers").unwrap_or(1))
    })
}

fn check_size(section: &mut Section<'_>, network: Network) -> Read<Network> {
    let agents = network.wiring.agents();
    if let Some(field) = section.get("agents")
        && field.whole(2..=limits::AGENTS as u64)? != agents as u64
    {
        return Err(field.error(format!("this network has {agents} agents; remove the key")));
    }
    Ok(network)
}

fn anchored(section: &mut Section<'_>, shape: Shape) -> Read<bool> {
    let field = section.or("ends", "free");
    let anchored = field.choice(&[("free", false), ("anchored", true)])?;
    if anchored && matches!(shape, Shape::Ring | Shape::Graph) {
        return Err(field.error("only chains and grids have ends to anchor; remove the key"));
    }
    Ok(anchored)
}

fn generate(section: &mut Section<'_>, listed: Option<usize>, seed: u64) -> Read<Network> {
    let default = if OWN_KEYS[0].1.iter().any(|key| section.has(key)) { "grid" } else { "chain" };
    let kind = section.or("shape", default).choice(&KINDS)?;
    section.forbid(&["directed"], "only a network from a file can be directed")?;
    for (owner, keys) in OWN_KEYS.into_iter().filter(|own| own.0 != kind) {
        section.forbid(keys, &format!("it is for the shape `{}`", KINDS[owner as usize].0))?;
    }
    let made = |shape, wiring| Network {
        shape,
        wiring,
        names: Vec::new(),
        random: matches!(kind, Kind::SmallWorld | Kind::ScaleFree),
        weighted: false,
    };
    if kind == Kind::Grid {
        let sides = sides(section, listed)?;
        let shape = match sides {
            [1, rows, columns] => Shape::Grid { rows, columns },
            _ => Shape::Stack { sides },
        };
        return Ok(made(shape, network::lattice(sides, anchored(section, shape)?)));
    }
    let least = if matches!(kind, Kind::Ring | Kind::SmallWorld) { 3 } else { 2 };
    let agents = section
        .or("agents", listed.unwrap_or(45) as i64)
        .whole(least..=limits::AGENTS as u64)? as usize;
    let anchored =
        anchored(section, if kind == Kind::Chain { Shape::Chain } else { Shape::Graph })?;
    let most_links = (agents - 1).min(limits::LINKS / agents / 2) as u64;
    Ok(match kind {
        Kind::Complete if agents * (agents - 1) > limits::LINKS => {
            return Err(section.error(
                "agents",
                format!("a complete network has at most {}; use fewer", limits::LINKS.isqrt()),
            ));
        }
        Kind::Complete => made(Shape::Graph, network::complete(agents)),
        Kind::Ring => made(Shape::Ring, network::ring(agents)),
        Kind::SmallWorld => {
            let field = section.or("neighbours", if most_links < 4 { 2 } else { 4 });
            let neighbours = field.whole(2..=most_links)? as usize;
            if neighbours % 2 == 1 {
                return Err(field.must_be("even, with half on each side"));
            }
            made(
                Shape::Graph,
                network::small_world(
                    agents,
                    neighbours,
                    section.or("rewire", 0.1).probability()?,
                    seed,
                ),
            )
        }
        Kind::ScaleFree => {
            let attach = section.or("attach", most_links.min(2) as i64).whole(1..=most_links)?;
            made(Shape::Graph, network::scale_free(agents, attach as usize, seed))
        }
        _ => made(Shape::Chain, network::lattice([1, 1, agents], anchored)),
    })
}

/// Layers, rows and columns. A side that is not given is as long as another, or follows from the
/// number of agents.
fn sides(section: &mut Section<'_>, listed: Option<usize>) -> Read<[usize; 3]> {
    let mut count =
        |key| section.get(key).map(|field| field.whole(1..=limits::AGENTS as u64)).transpose();
    let (layers, rows, columns) = (count("layers")?, count("rows")?, count("columns")?);
    let agents = count("agents")?.or(listed.map(|count| count as u64));
    let (usual, layers) = (layers.filter(|&layers| layers > 1).unwrap_or(10), layers.unwrap_or(1));
    let in_layer = agents.map(|agents| agents / layers);
    let other = |side: u64| in_layer.map_or(side, |agents| agents / side);
    let rows = rows.or(columns.map(other)).unwrap_or(in_layer.map_or(usual, u64::isqrt));
    let columns = columns.unwrap_or_else(|| other(rows.max(1)));
    let all = (rows * columns).saturating_mul(layers);
    if !(2..=limits::AGENTS as u64).contains(&all) || agents.is_some_and(|agents| agents != all) {
        let wanted = agents
            .map_or_else(|| format!("from 2 to {}", limits::AGENTS), |agents| agents.to_string());
        let depth = if layers > 1 { format!(" in {layers} layers") } else { String::new() };
        return Err(section.error("rows", format!("a grid of {rows} by {columns}{depth} does not have {wanted} agents; set `network.rows` and `network.columns`")));
    }
    section.or("rows", rows as i64);
    section.or("columns", columns as i64);
    Ok([layers, rows, columns].map(|side| side as usize))
}

/// Multiplies every link by `network.weight`, which only a rule may make negative.
pub(super) fn weigh(
    section: &mut Section<'_>,
    network: &mut Network,
    scope: &Scope,
    is_ruled: bool,
    warnings: &mut Vec<String>,
) -> Read<()> {
    let (shape, weighted, wiring) = (network.shape, network.weighted, &mut network.wiring);
    let agents = wiring.agents();
    let strongest = (0..agents).map(|agent| wiring.strength(agent)).fold(0.0, f64::max);
    let default = match shape {
        Shape::Chain | Shape::Ring => "1/3".to_owned(),
        _ if weighted && strongest <= 1.0 + 1e-9 => "1".to_owned(),
        _ => format!("1/{}", strongest + 1.0),
    };
    if weighted && default != "1" && !section.has("weight") {
        warnings.push(format!("the file's weights are multiplied by {default} to keep dt = 1 stable; `network.weight = 1` uses them as they are"));
    }
    let field = section.or("weight", default);
    if field.value.as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case("metropolis")) {
        let degree = |agent: usize| if agent < agents { wiring.links_of(agent).len() } else { 0 };
        let shares: Vec<f64> =
            wiring.links().map(|(_, a, b)| 1.0 / (1 + degree(a).max(degree(b))) as f64).collect();
        wiring.weights.iter_mut().zip(shares).for_each(|(weight, share)| *weight *= share);
        return Ok(());
    }
    let formula = field.formula(Role::Weight, scope)?;
    let midpoint = |(link, listener, source): (usize, usize, usize)| {
        let between = match shape {
            Shape::Chain if source == agents && link == 0 => -0.5,
            Shape::Chain if source == agents => agents as f64 - 0.5,
            Shape::Ring if listener.abs_diff(source) == agents - 1 => agents as f64 - 0.5,
            _ if source == agents => listener as f64,
            _ => (listener + source) as f64 / 2.0,
        };
        (between + 1.0) / agents as f64
    };
    let factors = match formula.constant() {
        Some(factor) => vec![factor],
        None => formula.over(Variable::Midpoint, &wiring.links().map(midpoint).collect::<Vec<_>>()),
    };
    wiring
        .weights
        .iter_mut()
        .zip(factors.iter().cycle())
        .for_each(|(weight, factor)| *weight *= factor);
    match wiring.links().find(|&(link, ..)| {
        !wiring.weights[link].is_finite() || !is_ruled && factors[link % factors.len()] < 0.0
    }) {
        Some(at) => Err(field.error(format!(
            "it makes a weight of {} at x = {}; keep weights finite and not negative, unless there is a rule",
            wiring.weights[at.0],
            midpoint(at)
        ))),
        None => Ok(()),
    }
}
