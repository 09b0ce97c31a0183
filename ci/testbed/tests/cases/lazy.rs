//! Lazy cancellation, and the comparison of messages that it rests on.

use std::marker::PhantomData;

use nodewarp::Message;

use super::*;

/// Requires the sequential result by each route, and so many more sends than a sequential run makes.
#[track_caller]
fn assert_cancels(change: &str, cancellation: &str, cancelled: u64) {
    let sends = |summary: &Value| -> u64 {
        let routes = ["sends.local", "sends.pool", "sends.mpi"];
        routes.iter().map(|path| count(summary, path)).sum()
    };
    let args = format!("twins {change} --cancellation={cancellation}");
    let sequential = ALONE.summary(TESTBED, &args);
    let by_mpi = parallel().into_iter().map(|it| (it, 1, "sends.mpi"));
    for (launch, size, route) in by_mpi.chain([(Launch::Threads(3), 3, "sends.pool")]) {
        let args = format!("{args} --group-size={size}");
        let found = run_with_straggler(launch, &args).expect(0).json();
        assert_agrees(&found, &sequential);
        assert!(count(&found, "events_rolled_back") > 0 && count(&found, route) > 0);
        assert_eq!(sends(&found), sends(&sequential) + cancelled, "{args}");
    }
}

#[test]
fn a_send_that_is_repeated_stands_whatever_its_padding() {
    assert_cancels("nothing", "aggressive", 1);
    for change in ["nothing", "nothing-in-nan", "padding"] {
        assert_cancels(change, "lazy", 0);
    }
}

#[test]
fn a_send_that_differs_in_one_bit_of_a_float_is_replaced() {
    for change in ["sign-of-zero", "nan-payload"] {
        assert_cancels(change, "lazy", 1);
    }
}

#[test]
fn a_send_that_is_not_repeated_is_cancelled() {
    for change in ["receiver", "delay", "withdrawn"] {
        assert_cancels(change, "lazy", 1);
    }
}

/// Requires that each value is the same as itself, and as no other.
#[track_caller]
fn assert_all_differ<M: Message>(values: &[M]) {
    for (first, a) in values.iter().enumerate() {
        for (second, b) in values.iter().enumerate() {
            assert_eq!(a.__is_same(b), first == second, "{a:?} and {b:?}");
        }
    }
}

#[test]
fn the_derive_compares_every_field_of_every_shape() {
    #[derive(Clone, Copy, Debug, Message)]
    #[repr(C, packed)]
    struct Packed(u8, f64, [u32; 2]);
    #[derive(Clone, Copy, Debug, Message)]
    struct Unit;
    #[derive(Clone, Copy, Debug, Message)]
    enum Empty {}
    #[derive(Clone, Copy, Debug, Message)]
    enum Plain {
        Off = 3,
        On,
    }
    #[derive(Clone, Copy, Debug, Message)]
    enum Generic<T, const N: usize> {
        Bare,
        Left(T),
        Right(T),
        Named { r#type: [T; N], unit: Unit },
    }
    #[derive(Clone, Copy, Debug, Message)]
    struct Marked(PhantomData<String>, Option<Empty>, (u8, f32));

    assert_all_differ(&[
        Packed(0, 0.0, [0, 0]),
        Packed(1, 0.0, [0, 0]),
        Packed(0, -0.0, [0, 0]),
        Packed(0, f64::NAN, [0, 0]),
        Packed(0, -f64::NAN, [0, 0]),
        Packed(0, 0.0, [0, 1]),
    ]);
    assert_all_differ(&[Unit]);
    assert_all_differ(&[None, Some(Plain::Off), Some(Plain::On)]);
    let named = |r#type| Generic::Named { r#type, unit: Unit };
    assert_all_differ(&[
        Generic::Bare,
        Generic::Left(0.0),
        Generic::Left(-0.0),
        Generic::Right(0.0),
        named([0.0, 0.0]),
        named([0.0, -0.0]),
    ]);
    assert_all_differ(&[(0, 0.0), (1, 0.0), (0, -0.0)].map(|it| Marked(PhantomData, None, it)));
}
