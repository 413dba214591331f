//! A TCP echo server with a task for each connection.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use frameloop::looper::Looper;
use rustix::time::ClockId;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::loops::tokio_runtime;
use crate::race::{Race, cpu_time, nanos_each};
use crate::watches::make_room;

const CONNECTIONS: usize = 500;
const ROUNDS: usize = 40;

/// Each server returns the CPU time from its last connection's start until all have ended.
fn ours(listener: TcpListener) -> Duration {
    let looper = Looper::new().unwrap();
    let (local, (result, elapsed)) = (looper.local(), std::sync::mpsc::channel());
    let listener = local.adapt(listener).unwrap();
    let _server = looper.local().spawn(async move {
        let mut tasks = Vec::new();
        for _ in 0..CONNECTIONS {
            let (stream, _) = listener.accept().await.unwrap();
            tasks.push(local.spawn(async move {
                let mut buffer = [0; 1024];
                while let count @ 1.. = stream.read(&mut buffer).await.unwrap() {
                    stream.write_all(&buffer[..count]).await.unwrap();
                }
                stream
            }));
        }
        let (start, mut streams) = (cpu_time(ClockId::ThreadCPUTime), Vec::new());
        for task in tasks {
            streams.push(task.await.unwrap());
        }
        result
            .send(cpu_time(ClockId::ThreadCPUTime) - start)
            .unwrap();
        local.handler().quit();
    });
    looper.run().unwrap();
    elapsed.recv().unwrap()
}

fn tokio(listener: TcpListener) -> Duration {
    listener.set_nonblocking(true).unwrap();
    tokio_runtime().block_on(async {
        let listener = tokio::net::TcpListener::from_std(listener).unwrap();
        let mut tasks = Vec::new();
        for _ in 0..CONNECTIONS {
            let (mut stream, _) = listener.accept().await.unwrap();
            tasks.push(tokio::spawn(async move {
                let mut buffer = [0; 1024];
                while let count @ 1.. = stream.read(&mut buffer).await.unwrap() {
                    stream.write_all(&buffer[..count]).await.unwrap();
                }
                stream
            }));
        }
        let (start, mut streams) = (cpu_time(ClockId::ThreadCPUTime), Vec::new());
        for task in tasks {
            streams.push(task.await.unwrap());
        }
        cpu_time(ClockId::ThreadCPUTime) - start
    })
}

/// In each round, every connection sends 64 bytes and then reads them back.
fn cost(server: fn(TcpListener) -> Duration) -> f64 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    rustix::net::listen(&listener, CONNECTIONS as i32).unwrap();
    let address = listener.local_addr().unwrap();
    let server = thread::spawn(move || server(listener));
    let streams = Vec::from_iter((0..CONNECTIONS).map(|_| TcpStream::connect(address).unwrap()));
    for round in 0..ROUNDS {
        let (sent, mut echoed) = ([round as u8; 64], [0; 64]);
        (streams.iter()).for_each(|mut it| it.write_all(&sent).unwrap());
        for mut stream in &streams {
            stream.read_exact(&mut echoed).unwrap();
            assert_eq!(echoed, sent);
        }
    }
    drop(streams);
    nanos_each(server.join().unwrap(), CONNECTIONS * ROUNDS)
}

pub fn against_tokio(row: &str) {
    if make_room(row, CONNECTIONS) {
        let servers: [(_, fn(_) -> _); _] = [("frameloop", ours), ("tokio", tokio)];
        Race::print_named(row, servers, cost, "ns of the server's CPU an echo");
    }
}
