//! Colours.

/// An sRGB colour with straight (not premultiplied) alpha.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Color {
    /// Red.
    pub r: u8,
    /// Green.
    pub g: u8,
    /// Blue.
    pub b: u8,
    /// Opacity: 0 is invisible and 255 opaque.
    pub a: u8,
}

impl Color {
    /// No colour at all.
    pub const TRANSPARENT: Self = Self::rgba(0, 0, 0, 0);
    /// Opaque black.
    pub const BLACK: Self = Self::rgb(0, 0, 0);
    /// Opaque white.
    pub const WHITE: Self = Self::rgb(255, 255, 255);

    /// An opaque colour.
    pub const fn rgb(r: u8, g: u8, b: u8) -> Self {
        Self::rgba(r, g, b, 255)
    }

    /// A colour of opacity `a`.
    pub const fn rgba(r: u8, g: u8, b: u8, a: u8) -> Self {
        Self { r, g, b, a }
    }

    /// The opaque colour `0xRRGGBB`. The top byte is ignored.
    pub const fn hex(rgb: u32) -> Self {
        let [_, r, g, b] = rgb.to_be_bytes();
        Self::rgb(r, g, b)
    }

    /// This colour with another opacity.
    #[must_use]
    pub const fn with_alpha(self, a: u8) -> Self {
        Self { a, ..self }
    }

    /// The four bytes that a buffer holds for this colour: red, green and blue, each multiplied
    /// by the opacity, and then the opacity.
    pub const fn premultiplied(self) -> [u8; 4] {
        const fn scale(channel: u8, alpha: u8) -> u8 {
            ((channel as u16 * alpha as u16 + 127) / 255) as u8
        }
        let Self { r, g, b, a } = self;
        [scale(r, a), scale(g, a), scale(b, a), a]
    }

    /// Those four bytes as a buffer's word.
    pub(crate) const fn to_pixel(self) -> u32 {
        u32::from_ne_bytes(self.premultiplied())
    }
}

#[cfg(feature = "tiny-skia-0_12")]
impl From<Color> for tiny_skia::Color {
    fn from(color: Color) -> Self {
        Self::from_rgba8(color.r, color.g, color.b, color.a)
    }
}

#[cfg(feature = "tiny-skia-0_12")]
impl From<tiny_skia::Color> for Color {
    fn from(color: tiny_skia::Color) -> Self {
        let color = color.to_color_u8();
        Self::rgba(color.red(), color.green(), color.blue(), color.alpha())
    }
}

/// An anti-aliased paint of one colour.
#[cfg(feature = "tiny-skia-0_12")]
impl From<Color> for tiny_skia::Paint<'static> {
    fn from(color: Color) -> Self {
        let mut paint = Self::default();
        paint.set_color(color.into());
        paint
    }
}
