//! The `[links]` table.

use super::agents::Directory;
use super::inputs::Inputs;
use crate::section::{Field, Read, Section};
use opinet_model::Clock;
use opinet_model::limits;
use opinet_model::links::{Distribution, Law, LawChange, Links};
use std::collections::HashMap;

/// The keys that describe a law.
pub(super) const LAW_KEYS: [&str; 7] =
    ["delay", "jitter", "distribution", "loss", "burst", "delay_own", "timeout"];

const DISTRIBUTIONS: [(&str, Distribution); 3] = [
    ("uniform", Distribution::Uniform),
    ("normal", Distribution::Normal),
    ("exponential", Distribution::Exponential),
];

pub(super) fn read(
    section: &mut Section<'_>,
    directory: &Directory<'_>,
    clock: Clock,
    inputs: &mut Inputs<'_>,
) -> Read<Links> {
    section.or("delay", 0);
    section.or("jitter", 0);
    section.or("distribution", "uniform");
    section.or("loss", 0);
    section.or("delay_own", false);
    let base = change(section, clock)?.applied_to(&Law::default());
    check(section, &base)?;
    note_rounding(section, clock, directory);
    if !section.has("matrix") {
        section
            .forbid(&["matrix_unit", "read"], "there is no `links.matrix` for it to describe")?;
        if !section.has("override") {
            return Ok(Links::new(vec![base], Vec::new()));
        }
    }
    let mut laws = vec![base; directory.wiring.sources.len()];
    add_measured_delays(section, directory, clock, inputs, &mut laws)?;
    if let Some(overrides) = section.get("override") {
        for entry in overrides.entries()? {
            let mut entry = entry.table(&[&["between", "one_way"], &LAW_KEYS[..]].concat())?;
            let pair = directory.pair(&entry.required("between", "[1, 2]")?, &mut entry)?;
            let change = change(&mut entry, clock)?;
            note_rounding(&mut entry, clock, directory);
            for link in directory.links(pair) {
                laws[link] = change.applied_to(&laws[link]);
                check(&entry, &laws[link])?;
            }
        }
    }
    Ok(share(&laws, directory, base))
}

fn add_measured_delays(
    section: &mut Section<'_>,
    directory: &Directory<'_>,
    clock: Clock,
    inputs: &mut Inputs<'_>,
    laws: &mut [Law],
) -> Read<()> {
    let Some(latencies) = inputs.latencies(section, directory.wiring, directory.names)? else {
        return Ok(());
    };
    let vanishing = latencies
        .iter()
        .filter(|&&seconds| seconds > 0.0 && clock.ticks_in(seconds) == Some(0.0))
        .count();
    if vanishing > 0 {
        let warning = section.error(
            "matrix",
            format!(
                "on {vanishing} of {} links the time rounds to 0 ticks; shorten `time.tick`",
                latencies.len()
            ),
        );
        directory.warnings.borrow_mut().push(warning.to_string());
    }
    for ((link, ..), &seconds) in directory.wiring.channels().zip(latencies) {
        let ticks = clock.ticks_in(seconds);
        laws[link].delay += ticks.ok_or_else(|| section.error("matrix", NEEDS_TICK))?;
        if laws[link].delay > limits::DELAY_TICKS as f64 {
            let problem = format!(
                "it makes a delay of {} ticks, and the limit is {}; lengthen `time.tick`",
                laws[link].delay,
                limits::DELAY_TICKS
            );
            return Err(section.error("matrix", problem));
        }
    }
    Ok(())
}

