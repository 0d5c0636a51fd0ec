//! Call-progress tones and dialled digits.
