//! The real binary, run as a user runs it.

mod api;
mod bad_input;
mod cases;
mod check;
mod continuous;
mod control_path;
mod delays;
mod docs;
mod feedback;
mod joining;
mod layouts;
mod live;
mod networks;
mod paper;
mod planning;
#[cfg(target_os = "linux")]
mod processes;
mod protocols;
mod random_rules;
#[cfg(target_os = "linux")]
mod real_links;
#[cfg(target_os = "linux")]
mod recovery;
mod rules;
mod run_folder;
mod stored;
mod studies;
mod support;
mod sweep;
mod wall;
