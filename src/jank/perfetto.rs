//! The part of Perfetto's trace schema that is written or read. The field numbers are Perfetto's.

use prost::Message;

/// A file is any number of these, end to end.
#[derive(Message)]
struct Trace {
    #[prost(message, optional, tag = "1")]
    packet: Option<Packet>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Packet {
    #[prost(uint64, optional, tag = "8")]
    pub(super) timestamp: Option<u64>,
    #[prost(uint32, tag = "10")]
    pub(super) sequence: u32,
    #[prost(message, optional, tag = "11")]
    pub(super) event: Option<Event>,
    #[prost(message, optional, tag = "12")]
    pub(super) interned: Option<Interned>,
    #[prost(uint32, optional, tag = "13")]
    pub(super) flags: Option<u32>,
    #[prost(message, optional, tag = "66")]
    pub(super) sample: Option<PerfSample>,
    #[prost(message, optional, tag = "60")]
    pub(super) track: Option<Track>,
    #[prost(message, optional, tag = "76")]
    pub(super) timeline: Option<TimelineEvent>,
}

impl Packet {
    pub(super) fn append_to(self, out: &mut Vec<u8>) {
        // Perfetto discards track events that have no sequence.
        let packet = Some(Self {
            sequence: self.sequence.max(1),
            ..self
        });
        Trace { packet }.encode_raw(out);
    }
}

/// The little that a reader needs of a packet. The rest is skipped without being parsed.
#[derive(Clone, PartialEq, Message)]
pub(super) struct ReadPacket {
    #[prost(uint64, optional, tag = "8")]
    pub(super) timestamp: Option<u64>,
    #[prost(message, optional, tag = "12")]
    interned: Option<InternedTexts>,
    #[prost(bytes = "vec", optional, tag = "50")]
    pub(super) deflated: Option<Vec<u8>>,
    #[prost(message, optional, tag = "76")]
    pub(super) timeline: Option<TimelineEvent>,
    #[prost(bytes = "vec", optional, tag = "133")]
    pub(super) zstd: Option<Vec<u8>>,
}

/// A trace of ours holds its recording too, so that it reads back with nothing lost. Each part is
/// an interned string with this id, on a sequence of its own. Perfetto forgets each at the next.
const RECORDING_ID: u64 = u32::from_be_bytes(*b"floo") as u64;
const RECORDING_SEQUENCE: u32 = 3;

impl Packet {
    /// A packet with the next lines of the recording.
    pub(super) fn with_recording(text: Vec<u8>) -> Self {
        let id = RECORDING_ID;
        Self {
            sequence: RECORDING_SEQUENCE,
            flags: Some(flags::FORGETS_INTERNED),
            interned: Some(Interned {
                texts: vec![InternedBytes { id, text }],
                ..Interned::default()
            }),
            ..Self::default()
        }
    }
}

impl ReadPacket {
    pub(super) fn into_recording(self) -> Option<Vec<u8>> {
        let text = self.interned?.texts.pop()?;
        (text.id == RECORDING_ID).then_some(text.text)
    }
}

#[derive(Clone, PartialEq, Message)]
struct InternedTexts {
    #[prost(message, repeated, tag = "29")]
    texts: Vec<InternedBytes>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct InternedBytes {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(bytes = "vec", tag = "2")]
    text: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Track {
    #[prost(uint64, tag = "1")]
    pub(super) uuid: u64,
    #[prost(string, tag = "2")]
    pub(super) name: String,
    #[prost(message, optional, tag = "3")]
    pub(super) process: Option<Process>,
    #[prost(message, optional, tag = "4")]
    pub(super) thread: Option<Thread>,
    #[prost(uint64, optional, tag = "5")]
    pub(super) parent: Option<u64>,
    #[prost(message, optional, tag = "8")]
    pub(super) counter: Option<Counter>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Process {
    #[prost(int32, tag = "1")]
    pub(super) pid: i32,
    #[prost(string, tag = "6")]
    pub(super) name: String,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Thread {
    #[prost(int32, tag = "1")]
    pub(super) pid: i32,
    #[prost(int32, tag = "2")]
    pub(super) tid: i32,
    #[prost(string, tag = "5")]
    pub(super) name: String,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Counter {}

/// Values of [`Event::kind`].
pub(super) mod event {
    pub const BEGIN: i32 = 1;
    pub const END: i32 = 2;
    pub const INSTANT: i32 = 3;
    pub const COUNTER: i32 = 4;
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Event {
    #[prost(message, repeated, tag = "4")]
    pub(super) annotations: Vec<Annotation>,
    #[prost(int32, tag = "9")]
    pub(super) kind: i32,
    #[prost(uint64, tag = "11")]
    pub(super) track: u64,
    #[prost(string, tag = "23")]
    pub(super) name: String,
    #[prost(int64, optional, tag = "30")]
    pub(super) value: Option<i64>,
    #[prost(fixed64, optional, tag = "47")]
    pub(super) flow: Option<u64>,
    #[prost(fixed64, optional, tag = "48")]
    pub(super) ending_flow: Option<u64>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Annotation {
    #[prost(double, optional, tag = "5")]
    pub(super) number: Option<f64>,
    #[prost(string, optional, tag = "6")]
    pub(super) text: Option<String>,
    #[prost(string, tag = "10")]
    pub(super) name: String,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct TimelineEvent {
    #[prost(message, optional, tag = "1")]
    pub(super) expected_display: Option<DisplayFrame>,
    #[prost(message, optional, tag = "2")]
    pub(super) actual_display: Option<DisplayFrame>,
    #[prost(message, optional, tag = "3")]
    pub(super) expected_surface: Option<SurfaceFrame>,
    #[prost(message, optional, tag = "4")]
    pub(super) actual_surface: Option<SurfaceFrame>,
    #[prost(message, optional, tag = "5")]
    pub(super) end: Option<FrameEnd>,
}

/// An expected frame has only the fields that are not optional.
#[derive(Clone, PartialEq, Message)]
pub(super) struct DisplayFrame {
    #[prost(uint64, tag = "1")]
    pub(super) cookie: u64,
    #[prost(uint64, tag = "2")]
    pub(super) token: u64,
    #[prost(int32, tag = "3")]
    pub(super) pid: i32,
    #[prost(int32, optional, tag = "4")]
    pub(super) present: Option<i32>,
    #[prost(bool, optional, tag = "5")]
    pub(super) on_time_finish: Option<bool>,
    #[prost(int32, optional, tag = "7")]
    pub(super) jank: Option<i32>,
    #[prost(int32, optional, tag = "8")]
    pub(super) prediction: Option<i32>,
}

/// An expected frame has only the fields that are not optional.
#[derive(Clone, PartialEq, Message)]
pub(super) struct SurfaceFrame {
    #[prost(uint64, tag = "1")]
    pub(super) cookie: u64,
    #[prost(uint64, tag = "2")]
    pub(super) token: u64,
    #[prost(uint64, tag = "3")]
    pub(super) display_token: u64,
    #[prost(int32, tag = "4")]
    pub(super) pid: i32,
    #[prost(string, tag = "5")]
    pub(super) layer: String,
    #[prost(int32, optional, tag = "6")]
    pub(super) present: Option<i32>,
    #[prost(bool, optional, tag = "7")]
    pub(super) on_time_finish: Option<bool>,
    #[prost(int32, optional, tag = "9")]
    pub(super) jank: Option<i32>,
    #[prost(int32, optional, tag = "10")]
    pub(super) prediction: Option<i32>,
    #[prost(bool, optional, tag = "11")]
    pub(super) is_buffer: Option<bool>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct FrameEnd {
    #[prost(uint64, tag = "1")]
    pub(super) cookie: u64,
}

/// Values of a frame's `present`.
pub(super) mod present {
    pub const ON_TIME: i32 = 1;
    pub const LATE: i32 = 2;
    pub const DROPPED: i32 = 4;
}

/// Bits of a frame's `jank`.
pub(super) mod jank {
    pub const NONE: i32 = 1;
    pub const COMPOSITOR_SCHEDULING: i32 = 2;
    pub const PREDICTION_ERROR: i32 = 4;
    pub const DISPLAY: i32 = 8;
    pub const COMPOSITOR_DEADLINE: i32 = 16;
    pub const COMPOSITOR_GPU: i32 = 32;
    pub const APP_DEADLINE: i32 = 64;
    pub const STUFFING: i32 = 128;
    pub const UNKNOWN: i32 = 256;
    pub const COMPOSITOR_STUFFING: i32 = 512;
    pub const DROPPED: i32 = 1024;
}

pub(super) const PREDICTION_VALID: i32 = 1;
pub(super) const PREDICTION_UNKNOWN: i32 = 3;

/// Values of [`Packet::flags`].
pub(super) mod flags {
    pub const FORGETS_INTERNED: u32 = 1;
    pub const NEEDS_INTERNED: u32 = 2;
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct PerfSample {
    #[prost(uint32, optional, tag = "1")]
    pub(super) cpu: Option<u32>,
    #[prost(uint32, tag = "2")]
    pub(super) pid: u32,
    #[prost(uint32, tag = "3")]
    pub(super) tid: u32,
    #[prost(uint64, tag = "4")]
    pub(super) callstack: u64,
}

/// What later packets of a sequence know by number. The numbers count from 1.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Interned {
    #[prost(message, repeated, tag = "5")]
    pub(super) functions: Vec<InternedString>,
    #[prost(message, repeated, tag = "6")]
    pub(super) frames: Vec<StackFrame>,
    #[prost(message, repeated, tag = "7")]
    pub(super) callstacks: Vec<Callstack>,
    #[prost(message, repeated, tag = "16")]
    pub(super) build_ids: Vec<InternedString>,
    #[prost(message, repeated, tag = "17")]
    pub(super) mapping_paths: Vec<InternedString>,
    #[prost(message, repeated, tag = "19")]
    pub(super) mappings: Vec<Mapping>,
    #[prost(message, repeated, tag = "29")]
    pub(super) texts: Vec<InternedBytes>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct InternedString {
    #[prost(uint64, tag = "1")]
    pub(super) id: u64,
    #[prost(string, tag = "2")]
    pub(super) text: String,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct StackFrame {
    #[prost(uint64, tag = "1")]
    pub(super) id: u64,
    #[prost(uint64, tag = "2")]
    pub(super) function: u64,
    #[prost(uint64, tag = "3")]
    pub(super) mapping: u64,
    #[prost(uint64, tag = "4")]
    pub(super) address: u64,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Callstack {
    #[prost(uint64, tag = "1")]
    pub(super) id: u64,
    /// The outermost first.
    #[prost(uint64, repeated, packed = "false", tag = "2")]
    pub(super) frames: Vec<u64>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Mapping {
    #[prost(uint64, tag = "1")]
    pub(super) id: u64,
    #[prost(uint64, tag = "2")]
    pub(super) build_id: u64,
    #[prost(uint64, tag = "7")]
    pub(super) path: u64,
}
