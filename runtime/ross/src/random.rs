//! ROSS's distributions. Each takes the same draws as there, and rounds in the same order, so that
//! a model gives the same figures.

use std::f64::consts::E;
use std::ffi::{c_long, c_uint, c_ulong};

use nodewarp::__hosted::{DEFAULT_SEEDS, MODULI, MULTIPLIERS, draw, powers, step_back, times};

use crate::c::{self, tw_rng_stream as Stream};
use crate::process::{self, global};

/// The run's streams start 2^72 draws apart.
const STREAM_BITS: u32 = 72;
/// ROSS's `tw_opi`.
#[expect(clippy::approx_constant)]
const TWO_PI: f64 = 6.283_185_307_18;

unsafe extern "C" {
    safe fn tgamma(x: f64) -> f64;
}

/// Brings each seed into its lane's range.
pub(crate) fn clamped(seeds: [u32; 4]) -> [u32; 4] {
    std::array::from_fn(|lane| seeds[lane].clamp(1, MODULI[lane] - 1))
}

fn unsigned(lanes: [i32; 4]) -> [u32; 4] {
    lanes.map(i32::cast_unsigned)
}

fn signed(lanes: [u32; 4]) -> [i32; 4] {
    lanes.map(u32::cast_signed)
}

#[inline(always)]
fn uniform(stream: &mut Stream) -> f64 {
    if std::ptr::eq(stream, &raw const c::nw_core_stream) {
        process::abort("a draw from core_rng is not supported by nodewarp's ROSS layer");
    }
    let mut lanes = unsigned(stream.Cg);
    let value = draw(&mut lanes);
    (stream.Cg, stream.count) = (signed(lanes), stream.count.wrapping_add(1));
    value
}

#[unsafe(no_mangle)]
extern "C" fn rng_gen_val(stream: &mut Stream) -> f64 {
    uniform(stream)
}

/// Takes back the last draw, and returns the one before it.
#[unsafe(no_mangle)]
extern "C" fn rng_gen_reverse_val(stream: &mut Stream) -> f64 {
    let lanes = step_back(unsigned(stream.Cg));
    (stream.Cg, stream.count) = (signed(lanes), stream.count.wrapping_sub(1));
    draw(&mut step_back(lanes))
}

/// An empty range gives 0, and takes no draw.
#[unsafe(no_mangle)]
extern "C" fn tw_rand_integer(stream: &mut Stream, low: c_long, high: c_long) -> c_long {
    match high.saturating_add(1) {
        end if end <= low => 0,
        end => low.wrapping_add((uniform(stream) * end.wrapping_sub(low) as f64) as c_long),
    }
}

#[unsafe(no_mangle)]
extern "C" fn tw_rand_ulong(stream: &mut Stream, low: c_ulong, high: c_ulong) -> c_ulong {
    let values = high.saturating_add(1).checked_sub(low);
    values.map_or(0, |values| {
        low.wrapping_add((uniform(stream) * values as f64) as c_ulong)
    })
}

#[unsafe(no_mangle)]
extern "C" fn tw_rand_binomial(stream: &mut Stream, trials: c_long, p: f64) -> c_long {
    (0..trials).filter(|_| uniform(stream) <= p).count() as c_long
}

/// The trials up to the first success, that one included.
#[unsafe(no_mangle)]
extern "C" fn tw_rand_geometric(stream: &mut Stream, p: f64) -> c_long {
    1 + (0u64..).take_while(|_| uniform(stream) > p).count() as c_long
}

/// Knuth's product of draws.
#[unsafe(no_mangle)]
extern "C" fn tw_rand_poisson(stream: &mut Stream, mean: f64) -> c_long {
    let (limit, mut product) = ((-mean).exp(), 1.0);
    let stays_above = |_: &u64| {
        product *= uniform(stream);
        // ROSS never returns once both have underflowed.
        product >= limit && product > 0.0
    };
    (0..).take_while(stays_above).count() as c_long
}

