//! Ctrl-C and SIGTERM.

use crate::drive::Stop;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(super) const INTERRUPTED: u8 = 130;

/// A signal exits at once, even as process 1 of a container, unless a command has asked to be told.
pub(super) struct Signals {
    exit_at_once: Arc<AtomicBool>,
    stop: Stop,
    /// Set by SIGTERM, with which launchers end a process that they may start again.
    pub terminated: Arc<AtomicBool>,
}

impl Signals {
    pub fn install() -> Self {
        let signals = Self {
            exit_at_once: Arc::new(AtomicBool::new(true)),
            stop: Stop::default(),
            terminated: Arc::default(),
        };
        flag::register(SIGTERM, signals.terminated.clone()).ok();
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_shutdown(
                signal,
                INTERRUPTED.into(),
                signals.exit_at_once.clone(),
            )
            .ok();
            flag::register(signal, signals.exit_at_once.clone()).ok();
            flag::register(signal, signals.stop.0.clone()).ok();
        }
        // A file that outgrows its limit should be a write error like a full disk, not our death.
        #[cfg(unix)]
        flag::register(signal_hook::consts::SIGXFSZ, Arc::default()).ok();
        signals
    }

    /// From now on the first signal only sets the returned flag. A second still exits at once.
    pub fn defer(&self) -> Stop {
        self.exit_at_once.store(false, Ordering::SeqCst);
        self.stop.clone()
    }
}
