//! Collects a file's nodes, then numbers and names them.

use crate::files::names::{digits, integer, likeness};
use crate::files::{File, composed};
use opinet_model::{AgentIndex, InputError, excerpt, limits};
use std::collections::{HashMap, HashSet};

const UNSEEN: AgentIndex = AgentIndex::MAX;

#[derive(Debug)]
struct Node {
    id: String,
    label: Option<Box<str>>,
    /// The line of the first edge that names it, until it is declared.
    undeclared: Option<u32>,
}

#[derive(Debug)]
pub(super) struct Nodes<'f> {
    file: &'f File,
    nodes: Vec<Node>,
    by_id: HashMap<String, AgentIndex>,
    /// The nodes whose ids are small numbers, as most are. This spares hashing them.
    by_number: Vec<AgentIndex>,
    /// Whether the format lists its nodes, so that an edge to any other is a mistake.
    pub are_declared: bool,
}

impl<'f> Nodes<'f> {
    pub fn new(file: &'f File) -> Self {
        Self {
            file,
            nodes: Vec::new(),
            by_id: HashMap::new(),
            by_number: Vec::new(),
            are_declared: false,
        }
    }

    /// The number that `id` plainly spells, if a table of that length is small beside the file.
    fn small(&self, id: &str) -> Option<usize> {
        plain(id)
            .filter(|&number| number < self.file.text.len() as u64)
            .map(|number| number as usize)
    }

    pub fn has(&self, id: &str) -> bool {
        match self.small(id) {
            Some(number) => self.by_number.get(number).is_some_and(|&node| node != UNSEEN),
            None => self.by_id.contains_key(&*composed(id)),
        }
    }

    /// The node with this id, which is added if it is new.
    pub fn get(&mut self, id: &str, line: usize) -> AgentIndex {
        let (small, next) = (self.small(id), self.nodes.len() as AgentIndex);
        let id = &*if small.is_some() { id.into() } else { composed(id) };
        let node = match small {
            Some(number) => {
                if self.by_number.len() <= number {
                    self.by_number.resize(number + 1, UNSEEN);
                }
                self.by_number[number] = self.by_number[number].min(next);
                self.by_number[number]
            }
            None => self.by_id.get(id).copied().unwrap_or_else(|| {
                self.by_id.insert(id.to_owned(), next);
                next
            }),
        };
        if node == next {
            self.nodes.push(Node { id: id.to_owned(), label: None, undeclared: Some(line as u32) });
        }
        node
    }

    pub fn declare(&mut self, id: &str, line: usize) -> Result<AgentIndex, InputError> {
        self.are_declared = true;
        let node = self.get(id, line);
        let twice = || {
            self.file.error(
                line,
                format!("node `{}` is declared twice; give each its own id", excerpt(id)),
            )
        };
        self.nodes[node as usize].undeclared.take().map(|_| node).ok_or_else(twice)
    }

    /// Declares `count` nodes, named by `prefix` and their numbers from 1, and returns the first.
    /// They are not to be looked up by id.
    pub fn declare_numbered(
        &mut self,
        prefix: &str,
        count: usize,
        line: usize,
    ) -> Result<AgentIndex, InputError> {
        let first = self.nodes.len();
        check_count(first.saturating_add(count).max(2))
            .map_err(|problem| self.file.error(line, problem))?;
        self.are_declared = true;
        let node =
            |number: usize| Node { id: format!("{prefix}{number}"), label: None, undeclared: None };
        self.nodes.extend((1..=count).map(node));
        Ok(first as AgentIndex)
    }

    pub fn label(&mut self, node: AgentIndex, label: &str) {
        self.nodes[node as usize].label =
            Some(composed(label.trim()).into()).filter(|_| !label.trim().is_empty());
    }

    /// Each node's agent, and each agent's name. Integer ids are taken in numeric order. The nodes
    /// in `dropped` must have no edge.
    pub fn finish(
        mut self,
        dropped: &HashSet<AgentIndex>,
    ) -> Result<(Vec<AgentIndex>, Vec<String>), InputError> {
        let undeclared = self.nodes.iter().find_map(|node| Some((node, node.undeclared?)));
        if let Some((node, line)) = undeclared.filter(|_| self.are_declared) {
            let problem = format!(
                "an edge names node `{}`, which is not declared; add the node",
                excerpt(&node.id)
            );
            return Err(self.file.error(line as usize, problem));
        }
        let kept = (0..self.nodes.len() as AgentIndex)
            .filter(|node| dropped.is_empty() || !dropped.contains(node));
        let (mut numbers, mut ids) = (vec![UNSEEN; self.nodes.len()], Vec::new());
        let values: Option<Vec<_>> = kept
            .clone()
            .map(|node| Some((integer(&self.nodes[node as usize].id)?, node)))
            .collect();
        let sorted = values.map(|mut values| {
            values.sort_unstable();
            values
        });
        // A format that declares `7` and `007` means two nodes.
        let numeric =
            sorted.filter(|sorted| !self.are_declared || sorted.is_sorted_by(|a, b| a.0 < b.0));
        if let Some(sorted) = &numeric {
            for same in sorted.chunk_by(|a, b| a.0 == b.0) {
                same.iter().for_each(|found| numbers[found.1 as usize] = ids.len() as AgentIndex);
                let id = &mut self.nodes[same[0].1 as usize].id;
                ids.push(if plain(id).is_some() {
                    std::mem::take(id)
                } else {
                    same[0].0.to_string()
                });
            }
            if ids.len() < sorted.len() {
                self.file.warn(
                    "ids that are the same number, such as 7 and 007, were taken for one node",
                );
            }
        } else {
            for node in kept {
                numbers[node as usize] = ids.len() as AgentIndex;
                ids.push(std::mem::take(&mut self.nodes[node as usize].id));
            }
        }
        check_count(ids.len()).map_err(|problem| self.file.whole_error(problem))?;
        let labelled = self.nodes.iter().any(|node| node.label.is_some());
        let names = if labelled { self.labelled(ids, &numbers) } else { ids };
        let mut seen = HashSet::new();
        if (labelled || numeric.is_none())
            && let Some(name) = names.iter().find(|name| !seen.insert(likeness(name)))
        {
            self.file.warn(format!(
                "`{}` and another name differ only in letter case, width or a full stop, and were taken for two nodes",
                excerpt(name)
            ));
        }
        Ok((numbers, names))
    }

    fn labelled(&self, ids: Vec<String>, numbers: &[AgentIndex]) -> Vec<String> {
        let mut names = ids.clone();
        for (node, &number) in self.nodes.iter().zip(numbers) {
            if let Some((label, name)) = node.label.as_deref().zip(names.get_mut(number as usize)) {
                label.clone_into(name);
            }
        }
        if names.iter().collect::<HashSet<_>>().len() == names.len() {
            return names;
        }
        self.file.warn("some nodes share a label, so all are named by their ids");
        ids
    }
}

/// The value of an id that is a number as it would be printed.
fn plain(id: &str) -> Option<u64> {
    digits(id).filter(|_| id.len() == 1 || !id.starts_with('0'))
}

fn check_count(count: usize) -> Result<(), String> {
    match count {
        2..=limits::AGENTS => Ok(()),
        _ => Err(format!(
            "it has {count} nodes, but a network has from 2 to {}; check the file",
            limits::AGENTS
        )),
    }
}
