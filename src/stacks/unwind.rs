//! From registers and a copy of the stack to return addresses, by the programs' `.eh_frame`.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use addr2line::gimli::{BaseAddresses, EhFrame, EhFrameHdr, NativeEndian, UnwindSection};
use framehop::x86_64::{CacheX86_64, UnwindRegsX86_64, UnwinderX86_64};
use framehop::{ExplicitModuleSectionInfo, FrameAddress, Module, Unwinder as _};
use object::{Object, ObjectSection};

use super::maps::{Mapping, Maps};
use super::proc::{Blocked, Process, ThreadFiles};
use crate::record::Stack;
use crate::sys::capture::{Registers, STACK_BYTES};
use crate::sys::file_map::map_program;

/// Stands for a frame pointer that is not known. Any step that needs it fails.
const UNKNOWN: u64 = u64::MAX;
/// A function that needs its frame pointer is taken to have at most this many bytes of locals.
const MAX_FRAME: u64 = 16 << 10;

type Bytes = Arc<[u8]>;

/// A file's unwind tables, each with its address in the file.
struct Tables {
    bias: u64,
    frames: (u64, Bytes),
    index: Option<(u64, Bytes)>,
}

/// A copy of the stack from `start` up.
#[derive(Clone, Copy)]
struct StackCopy<'a> {
    start: u64,
    bytes: &'a [u8],
}

impl StackCopy<'_> {
    fn word(self, address: u64) -> Option<u64> {
        let offset = usize::try_from(address.checked_sub(self.start)?).ok()?;
        Some(u64::from_ne_bytes(
            *self.bytes.get(offset..)?.first_chunk()?,
        ))
    }
}

pub(super) struct Unwinder {
    /// The process's `mem` file, where a bad address gives an error rather than a fault.
    memory: Arc<File>,
    maps: Maps<Option<Tables>>,
    unwinder: UnwinderX86_64<Bytes>,
    cache: CacheX86_64,
    /// For steps without a true frame pointer. framehop remembers a step that has failed, and would
    /// then fail at that address for good stacks too.
    guess_cache: CacheX86_64,
    scratch: Vec<u8>,
}

impl Unwinder {
    pub(super) fn new(process: Process, memory: Arc<File>) -> Self {
        Self {
            memory,
            maps: Maps::new(process),
            unwinder: UnwinderX86_64::new(),
            cache: CacheX86_64::new(),
            guess_cache: CacheX86_64::new(),
            scratch: vec![0; STACK_BYTES],
        }
    }

    /// Unwinds a thread that is asleep. It is `None` if the thread woke meanwhile.
    pub(super) fn unwind_blocked(&mut self, files: &ThreadFiles, at: Blocked) -> Option<Vec<u64>> {
        /// Most stacks are shorter than this, and reading costs by the page.
        const USUAL_BYTES: usize = 32 << 10;
        let mut bytes = std::mem::take(&mut self.scratch);
        let mut addresses = Vec::new();
        for size in [USUAL_BYTES, STACK_BYTES] {
            let len = (self.memory.read_at(&mut bytes[..size], at.registers.sp)).unwrap_or(0);
            addresses.clear();
            if self.walk(at.registers, &bytes[..len], &mut addresses) || len < size {
                break;
            }
        }
        self.scratch = bytes;
        (files.blocked().ok()? == Some(at)).then_some(addresses)
    }

    /// Unwinds a thread that is stopped, and lets it `resume` as soon as its stack has been copied.
    #[cfg(feature = "wayland-server")]
    pub(super) fn unwind_stopped(
        &mut self,
        registers: Registers,
        resume: impl FnOnce(),
    ) -> Vec<u64> {
        let mut bytes = std::mem::take(&mut self.scratch);
        let len = self.memory.read_at(&mut bytes, registers.sp).unwrap_or(0);
        resume();
        let addresses = self.unwind(registers, &bytes[..len]);
        self.scratch = bytes;
        addresses
    }

