//! The `[[event]]` tables.

use super::agents::Directory;
use super::links::{self, LAW_KEYS};
use crate::files::names::Names;
use crate::section::{Field, Read, Section};
use crate::{Scenario, Source};
use opinet_model::event::{Action, Event};
use opinet_model::links::{LawChange, Links};
use opinet_model::{InputError, limits};

const ACTIONS: [&str; 4] = ["cut", "heal", "nudge", "links"];

/// Reads the events into a scenario that has none yet.
pub(super) fn read(field: &Field<'_>, scenario: &mut Scenario) -> Read<()> {
    let names = Names::new(&scenario.names);
    let directory = Directory::new(&scenario.system.wiring, &names);
    let mut events =
        field.entries()?.map(|entry| one(entry, scenario, &directory)).collect::<Read<Vec<_>>>()?;
    events.sort_by_key(|(event, _)| event.tick);
    let mut links = scenario.links.clone();
    events
        .iter()
        .try_for_each(|(event, section)| check_laws(event, section, &mut links, scenario))?;
    scenario.warnings.extend(directory.warnings.take());
    scenario.events = events.into_iter().map(|(event, _)| event).collect();
    Ok(())
}

impl Scenario {
    /// The event that `table` describes, if it can be added to those that there are.
    pub fn check_event(&self, table: &toml::Table) -> Result<Event, InputError> {
        let source = Source::default();
        let field =
            Field { source: &source, path: "event".to_owned(), value: table.clone().into() };
        if self.events.len() >= limits::ENTRIES {
            return Err(field.error(format!("the limit is {} events", limits::ENTRIES)));
        }
        let (event, section) =
            one(field, self, &Directory::new(&self.system.wiring, &Names::new(&self.names)))?;
        let (before, after) = self.events.split_at(self.place_for(&event));
        let mut links = self.links.clone();
        before
            .iter()
            .chain([&event])
            .chain(after)
            .try_for_each(|event| check_laws(event, &section, &mut links, self))?;
        Ok(event)
    }

    /// Adds what [`Self::check_event`] made of `table`, as though it had been at the file's end.
    pub fn push_event(&mut self, event: Event, table: toml::Table) {
        self.events.insert(self.place_for(&event), event);
        self.added_events.push(table);
    }

    fn place_for(&self, event: &Event) -> usize {
        self.events.partition_point(|other| other.tick <= event.tick)
    }
}

fn one<'a>(
    field: Field<'a>,
    scenario: &Scenario,
    directory: &Directory<'_>,
) -> Read<(Event, Section<'a>)> {
    let mut section = field.table(&[&["tick", "one_way"], &ACTIONS[..]].concat())?;
    let tick = section.required("tick", "1000")?.whole(0..=scenario.last_tick())?;
    let given: Vec<(&str, Field<'a>)> =
        ACTIONS.into_iter().filter_map(|key| Some((key, section.get(key)?))).collect();
    let Ok([(key, field)]) = <[_; 1]>::try_from(given) else {
        return Err(section.whole_error(format!(
            "an event has exactly one of {}; give each action an event of its own",
            ACTIONS.join(", ")
        )));
    };
    if !["cut", "heal"].contains(&key) {
        section.forbid(&["one_way"], "only a cut or a heal has a direction")?;
    }
    let action = match key {
        "cut" => Action::Cut(directory.pair(&field, &mut section)?),
        "heal" => Action::Heal(directory.pair(&field, &mut section)?),
        "nudge" => {
            let mut nudge = field.table(&["agent", "by"])?;
            Action::Nudge {
                agent: directory.agent(&nudge.required("agent", "5")?)?,
                by: nudge.required("by", "0.5")?.number()?,
            }
        }
        _ => {
            section = field.table(&LAW_KEYS)?;
            let change = links::change(&mut section, scenario.clock)?;
            if change == LawChange::default() {
                return Err(
                    section.whole_error("it changes nothing; add a key such as `delay = 3`")
                );
            }
            Action::Links(change)
        }
    };
    Ok((Event { tick, action }, section))
}

/// Follows the laws through `event`, and refuses any that cannot be.
fn check_laws(
    event: &Event,
    section: &Section<'_>,
    links: &mut Links,
    scenario: &Scenario,
) -> Read<()> {
    let Action::Links(change) = event.action else { return Ok(()) };
    links.change(&change);
    links.laws.iter().try_for_each(|law| links::check(section, law))?;
    check_history(section, links, scenario)
}

/// Refuses delays that would keep too many past opinions in memory.
pub(super) fn check_history(section: &Section<'_>, links: &Links, scenario: &Scenario) -> Read<()> {
    let (depth, agents) =
        (links.longest_delay() + scenario.clock.patience(), scenario.agents() as u64);
    if depth.min(scenario.last_tick()) * agents <= limits::HISTORY_VALUES {
        return Ok(());
    }
    let problem = format!(
        "{agents} agents would each keep {depth} past opinions, and the limit is {} in all; use fewer agents or shorter delays",
        limits::HISTORY_VALUES
    );
    Err(section.error("delay", problem))
}
