//! Declarations that would otherwise be repeated for each type.

/// Declares an enum for one of IANA's registries. Each row gives a code point, its variant, its name,
/// its documentation and any feature that it needs.
macro_rules! registry {
    (
        $(#[$about:meta])* pub enum $enum:ident, with $name_vis:vis fn name;
        $($code:literal $variant:ident $name:literal $doc:literal $(needs $feature:literal)?;)*
    ) => {
        $(#[$about])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $enum {$(
            #[doc = concat!($doc $(, " Needs the feature `", $feature, "`.")?)]
            $(#[cfg(feature = $feature)])?
            $variant,
        )*}

        impl $enum {
            /// Every value in this build, most preferred first.
            pub const ALL: &[Self] = &[$($(#[cfg(feature = $feature)])? Self::$variant,)*];

            /// The number on the wire.
            pub fn code(self) -> u16 {
                match self { $($(#[cfg(feature = $feature)])? Self::$variant => $code,)* }
            }

            /// The value with this number on the wire, if this build has it.
            pub fn from_code(code: u16) -> Option<Self> {
                match code {
                    $($(#[cfg(feature = $feature)])? $code => Some(Self::$variant),)*
                    _ => None,
                }
            }

            /// The name in IANA's registry, which `Display` prints too.
            $name_vis fn name(self) -> &'static str {
                match self { $($(#[cfg(feature = $feature)])? Self::$variant => $name,)* }
            }
        }

        impl std::fmt::Display for $enum {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }
    };
}

/// Implements `Debug` with only the fields that are named, for a type that holds secrets or hooks.
macro_rules! debug_fields {
    ($type:ident $(<$($param:ident),+>)? $(, |$it:ident| $($field:ident: $value:expr),+ $(,)?)?) => {
        impl $(<$($param),+>)? std::fmt::Debug for $type $(<$($param),+>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                $(let $it = self;)?
                f.debug_struct(stringify!($type))
                    $($(.field(stringify!($field), &$value))+)?
                    .finish_non_exhaustive()
            }
        }
    };
}
