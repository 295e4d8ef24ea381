//! How much memory a stream holds for a slow peer or a slow application.

use tls13_testkit::ours::Piped;
use tls13_testkit::{pattern, poll_once};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::yield_now;

use crate::support::{MIB, Rig, assert_at_most};

/// The heap that each of many pairs gains in `stall`, once the thread's pool is empty.
fn held_after(pipe: usize, stall: impl AsyncFn(&mut Piped, &mut Piped, &[u8])) -> i64 {
    let (rig, data) = (Rig::new(), pattern(MIB));
    let mut pairs: Vec<_> =
        (0..8).map(|_| rig.run(rig.connect("localhost", rig.pipe(pipe)))).collect();
    let gains = pairs.iter_mut().map(|(a, b)| rig.measure(stall(a, b, &data)).1.bytes_current);
    gains.collect::<Vec<_>>()[7]
}

#[test]
fn a_blocked_writer_holds_what_is_unsent_of_four_records() {
    for (pipe, ceiling) in [(4096, 65_624), (50_000, 16_000), (65_000, 4096)] {
        let held = held_after(pipe, async |writer, _, data| {
            assert_eq!(writer.write(data).await.unwrap(), 65_536);
        });
        assert_at_most("a blocked writer", held, ceiling);
    }
}

#[test]
fn a_slow_reader_holds_two_records_and_a_short_tail_less() {
    for (sent, read, ceiling) in [(200_000, 1000, 32_812), (100, 4, 4096)] {
        let held = held_after(MIB / 4, async |writer, reader, data| {
            writer.write_all(&data[..sent]).await.unwrap();
            reader.read_exact(&mut [0; 1000][..read]).await.unwrap();
        });
        assert_at_most("a slow reader", held, ceiling);
    }
}

#[test]
fn a_reader_that_waits_for_the_rest_of_a_record_holds_about_that_part() {
    for (arrived, ceiling) in [(2900, 4096), (10_000, 10_000)] {
        let held = held_after(MIB / 4, async |writer, reader, data| {
            writer.get_mut().write_all(&[23, 3, 3, 0x40, 0]).await.unwrap();
            writer.get_mut().write_all(&data[..arrived - 5]).await.unwrap();
            yield_now().await;
            assert!(poll_once(reader.read_u8()).await.is_none());
        });
        assert_at_most("part of a record", held, ceiling);
    }
}
