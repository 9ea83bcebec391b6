//! The `[[event]]` tables.

use super::agents::Directory;
use super::links::{self, LAW_KEYS};
use crate::files::names::Names;
use crate::section::{Field, Read, Section};
use crate::{Scenario, Source};
use opinet_model::event::{Action, Event, Lie};
use opinet_model::formula::{Parameter, Role, Scope};
use opinet_model::links::{LawChange, Links};
use opinet_model::{InputError, limits};

const ACTIONS: [&str; 8] = ["cut", "heal", "nudge", "links", "crash", "revive", "lie", "partition"];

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
        "heal" if field.value.as_str().is_some_and(|text| text.eq_ignore_ascii_case("all")) => {
            section.forbid(&["one_way"], "`heal = \"all\"` has no direction")?;
            Action::HealAll
        }
        "crash" => Action::Crash(directory.agent(&field)?),
        "revive" => Action::Revive(directory.agent(&field)?),
        "lie" => Action::Lie(Box::new(lie(field, scenario, directory)?)),
        "partition" => {
            let mut side = super::control::chosen_agents(&field, directory, None)?;
            if side.len() == directory.agents() {
                return Err(
                    field.error("it names every agent, which leaves no other side; name fewer")
                );
            }
            side.sort_unstable();
            Action::Partition(side)
        }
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
            links::note_rounding(&mut section, scenario.clock, directory);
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

fn lie(field: Field<'_>, scenario: &Scenario, directory: &Directory<'_>) -> Read<Lie> {
    let system = &scenario.system;
    if system.rule.program.as_ref().is_some_and(|program| !program.hears(0)) {
        return Err(field.error("a lie replaces `y` in what is sent, and this rule never reads `their.y`; remove the event"));
    }
    let mut section = field.table(&["agent", "says"])?;
    let agent = directory.agent(&section.required("agent", "5")?)?;
    let mut own = system.parameters.iter().map(|column| column[agent as usize]);
    let constant = |parameter: &Parameter| Parameter {
        value: parameter.value.or_else(|| own.next()),
        ..parameter.clone()
    };
    let y0 = Parameter { name: "y0".to_owned(), value: Some(system.initial[agent as usize]) };
    let scope = Scope {
        parameters: system.rule.scope.parameters.iter().map(constant).chain([y0]).collect(),
        ..system.rule.scope.clone()
    };
    let says = section.required("says", "\"3 + sin(t)\"")?.formula(Role::Lie, &scope)?;
    Ok(Lie { agent, says, constants: scope.parameters })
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
    check_links(section, links, scenario)
}

/// Refuses delays that would keep too many past opinions in memory, and what a rule cannot follow.
pub(super) fn check_links(section: &Section<'_>, links: &Links, scenario: &Scenario) -> Read<()> {
    if scenario.system.rule.program.is_some() && links.laws.iter().any(|law| law.delay_own) {
        return Err(section.error("delay_own", "a rule says for itself what it compares a value with; keep one's own past in `rule.state` instead"));
    }
    let planes = scenario.system.rule.shape().planes as u64;
    let (depth, agents) =
        (links.longest_delay() + scenario.clock.spare_ticks(), scenario.agents() as u64);
    if depth.min(scenario.last_tick()) * agents * planes <= limits::HISTORY_VALUES {
        return Ok(());
    }
    let problem = format!(
        "{agents} agents would each keep {} past opinions, and the limit is {} in all; use fewer agents or shorter delays",
        depth * planes,
        limits::HISTORY_VALUES
    );
    Err(section.error("delay", problem))
}
