use super::portable::{Portable, over};
use super::*;

/// The scalar kernel, and then each other one that this CPU can run.
fn kernels() -> Vec<(&'static str, Kernel)> {
    vec![
        ("scalar", Kernel(blend::<Portable<1>>)),
        ("portable", Kernel(blend::<Portable<4>>)),
        #[cfg(target_arch = "x86_64")]
        ("sse2", Kernel(blend::<x86::Sse2>)),
        ("chosen", Kernel::default()),
    ]
}

#[test]
fn fading_rounds_every_product_to_nearest() {
    for (channel, alpha) in (0..=255).flat_map(|c| (0..=255).map(move |a| (c, a))) {
        let exact = (f64::from(channel) * f64::from(alpha) / 255.0).round() as u8;
        assert_eq!(
            fade(u32::from_ne_bytes([channel; 4]), alpha).to_ne_bytes(),
            [exact; 4]
        );
    }
}

#[test]
fn a_pixel_brighter_than_its_alpha_saturates() {
    let (bottom, top) = ([200, 100, 0, 255], [255, 10, 20, 0]);
    let sources = [bottom, top].map(|pixel| Source::Color(u32::from_ne_bytes(pixel)));
    for (name, kernel) in kernels() {
        let mut out = [0; 41];
        kernel.blend(&sources, &mut out, Order::Display);
        assert_eq!(out, [0xFF_FF6E14; 41], "{name}");
    }
}

#[test]
fn every_kernel_gives_the_same_bytes_and_stays_within_its_row() {
    let mut rng = fastrand::Rng::with_seed(1);
    let noise: Vec<u32> = (0..1000).map(|_| rng.u32(..)).collect();
    for len in (0..=100).cycle().take(1000) {
        let sources: Vec<_> = (0..rng.usize(0..=5))
            .map(|_| {
                let row = &noise[rng.usize(..900)..][..len];
                match rng.u8(..4) {
                    0 => Source::Color(rng.u32(..)),
                    1 => Source::row(row.into(), rng.u8(..), rng.bool(), 0),
                    _ => Source::row(row.into(), 255, rng.u8(..8) == 0, 5000),
                }
            })
            .collect();
        let order = if rng.bool() {
            Order::Buffer
        } else {
            Order::Display
        };
        let mut scalar = None;
        for (name, kernel) in kernels() {
            let mut out = vec![7; len + 2];
            kernel.blend(&sources, &mut out[1..=len], order);
            assert_eq!((out[0], out[len + 1]), (7, 7), "{name}");
            assert_eq!(
                scalar.get_or_insert(out.clone()),
                &out,
                "{name}, {len} pixels"
            );
        }
    }
}

#[test]
fn skipping_solid_and_clear_runs_changes_no_pixel() {
    let mut rng = fastrand::Rng::with_seed(3);
    let row = |rng: &mut fastrand::Rng| {
        let mut row = Vec::new();
        while row.len() < 300 {
            let (kept, set) = [(0, 0), (!0, ALPHA), (!ALPHA, 0), (!0, 0)][rng.usize(..4)];
            row.extend((0..rng.usize(..100)).map(|_| rng.u32(..) & kept | set));
            // One odd bit must spoil a run.
            row.push(set ^ 1 << rng.u8(..32));
        }
        row
    };
    for _ in 0..300 {
        let layer = |_| {
            (
                row(&mut rng),
                [255, 255, 255, 200][rng.usize(..4)],
                rng.u8(..8) == 0,
            )
        };
        let layers = [(); 4].map(layer);
        let sources = (layers.each_ref())
            .map(|(row, alpha, opaque)| Source::row(row[..300].into(), *alpha, *opaque, 0));
        let expected = Vec::from_iter((0..300).map(|i| {
            layers.iter().fold(0, |sum, (row, alpha, opaque)| {
                over(fade(row[i] | if *opaque { ALPHA } else { 0 }, *alpha), sum)
            })
        }));
        for (name, kernel) in kernels() {
            let mut out = [7; 300];
            kernel.blend(&sources, &mut out, Order::Buffer);
            assert_eq!(out[..], expected, "{name}");
        }
    }
}

#[test]
fn drawing_in_place_gives_the_scalar_bytes() {
    let mut rng = fastrand::Rng::with_seed(2);
    for len in (0..=13).cycle().take(500) {
        let (top, row) = (rng.u32(..), Vec::from_iter((0..len).map(|_| rng.u32(..))));
        let coverage = Vec::from_iter((0..len + 4).map(|_| rng.u8(..)));
        let check = |draw: &dyn Fn(&mut [u32]), top: &dyn Fn(usize) -> u32| {
            let mut drawn = row.clone();
            draw(&mut drawn);
            assert_eq!(
                drawn,
                Vec::from_iter((0..len).map(|i| over(top(i), row[i])))
            );
        };
        check(&|row| color_over(row, top), &|_| top);
        check(&|row| mask_over(row, top, &coverage), &|i| {
            fade(top, coverage[i])
        });
        #[cfg(feature = "tiny-skia-0_12")]
        {
            let image = Vec::from_iter((0..len + 2).map(|_| rng.u32(..).to_ne_bytes()));
            check(&|row| row_over(row, &image), &|i| {
                u32::from_ne_bytes(image[i])
            });
        }
        let mask = [0, 1, 2, 3].map(|i| coverage[i]);
        let portable = Portable::masked(top, mask).0;
        assert_eq!(portable, mask.map(|covered| fade(top, covered)));
    }
}

#[test]
fn a_row_of_any_length_and_alignment_is_reversed() {
    for (len, offset) in [0, 9, 512, 531]
        .into_iter()
        .flat_map(|len| (0..8).map(move |it| (len, it)))
    {
        let (source, mut target) = (Vec::from_iter(0..len), vec![0; offset + len as usize]);
        super::reverse(&source, &mut target[offset..]);
        assert!(target[offset..].iter().eq(source.iter().rev()));
    }
}
