use std::future::poll_fn;
use std::sync::Weak;
use std::task::Poll;

use tokio::runtime::{Builder, Runtime};
use tokio::time::{sleep, timeout};

use super::*;

const LIMIT: Duration = Duration::from_secs(10);

fn paused_runtime() -> Runtime {
    Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}

fn spare_count() -> usize {
    POOL.with(|pool| pool.spares.lock().len())
}

fn running(limit: Duration) -> Timer {
    let mut timer = Timer::start(limit);
    assert!(!timer.has_fired(&mut Context::from_waker(Waker::noop())));
    timer
}

/// How long the timer takes to wake its task.
async fn time_to_fire(mut timer: Timer) -> Duration {
    let start = Instant::now();
    let fired = poll_fn(|cx| if timer.has_fired(cx) { Poll::Ready(()) } else { Poll::Pending });
    timeout(100 * LIMIT, fired).await.unwrap();
    start.elapsed()
}

#[tokio::test(start_paused = true)]
async fn a_spare_runs_for_its_new_limit_whether_longer_or_shorter() {
    for limit in [LIMIT / 10, LIMIT, 3 * LIMIT] {
        running(LIMIT).make_spare();
        sleep(LIMIT / 2).await;
        assert_eq!(spare_count(), 1);
        let timer = Timer::start(limit);
        assert_eq!(spare_count(), 0);
        assert_eq!(time_to_fire(timer).await, limit);
    }
}

#[tokio::test(start_paused = true)]
async fn a_long_limit_neither_takes_a_spare_nor_leaves_one() {
    running(LIMIT).make_spare();
    for limit in [MAX_SPARE_LIMIT + LIMIT, Duration::MAX] {
        let timer = running(limit);
        assert_eq!(spare_count(), 1);
        timer.make_spare();
        assert_eq!(spare_count(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_timer_that_fires_on_its_way_to_the_list_is_not_kept() {
    let timer = running(LIMIT);
    sleep(2 * LIMIT).await;
    POOL.with(|pool| pool.spares.add(timer));
    assert_eq!(spare_count(), 0);
}

#[tokio::test(start_paused = true)]
async fn spares_are_bounded_and_go_when_one_fires() {
    let timers: Vec<_> = (0..3 * MAX_SPARES).map(|_| running(LIMIT)).collect();
    timers.into_iter().for_each(Timer::make_spare);
    assert_eq!(spare_count(), MAX_SPARES);
    sleep(2 * LIMIT).await;
    assert_eq!(spare_count(), 0);
}

#[tokio::test]
async fn a_spare_lets_go_of_its_task_even_with_no_budget_left() {
    let task = Arc::<Spares>::default();
    let mut timer = Timer::start(LIMIT);
    assert!(!timer.has_fired(&mut Context::from_waker(&Arc::clone(&task).into())));
    assert_eq!(Arc::strong_count(&task), 2);
    while tokio::task::coop::has_budget_remaining() {
        tokio::task::coop::consume_budget().await;
    }
    timer.make_spare();
    assert_eq!((spare_count(), Arc::strong_count(&task)), (1, 1));
}

#[test]
fn a_spare_of_another_runtime_is_not_used() {
    let (stopped, current) = (paused_runtime(), paused_runtime());
    stopped.block_on(async { running(LIMIT).make_spare() });
    assert_eq!(spare_count(), 1);
    assert_eq!(current.block_on(async { time_to_fire(Timer::start(LIMIT)).await }), LIMIT);
}

#[test]
fn spares_end_with_their_runtime() {
    for mut builder in [Builder::new_current_thread(), Builder::new_multi_thread()] {
        let runtime = builder.enable_all().build().unwrap();
        runtime.block_on(async { running(LIMIT).make_spare() });
        assert_eq!(spare_count(), 1);
        drop(runtime);
        assert_eq!(spare_count(), 0);
    }
}

#[test]
fn spares_end_with_their_thread() {
    let runtime = paused_runtime();
    let handle = runtime.handle().clone();
    let thread = std::thread::spawn(move || {
        let _entered = handle.enter();
        running(LIMIT).make_spare();
        assert_eq!(spare_count(), 1);
        POOL.with(|pool| Arc::downgrade(&pool.spares))
    });
    assert_eq!(Weak::strong_count(&thread.join().unwrap()), 0);
}

#[test]
fn a_timer_that_outlived_its_runtime_is_not_kept() {
    let (timer, ended) = paused_runtime().block_on(async { (running(LIMIT), Handle::current()) });
    let _entered = ended.enter();
    timer.make_spare();
    assert_eq!(spare_count(), 0);
}

#[test]
fn a_timer_that_moved_to_another_runtime_is_not_kept() {
    let (first, second) = (paused_runtime(), paused_runtime());
    let timer = first.block_on(async { running(LIMIT) });
    second.block_on(async { timer.make_spare() });
    assert_eq!(spare_count(), 0);
}
