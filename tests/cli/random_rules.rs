//! Seeded random rules, against a plain interpreter and across layouts.

use crate::layouts::assert_layouts_agree;
use crate::support::{Dice, Lab};

const NAMES: [&str; 4] = ["y", "a", "b", "temporary"];
const STATE: usize = 3;
const AGENTS: usize = 7;
const LINKS: [(usize, usize, f64); 9] = [
    (0, 1, 0.25),
    (1, 2, 0.125),
    (2, 3, 0.25),
    (3, 4, 0.3),
    (4, 5, 0.1),
    (5, 6, 0.2),
    (0, 3, 0.15),
    (1, 5, 0.05),
    (3, 5, 0.2),
];

enum Term {
    Word(&'static str),
    Own(usize),
    Their(usize),
    Rank(Box<Term>),
    Over(&'static str, Box<Term>),
    Call(&'static str, Vec<Term>),
}

/// What an agent knows in a tick: its own values, and each neighbour's with the link's weight.
struct View<'a> {
    agent: usize,
    tick: usize,
    age: usize,
    own: [f64; 4],
    heard: Vec<(f64, &'a [f64; 4])>,
}

impl Term {
    /// `known` variables may be read. `inside` is whether this is in an aggregate.
    fn random(dice: &mut Dice, depth: usize, known: usize, inside: bool) -> Self {
        let part = |dice: &mut Dice, inside| Self::random(dice, depth - 1, known, inside);
        match if depth == 0 { dice.below(3) } else { 2 + dice.below(8) } {
            0 if inside => Self::Word(dice.pick(&["weight", "age"])),
            0 => Self::Word(dice.pick(&["i", "tick", "degree", "listeners", "0.5", "3"])),
            1 if inside => Self::Their(dice.below(STATE)),
            1 | 2 => Self::Own(dice.below(known)),
            3 if inside => Self::Rank(Box::new(Self::Their(dice.below(STATE)))),
            3..=5 if !inside => {
                Self::Over(dice.pick(&["sum", "min", "max"]), Box::new(part(dice, true)))
            }
            _ => {
                let (name, count) = dice.pick(&[
                    ("+", 2),
                    ("-", 2),
                    ("*", 2),
                    ("<", 2),
                    ("and", 2),
                    ("or", 2),
                    ("max", 2),
                    ("abs", 1),
                    ("floor", 1),
                    ("not", 1),
                    ("if", 3),
                ]);
                Self::Call(name, (0..count).map(|_| part(dice, inside)).collect())
            }
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Word(word) => (*word).to_owned(),
            Self::Own(at) => NAMES[*at].to_owned(),
            Self::Their(at) => format!("their.{}", NAMES[*at]),
            Self::Rank(of) => format!("rank({})", of.text()),
            Self::Over(name, of) => format!("{name}({})", of.text()),
            Self::Call(name @ ("+" | "-" | "*" | "<" | "and" | "or"), parts) => {
                format!("({} {name} {})", parts[0].text(), parts[1].text())
            }
            Self::Call("not", parts) => format!("(not {})", parts[0].text()),
            Self::Call(name, parts) => {
                format!("{name}({})", parts.iter().map(Self::text).collect::<Vec<_>>().join(", "))
            }
        }
    }

    fn value(&self, view: &View<'_>, link: usize) -> f64 {
        let over =
            |of: &Self| (0..view.heard.len()).map(|link| of.value(view, link)).collect::<Vec<_>>();
        match self {
            Self::Word("weight") => view.heard[link].0,
            Self::Word("age") => view.age as f64,
            Self::Word("i") => view.agent as f64 + 1.0,
            Self::Word("tick") => view.tick as f64,
            Self::Word("degree" | "listeners") => view.heard.len() as f64,
            Self::Word(number) => number.parse().unwrap(),
            Self::Own(at) => view.own[*at],
            Self::Their(at) => view.heard[link].1[*at],
            Self::Rank(of) => {
                let all = over(of);
                (0..all.len()).filter(|&other| (all[other], other) <= (all[link], link)).count()
                    as f64
            }
            Self::Over("sum", of) => over(of).into_iter().fold(0.0, |sum, value| sum + value),
            Self::Over("min", of) => over(of).into_iter().fold(f64::INFINITY, f64::min),
            Self::Over(_, of) => over(of).into_iter().fold(f64::NEG_INFINITY, f64::max),
            Self::Call(name, parts) => {
                let at = |at: usize| parts[at].value(view, link);
                match *name {
                    "+" => at(0) + at(1),
                    "-" => at(0) - at(1),
                    "*" => at(0) * at(1),
                    "<" => f64::from(at(0) < at(1)),
                    "and" => f64::from(at(0) != 0.0 && at(1) != 0.0),
                    "or" => f64::from(at(0) != 0.0 || at(1) != 0.0),
                    "not" => f64::from(at(0) == 0.0),
                    "max" => at(0).max(at(1)),
                    "abs" => at(0).abs(),
                    "floor" => at(0).floor(),
                    _ => at(if at(0) != 0.0 { 1 } else { 2 }),
                }
            }
        }
    }
}

/// Writes `rule.toml`, in which each statement is held within ±9, with `more` at its end.
fn write_rule(lab: &Lab, dice: &mut Dice, more: &str) -> Vec<(usize, Term)> {
    let first = (STATE, Term::random(dice, 3, STATE, false));
    let later = (0..5).map(|at| ((at + 1) % STATE, Term::random(dice, 4, STATE + 1, false)));
    let statements: Vec<(usize, Term)> = [first].into_iter().chain(later).collect();
    let lines = statements.iter().map(|(at, term)| {
        format!("{0} = max(-9, min(9, {0}_ / 2 + {1} / 7))\n", NAMES[*at], term.text())
    });
    let step = lines.collect::<String>().replace("temporary_", "0").replace("_ /", " /");
    lab.write(
        "g.txt",
        LINKS.map(|(a, b, weight)| format!("{} {} {weight}\n", a + 1, b + 1)).concat(),
    );
    let rule = format!("state = {{ a = 'i', b = '-y' }}\nstep = '''\n{step}{more}'''");
    lab.write(
        "rule.toml",
        format!(
            "network.file = 'g.txt'\nopinion.initial = 'i/4'\nrecord.state = true\n[rule]\n{rule}\n"
        ),
    );
    statements
}

fn interpret(statements: &[(usize, Term)], delay: usize, ticks: usize) -> Vec<[[f64; 4]; AGENTS]> {
    let start = |agent: usize| [0.25, 1.0, -0.25, 0.0].map(|share| share * (agent + 1) as f64);
    let mut history = vec![std::array::from_fn(start)];
    for tick in 0..ticks {
        let sent: &[[f64; 4]; AGENTS] = &history[tick.saturating_sub(delay)];
        let next = std::array::from_fn(|agent| {
            let weight = |other| {
                LINKS
                    .iter()
                    .find(|link| [(agent, other), (other, agent)].contains(&(link.0, link.1)))
            };
            let heard =
                (0..AGENTS).filter_map(|other| Some((weight(other)?.2, &sent[other]))).collect();
            let mut view =
                View { agent, tick, age: delay.min(tick), own: history[tick][agent], heard };
            view.own[STATE] = 0.0;
            for (at, term) in statements {
                view.own[*at] = (view.own[*at] / 2.0 + term.value(&view, 0) / 7.0).clamp(-9.0, 9.0);
            }
            view.own
        });
        history.push(next);
    }
    history
}

#[test]
fn random_rules_agree_with_a_plain_interpreter() {
    for seed in 0..40 {
        let (lab, mut dice) = (Lab::new(), Dice::new(seed));
        let (statements, delay) = (write_rule(&lab, &mut dice, ""), dice.below(3));
        let run = lab.local(&format!("rule.toml links.delay={delay} time.horizon=12"));
        let found = run.opinions().into_iter().zip(run.table("state.csv"));
        let found: Vec<Vec<f64>> =
            found.map(|(opinions, state)| [&opinions, &state[2..]].concat()).collect();
        let by_variable = |row: &[[f64; 4]; AGENTS]| {
            (0..STATE).flat_map(|at| row.map(|own| own[at])).collect::<Vec<_>>()
        };
        let expected: Vec<Vec<f64>> =
            interpret(&statements, delay, 12).iter().map(by_variable).collect();
        assert_eq!(found, expected, "seed {seed}");
    }
}

const TROUBLE: &str = "rule.toml links.jitter=3 links.loss=0.2 rule.send=uniform()<0.8 event=[{tick=9,crash=2},{tick=20,revive=2},{tick=25,lie={agent=4,says=\"listener*sin(t)\"}},{tick=30,partition=[1,2]},{tick=40,heal=\"all\"}]";
const DRAWS: &str = "y = y + normal()/9 + sum(shared() * their.y)/99";

#[test]
fn random_rules_give_the_same_bytes_in_every_layout() {
    for seed in 0..5 {
        let lab = Lab::new();
        write_rule(
            &lab,
            &mut Dice::new(seed),
            &format!("{DRAWS}{}", if seed == 4 { " - mean/9" } else { "" }),
        );
        let run = assert_layouts_agree(&lab, &format!("{TROUBLE} seed={seed} time.horizon=150"));
        assert_ne!(run.verdict(), "diverged");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_random_rule_outlives_a_killed_process() {
    let lab = Lab::new();
    write_rule(&lab, &mut Dice::new(1), DRAWS);
    crate::recovery::assert_outlives_a_kill(&lab, &format!("{TROUBLE} time.horizon=8000"));
}
