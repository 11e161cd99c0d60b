use fastrand::Rng;

use crate::TARGETS;

const ROUNDS: usize = 20_000;
const NOISE: &[u8] = b"[]{}\",:\\'`;#<>/ \t\r\n=.-+eEabu019\0\x01\x1a\xc3\xa9\xef\xbb\xbf\xfe\xff";

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let start = rng.usize(..=bytes.len());
    let end = bytes.len().min(start + rng.usize(..12));
    let noise = NOISE[rng.usize(..NOISE.len())];
    match rng.u8(..5) {
        0 => drop(bytes.drain(start..end)),
        1 => bytes.insert(start, noise),
        2 if start < bytes.len() => bytes[start] = noise,
        3 if start < bytes.len() => bytes[start] = rng.u8(..),
        _ => {
            let piece = bytes[start..end].to_vec();
            let at = rng.usize(..=bytes.len());
            bytes.splice(at..at, piece);
        }
    }
}

#[test]
fn every_target_holds_on_mutations_of_its_seeds() {
    for target in TARGETS {
        let mut rng = Rng::with_seed(7410);
        for round in 0..ROUNDS {
            let mut bytes = target.seeds[round % target.seeds.len()].to_vec();
            for _ in 0..rng.usize(..5) {
                mutate(&mut bytes, &mut rng);
            }
            let outcome = std::panic::catch_unwind(|| (target.check)(&bytes));
            assert!(outcome.is_ok(), "{} fails on b\"{}\"", target.name, bytes.escape_ascii());
        }
    }
}