    /// An address in each function on the stack, the innermost first. For a caller it is one
    /// inside the call, since the return address may belong to the next line.
    pub(super) fn unwind(&mut self, registers: Registers, stack: &[u8]) -> Vec<u64> {
        let mut addresses = Vec::new();
        self.walk(registers, stack, &mut addresses);
        addresses
    }

    /// Returns whether it reached the thread's first function.
    fn walk(&mut self, registers: Registers, bytes: &[u8], addresses: &mut Vec<u64>) -> bool {
        let Registers { pc, sp, fp } = registers;
        let stack = StackCopy { start: sp, bytes };
        let mut registers = UnwindRegsX86_64::new(pc, sp, fp.unwrap_or(UNKNOWN));
        let mut at = FrameAddress::from_instruction_pointer(pc);
        while addresses.len() < Stack::MAX_DEPTH && self.load(at.address_for_lookup()) {
            addresses.push(at.address_for_lookup());
            let caller = match registers.bp() {
                UNKNOWN => self.step_by_guess(at, &mut registers, stack),
                _ => self.step(at, &mut registers, stack),
            };
            match caller.map(|it| it.and_then(FrameAddress::from_return_address)) {
                Ok(Some(caller)) => at = caller,
                end => return end.is_ok(),
            }
        }
        false
    }

    fn step_by_guess(
        &mut self,
        at: FrameAddress,
        registers: &mut UnwindRegsX86_64,
        stack: StackCopy<'_>,
    ) -> Result<Option<u64>, framehop::Error> {
        std::mem::swap(&mut self.cache, &mut self.guess_cache);
        let before = *registers;
        let mut caller = self.step(at, registers, stack);
        if caller.is_err()
            && let Some(found) = self.find_frame_pointer(at, before, stack)
        {
            *registers = found;
            caller = self.step(at, registers, stack);
        }
        std::mem::swap(&mut self.cache, &mut self.guess_cache);
        caller
    }

    fn step(
        &mut self,
        at: FrameAddress,
        registers: &mut UnwindRegsX86_64,
        stack: StackCopy<'_>,
    ) -> Result<Option<u64>, framehop::Error> {
        let mut read = |address| stack.word(address).ok_or(());
        (self.unwinder).unwind_frame(at, registers, &mut self.cache, &mut read)
    }

    /// The kernel does not give a blocked thread's frame pointer, so this tries each value that it
    /// could have. Old return addresses lie among a function's locals, and the right one is known
    /// by the call before it, which leads to this function. Failing that, an indirect call will do.
    fn find_frame_pointer(
        &mut self,
        at: FrameAddress,
        registers: UnwindRegsX86_64,
        stack: StackCopy<'_>,
    ) -> Option<UnwindRegsX86_64> {
        let function = self.function_around(at.address_for_lookup())?;
        let mut indirect = None;
        for pointer in (registers.sp()..registers.sp() + MAX_FRAME).step_by(8) {
            let mut candidate = registers;
            candidate.set_bp(pointer);
            let returns_to = match self.step(at, &mut { candidate }, stack) {
                Ok(Some(address)) if self.maps.contains(address) => address,
                _ => continue,
            };
            match self.callee(returns_to) {
                Callee::At(target) if function.contains(&target) => return Some(candidate),
                Callee::Unknown => indirect = indirect.or(Some(candidate)),
                _ => {}
            }
        }
        indirect
    }

