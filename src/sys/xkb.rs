//! Keymaps, through libxkbcommon, which is loaded at run time.

use std::ffi::{CStr, CString};
use std::ptr::{self, NonNull};
use std::{fmt, io, slice};

use xkbcommon_dl::{
    XkbCommon, xkb_context, xkb_context_flags, xkb_key_direction, xkb_keymap,
    xkb_keymap_compile_flags, xkb_keymap_format, xkb_rule_names, xkb_state, xkb_state_component,
    xkbcommon_option,
};

/// A key's code in a keymap is this much more than Linux's code for it.
pub(crate) const CODE_OFFSET: u32 = 8;
const NO_FLAGS: xkb_keymap_compile_flags = xkb_keymap_compile_flags::XKB_KEYMAP_COMPILE_NO_FLAGS;
const TEXT: xkb_keymap_format = xkb_keymap_format::XKB_KEYMAP_FORMAT_TEXT_V1;

pub(crate) struct Keymap(&'static XkbCommon, NonNull<xkb_keymap>);

impl Keymap {
    /// `names` are the model, the layout, the variant and the options. An empty one is the default.
    pub(crate) fn from_names(names: [&str; 4]) -> io::Result<Self> {
        let names = names.map(|name| CString::new(name).unwrap_or_default());
        let [model, layout, variant, options] = names.each_ref().map(|it| {
            if it.is_empty() {
                ptr::null()
            } else {
                it.as_ptr()
            }
        });
        let rules = ptr::null();
        let names = xkb_rule_names {
            rules,
            model,
            layout,
            variant,
            options,
        };
        // SAFETY: the context is live, and each name is null or a string that outlives the call.
        Self::compile(|xkb, context| unsafe {
            (xkb.xkb_keymap_new_from_names)(context, &names, NO_FLAGS)
        })
    }

    fn compile(
        make: impl FnOnce(&XkbCommon, *mut xkb_context) -> *mut xkb_keymap,
    ) -> io::Result<Self> {
        let missing = "libxkbcommon.so.0 is missing (Debian's libxkbcommon0)";
        let xkb = xkbcommon_option().ok_or_else(|| io::Error::other(missing))?;
        let failed = || io::Error::other("no keymap can be compiled (Debian's xkb-data has them)");
        // SAFETY: the call takes no pointer.
        let context = unsafe { (xkb.xkb_context_new)(xkb_context_flags::XKB_CONTEXT_NO_FLAGS) };
        let keymap = make(xkb, NonNull::new(context).ok_or_else(failed)?.as_ptr());
        // SAFETY: this gives up the one reference that was made here. A keymap has its own.
        unsafe { (xkb.xkb_context_unref)(context) };
        Ok(Self(xkb, NonNull::new(keymap).ok_or_else(failed)?))
    }

    pub(crate) fn text(&self) -> io::Result<String> {
        // SAFETY: the keymap is live. The result is null, or a string from `malloc` that is ours.
        unsafe {
            let text = (self.0.xkb_keymap_get_as_string)(self.1.as_ptr(), TEXT);
            if text.is_null() {
                return Err(io::ErrorKind::OutOfMemory.into());
            }
            let copy = CStr::from_ptr(text).to_string_lossy().into_owned();
            libc::free(text.cast_mut().cast());
            Ok(copy)
        }
    }

    /// What the key with Linux's `code` types at a level of the first layout.
    pub(crate) fn character(&self, code: u32, level: u32) -> Option<char> {
        let (keymap, mut symbols) = (self.1.as_ptr(), ptr::null());
        // SAFETY: the keymap is live, and owns the `count` symbols that the call points to.
        let symbol = unsafe {
            let count = (self.0.xkb_keymap_key_get_syms_by_level)(
                keymap,
                code + CODE_OFFSET,
                0,
                level,
                &mut symbols,
            );
            (count == 1)
                .then(|| (self.0.xkb_keysym_to_utf32)(slice::from_raw_parts(symbols, 1)[0]))?
        };
        char::from_u32(symbol).filter(|&it| it != '\0')
    }
}

impl Drop for Keymap {
    fn drop(&mut self) {
        // SAFETY: this gives up the one reference that this value has.
        unsafe { (self.0.xkb_keymap_unref)(self.1.as_ptr()) };
    }
}

/// Follows the keys that are pressed, to tell which modifiers are in effect.
pub(crate) struct State(&'static XkbCommon, NonNull<xkb_state>);

impl State {
    pub(crate) fn new(keymap: &str) -> Option<Self> {
        let text = CString::new(keymap).ok()?;
        // SAFETY: the context is live, and the string outlives the call.
        let keymap = Keymap::compile(|xkb, context| unsafe {
            (xkb.xkb_keymap_new_from_string)(context, text.as_ptr(), TEXT, NO_FLAGS)
        });
        Self::of(&keymap.ok()?)
    }

    pub(crate) fn of(keymap: &Keymap) -> Option<Self> {
        // SAFETY: the keymap is live, and the state takes a reference of its own to it.
        let state = unsafe { (keymap.0.xkb_state_new)(keymap.1.as_ptr()) };
        Some(Self(keymap.0, NonNull::new(state)?))
    }

    /// What the key with Linux's `code` types now. Ctrl does not change that.
    pub(crate) fn character(&self, code: u32) -> Option<char> {
        // SAFETY: the call takes no pointer.
        char::from_u32(unsafe { (self.0.xkb_keysym_to_utf32)(self.symbol(code)) })
    }

    /// That key's symbol.
    pub(crate) fn symbol(&self, code: u32) -> u32 {
        // SAFETY: the state is live, and the call gives no symbol for a code that the keymap lacks.
        unsafe {
            (self.0.xkb_state_key_get_one_sym)(self.1.as_ptr(), code.saturating_add(CODE_OFFSET))
        }
    }

    /// Returns the [modifiers](Self::modifiers) after that.
    pub(crate) fn update(&mut self, code: u32, is_pressed: bool) -> [u32; 4] {
        let direction = match is_pressed {
            true => xkb_key_direction::XKB_KEY_DOWN,
            false => xkb_key_direction::XKB_KEY_UP,
        };
        // SAFETY: the state is live, and the call ignores a code that the keymap lacks.
        unsafe {
            (self.0.xkb_state_update_key)(
                self.1.as_ptr(),
                code.saturating_add(CODE_OFFSET),
                direction,
            )
        };
        self.modifiers()
    }

    /// The held, latched and locked modifiers, and the layout.
    pub(crate) fn modifiers(&self) -> [u32; 4] {
        use xkb_state_component as Part;
        let (xkb, state) = (self.0, self.1.as_ptr());
        // SAFETY: the state is live.
        unsafe {
            [
                (xkb.xkb_state_serialize_mods)(state, Part::XKB_STATE_MODS_DEPRESSED),
                (xkb.xkb_state_serialize_mods)(state, Part::XKB_STATE_MODS_LATCHED),
                (xkb.xkb_state_serialize_mods)(state, Part::XKB_STATE_MODS_LOCKED),
                (xkb.xkb_state_serialize_layout)(state, Part::XKB_STATE_LAYOUT_EFFECTIVE),
            ]
        }
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: this gives up the one reference that this value has.
        unsafe { (self.0.xkb_state_unref)(self.1.as_ptr()) };
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("State").field(&self.modifiers()).finish()
    }
}
