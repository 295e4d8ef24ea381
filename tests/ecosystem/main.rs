//! Other projects' clients and servers on this library: PostgreSQL, an ACME CA, and the recipes.

mod acme;
mod postgres;
mod recipes;
