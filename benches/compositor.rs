//! Compositing and drawing, for comparing one version of the library with another.

#![allow(missing_docs)]

mod stacks;

use criterion::{Criterion, criterion_group, criterion_main};
use frameloop::bufferqueue::{BufferQueue, Mode};
use frameloop::geometry::{Color, Region, Rotation};
use frameloop::render::{Property, Scene};
use frameloop::surface::Surface;
use stacks::{SCREEN, Stack};

fn compose(c: &mut Criterion) {
    let mut blend = Stack::new(&stacks::blend());
    c.bench_function("compose/blend", |b| b.iter(|| blend.redraw()));

    let mut ui = Stack::new(&stacks::ui());
    c.bench_function("compose/blend-ui", |b| b.iter(|| ui.redraw()));

    let mut windows = Stack::new(&stacks::windows());
    c.bench_function("compose/windows", |b| b.iter(|| windows.redraw()));
    c.bench_function("compose/turned", |b| {
        b.iter(|| windows.redraw_turned(Rotation::Deg90))
    });
    c.bench_function("compose/damage", |b| {
        b.iter_custom(|frames| (0..frames).map(|_| windows.change_a_patch()).sum());
    });

    for count in [40, 400, 4000] {
        let mut sprites = Stack::new(&stacks::sprites(count));
        c.bench_function(&format!("compose/move-{count}"), |b| {
            b.iter(|| sprites.move_all())
        });
    }
}

fn stretch(c: &mut Criterion) {
    let (producer, consumer) = BufferQueue::new((1280, 720)).build().unwrap();
    let mut video = producer.try_dequeue().unwrap();
    video.data_mut().fill_with(|| fastrand::u8(..));
    video.queue().unwrap();
    let mut scene = Scene::new(SCREEN).unwrap();
    let layer = scene.add().unwrap();
    scene
        .set_buffer(layer, consumer.try_acquire().unwrap())
        .unwrap();
    scene.set(layer, Property::Size(Some(SCREEN))).unwrap();
    let mut picture = vec![0; SCREEN.area() as usize];
    c.bench_function("compose/stretch-720p", |b| {
        b.iter(|| scene.snapshot(&mut picture))
    });
}

fn draw(c: &mut Criterion) {
    let (producer, consumer) = BufferQueue::new(SCREEN)
        .mode(Mode::NewestWins)
        .build()
        .unwrap();
    let (mut surface, mut shown, mut step) = (Surface::new(producer), None, 0);
    c.bench_function("surface/patch", |b| {
        b.iter(|| {
            step += 1;
            let mut canvas = surface
                .try_lock(Some(&Region::from(stacks::patch(step))))
                .unwrap();
            canvas.clear(Color::WHITE);
            canvas.post().unwrap();
            shown.replace(consumer.try_acquire().unwrap())
        });
    });
}

criterion_group!(benches, compose, stretch, draw);
criterion_main!(benches);
