//! Reports and comparisons in the formats that CI services and pull requests show.

mod benchmark;
mod junit;
mod markdown;