/// Keeps each distinct law of a link that carries messages once.
fn share(laws: &[Law], directory: &Directory<'_>, base: Law) -> Links {
    let (mut links, mut known) = (Links::new(Vec::new(), vec![0; laws.len()]), HashMap::new());
    for (link, ..) in directory.wiring.channels() {
        let Law { delay, jitter, distribution, loss, burst, delay_own, timeout } = laws[link];
        let key = (
            [delay, jitter, loss].map(f64::to_bits),
            distribution as u8,
            burst.map(f64::to_bits),
            delay_own,
            timeout,
        );
        links.law_of[link] = *known.entry(key).or_insert_with(|| {
            links.laws.push(laws[link]);
            links.laws.len() as u32 - 1
        });
    }
    if links.laws.len() > 1 {
        links
    } else {
        Links::new(vec![links.laws.pop().unwrap_or(base)], Vec::new())
    }
}

const NEEDS_TICK: &str =
    "a real time needs the length of a tick; set `time.tick`, for example to \"10ms\"";

pub(super) fn duration(field: &Field<'_>, clock: Clock, most: u64) -> Read<f64> {
    let wanted = format!("from 0 to {most} ticks, as a number or a time such as \"40ms\"");
    let ticks = match field.seconds() {
        Some(seconds) if seconds < 0.0 => return Err(field.must_be(&wanted)),
        Some(seconds) => clock.ticks_in(seconds).ok_or_else(|| field.error(NEEDS_TICK))?,
        None => field.number_that(&wanted, |ticks| ticks >= 0.0)?,
    };
    if ticks <= most as f64 { Ok(ticks) } else { Err(field.must_be(&wanted)) }
}

/// Whichever of [`LAW_KEYS`] are given.
pub(super) fn change(section: &mut Section<'_>, clock: Clock) -> Read<LawChange> {
    let mut ticks =
        |key, most| section.get(key).map(|field| duration(&field, clock, most)).transpose();
    Ok(LawChange {
        delay: ticks("delay", limits::DELAY_TICKS)?,
        jitter: ticks("jitter", limits::DELAY_TICKS)?,
        timeout: ticks("timeout", limits::TICKS)?.map(|ticks| ticks.round() as u64),
        distribution: section
            .get("distribution")
            .map(|field| field.choice(&DISTRIBUTIONS))
            .transpose()?,
        loss: section.get("loss").map(|field| field.probability()).transpose()?,
        burst: section
            .get("burst")
            .map(|field| field.number_that("a mean length of at least 1", |n| n >= 1.0))
            .transpose()?,
        delay_own: section.get("delay_own").map(|field| field.boolean()).transpose()?,
    })
}

/// Refuses a law that no chain of losses has.
pub(super) fn check(section: &Section<'_>, law: &Law) -> Read<()> {
    let shortest = law.loss / (1.0 - law.loss);
    match law.burst.filter(|&burst| law.loss < 1.0 && burst * (1.0 + 1e-12) < shortest) {
        Some(burst) => {
            let problem = format!(
                "runs of losses of mean length {burst} cannot add up to a loss of {}; raise `burst` to at least {shortest:.3}",
                law.loss
            );
            Err(section.error(if section.has("burst") { "burst" } else { "loss" }, problem))
        }
        None => Ok(()),
    }
}

/// Warns if the delay and jitter of `section` are more than nothing, but lockstep rounds them to that.
pub(super) fn note_rounding(section: &mut Section<'_>, clock: Clock, directory: &Directory<'_>) {
    let given: Vec<Field<'_>> =
        ["delay", "jitter"].iter().filter_map(|key| section.get(key)).collect();
    let ticks: f64 = given.iter().filter_map(|field| duration(field, clock, u64::MAX).ok()).sum();
    let is_positive = |field: &&Field<'_>| field.seconds().or(field.number().ok()) > Some(0.0);
    if let Some(field) = given.iter().find(is_positive).filter(|_| ticks < 0.5 && !clock.is_wall())
    {
        let remedy = if field.seconds().is_some() {
            "shorten `time.tick`"
        } else {
            "it counts whole ticks, so lower `time.dt` for finer ones"
        };
        directory
            .warnings
            .borrow_mut()
            .push(field.error(format!("it rounds to 0 ticks; {remedy}")).to_string());
    }
}
