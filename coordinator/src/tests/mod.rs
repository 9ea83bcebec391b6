//! The real coordinator and agents in a simulated world, which is seeded and has no sockets.
//!
//! `SIMULATED_RUNS=10000` makes it a long campaign, and `SIMULATED_SEED=7` repeats one run.

mod trial;
mod wires;
mod world;

use opinet_model::random::{Purpose, Stream};
use trial::{Ending, Trial};
use world::Fault;

/// Seeded choices.
struct Dice {
    stream: Stream,
    throws: u64,
}

impl Dice {
    fn new(seed: u64) -> Self {
        Self { stream: Stream::new(seed, Purpose::Network), throws: 0 }
    }

    fn below(&mut self, count: usize) -> usize {
        self.throws += 1;
        self.stream.below(self.throws, count)
    }

    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }
}

#[test]
fn any_faults_and_commands_end_in_the_undisturbed_bytes_or_a_clear_error() {
    let number = |name| std::env::var(name).ok().map(|value: String| value.parse::<u64>().unwrap());
    let seeds = number("SIMULATED_SEED")
        .map_or(0..number("SIMULATED_RUNS").unwrap_or(300), |seed| seed..seed + 1);
    let runs = seeds.end - seeds.start;
    let (mut failed, mut recoveries, mut events) = (0, 0, 0);
    for seed in seeds {
        let ending = std::panic::catch_unwind(|| Trial::random(seed).run());
        match ending.unwrap_or_else(|_| panic!("repeat it with SIMULATED_SEED={seed}")) {
            Ending::Finished { rollbacks, added_events, .. } => {
                (recoveries, events) = (recoveries + rollbacks, events + added_events)
            }
            Ending::Failed(failure) => {
                failed += u64::from(failure.to_string().contains("--max-recoveries"))
            }
        }
    }
    println!("{runs} runs: {failed} clear errors, {recoveries} recoveries, {events} live events");
    assert!(runs < 100 || failed < runs / 5 && recoveries > runs / 2 && events > runs);
}

const CHAIN: &str = "network.agents=5 time.horizon=4000 control.method=local";

#[test]
fn an_agent_that_answers_pings_but_does_no_work_is_named_and_replaced() {
    for (fault, rollbacks) in [(Fault::Stick, 1), (Fault::Idle, 2)] {
        let mut trial = Trial::calm(CHAIN, 5);
        trial.faults.push((300, 2, fault));
        let Ending::Finished { losses, .. } = trial.run() else {
            panic!("{fault:?} ended the run")
        };
        assert!(
            losses.len() == rollbacks && losses[rollbacks - 1].starts_with("agent 3 (process 2) "),
            "{losses:?}"
        );
    }
}

#[test]
fn slow_links_are_not_taken_for_stuck_agents() {
    for delay in [0, 30] {
        let trial = Trial::calm(
            &format!("network.agents=3 time.horizon=600 control.method=local links.delay={delay}"),
            3,
        );
        trial.world.lock().unwrap().latency_ms = 400;
        assert!(matches!(trial.run(), Ending::Finished { rollbacks: 0, .. }));
    }
}

#[test]
fn on_the_wall_clock_checkpoints_keep_their_interval_and_remember_the_dead() {
    let mut trial =
        Trial::calm("network.agents=4 time.horizon=600 time.clock=wall control.method=local", 4);
    trial.faults.extend([(1000, 1, Fault::Kill), (3000, 0, Fault::CrashCoordinator)]);
    let Ending::Finished { stored, end, .. } = trial.run() else { panic!("it failed") };
    assert!(
        stored.len() > 20 && stored.windows(2).all(|pair| pair[1] - pair[0] <= 20),
        "{stored:?}"
    );
    assert_eq!(end.absent(), [1]);
}