    /// Decodes the x86-64 instruction that ends at a return address.
    fn callee(&self, returns_to: u64) -> Callee {
        let relative =
            |end: u64, offset| end.wrapping_add_signed(i32::from_le_bytes(offset).into());
        let through = |slot| self.read(slot).map(u64::from_ne_bytes);
        // The middle three bits of the byte after 0xff are 2 in a call.
        let is_call = |operand: u8| operand >> 3 & 7 == 2;
        let target = match self.read::<7>(returns_to - 7) {
            Some([_, _, 0xe8, offset @ ..]) => Some(relative(returns_to, offset)),
            Some([_, 0xff, 0x15, offset @ ..]) => through(relative(returns_to, offset)),
            Some(code) if code.windows(2).any(|it| it[0] == 0xff && is_call(it[1])) => {
                return Callee::Unknown;
            }
            _ => None,
        };
        let Some(target) = target else {
            return Callee::NoCall;
        };
        // A stub in the procedure linkage table jumps on, perhaps after `endbr64` and `bnd`.
        Callee::At(
            match self.read::<11>(target) {
                Some([0xff, 0x25, a, b, c, d, ..]) => through(relative(target + 6, [a, b, c, d])),
                Some([0xf3, 0x0f, 0x1e, 0xfa, 0xff, 0x25, offset @ .., _]) => {
                    through(relative(target + 10, offset))
                }
                Some([0xf3, 0x0f, 0x1e, 0xfa, 0xf2, 0xff, 0x25, offset @ ..]) => {
                    through(relative(target + 11, offset))
                }
                _ => None,
            }
            .unwrap_or(target),
        )
    }

    fn read<const N: usize>(&self, address: u64) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.memory.read_exact_at(&mut bytes, address).ok()?;
        Some(bytes)
    }

    fn function_around(&mut self, address: u64) -> Option<Range<u64>> {
        let tables = self.maps.get_or_load(address, |_| None)?.1.as_ref()?;
        let ((frames_at, frames), (index_at, index)) = (&tables.frames, tables.index.as_ref()?);
        let bases = BaseAddresses::default().set_eh_frame(*frames_at);
        let bases = bases.set_eh_frame_hdr(*index_at);
        let index = EhFrameHdr::new(index, NativeEndian).parse(&bases, 8).ok()?;
        let frames = EhFrame::new(frames, NativeEndian);
        let in_file = address.wrapping_sub(tables.bias);
        let entry =
            (index.table()?).fde_for_address(&frames, &bases, in_file, EhFrame::cie_from_offset);
        let entry = entry.ok()?;
        let start = entry.initial_address().wrapping_add(tables.bias);
        Some(start..start + entry.len())
    }

    /// Loads the tables for an address if need be, and returns whether it is in a known mapping.
    fn load(&mut self, address: u64) -> bool {
        let load = |mapping: &Mapping| {
            self.unwinder.remove_module(mapping.addresses.start);
            let tables = Tables::load(mapping, &self.memory)?;
            self.unwinder.add_module(tables.module(mapping));
            Some(tables)
        };
        self.maps.get_or_load(address, load).is_some()
    }
}

enum Callee {
    At(u64),
    /// It was called through a register.
    Unknown,
    NoCall,
}

impl Tables {
    fn load(mapping: &Mapping, memory: &File) -> Option<Self> {
        if mapping.is_vdso() {
            let Range { start, end } = mapping.addresses;
            let mut bytes = vec![0; (end - start) as usize];
            memory.read_exact_at(&mut bytes, start).ok()?;
            return Self::parse(mapping, &bytes);
        }
        Self::parse(mapping, &map_program(&mapping.path()).ok()?)
    }

    fn parse(mapping: &Mapping, bytes: &[u8]) -> Option<Self> {
        let file = object::File::parse(bytes).ok()?;
        let section = |name| {
            let section = file.section_by_name(name)?;
            Some((section.address(), section.data().ok()?.into()))
        };
        Some(Self {
            bias: mapping.bias(&file)?,
            frames: section(".eh_frame")?,
            index: section(".eh_frame_hdr"),
        })
    }

    fn module(&self, mapping: &Mapping) -> Module<Bytes> {
        let range = |(start, bytes): &(u64, Bytes)| *start..start + bytes.len() as u64;
        let sections = ExplicitModuleSectionInfo {
            eh_frame_svma: Some(range(&self.frames)),
            eh_frame: Some(self.frames.1.clone()),
            eh_frame_hdr_svma: self.index.as_ref().map(range),
            eh_frame_hdr: self.index.as_ref().map(|(_, bytes)| bytes.clone()),
            ..ExplicitModuleSectionInfo::default()
        };
        let addresses = mapping.addresses.clone();
        Module::new(mapping.name.clone(), addresses, self.bias, sections)
    }
}
