//! The layout of each of the library's types that crosses a link.

use super::codec::{Wire, converted, enums, structs};
use super::{Parcel, Reader};
use crate::binder::link::Fault;
use crate::compositor::window::{
    Edge, Insets, Permit, Role, TaskId, WindowAttributes, WindowId, WindowKind, WindowState,
};
use crate::compositor::{Change, Control, DisplayState, Event, LayerKey, Stream, Timing};
use crate::geometry::{Color, Point, Rect, Size};
use crate::input::{
    Button, Cursor, InputEvent, Key, KeyEvent, Modifiers, Pointer, PointerAction, PointerEvent,
    Position, Sample, TextAction, TextEvent, WheelDelta, WheelEvent,
};
use crate::record::{CallbackKind, Composition, FrameRecord, Shown, Site, SpanRecord, Work};
use crate::render::Property;
use crate::vsync::Pacing;

converted! {
    LayerKey as u64: |key| key.0, LayerKey;
    Rect as [i32; 4]:
        |rect| [rect.left(), rect.top(), rect.right(), rect.bottom()],
        |[left, top, right, bottom]| Rect::from_edges(left, top, right, bottom);
}

impl Wire for Site {
    fn put(&self, parcel: &mut Parcel) {
        parcel.write(&(self.file(), self.line(), self.label()));
    }

    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
        let (file, line, label) = parcel.read()?;
        Ok(Self::new(file, line, label))
    }
}

impl Wire for SpanRecord {
    fn put(&self, parcel: &mut Parcel) {
        let end = if self.calls > 1 {
            self.start + self.held
        } else {
            self.end
        };
        self.site.put(parcel);
        (self.start, end).put(parcel);
    }

    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
        let (site, (start, end)) = Wire::take(parcel)?;
        Ok(Self::new(site, start, end))
    }
}

// From an app.
structs! {
    Point { x, y }
    Size { width, height }
    Color { r, g, b, a }
    Work { kind, site, start, end, calls, held, blocked, preempted }
    FrameRecord {
        source, number, period, divisor, requested, due, deadline, expected_present,
        desired_present, woke, phases, queued, ended, gpu_done, latched, composed, presented,
        present_measured, dropped, input, queue_depth, buffer_wait, wake_preempted,
        compositor_preempted, work, spans;
        but not samples, notes, inferred, stated
    }
}

enums! {
    Stream { 0 App, 1 Surface(layer) }
    Timing { 0 Now, 1 InTurn, 2 Vsync(time), 3 NotBefore(time) }
    Change {
        0 Create, 1 Remove, 2 Parent(parent), 3 Set(property), 4 Damage(rect), 5 Touchable(on),
        6 Focusable(on), 7 TakeFocus, 8 Cursor(cursor), 9 TextInput(caret), 10 Window(attributes),
        11 Drawn(serial);
        but not Self::Buffer { .. } | Self::TouchRegion(_) | Self::FollowHover
    }
    Property {
        0 Position(point), 1 Z(z), 2 Alpha(alpha), 3 Crop(rect), 4 Visible(on), 5 Size(size),
        6 Scale(scale), 7 Color(color), 8 Opaque(on), 9 GroupAlpha(alpha), 10 CornerRadius(radius);
        but not Self::Parent(_)
    }
    Cursor {
        0 Arrow, 1 Hidden, 2 Hand, 3 Text, 4 Crosshair, 5 Grab, 6 Grabbing, 7 ResizeHorizontal,
        8 ResizeVertical, 9 Wait, 10 NotAllowed,
    }
    Control {
        0 InputHandled(serial), 1 Running(callback), 2 Title(title), 3 Fullscreen(on),
        4 Pacing(pacing), 5 DamageFlash(on), 6 Close, 7 RunningAt(callback, stack),
    }
    Pacing { 0 Adaptive, 1 LowLatency, 2 Fixed }
    CallbackKind {
        0 Message, 1 Idle, 2 Watch, 3 Frame, 4 Input, 5 Animation, 6 Traversal, 7 Commit,
    }
}

// From the compositor.
structs! {
    DisplayState { size, scale, visible, focused }
    Shown { presented, measured, replaced, hidden, composition }
    Composition { due, expected_present, period, latched, composed, preempted }
    Position { x, y }
    Modifiers { shift, control, alt, logo }
    Sample { time, position }
    PointerEvent { time, pointer, action, position, display_position, modifiers, history }
    WheelEvent { time, position, delta, modifiers }
    KeyEvent { time, key, code, pressed, repeat, modifiers }
    TextEvent { time, action, text, cursor }
}

enums! {
    Event {
        0 Display(display), 1 Input { serial, layer, event }, 2 Focus { layer, focused },
        3 CloseRequested, 4 Probe, 5 Released(buffer), 6 Feedback { stream, frame, shown },
        7 SurfaceVisible { layer, visible }, 8 Configure { window, serial, state },
        9 WindowClosed(window, refusal);
        but not Self::Closed(_)
    }
    InputEvent { 0 Pointer(event), 1 Wheel(event), 2 Key(event), 3 Text(event) }
    Pointer { 0 Mouse, 1 Touch(finger) }
    PointerAction { 0 Down(button), 1 Up(button), 2 Move, 3 Leave, 4 Cancel }
    Button { 0 Primary, 1 Secondary, 2 Middle, 3 Back, 4 Forward, 5 Other(number) }
    WheelDelta { 0 Lines(x, y), 1 Pixels(x, y) }
    TextAction { 0 Commit, 1 Preedit }
    Key {
        0 Character(character), 1 Escape, 2 Enter, 3 Tab, 4 Backspace, 5 Delete, 6 Insert, 7 Left,
        8 Right, 9 Up, 10 Down, 11 Home, 12 End, 13 PageUp, 14 PageDown, 15 Shift, 16 Control,
        17 Alt, 18 Logo, 19 Function(number), 20 Other,
    }
}

// Of windows.
converted! {
    WindowId as u64: |id| id.0, WindowId;
    TaskId as u64: |id| id.0, TaskId;
    Permit as u64: |permit| permit.0, Permit;
    Box<WindowAttributes> as WindowAttributes: |it| (**it).clone(), Box::new;
}

structs! {
    WindowAttributes { role, parent, task, permit, title }
    Role { kind, rect, edge, is_modal, is_focusable, is_edge_to_edge, is_hidden, dim }
    WindowState { id, bounds, insets, scale, visible, focused }
    Insets { left, top, right, bottom }
}

enums! {
    WindowKind { 0 Wallpaper, 1 App, 2 Panel, 3 Dialog, 4 Overlay, 5 SystemDialog, 6 Bar, 7 Toast }
    Edge { 0 Left, 1 Top, 2 Right, 3 Bottom }
}
