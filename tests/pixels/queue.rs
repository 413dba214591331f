use std::cell::RefCell;
use std::collections::{HashSet, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use frameloop::bufferqueue::*;
use frameloop::geometry::{Rect, Region, Size};
use frameloop::looper::Looper;
use frameloop::time::{Simulation, Timestamp};

const SIZE: Size = Size::new(16, 8);

fn queue(buffers: usize, mode: Mode) -> (Producer, Consumer) {
    BufferQueue::new(SIZE)
        .buffers(buffers)
        .mode(mode)
        .build()
        .unwrap()
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn at(millis: u64) -> Timestamp {
    Timestamp::ZERO + ms(millis)
}

fn column(x: i32) -> Rect {
    Rect::new(x, 0, 1, SIZE.height)
}

fn post(producer: &Producer, damage: Rect, time: Option<Timestamp>) {
    let mut buffer = producer.try_dequeue().unwrap();
    buffer.set_damage(&damage.into());
    time.inspect(|&time| buffer.set_desired_present(time));
    buffer.queue().unwrap();
}

#[test]
fn sizes_and_counts_out_of_range_are_refused() {
    for size in [(0, 0), (0, 5), (5, 0), (16_385, 1), (1, u32::MAX)] {
        let error = BufferQueue::new(size).build().unwrap_err();
        assert!(error.to_string().contains(&Size::from(size).to_string()));
        assert!(queue(2, Mode::Fifo).0.set_size(size).is_err());
    }
    for count in [0, 1, 65] {
        let error = BufferQueue::new(SIZE).buffers(count).build().unwrap_err();
        assert_eq!(error, BuildError::Buffers(count));
    }
    assert!(
        BufferQueue::new((16_384, 16_384))
            .buffers(64)
            .build()
            .is_ok()
    );
}

#[test]
fn no_buffer_is_lost_copied_or_held_by_both_sides() {
    for seed in 0..100 {
        let rng = &mut Rng::with_seed(seed);
        let (capacity, newest_wins) = (rng.usize(2..=6), rng.bool());
        let mode = if newest_wins {
            Mode::NewestWins
        } else {
            Mode::Fifo
        };
        let (producer, consumer) = queue(capacity, mode);
        let (mut drawing, mut showing) = (Vec::new(), Vec::new());
        let (mut queued, mut frames, mut seen) = (VecDeque::new(), 0_u8, HashSet::new());
        for _ in 0..200 {
            let in_use = drawing.len() + queued.len() + showing.len();
            match rng.u8(..8) {
                0..=2 => match producer.try_dequeue() {
                    Ok(buffer) => {
                        if buffer.age() > 0 {
                            assert_eq!(buffer.data()[0], frames + 1 - buffer.age() as u8);
                        }
                        seen.insert(buffer.id());
                        drawing.push(buffer);
                    }
                    Err(DequeueError::TooMany) => assert_eq!(drawing.len(), capacity - 1),
                    Err(DequeueError::TimedOut) => assert_eq!(in_use, capacity),
                    Err(other) => panic!("{other}"),
                },
                step @ 3..=5 if !drawing.is_empty() => {
                    let mut buffer = drawing.swap_remove(rng.usize(..drawing.len()));
                    buffer.data_mut().fill(frames + 1);
                    if step != 5 {
                        frames += 1;
                        queued.retain(|_| !newest_wins);
                        queued.push_back((frames, buffer.data().as_ptr()));
                        assert_eq!(buffer.queue(), Ok(u64::from(frames) - 1));
                    }
                }
                6 => {
                    let buffer = consumer.try_acquire().ok();
                    let got = buffer
                        .as_ref()
                        .map(|b| (b.number() as u8 + 1, b.data().as_ptr()));
                    assert_eq!(got, queued.pop_front());
                    showing.extend(buffer);
                }
                _ if !showing.is_empty() => drop(showing.swap_remove(rng.usize(..showing.len()))),
                _ => {}
            }
            let ids = (drawing.iter().map(|b| b.id())).chain(showing.iter().map(|b| b.id()));
            assert_eq!(
                ids.collect::<HashSet<_>>().len(),
                drawing.len() + showing.len()
            );
            assert!(showing.iter().all(|b| b.data()[0] == b.number() as u8 + 1));
            assert_eq!(consumer.queued(), queued.len());
            assert!(seen.len() <= capacity && drawing.len() < capacity);
        }
    }
}

#[test]
fn a_cancelled_buffer_has_no_age() {
    let (producer, consumer) = queue(2, Mode::Fifo);
    post(&producer, column(0), None);
    drop(consumer.try_acquire());
    assert_eq!(producer.try_dequeue().unwrap().age(), 1);
    assert_eq!(producer.try_dequeue().unwrap().age(), 0);
}

#[test]
fn a_replaced_frame_leaves_its_damage_to_the_next() {
    let (producer, consumer) = queue(3, Mode::NewestWins);
    post(&producer, column(0), None);
    let first = consumer.try_acquire().unwrap();
    assert_eq!(first.damage().rects(), [SIZE.into()]);
    for x in [2, 4, 6, 99] {
        post(&producer, column(x), None);
    }
    let newest = consumer.try_acquire().unwrap();
    assert_eq!(newest.number(), 4);
    assert_eq!(*newest.damage(), Region::from_iter([2, 4, 6].map(column)));
}

#[test]
fn present_times_hold_early_frames_and_drop_overtaken_ones() {
    let (producer, consumer) = queue(8, Mode::Fifo);
    post(&producer, column(0), None);
    for (x, time) in [(2, 10), (4, 20), (6, 30), (8, 5000)] {
        post(&producer, column(x), Some(at(time)));
    }
    let show = |time| consumer.acquire_for(at(time));
    assert_eq!(
        show(25).unwrap().number(),
        0,
        "a frame with no time is never dropped"
    );
    assert_eq!(show(9).unwrap_err(), AcquireError::Early(at(10)));
    let third = show(25).unwrap();
    assert_eq!((third.number(), third.desired_present()), (2, Some(at(20))));
    assert_eq!(third.damage().rects(), [2, 4].map(column));
    assert_eq!(show(30).unwrap().number(), 3);
    assert_eq!(show(40).unwrap().number(), 4, "a time far ahead is ignored");
    assert_eq!(show(50).unwrap_err(), AcquireError::TimedOut);
}

#[test]
fn resizing_leaves_buffers_on_their_way_alone() {
    let (producer, consumer) = queue(3, Mode::Fifo);
    post(&producer, column(0), None);
    let larger = Size::new(20, 20);
    consumer.set_size(larger).unwrap();
    post(&producer, column(1), None);
    assert_eq!(consumer.try_acquire().unwrap().size(), SIZE);
    let second = consumer.try_acquire().unwrap();
    assert_eq!(second.damage().rects(), [larger.into()]);
    assert_eq!((second.stride(), second.data().len()), (80, 1600));

    // The first buffer is of this size again, but a frame of another has come between.
    producer.set_size(SIZE).unwrap();
    assert_eq!(producer.try_dequeue().unwrap().age(), 0);
}

#[test]
fn a_wait_ends_at_a_release_or_at_its_timeout() {
    let sim = Simulation::new();
    let clock = sim.clock().clone();
    let (producer, consumer) = queue(2, Mode::Fifo);
    let start = clock.now();
    assert_eq!(consumer.acquire(ms(3)).unwrap_err(), AcquireError::TimedOut);
    (0..2).for_each(|x| post(&producer, column(x), None));
    assert!(matches!(
        producer.dequeue(ms(4)),
        Err(DequeueError::TimedOut)
    ));
    assert_eq!(clock.now() - start, ms(7));

    let (shown, timer) = (consumer.try_acquire().unwrap(), clock.clone());
    let display = clock.spawn("display", move || {
        timer.sleep(ms(5));
        drop(shown);
    });
    assert_eq!(producer.dequeue(Duration::MAX).unwrap().age(), 2);
    assert_eq!(clock.now() - start, ms(12));
    display.unwrap().join().unwrap();
}

#[test]
fn a_waiting_producer_wakes_with_an_error_when_the_consumer_goes() {
    let sim = Simulation::new();
    let (producer, consumer) = queue(3, Mode::Fifo);
    (0..2).for_each(|x| post(&producer, column(x), None));
    let unfinished = producer.try_dequeue().unwrap();
    let waiter = sim
        .clock()
        .spawn("decoder", move || producer.dequeue(Duration::MAX).err());
    let waiter = waiter.unwrap();
    sim.advance(ms(100)).unwrap();
    assert!(!waiter.is_finished());
    drop(consumer);
    assert!(matches!(
        waiter.join().unwrap(),
        Some(DequeueError::Disconnected)
    ));
    assert_eq!(unfinished.queue(), Err(QueueError::Disconnected));
}

#[test]
fn the_consumer_gets_every_frame_before_it_hears_that_the_producer_went() {
    let (producer, consumer) = queue(3, Mode::Fifo);
    let decoder = std::thread::spawn(move || {
        for shade in 1..=200 {
            let mut buffer = producer.dequeue(Duration::MAX).unwrap();
            buffer.data_mut().fill(shade);
            buffer.queue().unwrap();
        }
        let last = producer.dequeue(Duration::MAX).unwrap();
        drop(producer);
        last.queue().unwrap();
    });
    for shade in 1..=200 {
        assert_eq!(
            consumer.acquire(Duration::MAX).unwrap().data(),
            [shade; 512]
        );
    }
    assert_eq!(consumer.acquire(Duration::MAX).unwrap().number(), 200);
    assert_eq!(
        consumer.acquire(Duration::MAX).unwrap_err(),
        AcquireError::Disconnected
    );
    decoder.join().unwrap();
}

#[test]
fn loopers_hear_of_each_other_and_never_wait() {
    let sim = Simulation::new();
    let looper = Looper::new().unwrap();
    let (producer, consumer) = queue(2, Mode::Fifo);
    let (producer, consumer) = (Rc::new(producer), Rc::new(consumer));
    let (weak, mut left) = (Rc::downgrade(&producer), 10);
    let _on_free = producer.on_free(&looper.local(), move || {
        while left > 0
            && let Ok(buffer) = weak.upgrade().unwrap().try_dequeue()
        {
            buffer.queue().unwrap();
            left -= 1;
        }
    });
    sim.run_until_idle().unwrap();
    assert_eq!(consumer.queued(), 2);

    let heard = Rc::new(RefCell::new(Vec::new()));
    let (weak, log) = (Rc::downgrade(&consumer), Rc::clone(&heard));
    let _on_queued = consumer.on_queued(&looper.local(), move || {
        let consumer = weak.upgrade().unwrap();
        for _ in 0..consumer.queued().max(1) {
            log.borrow_mut()
                .push(consumer.try_acquire().map(|buffer| buffer.number()));
        }
    });
    sim.run_until_idle().unwrap();
    assert_eq!(heard.take(), Vec::from_iter((0..10).map(Ok)));

    // This frees a buffer, but the callback must not outlive its producer.
    drop(producer.try_dequeue());
    drop(producer);
    sim.run_until_idle().unwrap();
    assert_eq!(heard.take(), [Err(AcquireError::Disconnected)]);
    drop(consumer);
    sim.run_until_idle().unwrap();
    assert_eq!(Rc::strong_count(&heard), 1, "the callback was kept");
}

#[test]
fn handles_can_be_dropped_in_any_order() {
    for seed in 0..100 {
        let (producer, consumer) = queue(3, Mode::Fifo);
        let mut buffer = producer.try_dequeue().unwrap();
        buffer.data_mut().fill(9);
        buffer.queue().unwrap();
        let (shown, drawing) = (
            consumer.try_acquire().unwrap(),
            producer.try_dequeue().unwrap(),
        );
        let mut handles: Vec<Box<dyn Send>> =
            vec![Box::new(producer), Box::new(consumer), Box::new(drawing)];
        Rng::with_seed(seed).shuffle(&mut handles);
        handles.truncate(seed as usize % 4);
        assert_eq!(shown.data(), [9; 512]);
    }
}

#[test]
fn a_listener_ends_with_its_own_guard_only() {
    let (sim, looper) = (Simulation::new(), Looper::new().unwrap());
    let (producer, consumer) = queue(4, Mode::Fifo);
    let heard = Rc::new(RefCell::new(Vec::new()));
    let listen = |name| {
        let heard = Rc::clone(&heard);
        consumer.on_queued(&looper.local(), move || heard.borrow_mut().push(name))
    };
    for guard in [listen("replaced"), listen("current")] {
        drop(guard);
        post(&producer, column(0), None);
        sim.run_until_idle().unwrap();
    }
    assert_eq!(heard.take(), ["current"]);
}