#[unsafe(no_mangle)]
extern "C" fn tw_rand_exponential(stream: &mut Stream, mean: f64) -> f64 {
    -mean * uniform(stream).ln()
}

#[unsafe(no_mangle)]
extern "C" fn tw_rand_pareto(stream: &mut Stream, shape: f64, scale: f64) -> f64 {
    scale / uniform(stream).powf(shape.recip())
}

#[unsafe(no_mangle)]
extern "C" fn tw_rand_weibull(stream: &mut Stream, mean: f64, shape: f64) -> f64 {
    mean / tgamma(1.0 + shape.recip()) * (-uniform(stream).ln()).powf(shape.recip())
}

#[unsafe(no_mangle)]
extern "C" fn tw_rand_gamma(stream: &mut Stream, shape: f64, scale: f64) -> f64 {
    let attempt = match shape {
        1.0 => return tw_rand_exponential(stream, scale),
        1.0.. => cheng,
        _ => ahrens_dieter,
    };
    loop {
        if let Some(value) = attempt(shape, uniform(stream), uniform(stream)) {
            return scale * value;
        }
    }
}

/// Cheng's algorithm GB, for a shape above 1.
fn cheng(shape: f64, first: f64, second: f64) -> Option<f64> {
    const THETA: f64 = 4.5;
    let spread = (2.0 * shape - 1.0).sqrt().recip();
    let logit = spread * (first / (1.0 - first)).ln();
    let (value, product) = (shape * logit.exp(), first * first * second);
    let bound = shape - 4f64.ln() + (shape + spread.recip()) * logit - value;
    (bound + (1.0 + THETA.ln()) - THETA * product >= 0.0 || bound >= product.ln()).then_some(value)
}

/// Ahrens and Dieter's algorithm GS, for a shape below 1.
fn ahrens_dieter(shape: f64, first: f64, second: f64) -> Option<f64> {
    let width = (E + shape) / E;
    let place = width * first;
    let (value, chance) = if place <= 1.0 {
        let value = place.powf(shape.recip());
        (value, (-value).exp())
    } else {
        let value = -((width - place) / shape).ln();
        (value, value.powf(shape - 1.0))
    };
    (second <= chance).then_some(value)
}

