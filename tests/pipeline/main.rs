//! Apps, views and the compositor, end to end on simulated time.

mod display;
mod input;
mod layers;
mod lifecycle;
mod panels;
mod random;
mod rig;
mod surfaces;
mod views;
