use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::rc::Rc;

use frameloop::looper::Looper;

use crate::support::*;

#[test]
fn one_task_reads_while_another_writes_more_than_fits() {
    let (rig, (left, right)) = (Rig::new(), UnixStream::pair().unwrap());
    let (left, right) = (
        Rc::new(rig.local.adapt(left).unwrap()),
        rig.local.adapt(right).unwrap(),
    );
    let sent = Vec::from_iter((0..2_000_000).map(|n| (n % 251) as u8));
    let (writer, bytes) = (Rc::clone(&left), sent.clone());
    let _writing = rig.local.spawn(async move {
        writer.write_all(&bytes).await.unwrap();
        writer.get_ref().shutdown(Shutdown::Write).unwrap();
    });
    let _echoing = rig.local.spawn(async move {
        let mut buffer = [0; 5000];
        while let count @ 1.. = right.read(&mut buffer).await.unwrap() {
            right.write_all(&buffer[..count]).await.unwrap();
        }
    });
    let reading = rig.local.spawn(async move {
        let (mut all, mut buffer) = (Vec::<u8>::new(), [0; 7000]);
        while let count @ 1.. = left.read(&mut buffer).await.unwrap() {
            all.extend(&buffer[..count]);
        }
        all
    });
    assert!(rig.simulation.block_on(reading).unwrap().unwrap() == sent);
}

#[test]
fn each_task_that_waits_for_one_socket_is_woken() {
    let (rig, listener) = (Rig::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let server = Rc::new(rig.local.adapt(listener.accept().unwrap().0).unwrap());
    let readers = [(); 3].map(|()| {
        let server = Rc::clone(&server);
        (rig.local).spawn(async move { server.read(&mut [0]).await.unwrap() })
    });
    rig.advance(1);
    client.write_all(b"abc").unwrap();
    for reader in readers {
        assert_eq!(rig.simulation.block_on(reader).unwrap().unwrap(), 1);
    }
}

#[test]
fn a_short_read_hides_neither_a_datagram_nor_the_end_of_a_stream() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let (local, own) = (looper.local(), log.clone());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    client.write_all(b"abc").unwrap();
    drop(client);
    let _task = looper.local().spawn(async move {
        let (stream, _) = local.adapt(listener).unwrap().accept().await.unwrap();
        let (sender, receiver) = UnixDatagram::pair().unwrap();
        let receiver = local.adapt(receiver).unwrap();
        for _ in 0..2 {
            own.push(stream.read(&mut [0; 64]).await.unwrap());
            sender.send(b"x").unwrap();
        }
        for _ in 0..2 {
            own.push(
                receiver
                    .read_with(|it| it.recv(&mut [0; 64]))
                    .await
                    .unwrap(),
            );
        }
        local.handler().quit();
    });
    looper.run().unwrap();
    assert_eq!(log.take(), [3, 0, 1, 1]);
}

#[test]
fn an_fd_that_never_blocks_does_not_starve_other_messages() {
    let looper = Looper::new().unwrap();
    let zeroes = looper
        .local()
        .adapt(std::fs::File::open("/dev/zero").unwrap())
        .unwrap();
    let _task = looper
        .local()
        .spawn(async move { while zeroes.read(&mut [1; 8]).await.is_ok() {} });
    let handler = looper.handler();
    looper.handler().post(move || handler.quit()).unwrap();
    looper.run().unwrap();
}

#[test]
fn what_is_taken_out_of_an_adapter_can_be_adapted_again() {
    let (rig, (left, mut right)) = (Rig::new(), UnixStream::pair().unwrap());
    let left = rig
        .local
        .adapt(rig.local.adapt(left).unwrap().into_inner())
        .unwrap();
    let task = rig
        .local
        .spawn(async move { left.write_all(b"hello").await });
    rig.simulation.block_on(task).unwrap().unwrap().unwrap();
    let mut text = String::new();
    right.read_to_string(&mut text).unwrap();
    assert_eq!(text, "hello");
}

#[cfg(feature = "futures-io-0_3")]
#[test]
fn the_futures_crate_can_copy_close_and_read_lines() {
    use futures::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy};
    use futures::stream::TryStreamExt;

    let (rig, (left, right)) = (Rig::new(), UnixStream::pair().unwrap());
    let (mut left, right) = (
        rig.local.adapt(left).unwrap(),
        rig.local.adapt(right).unwrap(),
    );
    let _echoing = rig
        .local
        .spawn(async move { copy(&right, &mut &right).await });
    let lines = rig.local.spawn(async move {
        left.write_all(b"one\ntwo").await?;
        left.close().await?;
        BufReader::new(left).lines().try_collect::<Vec<_>>().await
    });
    assert_eq!(
        rig.simulation.block_on(lines).unwrap().unwrap().unwrap(),
        ["one", "two"]
    );
}