/// Box and Muller's pair: every other call gives the cosine half, and takes no draw.
///
/// # Safety
///
/// `draws` must be null or valid. It may be uninitialised.
#[unsafe(no_mangle)]
unsafe extern "C" fn tw_rand_normal01(stream: &mut Stream, draws: *mut c_uint) -> f64 {
    stream.tw_normal_flipflop = (stream.tw_normal_flipflop == 0).into();
    let has_spare = stream.tw_normal_flipflop == 0
        && (0.0..1.0).contains(&stream.tw_normal_u1)
        && (0.0..=1.0).contains(&stream.tw_normal_u2);
    if !has_spare {
        (stream.tw_normal_u1, stream.tw_normal_u2) = (uniform(stream), uniform(stream));
    }
    if !draws.is_null() {
        // SAFETY: the caller's promise.
        unsafe { draws.write(if has_spare { 0 } else { 2 }) };
    }
    let angle = TWO_PI * stream.tw_normal_u2;
    (-2.0 * stream.tw_normal_u1.ln()).sqrt() * if has_spare { angle.cos() } else { angle.sin() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tw_rand_normal_sd(
    stream: &mut Stream,
    mean: f64,
    sd: f64,
    draws: *mut c_uint,
) -> f64 {
    // SAFETY: ROSS's contract.
    mean + sd * unsafe { tw_rand_normal01(stream, draws) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tw_rand_lognormal(
    stream: &mut Stream,
    mean: f64,
    sd: f64,
    draws: *mut c_uint,
) -> f64 {
    // SAFETY: ROSS's contract.
    unsafe { tw_rand_normal_sd(stream, mean, sd, draws) }.exp()
}

/// A null generator stands for the run's.
fn or_run(generator: Option<&c::tw_rng>) -> c::tw_rng {
    let pe = global!(g_tw_pe);
    match generator {
        Some(generator) => *generator,
        None if pe.is_null() => process::abort("a random stream is seeded before tw_init"),
        // SAFETY: `tw_init` has made both.
        None => unsafe { *(*pe).rng },
    }
}

/// What takes a stream 2^bits draws on.
fn leap(bits: u32) -> [u32; 4] {
    (0..bits).fold(MULTIPLIERS, |factors, _| times(factors, factors))
}

#[unsafe(no_mangle)]
extern "C" fn tw_rand_init(nw_v: u32, nw_w: u32) -> *mut c::tw_rng {
    if nw_v.max(nw_w) > 128 {
        process::abort(format_args!(
            "tw_rand_init was given {nw_v} and {nw_w}, and each may be at most 128"
        ));
    }
    // SAFETY: ROSS's contract.
    let given = unsafe { global!(g_tw_rng_seed).cast::<[u32; 4]>().as_ref() };
    let seed = signed(given.map_or(DEFAULT_SEEDS, |seeds| clamped(*seeds)));
    Box::leak(Box::new(c::tw_rng { seed, nw_v, nw_w }))
}

#[unsafe(no_mangle)]
extern "C" fn rng_init(v: u32, w: u32) -> *mut c::tw_rng {
    tw_rand_init(v, w)
}

#[unsafe(no_mangle)]
extern "C" fn tw_rand_initial_seed(
    stream: &mut Stream,
    number: u64,
    generator: Option<&c::tw_rng>,
) {
    /// What takes the start of one of the run's streams 2^i streams on.
    static LEAPS: std::sync::LazyLock<[[u32; 4]; 64]> =
        std::sync::LazyLock::new(|| std::array::from_fn(|bit| leap(STREAM_BITS + bit as u32)));
    let generator = or_run(generator);
    let bits = (0..u64::BITS - number.leading_zeros()).filter(|bit| number >> bit & 1 == 1);
    let start = match generator.nw_v + generator.nw_w {
        STREAM_BITS => bits.fold(unsigned(generator.seed), |at, bit| {
            times(at, LEAPS[bit as usize])
        }),
        other => times(unsigned(generator.seed), powers(leap(other), number.into())),
    };
    stream.count = 0;
    stream.Ig = signed(clamped(start));
    rng_init_generator(stream, c::InitialSeed, None);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rng_set_seed(stream: *mut Stream, seeds: *const [u32; 4], _: *mut c::tw_rng) {
    // SAFETY: ROSS's contract. The seeds may lie in the stream, so they are read first.
    let (seeds, stream) = unsafe { (seeds.read(), &mut *stream) };
    stream.Ig = signed(clamped(seeds));
    rng_init_generator(stream, c::InitialSeed, None);
}

#[unsafe(no_mangle)]
extern "C" fn rng_init_generator(
    stream: &mut Stream,
    from: c::SeedType,
    generator: Option<&c::tw_rng>,
) {
    stream.Lg = match from {
        c::InitialSeed => stream.Ig,
        c::NewSeed => signed(times(unsigned(stream.Lg), leap(or_run(generator).nw_w))),
        _ => stream.Lg,
    };
    stream.Cg = stream.Lg;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rng_get_state(stream: *const Stream, lanes: *mut [i32; 4]) {
    // SAFETY: ROSS's contract.
    unsafe { lanes.write((*stream).Cg) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rng_put_state(stream: *mut Stream, lanes: *const [i32; 4]) {
    // SAFETY: ROSS's contract.
    unsafe { (*stream).Cg = lanes.read() };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rng_write_state(stream: &Stream, to: *mut c::FILE) {
    let [a, b, c, d] = stream.Cg;
    // SAFETY: ROSS's contract.
    unsafe { process::write(to, format!("{a} {b} {c} {d} \n")) };
}
