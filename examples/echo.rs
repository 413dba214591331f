//! A TCP echo server that ends cleanly on Ctrl-C or SIGTERM: `cargo run --example echo [ADDRESS]`.

use std::error::Error;
use std::io;
use std::net::{TcpListener, TcpStream};

use frameloop::looper::{Async, Looper, Repeat, Signal};

async fn echo(stream: Async<TcpStream>) -> io::Result<()> {
    let mut buffer = [0; 4096];
    while let count @ 1.. = stream.read(&mut buffer).await? {
        stream.write_all(&buffer[..count]).await?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:7007".into());
    let looper = Looper::new()?;
    let (local, handler) = (looper.local(), looper.handler());
    let _stop = local.on_signal(&[Signal::INT, Signal::TERM], move |_| {
        handler.quit_safely();
        Repeat::Stop
    })?;
    let listener = local.adapt(TcpListener::bind(address)?)?;
    println!("listening on {}", listener.get_ref().local_addr()?);
    let _server = looper.local().spawn(async move {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => local.spawn(echo(stream)).detach(),
                // It may be out of fds, until a connection ends.
                Err(_) => local.sleep(std::time::Duration::from_millis(100)).await,
            }
        }
    });
    // Dropping the looper drops each task, and so closes its connection.
    Ok(looper.run()?)
}
