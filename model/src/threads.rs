//! When a block's work is shared among threads. The results never depend on it.

/// Threads take a large block in shares of about this many agents: enough to be worth waking a
/// thread for, and few enough that a thread on a slower core just takes fewer shares.
const AGENTS_PER_SHARE: usize = 32_768;
/// A share that is worth handing to a thread which is awake already.
const SMALLEST_SHARE: usize = 4096;

/// Into how many shares threads may cut a block of `agents`.
pub(crate) fn shares_for(agents: usize) -> usize {
    // Asking for the number of threads starts them.
    if agents < 2 * SMALLEST_SHARE || rayon::current_num_threads() == 1 {
        return 1;
    }
    (agents / SMALLEST_SHARE).min(rayon::current_num_threads()).max(agents / AGENTS_PER_SHARE)
}

/// Whether a step of `agents` gains from threads, which it does sooner inside [`kept_awake`].
pub(crate) fn gains_from_threads(agents: usize) -> bool {
    shares_for(agents) > 1
        && (agents >= 2 * AGENTS_PER_SHARE || rayon::current_thread_index().is_some())
}

/// Takes many steps of `agents` from inside the pool, whose threads then stay awake between them.
pub(crate) fn kept_awake<T: Send>(agents: usize, steps: impl FnOnce() -> T + Send) -> T {
    if shares_for(agents) > 1 { rayon::scope(|_| steps()) } else { steps() }
}
