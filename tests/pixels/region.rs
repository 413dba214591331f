use std::collections::HashSet;

use fastrand::Rng;
use frameloop::geometry::{Point, Rect, Region};

use crate::{points, random_rect};

type Bitmap = HashSet<Point>;

fn bitmap(rects: &[Rect]) -> Bitmap {
    rects.iter().copied().flat_map(points).collect()
}

#[test]
fn a_region_equals_a_bitmap() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let (mut region, mut model) = (Region::new(), Bitmap::new());
        for _ in 0..20 {
            let rects: Vec<_> = (0..3).map(|_| random_rect(rng, 12)).collect();
            let (many, one) = (Region::from_iter(rects.clone()), rects[0]);
            let operation = rng.u8(..10);
            match operation {
                0 | 1 => region.add(&many),
                2 | 3 => region.add_rect(one),
                4 => region.subtract(&many),
                5 => region.subtract_rect(one),
                6 => region.intersect(&many),
                7 => region.intersect_rect(one),
                8 => region.invert(one),
                _ => region.translate(2, -1),
            }
            let (many, one_bitmap) = (bitmap(&rects), bitmap(&[one]));
            model = match operation {
                0 | 1 => &model | &many,
                2 | 3 => &model | &one_bitmap,
                4 => &model - &many,
                5 => &model - &one_bitmap,
                6 => &model & &many,
                7 => &model & &one_bitmap,
                8 => &one_bitmap - &model,
                _ => model.iter().map(|&p| p + Point::new(2, -1)).collect(),
            };

            assert_eq!(bitmap(region.rects()), model, "seed {seed}");
            assert_eq!(region.area(), model.len() as u64, "rectangles overlap");
            let rebuilt: Region = model.iter().map(|p| Rect::new(p.x, p.y, 1, 1)).collect();
            assert_eq!(region, rebuilt, "the same pixels have two forms");
            let probe = random_rect(rng, 12);
            let probed = bitmap(&[probe]);
            assert_eq!(region.contains_rect(probe), probed.is_subset(&model));
            assert_eq!(region.intersects(probe), !probed.is_disjoint(&model));
        }
    }
}

#[test]
fn simplifying_loses_no_pixel_and_keeps_far_parts_apart() {
    let rng = &mut Rng::with_seed(2);
    let corner = |rng: &mut Rng, at| Rect::new(at + rng.i32(0..100), at + rng.i32(0..100), 2, 3);
    let exact: Region = (0..400).map(|i| corner(rng, i % 2 * 1000 - 50)).collect();
    for limit in [0, 1, 4, 30, 200] {
        let mut simple = exact.clone();
        simple.simplify(limit);
        assert!(simple.rects().len() <= limit.max(1));
        assert!(exact.rects().iter().all(|&rect| simple.contains_rect(rect)));
        assert_eq!(simple.contains(Point::new(500, 500)), limit <= 1);
    }
}

#[test]
fn the_ends_of_the_range_do_not_overflow() {
    let mut region = Region::from(Rect::EVERYTHING);
    region.subtract_rect(Rect::new(i32::MAX - 1, i32::MAX - 1, u32::MAX, u32::MAX));
    assert_eq!(region.area(), u64::from(u32::MAX).pow(2) - 1);
    region.translate(i32::MAX, i32::MIN);
    region.simplify(1);
    assert_eq!(
        region.bounds(),
        Rect::from_edges(-1, i32::MIN, i32::MAX, -1)
    );
}

#[test]
fn the_area_of_a_simplified_region_grows_gradually() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let (mut region, mut areas) = (Region::new(), Vec::new());
    for _ in 0..200 {
        region.add_rect(Rect::new(rng.i32(0..3836), rng.i32(0..2156), 4, 4));
        let mut simple = region.clone();
        simple.simplify(32);
        areas.push(simple.area());
    }
    assert!(areas[34] < 20_000, "{areas:?}");
    let screen = 3840 * 2160;
    assert!(
        areas.windows(2).all(|it| it[1] < it[0] + screen / 20),
        "{areas:?}"
    );
}
