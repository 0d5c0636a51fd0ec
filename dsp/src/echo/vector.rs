//! The choice of vector instructions, made once at run time.

use std::fmt;

/// A set of instructions that this processor has and the canceller can run on.
#[derive(Clone, Copy, Debug)]
pub struct VectorPath(pub(crate) Unit);

/// Holding one of `pulp`'s tokens proves that the processor has its instructions.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Unit {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Portable,
}

impl VectorPath {
    /// Plain Rust, which every processor runs.
    pub const PORTABLE: Self = Self(Unit::Portable);

    /// Every path this processor can run, the fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let units = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Unit::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Unit::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Unit::Neon),
            Some(Unit::Portable),
        ];
        units.into_iter().flatten().map(Self)
    }

    /// The fastest path this processor can run.
    pub fn best() -> Self {
        Self::available().next().unwrap_or(Self::PORTABLE)
    }

    /// `avx512`, `avx2`, `neon` or `portable`.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Unit::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Unit::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Unit::Neon(_) => "neon",
            Unit::Portable => "portable",
        }
    }

    /// Roughly how many multiply-adds the kernels do in a microsecond, for rationing work
    /// without a clock.
    pub(super) fn products_per_us(self) -> usize {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Unit::Avx512(_) => 30_000,
            #[cfg(target_arch = "x86_64")]
            Unit::Avx2(_) => 20_000,
            #[cfg(target_arch = "aarch64")]
            Unit::Neon(_) => 8_000,
            Unit::Portable => 4_000,
        }
    }
}

impl Default for VectorPath {
    fn default() -> Self {
        Self::best()
    }
}

impl PartialEq for VectorPath {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for VectorPath {}

impl fmt::Display for VectorPath {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(self.name())
    }
}

/// A vector path that is unknown, or that this processor lacks.
#[derive(Debug, thiserror::Error)]
#[error("this processor cannot run {0:?}; choose from {names}", names = available_names())]
pub struct UnavailablePath(String);

fn available_names() -> String {
    VectorPath::available().map(VectorPath::name).collect::<Vec<_>>().join(", ")
}

impl std::str::FromStr for VectorPath {
    type Err = UnavailablePath;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::available().find(|path| path.name() == name).ok_or(UnavailablePath(name.to_owned()))
    }
}

/// Compiles `body` once for each path and runs the one chosen. Only code that is inlined into
/// `body` gains the wider instructions, hence the `#[inline(always)]` on what it calls.
macro_rules! vectorised {
    ($path:expr, |$simd:pat_param| $body:expr) => {{
        use $crate::echo::vector::Unit;
        match $path.0 {
            #[cfg(target_arch = "x86_64")]
            Unit::Avx512(unit) => vectorised!(@on unit, $simd, $body),
            #[cfg(target_arch = "x86_64")]
            Unit::Avx2(unit) => vectorised!(@on unit, $simd, $body),
            #[cfg(target_arch = "aarch64")]
            Unit::Neon(unit) => vectorised!(@on unit, $simd, $body),
            Unit::Portable => vectorised!(@on pulp::Scalar128b, $simd, $body),
        }
    }};
    (@on $unit:expr, $simd:pat_param, $body:expr) => {
        pulp::Simd::vectorize($unit, #[inline(always)] || {
            let $simd = $unit;
            $body
        })
    };
}
pub(crate) use vectorised;

/// Working memory that starts on a cache line, so that vectors do not straddle two.
#[derive(Clone)]
pub(super) struct Aligned(Box<[Line]>);

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Line([f32; 16]);

impl Aligned {
    /// At least `len` zeros.
    pub fn zeroed(len: usize) -> Self {
        Self(vec![Line([0.0; 16]); len.div_ceil(16)].into())
    }
}

impl std::ops::Deref for Aligned {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        bytemuck::cast_slice(&self.0)
    }
}

impl std::ops::DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}
