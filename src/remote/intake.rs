//! Turns an app's messages back into the requests that the compositor takes from any app.

use super::buffers::Buffers;
use super::wire::{Details, Item, MAX_ITEMS, MAX_NAME, Reader, Wire};
use crate::binder::link::Fault;
use crate::compositor::{Change, Control, Request};
use crate::record::{FrameRecord, NumberedStacks};

/// What an app's earlier messages have said of its records.
#[derive(Debug, Default)]
pub(super) struct Records {
    stacks: NumberedStacks,
    details: Option<Details>,
}

/// The points of an item, roughly by the work that it causes.
fn item_points(item: &Item) -> u32 {
    match item {
        Item::Change(.., Change::Window(_)) => 256,
        Item::Change(..) | Item::Show(..) => 1,
        Item::Commit(..) | Item::Control(Control::InputHandled(_) | Control::Running(_)) => 8,
        Item::Forget(_) | Item::Record(_) | Item::Details(_) => 16,
        Item::Share(..) | Item::Control(Control::RunningAt(..)) => 32,
        // These reach the window system, or every app.
        Item::Control(_) => 256,
    }
}

/// Reads the call with which an app joins.
pub(super) fn name<'a>(parcel: &mut Reader<'a>) -> Result<&'a str, Fault> {
    let name: &str = parcel.read()?;
    parcel.finish()?;
    match name.len() {
        ..=MAX_NAME => Ok(name),
        len => Err(format!("an app's name has {len} bytes, and the limit is {MAX_NAME}").into()),
    }
}

/// Reads a message, and returns the points that its items cost.
pub(super) fn message(
    parcel: &mut Reader<'_>,
    version: u32,
    buffers: &mut Buffers,
    records: &mut Records,
    forward: impl Fn(Request),
    on_record: impl Fn(&FrameRecord),
) -> Result<u32, Fault> {
    let change = |stream, layer, change| {
        forward(Request::Change {
            stream,
            layer,
            change,
        });
    };
    let (mut items, mut points) = (0, 0);
    while !parcel.is_empty() {
        items += 1;
        if items > MAX_ITEMS {
            return Err(format!("a message has more than {MAX_ITEMS} items").into());
        }
        let item = Item::take(parcel)?;
        if item.version() > version {
            return Err(
                format!("a packet is malformed: version {version} has no such item").into(),
            );
        }
        points += item_points(&item);
        match item {
            Item::Change(stream, layer, what) => change(stream, layer, what),
            Item::Show(stream, layer, id) => {
                let pixels = buffers.get(id)?;
                change(stream, layer, Change::Buffer { id, pixels });
            }
            Item::Commit(stream, timing, frame) => forward(Request::Commit {
                stream,
                timing,
                frame,
            }),
            Item::Control(control) => forward(Request::Control(control)),
            Item::Share(id, size) => buffers.share(id, size, parcel.read_fd()?)?,
            Item::Forget(id) => buffers.forget(id)?,
            Item::Details(details) => records.details = Some(details),
            Item::Record(mut record) => {
                if let Some(details) = records.details.take() {
                    details.add_to(&mut record, &mut records.stacks);
                }
                on_record(&record);
            }
        }
    }
    Ok(points)
}
